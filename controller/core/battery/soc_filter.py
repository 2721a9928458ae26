"""The controller's own SOC: a coulomb count, corrected from the voltage by a Kalman filter of one variable.

The count gets less certain as charge flows. The voltage gives a range of SOCs, which is narrow at rest and wide on
charge, or on LiFePO4's plateau. Each tick moves the count towards that range, by how the two uncertainties compare.
"""

from math import exp, sqrt

from msgspec.structs import replace

from controller.config.site import Battery
from controller.core.battery.chemistry import CHEMISTRIES
from controller.core.battery.full_charge import update_full_progress
from controller.core.battery.voltage import overpotential_v, soc_range_pct
from controller.core.frozen import Frozen
from controller.core.inputs.validation import Readings

UNCHECKED = 400.0  # the variance of a value that no voltage has yet confirmed
FIRST_CHECK_S, INTO_RANGE_S = 1200, 180  # such a value is soon moved into range, but not by one odd reading
LEAST_ERROR_PCT = 4.0  # of any one voltage reading
TOO_HIGH_DOUBT = 0.5  # how fast a count above the voltage's range gains variance
HIGHEST_PCT = 99.0  # until the battery shows that it is full
SURFACE_CHARGE_PCT = 1.0
RESPONDS_PCT = 20.0  # a real battery's voltage moves before this much charge has flowed


class SocFilter(Frozen, frozen=True, kw_only=True):
    """It is stored."""

    pct: float | None = None
    variance: float = UNCHECKED
    unchecked_s: float = FIRST_CHECK_S  # what is left of the first check
    polarisation_v: float = 0.0  # the slow part of a cell's overpotential
    full_progress: float = 0.0
    cells: int = 0  # that the voltage was divided by
    # A voltage that does not respond to the charge, such as a stuck reading, corrects nothing.
    still_v: float | None = None
    flowed_while_still_pct: float = RESPONDS_PCT
    last_v: float | None = None
    drawn_at_last_v_pct: float = 0.0  # since the reading changed at all, if it had responded until then

    @property
    def voltage_responds(self) -> bool:
        return self.flowed_while_still_pct < RESPONDS_PCT

    @property
    def error_pct(self) -> float:
        return sqrt(self.variance)

    @property
    def full(self) -> bool:
        return self.full_progress >= 1.0


def counted_pct(battery: Battery, previous: SocFilter, rate: float, seconds: float) -> float:
    """Return the change of SOC. With no voltage to correct the count, it assumes all of the site's losses."""
    if rate <= 0.0:
        return rate * seconds / 3600.0
    chemistry = CHEMISTRIES[battery.chemistry]
    efficiency = chemistry.charge_efficiency if previous.voltage_responds else battery.round_trip_efficiency
    return efficiency * rate * seconds / 3600.0


def update_filter(
    previous: SocFilter, battery: Battery, readings: Readings, rate: float, change_pct: float, seconds: float
) -> SocFilter:
    chemistry, hours = CHEMISTRIES[battery.chemistry], seconds / 3600.0
    if previous.cells != battery.cells:
        previous = restarted(previous, previous.pct)
    settled = 1.0 - exp(-hours / chemistry.polarisation_h)
    still_v, flowed_pct = _watch_voltage(previous, battery, readings.get("battery_v"), change_pct)
    counted = SocFilter(
        pct=None if previous.pct is None else _bounded(previous.pct + change_pct, previous.pct),
        variance=previous.variance + chemistry.variance_per_pct * abs(change_pct) + chemistry.variance_per_h * hours,
        unchecked_s=previous.unchecked_s,
        polarisation_v=previous.polarisation_v + settled * (overpotential_v(chemistry, rate) - previous.polarisation_v),
        full_progress=update_full_progress(previous.full_progress, battery, readings, rate, seconds),
        cells=battery.cells,
        still_v=still_v,
        flowed_while_still_pct=flowed_pct,
        last_v=readings.get("battery_v"),
        drawn_at_last_v_pct=_drawn_at_last_v_pct(previous, readings.get("battery_v"), change_pct),
    )
    if counted.full:
        return replace(counted, pct=100.0, variance=1.0, unchecked_s=0.0)
    if not counted.voltage_responds or "battery_v" not in readings:
        return counted
    range_pct = soc_range_pct(battery, readings, rate, counted.polarisation_v)
    return _corrected(counted, range_pct, seconds, hours / chemistry.error_lasts_h)


def _watch_voltage(
    previous: SocFilter, battery: Battery, volts: float | None, change_pct: float
) -> tuple[float | None, float]:
    """Return the voltage when it last moved, and the charge that has flowed since."""
    if previous.still_v is None:
        return volts, previous.flowed_while_still_pct
    if volts is not None and abs(volts - previous.still_v) > CHEMISTRIES[battery.chemistry].moves_v * battery.cells:
        return volts, 0.0
    return previous.still_v, previous.flowed_while_still_pct + abs(change_pct)


def _drawn_at_last_v_pct(previous: SocFilter, volts: float | None, change_pct: float) -> float:
    if volts is None or volts != previous.last_v or not (previous.voltage_responds or previous.drawn_at_last_v_pct):
        return 0.0
    return previous.drawn_at_last_v_pct + max(0.0, -change_pct)


def voltage_stuck(own: SocFilter, battery: Battery) -> bool:
    """A charger can hold a voltage still, but a discharge cannot. At a charging voltage, that shows at once."""
    if not own.drawn_at_last_v_pct or own.last_v is None:
        return False
    chemistry = CHEMISTRIES[battery.chemistry]
    charging = own.last_v > chemistry.float_v * own.cells
    return own.drawn_at_last_v_pct > (SURFACE_CHARGE_PCT if charging else chemistry.falls_within_pct)


def restarted(own: SocFilter, pct: float | None) -> SocFilter:
    """Begin again from a value that may be far out. A voltage that responds will put it in range."""
    return replace(own, pct=pct, variance=UNCHECKED, unchecked_s=FIRST_CHECK_S)


def _corrected(own: SocFilter, range_pct: tuple[float, float], seconds: float, weight: float) -> SocFilter:
    low_pct, high_pct = range_pct
    middle_pct, error_pct = (low_pct + high_pct) / 2, max((high_pct - low_pct) / 2, LEAST_ERROR_PCT)
    if own.pct is None:
        return own
    if own.unchecked_s > 0.0:
        outside_pct = min(max(own.pct, low_pct), high_pct) - own.pct
        pct = _bounded(own.pct + outside_pct * (1.0 - exp(-seconds / INTO_RANGE_S)), own.pct)
        variance = UNCHECKED if own.unchecked_s > seconds else 2 * error_pct**2
        return replace(own, pct=pct, variance=variance, unchecked_s=own.unchecked_s - seconds)
    # A count above all that the voltage allows is the dangerous error, so it soon loses its credit.
    variance = own.variance + TOO_HIGH_DOUBT * weight * max(0.0, own.pct - high_pct) ** 2
    gain = variance * weight / (variance * weight + error_pct**2)
    pct = _bounded(own.pct + gain * (middle_pct - own.pct), own.pct)
    return replace(own, pct=pct, variance=variance * (1.0 - gain))


def _bounded(pct: float, previous_pct: float) -> float:
    if pct > HIGHEST_PCT:
        return min(pct, max(HIGHEST_PCT, previous_pct))
    return pct if pct > 0.0 else 0.0
