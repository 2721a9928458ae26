"""What may the battery take and give now?"""

from math import floor, inf, sqrt

from controller.config.site import Battery, Site
from controller.core.battery.soc_estimator import SocEstimate
from controller.core.debounce import Debounce
from controller.core.frozen import Frozen
from controller.core.inputs.power_balance import PowerBalance
from controller.core.inputs.validation import Readings
from controller.core.values import Now

FULL_HOLD_S = 600  # a SOC that flickers at its maximum must not switch the chargers on and off
FULL_HYSTERESIS_PCT = 2.0
# Degrees for zero current, full current, still full current, and zero again.
CHARGE_C = {"lead-acid": (-25, -10, 45, 55), "lifepo4": (0, 10, 45, 55)}
DISCHARGE_C = {"lead-acid": (-40, -20, 50, 65), "lifepo4": (-25, -10, 50, 60)}
# Volts on the highest cell for full charge current, and for zero.
HIGH_CELL_V = {"lead-acid": (2.5, 2.6), "lifepo4": (3.55, 3.65)}
UNPROTECTED_V = 0.05  # this far above the second, the BMS is not protecting the cell
DERATING_HYSTERESIS = 0.05
NEARLY_FULL_PCT = 95.0  # above this, a BMS or a high cell cuts the current because the battery is filling
TAPER_PCT = 88.0  # above this, a BMS may begin to lower its limit for the same reason
SURVIVAL_SHARE = 0.5  # of the site's limit: a clinic can live on this if the controller dies


class BatteryLimits(Frozen, frozen=True, kw_only=True):
    charge_a: float = 0.0  # for a charger whose setting expires if the controller dies
    lasting_charge_a: float = 0.0  # for any other charger: the SOC never takes it to zero
    room_a: float = 0.0  # what the battery has room for, by its SOC too
    discharge_a: float = 0.0
    full: Debounce = Debounce()  # at the maximum SOC
    # The share of the site's limits that temperature and cell voltage leave.
    charge_derating: float = 1.0
    discharge_derating: float = 1.0
    charge_blocked: bool = False  # by the BMS, the temperature or a high cell
    bms_charge_a: float | None = None  # the BMS's last usual limit, which holds if the reading is lost

    @property
    def near_maximum(self) -> bool:
        return self.room_a < self.lasting_charge_a


def update_limits(
    site: Site, previous: BatteryLimits, readings: Readings, flows: PowerBalance, soc: SocEstimate, now: Now
) -> BatteryLimits:
    """Derate the site's limits for temperature and cell voltage, and cap them by the BMS.

    The chargers end a full charge by themselves. Only a maximum SOC below 100 % is ours to hold, and only through a
    setting that expires: a zero that outlived the controller would stop all charging.
    """
    battery = site.battery
    charge_derating, discharge_derating = _derating(battery, readings, previous)
    bms_charge_a, usual_a = _bms_charge_a(site, readings, soc, previous.bms_charge_a)
    bms_discharge_a = 0.0 if readings.get("bms_discharge_allowed") == 0 else readings.get("bms_discharge_limit_a", inf)
    safe_a = min(battery.max_charge_a * charge_derating, bms_charge_a)

    max_pct = max_soc_pct(site, soc, now)
    room_pct = None if soc.pct is None else max_pct - soc.pct
    full = _update_full(previous.full, 0.0 if soc.own.full else room_pct, now)
    filling_a = inf if room_pct is None else current_to_fill_a(battery, room_pct, flows, now)
    room_a = 0.0 if full.on else min(safe_a, filling_a)
    return BatteryLimits(
        charge_a=room_a if max_pct < 100.0 else safe_a,
        lasting_charge_a=safe_a if safe_a == battery.max_charge_a else _lasting_a(battery, readings, soc, safe_a),
        room_a=room_a,
        discharge_a=min(battery.max_discharge_a * discharge_derating, bms_discharge_a),
        full=full,
        charge_derating=charge_derating,
        discharge_derating=discharge_derating,
        charge_blocked=safe_a == 0.0,
        bms_charge_a=usual_a,
    )


def _bms_charge_a(
    site: Site, readings: Readings, soc: SocEstimate, usual_a: float | None
) -> tuple[float, float | None]:
    """Return the BMS's charge limit, and its last usual one. A ban, or the taper of a full battery, is not usual."""
    if (limit_a := readings.get("bms_charge_limit_a")) is None:
        limit_a = usual_a or inf
        if usual_a and (soc.pct or 0.0) < site.battery.soc_min_pct:  # an old limit must not starve the clinic
            limit_a = max(usual_a, SURVIVAL_SHARE * site.battery.max_charge_a)
    elif limit_a and (soc.pct or 0.0) < TAPER_PCT:
        usual_a = limit_a
    return 0.0 if readings.get("bms_charge_allowed") == 0 else limit_a, usual_a


