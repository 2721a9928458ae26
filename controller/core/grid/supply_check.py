"""Does a grid that is usable and wanted give what it should? Its meter alone does not decide."""

from math import inf

from msgspec.structs import replace

from controller.config.site import Grid
from controller.core.context import Context
from controller.core.debounce import Debounce
from controller.core.frozen import Frozen
from controller.core.generator.states import CONTACT_CLOSED, GeneratorState
from controller.core.generator.status import GeneratorStatus
from controller.core.grid.qualification import expected_kw, overload_kw
from controller.core.inputs.power_balance import NOISE_KW

SOC_SLACK_PCT = 2.0  # the SOC may sink this far under a grid that only holds it
SYNC_S = 60  # an inverter may take this long to accept the grid
CONFIRM_S = 10
ENOUGH_RATIO = 0.8  # of what it should give


class SupplyCheck(Frozen, frozen=True, kw_only=True):
    failing: Debounce = Debounce()  # the grid gives less than it should
    held_open_for_generator: bool = False  # for the rest of this run, or an interlock would keep the generator out
    highest_soc_pct: float | None = None  # since the grid should have been holding it
    suspect_meter_kw: float | None = None  # what the meter said as the grid failed, if no shunt confirmed it

    def supplying(self, context: Context) -> bool | None:
        """Return whether grid power flows, or None if no accepted reading tells."""
        kw = context.flows.grid_kw
        return None if kw is None or self.suspect_meter_kw is not None else kw > NOISE_KW


def update_supply_check(
    previous: SupplyCheck, context: Context, settings: Grid, generator: GeneratorStatus, wanted: bool
) -> SupplyCheck:
    generator_on = generator.state in CONTACT_CLOSED
    if previous.held_open_for_generator:
        return replace(previous, held_open_for_generator=generator_on)
    if generator_on and context.site.switches_grid and _blocks_generator(previous, context, generator):
        return replace(previous, held_open_for_generator=True)
    if previous.failing.on:
        return _watch_for_recovery(previous, context, settings, wanted)
    return _watch_for_failure(previous, context, settings)


def _blocks_generator(previous: SupplyCheck, context: Context, generator: GeneratorStatus) -> bool:
    """Return whether the contactor is closed for nothing, or the generator's power is not taken while it is."""
    refused_s = generator.feedback.power_refused.pending_since_s
    if refused_s is not None and context.now.lasted(refused_s, CONFIRM_S):
        return True
    return previous.failing.on and not previous.supplying(context) and generator.state is not GeneratorState.STARTING


def _watch_for_recovery(previous: SupplyCheck, context: Context, settings: Grid, wanted: bool) -> SupplyCheck:
    metered_kw, kw = context.readings.get("grid_kw"), context.flows.grid_kw
    if metered_kw is not None and metered_kw == previous.suspect_meter_kw:
        return previous  # the meter may be frozen, so it is ignored until it changes
    if kw is None:
        return previous if wanted else SupplyCheck()  # the grid gets another try when it is next wanted
    recovered = _carries_load(context, kw, expected_kw(context, settings))
    return SupplyCheck(failing=previous.failing.update(not recovered, context.now, CONFIRM_S))


def _watch_for_failure(previous: SupplyCheck, context: Context, settings: Grid) -> SupplyCheck:
    flows, soc_pct, due_kw = context.flows, context.soc.pct, expected_kw(context, settings)
    highest_pct, sinking = None, False
    if soc_pct is not None and due_kw < settings.rated_kw:
        highest_pct = max(soc_pct, previous.highest_soc_pct or 0.0)
        sinking = soc_pct < highest_pct - SOC_SLACK_PCT and (flows.draining or flows.battery_kw is None)
    short = sinking or _low_voltage_unmeasured(context) or _falls_short(context, settings, due_kw)
    failing = previous.failing.update(short, context.now, SYNC_S)
    if not failing.on:
        return SupplyCheck(failing=failing, highest_soc_pct=highest_pct)
    return SupplyCheck(failing=failing, suspect_meter_kw=_unconfirmed_meter_kw(context))


def _unconfirmed_meter_kw(context: Context) -> float | None:
    metered_kw = context.readings.get("grid_kw")
    confirmed = context.flows.battery_kw is not None and context.flows.grid_kw == metered_kw
    return None if confirmed else metered_kw


def _low_voltage_unmeasured(context: Context) -> bool:
    """With no shunt and no reported SOC, the SOC is counted from the grid's own meter, and would never sink."""
    unmeasured = context.flows.battery_kw is None and (context.soc.estimated or context.soc.pct is None)
    return unmeasured and context.readings.get("battery_v", inf) < context.site.battery.low_voltage_v


def _falls_short(context: Context, settings: Grid, due_kw: float) -> bool:
    kw, draining = context.flows.grid_kw, context.flows.draining
    if kw is None:
        return draining and due_kw < settings.rated_kw
    too_little = kw < ENOUGH_RATIO * due_kw - NOISE_KW or kw <= 0.0 < overload_kw(context)
    return too_little and (draining or kw <= NOISE_KW) and not _exporting(context, kw, due_kw)


def _carries_load(context: Context, kw: float, due_kw: float) -> bool:
    return _exporting(context, kw, due_kw) or (kw > max(NOISE_KW, due_kw - NOISE_KW) and not context.flows.draining)


def _exporting(context: Context, kw: float, due_kw: float) -> bool:
    """A grid that takes our surplus is there, if we have a surplus."""
    return kw < -NOISE_KW and due_kw <= NOISE_KW and not context.flows.draining
