"""How each chemistry behaves. Voltages are one cell's at 25 °C. Rates are in percentage points an hour: C/20 is 5.

The resting curves and the filter's constants were fitted to measured plants: see docs/design/validation.md.
"""

from controller.core.frozen import Frozen
from controller.core.inputs.validation import Readings


class FullSign(Frozen, frozen=True, kw_only=True):
    """One way in which a charger shows a full battery."""

    at_absorption: bool  # or else at the float voltage
    tail_rate: float  # the battery takes less than this
    hold_s: float


class Chemistry(Frozen, frozen=True, kw_only=True):
    float_v: float  # the lowest at which chargers hold a full battery
    charging_v_per_c: float  # temperature compensation of the charging voltages
    full_signs: tuple[FullSign, ...]
    charge_efficiency: float  # in ampere-hours
    capacity_per_c: float  # the share of the capacity that each degree below 25 °C hides

    resting_curve: tuple[tuple[float, float], ...]  # volts against SOC
    # A current moves the voltage by one of these, times the square root of the rate. Half of that comes slowly.
    charge_rise_v: float
    discharge_sag_v: float
    polarisation_h: float
    # How far the resting voltage that is worked out may be wrong: always, and as a share of the rise.
    error_v: float
    rise_error: float
    error_lasts_h: float  # errors that are closer in time than this are much the same error
    # What counting adds to the variance of the SOC: for each point that is counted, and for each hour.
    variance_per_pct: float
    variance_per_h: float
    moves_v: float  # more than a meter's noise
    falls_within_pct: float  # a discharge of this much moves even a coarse meter's last digit

    def charging_shift_v(self, readings: Readings) -> float:
        """Return how far a charger moves a cell's voltages for the battery's temperature."""
        return self.charging_v_per_c * (readings.get("battery_temp_c", 25.0) - 25.0)


CHEMISTRIES = {
    "lead-acid": Chemistry(
        float_v=2.25,
        charging_v_per_c=-0.003,
        full_signs=(
            FullSign(at_absorption=True, tail_rate=1.0, hold_s=600),
            FullSign(at_absorption=False, tail_rate=1.0, hold_s=3600),
            FullSign(at_absorption=True, tail_rate=3.0, hold_s=3 * 3600),  # an old bank's tail current stays high
        ),
        charge_efficiency=0.92,
        capacity_per_c=0.008,
        resting_curve=((1.97, 0), (2.012, 20), (2.037, 40), (2.066, 60), (2.11, 80), (2.157, 93), (2.22, 100)),
        charge_rise_v=0.1,
        discharge_sag_v=0.015,
        polarisation_h=0.5,
        error_v=0.02,
        rise_error=0.5,
        error_lasts_h=0.7,
        variance_per_pct=0.5,
        variance_per_h=0.7,
        moves_v=0.02,
        falls_within_pct=6,
    ),
    "lifepo4": Chemistry(
        float_v=3.4,
        charging_v_per_c=0.0,
        full_signs=(
            FullSign(at_absorption=True, tail_rate=4.0, hold_s=300),
            FullSign(at_absorption=False, tail_rate=1.0, hold_s=1800),
        ),
        charge_efficiency=0.98,
        capacity_per_c=0.005,
        resting_curve=(
            (2.9, 0), (3.158, 8), (3.228, 15), (3.268, 28), (3.293, 45), (3.308, 60), (3.333, 72), (3.348, 95),
            (3.43, 100),
        ),
        charge_rise_v=0.017,
        discharge_sag_v=0.009,
        polarisation_h=1.0,
        error_v=0.015,
        rise_error=0.3,
        error_lasts_h=6.0,
        variance_per_pct=0.1,
        variance_per_h=0.03,
        moves_v=0.03,
        falls_within_pct=15,
    ),
}  # fmt: skip
