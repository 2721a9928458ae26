"""When is a usable grid wanted, and how far may it charge the battery?"""

from math import inf

from controller.config.site import Grid
from controller.core.battery.autonomy import energy_above_kwh
from controller.core.battery.chargers import limit_for_output_a
from controller.core.battery.limits import current_to_fill_a, full_charge_due
from controller.core.context import Context
from controller.core.dispatch.routine_runs import EXERCISE, FULL_CHARGE
from controller.core.generator.states import CONTACT_CLOSED, GeneratorState
from controller.core.generator.status import GeneratorStatus
from controller.core.grid.backup_reserve import BackupReserve, learned_reserve_pct
from controller.core.grid.status import GridStatus
from controller.core.grid.supply_check import SOC_SLACK_PCT

RESERVE_HYSTERESIS_PCT = 5.0  # the grid is released this far above the backup reserve
KEEPING_RESERVE = "the battery is kept charged for the next outage"


def reserve_pct(reserve: BackupReserve, context: Context, settings: Grid, generator: GeneratorStatus) -> float:
    """Return the backup reserve: the site's own, or the learned one, or the highest if the generator cannot start."""
    if settings.keep_pct is not None:
        return min(max(settings.keep_pct, context.plan.reserve_pct + RESERVE_HYSTERESIS_PCT), _highest_pct(context))
    most_pct = context.site.battery.soc_max_pct - RESERVE_HYSTERESIS_PCT
    return most_pct if generator.unavailable else min(learned_reserve_pct(reserve, context), most_pct)


def reason_to_use(previous: GridStatus, context: Context, generator: GeneratorStatus, target_pct: float) -> str | None:
    """Return why the grid is wanted when no start condition calls for it, or None."""
    if generator_under_test(generator):
        return None
    if generator.state in CONTACT_CLOSED and not context.now.averaged:
        return "it saves diesel"
    if (soc_pct := context.soc.pct) is None:
        return previous.reason
    if full_charge_due(context.site, context.soc, context.now):
        return FULL_CHARGE
    drain_kwh = (context.flows.worst_deficit_kw or 0.0) * context.now.tick_s / 3600
    left_kwh = energy_above_kwh(context.site.battery, soc_pct, _threshold_pct(previous, context, target_pct))
    return KEEPING_RESERVE if left_kwh < drain_kwh else None


def generator_under_test(generator: GeneratorStatus) -> bool:
    """An exercise, or a run that an operator has asked for, is meant to carry load."""
    asked = generator.overrides.manual == "start" or generator.dispatch.routine == EXERCISE
    return asked and generator.state is GeneratorState.LOADED


def should_charge(previous: GridStatus, context: Context, reason: str | None, target_pct: float) -> bool:
    """At the backup reserve, the grid only carries the load."""
    if reason != KEEPING_RESERVE or context.soc.pct is None:
        return reason is not None
    return context.soc.pct < target_pct - (0.0 if previous.charging else SOC_SLACK_PCT)


def grid_charge_limit_a(grid: GridStatus, context: Context) -> float:
    """Return the limit that stops the grid at the backup reserve, while PV and wind may still charge."""
    site, soc_pct = context.site, context.soc.pct
    if grid.reason != KEEPING_RESERVE or not site.switches_grid or not grid.dependable or soc_pct is None:
        return inf
    renewables_a = limit_for_output_a(site, context.flows, 0.0)
    if context.now.averaged:  # there is no later tick in which to stop
        filling_a = current_to_fill_a(site.battery, grid.reserve_pct - soc_pct, context.flows, context.now)
        return max(filling_a, renewables_a if _renewables_cover_load(context) else 0.0)
    return inf if grid.charging else renewables_a


def _threshold_pct(previous: GridStatus, context: Context, target_pct: float) -> float:
    """Return the SOC below which the grid is wanted."""
    if _renewables_cover_load(context):
        level_pct = target_pct - (0.0 if previous.charging else SOC_SLACK_PCT)
    else:
        level_pct = target_pct + (RESERVE_HYSTERESIS_PCT if previous.reason and not context.now.averaged else 0.0)
    return min(level_pct, _highest_pct(context))


def _highest_pct(context: Context) -> float:
    """Return the most that the grid aims for. Many battery monitors never quite reach the maximum SOC."""
    return context.site.battery.soc_max_pct - 1.0


def _renewables_cover_load(context: Context) -> bool:
    return context.flows.deficit_kw is not None and context.flows.deficit_kw < 1e-6