def _lasting_a(battery: Battery, readings: Readings, soc: SocEstimate, safe_a: float) -> float:
    """A BMS lifts the limit of a full battery again as it empties, but a dead controller would not pass that on."""
    if (soc.pct or 0.0) < NEARLY_FULL_PCT and not soc.own.full:
        return safe_a
    temp_c = readings.get("battery_temp_c")
    too_hot_or_cold = temp_c is not None and _trapezoid(temp_c, *CHARGE_C[battery.chemistry]) < SURVIVAL_SHARE
    unprotected = readings.get("cell_max_v", 0.0) > HIGH_CELL_V[battery.chemistry][1] + UNPROTECTED_V
    return safe_a if too_hot_or_cold or unprotected else max(safe_a, SURVIVAL_SHARE * battery.max_charge_a)


def capped_charge_limits_a(
    battery: Battery, limits: BatteryLimits, cap_a: float, stall_a: float = inf
) -> tuple[float, float]:
    """Return the expiring and the lasting limit. `cap_a` only saves money. `stall_a` prevents a stall."""
    if cap_a == stall_a == inf:
        return limits.charge_a, limits.lasting_charge_a
    survivable_a = max(cap_a, SURVIVAL_SHARE * battery.max_charge_a)
    return min(limits.charge_a, cap_a, stall_a), min(limits.lasting_charge_a, survivable_a, stall_a)


def max_soc_pct(site: Site, soc: SocEstimate, now: Now) -> float:
    """The site's maximum is lifted for a routine full charge, and for one that a rejected SOC waits for."""
    max_pct = site.battery.soc_max_pct
    return 100.0 if max_pct < 100.0 and (soc.rejected or full_charge_due(site, soc, now)) else max_pct


def full_charge_due(site: Site, soc: SocEstimate, now: Now) -> bool:
    days = site.dispatch.full_charge_every_days
    return days > 0.0 and now.s - soc.last_full_s > days * 86400.0


def current_to_fill_a(battery: Battery, room_pct: float, flows: PowerBalance, now: Now) -> float:
    """Return the current that would raise the SOC by this much in one tick."""
    room_kwh = room_pct * battery.capacity_kwh / 100.0 / sqrt(battery.round_trip_efficiency)
    return room_kwh * 3600.0 / now.tick_s / flows.kw_per_a


def _update_full(full: Debounce, room_pct: float | None, now: Now) -> Debounce:
    if room_pct is not None and room_pct < 1e-6:
        return full.update(True, now, 0)
    return full.update(False, now, FULL_HOLD_S if room_pct is None or room_pct < FULL_HYSTERESIS_PCT else 0)


def _derating(battery: Battery, readings: Readings, previous: BatteryLimits) -> tuple[float, float]:
    """Return the shares of the charge and discharge limits that are left. An unknown reading limits nothing."""
    charge = discharge = 1.0
    if "battery_temp_c" in readings:
        charge = _trapezoid(readings["battery_temp_c"], *CHARGE_C[battery.chemistry])
        discharge = _trapezoid(readings["battery_temp_c"], *DISCHARGE_C[battery.chemistry])
    if "cell_max_v" in readings:
        full_v, zero_v = HIGH_CELL_V[battery.chemistry]
        charge = min(charge, max(0.0, (zero_v - readings["cell_max_v"]) / (zero_v - full_v)))
    if charge == discharge == 1.0:
        return charge, discharge
    return _quantise_derating(charge, previous.charge_derating), _quantise_derating(
        discharge, previous.discharge_derating
    )


def _trapezoid(value: float, zero_below: float, full_from: float, full_to: float, zero_above: float) -> float:
    rising, falling = (value - zero_below) / (full_from - zero_below), (zero_above - value) / (zero_above - full_to)
    return max(0.0, min(1.0, rising, falling))


def _quantise_derating(derating: float, previous: float) -> float:
    """Round down to a tenth, with hysteresis, so that a noisy sensor does not wear out an EEPROM-backed limit."""
    if previous < derating < 1.0:
        derating = max(previous, derating - DERATING_HYSTERESIS)
    return floor(derating * 10 + 1e-9) / 10
