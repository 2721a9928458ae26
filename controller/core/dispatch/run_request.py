"""All that may want the engine, in rank: needs, then people, then the strategy, then routine runs."""

from math import inf

from msgspec import Struct

from controller.config.site import Generator, Site
from controller.core.battery.limits import full_charge_due
from controller.core.battery.soc_estimator import TAIL_RATE
from controller.core.context import Situation
from controller.core.debounce import Conditions, Switch
from controller.core.dispatch.strategies import STRATEGIES, Wish, cycle_charging, least_kw
from controller.core.generator.counters import Logbook, low_on_fuel
from controller.core.generator.overrides import Standing
from controller.core.generator.start_conditions import follow_needs
from controller.core.generator.state_machine import Engine, Phase
from controller.core.values import LONG_STEP_S

MEASURED_NEEDS = frozenset({"soc", "current", "load"})  # for these, the least useful output is known
IDLE_S = 1800
IDLE_PAUSE_S = 7200  # a plan would begin such a run again at once
IDLE_RATIO = 0.1  # of the charge limit
SUN_GRACE_DAYS = 3  # a full charge waits this long for the sun before it burns diesel
LONGEST_FULL_CHARGE_S = 12 * 3600
EXERCISE_HOURS = (10, 16)
EXERCISE = "it is due for an exercise run"
FULL_CHARGE = "the battery is due for a full charge"
NEVER = Switch()


class Demand(Struct, frozen=True, gc=False):
    wish: Wish | None = None  # the outcome
    needs: Conditions = Conditions()
    strategy_wish: Wish | None = None
    strategy_failed: bool = False
    surplus: Switch = Switch()  # sun and wind cover the load
    idle: Switch = Switch()  # the engine runs, and the battery takes next to nothing
    routine: str | None = None  # the reason for a routine run in progress
    topped_up_s: float = 0.0  # when diesel last tried for a full charge


def follow_demand(
    was: Demand, at: Situation, generator: Generator, engine: Engine, standing: Standing, logbook: Logbook, barred: bool
) -> Demand:
    needs = follow_needs(was.needs, at, generator)
    need = next(iter(needs.held.values())) if needs.held else None

    failed = False
    try:
        strategy_wish = STRATEGIES[at.site.dispatch.strategy](at, generator, need, was.strategy_wish)
        if strategy_wish and not 0 <= strategy_wish.kw <= generator.rated_kw:
            raise ValueError("the engine cannot give that")
    except Exception:  # whatever went wrong, the clinic needs its power
        strategy_wish, failed = cycle_charging(at, generator, need, was.strategy_wish), True
    routine, topped_up_s = was.routine, was.topped_up_s
    due = None if routine or not at.site.has_routines else _routine_due(at, generator, engine, logbook, topped_up_s)
    relieved = at.mains_proven and at.beyond_mains_kw <= 0.0
    if relieved and FULL_CHARGE in (due, routine):
        due = routine = None
    # Most steps end here: nothing wanted the engine, and nothing does.
    at_ease = was.wish is None and was.surplus is was.idle is NEVER and failed is was.strategy_failed
    if at_ease and needs is was.needs and not (strategy_wish or due or standing.override):
        return was

    surplus, idle = _watch_run(was, at, generator, engine)
    # A run that is only worth having does not wait for an engine that cannot be had.
    called_off = barred or standing.override == "stop" or engine.phase is Phase.LOCKED_OUT
    if strategy_wish and not need and (called_off or relieved or surplus.on or idle.on or at.blind):
        strategy_wish = None

    if called_off:
        routine = None
    elif routine is None:
        routine = due
    elif _routine_over(routine, at, generator, engine, idle.on and engine.phase is Phase.LOADED):
        routine, topped_up_s = None, at.now.s if routine == FULL_CHARGE else topped_up_s

    wish = strategy_wish
    if standing.override == "start":
        wish = Wish("someone asked for it", generator.rated_kw)
    elif routine:
        wish = Wish(routine, generator.rated_kw)
    elif need:
        kw = least_kw(at, generator) if needs.held.keys() <= MEASURED_NEEDS else generator.rated_kw
        if wish is None or wish.kw < kw:
            wish = Wish(need, kw)
    return Demand(wish, needs, strategy_wish, failed, surplus, idle, routine, topped_up_s)


def _watch_run(was: Demand, at: Situation, generator: Generator, engine: Engine) -> tuple[Switch, Switch]:
    """Watch for the two signs that a run has stopped being worth its fuel."""
    if was.wish is None and not (was.surplus.on or was.idle.on):
        return NEVER, NEVER
    flows, battery, dispatch, now = at.flows, at.site.battery, at.site.dispatch, at.now
    covered = dispatch.stop_on_surplus and flows.deficit_kw is not None and flows.deficit_kw < 0
    asked_kw = was.wish.kw if was.wish else generator.rated_kw
    idle = (
        engine.phase is Phase.LOADED
        and now.tick_s < LONG_STEP_S
        and flows.net_kw is not None
        and flows.net_kw < min(IDLE_RATIO * battery.max_charge_a * flows.kw_per_a, TAIL_RATE * battery.capacity_kwh)
        and at.readings.get("generator_kw", generator.rated_kw) < 0.9 * asked_kw
    )
    pause_s = 0 if at.plan.fallback or engine.phase is Phase.LOADED else IDLE_PAUSE_S
    return (
        was.surplus.follow(covered and was.wish is not None, now, dispatch.surplus_hold_s if covered else 0),
        was.idle.follow(idle, now, IDLE_S if idle else pause_s),
    )


def routines_due_s(site: Site, generator: Generator, topped_up_s: float, logbook: Logbook) -> tuple[float, float]:
    """Return when a full charge by diesel falls due, and when an exercise run does."""
    full_days, exercise_days = site.dispatch.full_charge_every_days, generator.exercise_every_days
    return (
        topped_up_s + (full_days + SUN_GRACE_DAYS) * 86400.0 if full_days > 0.0 else inf,
        logbook.ran_s + exercise_days * 86400.0 if exercise_days else inf,
    )


def _routine_due(
    at: Situation, generator: Generator, engine: Engine, logbook: Logbook, topped_up_s: float
) -> str | None:
    """Routine runs are timed on the monotonic clock, so a wrong date brings none on."""
    now = at.now
    full_s, exercise_s = routines_due_s(at.site, generator, max(at.charge.full_s, topped_up_s), logbook)
    routine = FULL_CHARGE if now.s > full_s else EXERCISE if now.s > exercise_s else None
    if routine is None or at.plan.rationed:
        return None
    if now.hour is not None:
        daytime = EXERCISE_HOURS[0] <= now.hour < EXERCISE_HOURS[1]
    else:
        daytime = at.site.pv is None or (at.flows.pv_kw or 0.0) > 0.05 * at.site.pv.rated_kw
    ready = engine.phase in (Phase.STOPPED, Phase.LOADED) and at.charge.soc_pct is not None
    return routine if daytime and ready and not at.quiet and not low_on_fuel(generator, logbook, at.readings) else None


def _routine_over(routine: str, at: Situation, generator: Generator, engine: Engine, idle: bool) -> bool:
    if at.quiet or engine.phase is Phase.COOLING:  # which it does only after its longest run
        return True
    ran_s = at.now.s - engine.run_began_s if engine.phase in (Phase.LOADED, Phase.MANUAL) else 0.0
    if routine == EXERCISE:
        return ran_s >= generator.exercise_s
    return idle or ran_s >= LONGEST_FULL_CHARGE_S or not full_charge_due(at.site, at.charge, at.now)
