"""What the battery's voltage says of its charge."""

from itertools import pairwise
from math import inf, sqrt

from controller.config.site import NOMINAL_V, Battery
from controller.core.battery.chemistry import CHEMISTRIES, Chemistry
from controller.core.inputs.power_balance import PowerBalance
from controller.core.inputs.validation import Readings

SAG_ERROR = 0.3  # of the sag
RESISTANCE_PER_C = 0.005  # the share by which rise and sag grow for each degree below 25 °C


def rate_pct_per_h(battery: Battery, flows: PowerBalance) -> float:
    """Return the battery's current as a share of its capacity. An unknown current counts as none."""
    capacity_ah = 1000.0 * battery.capacity_kwh / (battery.cells * NOMINAL_V[battery.chemistry])
    return 100.0 * (flows.net_kw or 0.0) / flows.kw_per_a / capacity_ah


def overpotential_v(chemistry: Chemistry, rate: float) -> float:
    """Return how far a steady current moves a cell's voltage from its resting value."""
    return chemistry.charge_rise_v * sqrt(rate) if rate > 0.0 else -chemistry.discharge_sag_v * sqrt(-rate)


def soc_range_pct(battery: Battery, readings: Readings, rate: float, polarisation_v: float) -> tuple[float, float]:
    """Return the lowest and highest SOC that fit the voltage, at this rate and after the recent current."""
    chemistry = CHEMISTRIES[battery.chemistry]
    present_v = overpotential_v(chemistry, rate)
    cold = 1.0 + RESISTANCE_PER_C * (25.0 - readings.get("battery_temp_c", 25.0))
    resting_v = readings["battery_v"] / battery.cells - cold * (present_v + polarisation_v) / 2
    rise_v, sag_v = max(present_v, polarisation_v, 0.0), max(-present_v, 0.0)
    error_v = chemistry.error_v + chemistry.rise_error * rise_v + SAG_ERROR * sag_v
    return _resting_soc_pct(chemistry, resting_v - error_v), _resting_soc_pct(chemistry, resting_v + error_v)


def soc_from_voltage_pct(battery: Battery, readings: Readings, flows: PowerBalance) -> float:
    """Return a guess from this moment alone, as if the current were steady."""
    rate = rate_pct_per_h(battery, flows)
    return sum(soc_range_pct(battery, readings, rate, overpotential_v(CHEMISTRIES[battery.chemistry], rate))) / 2


def voltage_is_low(battery: Battery, readings: Readings) -> bool:
    """The bank, or its lowest cell."""
    bank_v, cell_v = readings.get("battery_v", inf), readings.get("cell_min_v", inf)
    return bank_v < battery.low_voltage_v or cell_v < battery.low_cell_v


def low_voltage_soc_pct(battery: Battery, readings: Readings, flows: PowerBalance) -> float | None:
    """Return the most that the SOC can be, if a low voltage shows that the battery is flat."""
    if not voltage_is_low(battery, readings):
        return None
    if flows.net_kw is not None and -flows.net_kw > battery.max_discharge_a * flows.kw_per_a:
        return None  # such a current would pull down a charged battery too
    guess_pct = soc_from_voltage_pct(battery, readings, flows) if "battery_v" in readings else inf
    return min(battery.soc_min_pct, guess_pct)


def _resting_soc_pct(chemistry: Chemistry, cell_v: float) -> float:
    for (low_v, low_pct), (high_v, high_pct) in pairwise(chemistry.resting_curve):
        if cell_v < high_v:
            return low_pct + (high_pct - low_pct) * max(0.0, cell_v - low_v) / (high_v - low_v)
    return 100.0
