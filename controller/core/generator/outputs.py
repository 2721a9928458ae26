"""From the engine's phase to its levers, and to what the loads may expect of it."""

from msgspec import Struct

from controller.config.site import Generator, Outputs
from controller.core.battery.chargers import limit_for_output_a
from controller.core.context import Situation
from controller.core.generator.feedback import output_kw
from controller.core.generator.state_machine import CONTACT_CLOSED, STOPPED, Engine, Phase
from controller.core.generator.status import Genset
from controller.core.loads.shedding import COMING, Diesel
from controller.core.values import LONG_STEP_S, Now, Pulse

COMING_ON = frozenset({Phase.PREHEATING, Phase.STARTING, Phase.WARMING})
ON_LOAD = frozenset({Phase.LOADED, Phase.MANUAL, Phase.STUCK})
GOING_OFF = frozenset({Phase.COOLING, Phase.STOPPING})
ON_DIESEL = COMING_ON | ON_LOAD | {Phase.COOLING}
FLAGGING_RATIO = 0.9  # of what was asked
ON_TRUST_S = 1800  # with neither battery nor engine in sight, it is taken to carry the load for this long


class Drive(Struct, frozen=True, gc=False):
    """The generator's part of the commands."""

    charge_limit_a: float
    most_kw: float = 0.0
    least_kw: float = 0.0
    run: bool = False
    connect: bool = True  # also at rest, so that the inverter can use a generator that we did not start
    pulses: tuple[Pulse, ...] = ()
    stop_again_s: float | None = None


def drive(genset: Genset, at: Situation) -> Drive:
    site, engine, charge_a = at.site, genset.engine, at.limits.charge_a
    generator, phase = site.generator, engine.phase
    if generator is None or phase is STOPPED:
        return Drive(charge_a, generator.rated_kw if generator else 0.0)

    run = phase in CONTACT_CLOSED
    connect = not at.now.rounded(generator.warmup_s) if phase in COMING_ON else phase not in GOING_OFF
    most_kw = _asked_kw(genset, generator)
    if most_kw < generator.rated_kw and site.devices and not site.outputs.generator_limit:
        charge_a = min(charge_a, limit_for_output_a(site, at.flows, most_kw))
    on_load = run and connect and _giving(genset, generator, at.now)
    least_kw = generator.min_load_ratio * generator.rated_kw if on_load else 0.0
    stop_again_s = engine.since_s if phase is Phase.STUCK else None
    return Drive(
        charge_a, most_kw, least_kw, run, connect, _pulses(site.outputs, generator, engine, at.now), stop_again_s
    )


def prospect(before: Genset, genset: Genset, at: Situation) -> Diesel:
    generator, engine, wanted = at.site.generator, genset.engine, genset.demand.wish is not None
    phase = engine.phase
    if generator is None:
        return Diesel.LATER
    sound = not (genset.barred or engine.failures or engine.trouble)
    if phase is STOPPED and sound and genset.feedback.running is not None:
        return COMING
    if genset.feedback.running is None and at.blind and at.now.lasted(at.charge.known_s, ON_TRUST_S):
        return Diesel.MISSED if wanted else Diesel.GONE
    if _giving(genset, generator, at.now):
        return Diesel.FLAGGING if _flagging(before, generator, at) else Diesel.GIVING
    if genset.barred or engine.failures >= generator.start_attempts:
        return Diesel.MISSED if wanted else Diesel.GONE
    if engine.trouble:
        return Diesel.MISSED if wanted and engine.trouble != "no_start" else Diesel.LATER
    return Diesel.LATER if phase in (Phase.RESTING, Phase.STOPPING, Phase.MANUAL, Phase.STUCK) else Diesel.COMING


def _asked_kw(genset: Genset, generator: Generator) -> float:
    if genset.engine.phase not in CONTACT_CLOSED:
        return generator.rated_kw
    return genset.demand.wish.kw if genset.demand.wish else generator.min_load_ratio * generator.rated_kw


def _giving(genset: Genset, generator: Generator, now: Now) -> bool:
    """Return whether the engine carries load, or will within this tick."""
    engine = genset.engine
    if engine.phase in ON_LOAD:  # once the input is open, its power needs a tick to show
        return genset.feedback.giving is not False or engine.since_s == now.s
    coming = engine.phase in COMING_ON and not engine.trouble
    return coming and not now.rounded(generator.start_timeout_s) and not now.rounded(generator.warmup_s)


def _flagging(before: Genset, generator: Generator, at: Situation) -> bool:
    """Return whether the battery drains because the engine gives less than it was asked for."""
    if before.engine.phase not in ON_LOAD or (at.flows.net_kw or 0.0) >= 0 or at.now.tick_s >= LONG_STEP_S:
        return False
    kw = output_kw(at)
    return kw is not None and kw < FLAGGING_RATIO * _asked_kw(before, generator)


def _pulses(outputs: Outputs, generator: Generator, engine: Engine, now: Now) -> tuple[Pulse, ...]:
    if engine.phase is Phase.PREHEATING:
        output, length_s = "generator_preheat", generator.preheat_s
    elif engine.phase is Phase.STARTING and outputs.generator_crank and not engine.cranked:
        output, length_s = "generator_crank", generator.crank_s
    elif engine.phase in (Phase.STOPPING, Phase.STUCK) and outputs.generator_stop:
        output, length_s = "generator_stop", generator.stop_pulse_s
    else:
        return ()
    until_s = engine.since_s + length_s
    return (Pulse(output, engine.since_s, until_s),) if now.s < until_s else ()
