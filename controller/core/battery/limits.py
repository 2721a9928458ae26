"""What may the battery take and give now? The tightest of the site's limits, the BMS's and temperature."""

from math import floor, sqrt

from msgspec import Struct

from controller.config.site import Site
from controller.core.battery.soc_estimator import Charge
from controller.core.debounce import Switch
from controller.core.inputs.power_balance import Balance
from controller.core.inputs.validation import Readings
from controller.core.values import Now

FULL_HOLD_S = 600  # a SOC that flickers at the ceiling must not flick the chargers
FULL_BAND_PCT = 2.0
# Degrees at which the current is nil, whole, still whole, and nil again.
CHARGE_C = {"lead-acid": (-25, -10, 45, 55), "lifepo4": (0, 10, 45, 55)}
DISCHARGE_C = {"lead-acid": (-40, -20, 50, 65), "lifepo4": (-25, -10, 50, 60)}
# Volts on the highest cell at which charging is still whole, and nil.
HIGH_CELL_V = {"lead-acid": (2.5, 2.6), "lifepo4": (3.55, 3.65)}
DERATING_BAND = 0.05


class Limits(Struct, frozen=True, gc=False):
    charge_a: float = 0.0
    discharge_a: float = 0.0
    full: Switch = Switch()
    # The share of the site's limits that temperature and cell voltage leave, in tenths.
    charge_share: float = 1.0
    discharge_share: float = 1.0


def follow_limits(site: Site, was: Limits, readings: Readings, flows: Balance, charge: Charge, now: Now) -> Limits:
    battery = site.battery
    charge_share = discharge_share = 1.0
    if "battery_temp_c" in readings:
        temp_c = readings["battery_temp_c"]
        charge_share = _window(temp_c, *CHARGE_C[battery.chemistry])
        discharge_share = _tenths(_window(temp_c, *DISCHARGE_C[battery.chemistry]), was.discharge_share)
    if "cell_max_v" in readings:
        whole_v, nil_v = HIGH_CELL_V[battery.chemistry]
        charge_share = min(charge_share, max(0.0, (nil_v - readings["cell_max_v"]) / (nil_v - whole_v)))
    if charge_share < 1.0:
        charge_share = _tenths(charge_share, was.charge_share)

    charge_a, discharge_a = battery.max_charge_a * charge_share, battery.max_discharge_a * discharge_share
    if "bms_charge_limit_a" in readings or "bms_charge_allowed" in readings:
        charge_a = _within_bms(charge_a, readings.get("bms_charge_limit_a"), readings.get("bms_charge_allowed"))
    if "bms_discharge_limit_a" in readings or "bms_discharge_allowed" in readings:
        discharge_a = _within_bms(
            discharge_a, readings.get("bms_discharge_limit_a"), readings.get("bms_discharge_allowed")
        )

    if charge.soc_pct is None:
        full = was.full.follow(False, now, FULL_HOLD_S)
    else:
        room_pct = ceiling_pct(site, charge, now) - charge.soc_pct
        full = was.full
        if room_pct < 1e-6 or full.on or full.turning_s is not None:
            full = full.follow(room_pct < 1e-6, now, FULL_HOLD_S if 1e-6 <= room_pct < FULL_BAND_PCT else 0)
        room_kwh = room_pct * battery.capacity_kwh / 100.0 / sqrt(battery.round_trip_efficiency)
        filling_a = room_kwh * 3600.0 / now.tick_s / flows.kw_per_a
        if filling_a < charge_a:
            charge_a = filling_a
    return Limits(0.0 if full.on else charge_a, discharge_a, full, charge_share, discharge_share)


def ceiling_pct(site: Site, charge: Charge, now: Now) -> float:
    most_pct = site.battery.soc_max_pct
    return 100.0 if most_pct < 100.0 and full_charge_due(site, charge, now) else most_pct


def full_charge_due(site: Site, charge: Charge, now: Now) -> bool:
    days = site.dispatch.full_charge_every_days
    return days > 0.0 and now.s - charge.full_s > days * 86400.0


def _within_bms(amps: float, limit_a: float | None, allowed: float | None) -> float:
    if allowed == 0:
        return 0.0
    return amps if limit_a is None or amps < limit_a else limit_a


def _window(value: float, nil_below: float, whole_from: float, whole_to: float, nil_above: float) -> float:
    rising, falling = (value - nil_below) / (whole_from - nil_below), (nil_above - value) / (nil_above - whole_to)
    return max(0.0, min(1.0, rising, falling))


def _tenths(share: float, before: float) -> float:
    """Round down, and rise only past a band, so that a wavering sensor does not wear out a stored limit."""
    if share > before and share < 1:
        share = max(before, share - DERATING_BAND)
    return floor(share * 10 + 1e-9) / 10
