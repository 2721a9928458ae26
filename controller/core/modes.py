"""The four modes of Ani (2014): which sources carry the load?"""

from enum import IntEnum

from msgspec import Struct

from controller.core.inputs.power_balance import Balance
from controller.core.values import LONG_STEP_S, Now

# A clear change shows within seconds. One inside the band must last, or noise would flick the mode.
BAND_KW = 0.1
BAND_RATIO = 0.2
CLEAR_HOLD_S = 2
MARGINAL_HOLD_S = 600
RESTING_KW = 0.01


class Mode(IntEnum):
    PV = 1
    PV_WIND = 2
    BATTERY = 3
    DIESEL = 4


PV, PV_WIND, BATTERY, DIESEL = Mode  # a member is slow to look up, and the step does so often

MODE_NAMES = {1: "PV", 2: "PV + wind", 3: "PV + wind + battery", 4: "Diesel"}
REASONS = {
    PV: "The sun covers the load.",
    PV_WIND: "Sun and wind together cover the load.",
    BATTERY: "The battery covers what sun and wind cannot.",
}
UNSURE = "The power readings are missing. The battery is taken to be carrying the load."


class Supply(Struct, frozen=True, gc=False):
    """The mode that holds while the engine is off."""

    mode: Mode | None = None  # None until the power balance is known
    leaving_s: float | None = None
    clearly_s: float | None = None


def follow_supply(supply: Supply, flows: Balance, now: Now) -> Supply:
    if flows.deficit_kw is None:
        return supply if supply.mode is None else Supply()
    # A curtailed array gives just what is needed, so a battery at rest settles a near tie for the sun.
    resting = flows.battery_kw is not None and -RESTING_KW < flows.battery_kw < RESTING_KW
    tie_kw = BAND_KW if resting and flows.pv_kw and now.tick_s < LONG_STEP_S else 1e-9
    seen = _mode(flows, flows.deficit_kw, tie_kw)
    if seen is supply.mode:
        return supply if supply.leaving_s is None else Supply(seen)
    if supply.mode is None:
        return Supply(seen)

    band_kw = max(BAND_KW, BAND_RATIO * (flows.need_kw or 0.0))
    if seen > supply.mode:
        clear = _mode(flows, flows.deficit_kw, tie_kw + band_kw) > supply.mode
    else:
        clear = _mode(flows, flows.deficit_kw, -band_kw) < supply.mode
    leaving_s = now.s if supply.leaving_s is None else supply.leaving_s
    clearly_s = (now.s if supply.clearly_s is None else supply.clearly_s) if clear else None
    if now.lasted(leaving_s, MARGINAL_HOLD_S) or (clearly_s is not None and now.lasted(clearly_s, CLEAR_HOLD_S)):
        return Supply(seen)
    return Supply(supply.mode, leaving_s, clearly_s)


def _mode(flows: Balance, deficit_kw: float, allowance_kw: float) -> Mode:
    """Return the mode if the sun gave `allowance_kw` more than it seems to."""
    if deficit_kw > allowance_kw:
        return BATTERY
    if flows.wind_kw == 0.0:
        return PV
    if flows.pv_kw and flows.need_kw is not None and flows.pv_kw + allowance_kw >= flows.need_kw:
        return PV
    return PV_WIND
