"""Runs that the calendar calls for: the periodic full charge, and the generator's exercise.

They are timed on the monotonic clock, so a wrong date starts none.
"""

from math import inf

from controller.config.site import Generator, Site
from controller.core.battery.limits import full_charge_due
from controller.core.context import Context
from controller.core.generator.counters import Counters, low_on_fuel
from controller.core.generator.states import GeneratorState
from controller.core.generator.status import GeneratorStatus

SUN_GRACE_DAYS = 3  # a full charge waits this long for the sun before it burns diesel
LONGEST_FULL_CHARGE_S = 12 * 3600
ROUTINE_HOURS = (10, 16)
# These two texts are stored, and name the run.
EXERCISE = "it is due for an exercise run"
FULL_CHARGE = "the battery is due for a full charge"


def update_routine(
    routine: str, generator: GeneratorStatus, context: Context, settings: Generator, idle: bool
) -> tuple[str | None, float]:
    """Return the routine run if it goes on, and when the generator last tried for a full charge."""
    topped_up_s = generator.dispatch.topped_up_s
    if routine == FULL_CHARGE and context.grid_covers_load:
        return None, topped_up_s
    if generator.dispatch.routine and _finished(routine, generator, context, settings, idle):
        return None, context.now.s if routine == FULL_CHARGE else topped_up_s
    return routine, topped_up_s


def routines_due_s(site: Site, settings: Generator, topped_up_s: float, counters: Counters) -> tuple[float, float]:
    """Return when a full charge by the generator falls due, and when an exercise run does."""
    full_days, exercise_days = site.dispatch.full_charge_every_days, settings.exercise_every_days
    return (
        topped_up_s + (full_days + SUN_GRACE_DAYS) * 86400.0 if full_days > 0.0 else inf,
        counters.last_ran_s + exercise_days * 86400.0 if exercise_days else inf,
    )


def routine_to_begin(generator: GeneratorStatus, context: Context, settings: Generator) -> str | None:
    topped_up_s = max(context.soc.last_full_s, generator.dispatch.topped_up_s)
    full_charge_s, exercise_s = routines_due_s(context.site, settings, topped_up_s, generator.counters)
    due = FULL_CHARGE if context.now.s > full_charge_s else EXERCISE if context.now.s > exercise_s else None
    return due if due and daytime(context) and _may_begin(generator, context, settings) else None


def daytime(context: Context) -> bool:
    hour, pv = context.now.hour, context.site.pv
    if hour is not None:
        return ROUTINE_HOURS[0] <= hour < ROUTINE_HOURS[1]
    return pv is None or (context.flows.pv_kw or 0.0) > 0.05 * pv.rated_kw


def _may_begin(generator: GeneratorStatus, context: Context, settings: Generator) -> bool:
    ready = generator.state in (GeneratorState.STOPPED, GeneratorState.LOADED) and context.soc.pct is not None
    short_of_fuel = context.plan.rationed or low_on_fuel(settings, generator.counters, context.readings)
    return ready and not short_of_fuel and not context.quiet_hours


def _finished(routine: str, generator: GeneratorStatus, context: Context, settings: Generator, idle: bool) -> bool:
    if context.quiet_hours or generator.state is GeneratorState.COOLING:  # it cools only after its longest run
        return True
    loaded = generator.state is GeneratorState.LOADED
    running = loaded or generator.state is GeneratorState.RUNNING_BY_HAND
    ran_s = context.now.s - generator.machine.run_began_s if running else 0.0
    if routine == EXERCISE:
        return ran_s >= settings.exercise_s
    charged = (idle and loaded) or not full_charge_due(context.site, context.soc, context.now)
    return charged or ran_s >= LONGEST_FULL_CHARGE_S
