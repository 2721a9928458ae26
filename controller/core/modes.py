"""The four modes of Ani (2014): which sources carry the load?"""

from enum import IntEnum

from controller.core.debounce import Debounce
from controller.core.frozen import Frozen
from controller.core.inputs.power_balance import PowerBalance
from controller.core.values import Now

HYSTERESIS_KW = 0.1
HYSTERESIS_RATIO = 0.2  # of the load
CLEAR_CHANGE_S = 2
MARGINAL_CHANGE_S = 600
RESTING_KW = 0.01


class Mode(IntEnum):
    PV = 1
    PV_WIND = 2
    BATTERY = 3
    DIESEL = 4


MODE_NAMES = {1: "PV", 2: "PV + wind", 3: "PV + wind + battery", 4: "Diesel"}


class DcMode(Frozen, frozen=True):
    """The mode, 1 to 3, that holds while neither the generator nor the grid is in use."""

    mode: Mode | None = None  # None while the power balance is unknown
    marginal_change: Debounce = Debounce()
    clear_change: Debounce = Debounce()


def update_dc_mode(previous: DcMode, flows: PowerBalance, now: Now) -> DcMode:
    """Compare PV and wind with the load.

    A change beyond the hysteresis shows within seconds. A smaller one must last, so that noise cannot flick the mode.
    """
    if flows.deficit_kw is None:
        return DcMode()
    tie_kw = _tie_kw(flows, now)
    mode = _mode(flows, flows.deficit_kw, tie_kw)
    if previous.mode is None or mode is previous.mode:
        return DcMode(mode)

    hysteresis_kw = max(HYSTERESIS_KW, HYSTERESIS_RATIO * (flows.demand_kw or 0.0))
    if mode > previous.mode:
        clear = _mode(flows, flows.deficit_kw, tie_kw + hysteresis_kw) > previous.mode
    else:
        clear = _mode(flows, flows.deficit_kw, -hysteresis_kw) < previous.mode
    marginal_change = previous.marginal_change.update(True, now, MARGINAL_CHANGE_S)
    clear_change = previous.clear_change.update(clear, now, CLEAR_CHANGE_S)
    if marginal_change.on or clear_change.on:
        return DcMode(mode)
    return DcMode(previous.mode, marginal_change, clear_change)


def _tie_kw(flows: PowerBalance, now: Now) -> float:
    """A curtailed array gives just what is needed. So with the battery at rest, a near tie goes to the sun."""
    resting = flows.battery_kw is not None and -RESTING_KW < flows.battery_kw < RESTING_KW
    return HYSTERESIS_KW if resting and flows.pv_kw and not now.averaged else 1e-9


def _mode(flows: PowerBalance, deficit_kw: float, allowance_kw: float) -> Mode:
    """Return the mode if the sun gave `allowance_kw` more than it seems to."""
    if deficit_kw > allowance_kw:
        return Mode.BATTERY
    if flows.wind_kw == 0.0:
        return Mode.PV
    if flows.pv_kw and flows.demand_kw is not None and flows.pv_kw + allowance_kw >= flows.demand_kw:
        return Mode.PV
    return Mode.PV_WIND
