"""How much may be asked of the generator? The load rises in steps, and a stall teaches what it can carry."""

from math import floor, inf

from msgspec.structs import replace

from controller.config.site import Generator
from controller.core.context import Context
from controller.core.frozen import Frozen
from controller.core.generator.feedback import Feedback
from controller.core.generator.states import ON_LOAD, GeneratorState, Machine
from controller.core.generator.supply import output_kw

RAMP = (0.4, 0.6, 0.8, 1.0)  # of what it can carry
RAMP_STEP_S, BENCH_STEP_S = 30.0, 5.0
BACK_OFF = 0.75  # of the power at which it stalled
LEAST_RATIO = 0.3  # of the rating: a stall at less is not for want of power
# One stall may have had another cause. So the lesson is kept for longer each time that it is repeated.
KEPT_S, KEPT_GROWTH, LONGEST_KEPT_S = 6 * 3600.0, 4, 30 * 86400.0
PROOF_S = 1800  # at full power, after which earlier stalls are forgotten
LOAD_MARGIN = 1.1


class Loading(Frozen, frozen=True, kw_only=True):
    learned_kw: float | None = None  # the most that it is asked for, since it stalled
    learned_until_s: float = 0.0
    stalls: int = 0
    dropped_quickly: bool = False  # by the inverter, the last time that it was on load
    supplying_since_s: float | None = None
    carried_kw: float = 0.0  # when it last supplied power: the more of what was asked and measured


def capacity_kw(loading: Loading, context: Context, settings: Generator) -> float:
    """Return the most that it can be counted on for."""
    if context.now.averaged:
        return settings.rated_kw
    derated_kw = context.site.generator_derated_kw
    if loading.learned_kw is None:
        return derated_kw
    # Before a blackout it is better to risk a stall than to leave the load to the battery.
    needed_kw = LOAD_MARGIN * (context.flows.load_kw or 0.0) if context.blackout_imminent else 0.0
    return min(derated_kw, max(loading.learned_kw, needed_kw))


def ramped_kw(loading: Loading, context: Context) -> float:
    """Return the most that it may be asked for now. The ramp holds back the charger, but not the clinic's load."""
    most_kw, now = context.generator_capacity_kw, context.now
    if now.averaged:
        return most_kw
    supplied_s = 0.0 if loading.supplying_since_s is None else now.s - loading.supplying_since_s + now.tick_s / 2
    share = RAMP[min(floor(supplied_s / _ramp_step_s(context)), len(RAMP) - 1)]
    return min(most_kw, max(share * most_kw, context.flows.load_kw or 0.0))


def _ramp_step_s(context: Context) -> float:
    """It is shorter where the generator's timers are, as on the bench."""
    timeout_s = context.site.generator.start_timeout_s if context.site.generator else inf
    return max(min(RAMP_STEP_S, timeout_s / 3), BENCH_STEP_S, context.now.tick_s)


def update_loading(
    previous: Loading, context: Context, before: Machine, machine: Machine, feedback: Feedback, requested_kw: float
) -> Loading:
    now = context.now
    if machine.failures > before.failures and machine.last_failure == "stalled" and previous.carried_kw:
        return _after_stall(previous, context)
    if previous.learned_kw is not None and now.s > previous.learned_until_s:
        previous = replace(previous, learned_kw=None)
    if machine.state not in ON_LOAD and machine.state is not GeneratorState.WARMING:  # a warm-up may be on load
        return replace(previous, supplying_since_s=None, carried_kw=0.0, dropped_quickly=False)
    if feedback.supplying is False:
        return _after_drop(previous, context)
    return _while_supplying(previous, context, requested_kw)


def _while_supplying(previous: Loading, context: Context, requested_kw: float) -> Loading:
    now = context.now
    since_s = now.s if previous.supplying_since_s is None else previous.supplying_since_s
    loading = replace(previous, supplying_since_s=since_s)
    asked_kw, measured_kw = min(requested_kw, ramped_kw(loading, context)), output_kw(context) or 0.0
    proven = loading.learned_kw is None and asked_kw >= context.generator_capacity_kw and now.lasted(since_s, PROOF_S)
    return replace(loading, carried_kw=max(asked_kw, measured_kw), stalls=0 if proven else loading.stalls)


def _after_drop(previous: Loading, context: Context) -> Loading:
    """The ramp begins again when the inverter takes it back. Two quick drops show that it sags, as a stall would."""
    if previous.supplying_since_s is None:
        return previous
    quick = not context.now.lasted(previous.supplying_since_s, (len(RAMP) + 2) * _ramp_step_s(context))
    if quick and previous.dropped_quickly:
        return _after_stall(previous, context)
    return replace(previous, supplying_since_s=None, dropped_quickly=quick)


def _after_stall(previous: Loading, context: Context) -> Loading:
    least_kw = LEAST_RATIO * context.site.generator_derated_kw
    if previous.carried_kw <= least_kw or context.output_off:  # a dead inverter says nothing of the generator
        return replace(previous, supplying_since_s=None, carried_kw=0.0)
    kept_s = min(LONGEST_KEPT_S, KEPT_S * KEPT_GROWTH ** min(previous.stalls, 10))
    return Loading(
        learned_kw=max(least_kw, BACK_OFF * min(previous.carried_kw, previous.learned_kw or inf)),
        learned_until_s=context.now.s + kept_s,
        stalls=previous.stalls + 1,
    )
