"""Is the battery full? Its voltage and tail current decide, or its BMS. A reported SOC does not."""

from controller.config.site import Battery
from controller.core.battery.chemistry import CHEMISTRIES, Chemistry
from controller.core.inputs.validation import Readings

BMS_HOLD_S = 60
BMS_TAIL_RATE = 5.0  # at a higher current, the voltage is the charger's doing
FORGET_S = 1800  # so that a passing cloud does not begin the wait again
ABSORPTION_S, ABSORPTION_SHARE = 7200, 0.7  # absorption earns this much of the wait, so the fall to float soon ends it
FULL_CELL_RATIO = 1.01  # of the float voltage


def update_full_progress(progress: float, battery: Battery, readings: Readings, rate: float, seconds: float) -> float:
    """Return how much of the wait for a full battery has passed. At 1 it is full."""
    chemistry = CHEMISTRIES[battery.chemistry]
    cell_v = readings.get("battery_v", 0.0) / battery.cells - chemistry.charging_shift_v(readings)
    absorbing = cell_v >= battery.full_voltage_v / battery.cells
    hold_s: float | None = None
    if readings.get("bms_charge_allowed") == 0 or readings.get("bms_charge_limit_a") == 0:
        hold_s = BMS_HOLD_S if _cells_full(battery, readings, rate) else None
    elif absorbing or cell_v >= chemistry.float_v:
        hold_s = _tail_hold_s(chemistry, rate, absorbing)

    if hold_s is not None:
        return min(1.0, progress + seconds / hold_s)
    if absorbing and progress <= ABSORPTION_SHARE:
        return min(ABSORPTION_SHARE, progress + ABSORPTION_SHARE * seconds / ABSORPTION_S)
    return max(0.0, progress - seconds / FORGET_S) if 0.0 < progress < 1.0 else 0.0


def _tail_hold_s(chemistry: Chemistry, rate: float, absorbing: bool) -> float | None:
    """Return how long this current must last, or None if it is no tail current."""
    signs = (
        sign for sign in chemistry.full_signs if abs(rate) < sign.tail_rate and (absorbing or not sign.at_absorption)
    )
    return min((sign.hold_s for sign in signs), default=None)


def _cells_full(battery: Battery, readings: Readings, rate: float) -> bool:
    """One high cell is not enough. And behind a BMS's open switch, the bank's voltage may be the charger's own."""
    float_v, switch_open = CHEMISTRIES[battery.chemistry].float_v, readings.get("bms_charge_allowed") == 0
    highest_v = readings.get("cell_max_v", 0.0 if switch_open else readings.get("battery_v", 0.0) / battery.cells)
    lowest_v = readings.get("cell_min_v", highest_v)
    return rate < BMS_TAIL_RATE and highest_v >= FULL_CELL_RATIO * float_v and lowest_v >= float_v
