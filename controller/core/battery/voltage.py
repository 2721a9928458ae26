"""What the battery's voltage says of its charge."""

from itertools import pairwise
from math import inf

from controller.config.site import Battery
from controller.core.inputs.power_balance import PowerBalance
from controller.core.inputs.validation import Readings

TAIL_RATE = 0.01  # of the capacity, per hour
# Resting voltage as a share of the nominal, against SOC. Rough, and LiFePO4 errs low on its plateau.
RESTING_CURVES = {
    "lead-acid": ((0.95, 0), (1.06, 95)),
    "lifepo4": ((0.94, 5), (1.0, 10), (1.02, 25), (1.035, 50), (1.06, 70)),
}


def soc_from_voltage_pct(battery: Battery, volts: float, flows: PowerBalance) -> float:
    # Charging lifts the voltage by about 2.5 % at a tenth of the capacity, and a load lowers it as much.
    share = volts / battery.nominal_v - 0.25 * (flows.net_kw or 0.0) / battery.capacity_kwh
    curve = RESTING_CURVES[battery.chemistry]
    for (low, low_pct), (high, high_pct) in pairwise(curve):
        if share < high:
            return low_pct + (high_pct - low_pct) * max(0.0, share - low) / (high - low)
    return curve[-1][1]


def voltage_is_low(battery: Battery, readings: Readings) -> bool:
    """The bank, or its lowest cell."""
    return (
        readings.get("battery_v", inf) < battery.low_voltage_v or readings.get("cell_min_v", inf) < battery.low_cell_v
    )


def low_voltage_soc_pct(battery: Battery, readings: Readings, flows: PowerBalance) -> float | None:
    """Return the most that the SOC can be, if a low voltage shows that the battery is flat."""
    if not voltage_is_low(battery, readings):
        return None
    if flows.net_kw is not None and -flows.net_kw > battery.max_discharge_a * flows.kw_per_a:
        return None  # such a current would pull down a charged battery too
    return min(battery.soc_min_pct, soc_from_voltage_pct(battery, readings.get("battery_v", inf), flows))


def at_tail_current(battery: Battery, readings: Readings, flows: PowerBalance) -> bool:
    """Return whether the battery takes almost no current at its charging voltage, as a full one does."""
    trickle = flows.net_kw is not None and flows.net_kw < TAIL_RATE * battery.capacity_kwh
    return trickle and readings.get("battery_v", -inf) >= battery.full_voltage_v
