"""The conditions behind the alarms. One that is raised already clears at an easier threshold."""

from controller.config.site import Generator
from controller.core.alarms.tracker import Alarms, Seen
from controller.core.battery.autonomy import DARK_SOON_H, critical_hours
from controller.core.context import Situation
from controller.core.generator.counters import fuel_pct, service_in_h
from controller.core.generator.feedback import hidden_by_mains
from controller.core.generator.state_machine import CONTACT_CLOSED, STUCK, Phase
from controller.core.generator.status import Genset
from controller.core.inputs.validation import Sight
from controller.core.loads.shedding import Shedding
from controller.core.state import State

CURRENT_TOLERANCE = 1.1
HOT_C = 50
DARK_BAND_H = 0.5
FUEL_BAND_PCT = 5
# WHO's storage range and freeze alarm for vaccines.
FRIDGE_LOW_C, FRIDGE_HIGH_C, FREEZING_C = 2, 8, -0.5
FRIDGE_ALARMS = ("fridge_frozen", "fridge_hot", "fridge_warm", "fridge_cold")
TROUBLES = {"stalled": "generator_stalled", "refused": "generator_not_charging"}


def symptoms(before: State, at: Situation, sight: Sight, genset: Genset, shedding: Shedding, desperate: bool) -> Seen:
    seen = before.troubles.copy()
    _of_the_readings(seen, at, sight, before.woke_s)
    _of_the_power(seen, at, before.alarms, genset, desperate)
    if "fridge_temp_c" in at.readings or before.alarms.active.held or before.alarms.active.turning_s:
        _of_the_fridge(seen, at, before.alarms)
    if at.site.generator:
        _of_the_generator(seen, at, before.alarms, at.site.generator, genset)
    if shedding.off:
        seen["loads_shed"] = _naming(list(shedding.off))
    return seen


def _of_the_power(seen: Seen, at: Situation, was: Alarms, genset: Genset, desperate: bool) -> None:
    battery, limits, flows, readings = at.site.battery, at.limits, at.flows, at.readings
    soc_pct = at.charge.soc_pct
    if soc_pct is None:
        if at.blind:
            seen["blind"] = ""
    elif soc_pct < battery.soc_min_pct + (2.0 if "battery_low" in was.active.held else -0.5):
        seen["battery_low"] = ""
    if readings.get("battery_v", battery.low_voltage_v) < battery.low_voltage_v:
        seen["battery_low"] = ""
    if limits.discharge_a == 0.0:
        seen["battery_blocked"] = ""
    elif desperate and (flows.net_kw or 0.0) <= 0:
        seen["power_running_out"] = ""
    elif "power_running_out" in was.active.held and not (genset.feedback.giving or at.mains_kw):
        hours = critical_hours(at.site, soc_pct, flows)
        if hours is not None and hours < DARK_SOON_H + DARK_BAND_H:  # a gleam of sun is no reprieve
            seen["power_running_out"] = ""
    if (amps := readings.get("battery_a")) is not None:
        if -amps > limits.discharge_a * CURRENT_TOLERANCE + 1.0:
            seen["battery_overloaded"] = ""
        elif amps > limits.charge_a + (CURRENT_TOLERANCE - 1.0) * battery.max_charge_a:
            seen["battery_overcharged"] = ""
    if (temp_c := readings.get("battery_temp_c")) is not None:
        if temp_c >= HOT_C - 2 * ("battery_hot" in was.active.held):
            seen["battery_hot"] = ""
        elif temp_c < 10 and limits.charge_share == 0:
            seen["battery_cold"] = ""
    if readings.get("inverter_overload"):
        seen["inverter_overloaded"] = ""
    if readings.get("inverter_hot"):
        seen["inverter_hot"] = ""


def _of_the_fridge(seen: Seen, at: Situation, was: Alarms) -> None:
    if (temp_c := at.readings.get("fridge_temp_c")) is not None:
        temp_c += at.site.fridge.offset_c
        if temp_c >= FRIDGE_HIGH_C:
            seen["fridge_warm"] = seen["fridge_hot"] = ""
        elif temp_c < FRIDGE_LOW_C:
            seen["fridge_cold"] = ""
            if temp_c <= FREEZING_C:
                seen["fridge_frozen"] = ""
    elif (involved := was.active.involved()) and was.acknowledged.isdisjoint(FRIDGE_ALARMS):
        # A silent probe has not seen the fridge recover, but a nurse may have.
        for code in FRIDGE_ALARMS:
            if code in involved:
                seen[code] = ""


def _of_the_readings(seen: Seen, at: Situation, sight: Sight, woke_s: float) -> None:
    site = at.site
    silent = site.devices and [device.name for device in site.devices if device.name not in sight.still]
    if silent and at.now.lasted(woke_s, site.control.stale_after_s):
        seen["device_silent"] = _naming(silent)
    if len(sight.believed) < len(sight.still):
        seen["reading_frozen"] = _naming([source for source in sight.still if source not in sight.believed])
    if sight.implausible:
        seen["reading_implausible"] = _naming([f"{name} of {source}" for source, name in sight.implausible])
    if at.charge.doubted:
        seen["soc_suspect"] = _naming(list(at.charge.doubted))


def _of_the_generator(seen: Seen, at: Situation, was: Alarms, generator: Generator, genset: Genset) -> None:
    engine, feedback, demand, logbook = genset.engine, genset.feedback, genset.demand, genset.logbook
    if engine.failures >= generator.start_attempts and (engine.trouble or engine.phase is Phase.LOCKED_OUT):
        seen["generator_locked_out"] = ""
    if engine.trouble and engine.trouble in TROUBLES:
        seen[TROUBLES[engine.trouble]] = ""
    if at.readings.get("generator_fault"):
        seen["generator_fault"] = ""
    if at.readings.get("generator_auto", 1.0) == 0.0:
        seen["generator_not_in_auto"] = ""
    elif engine.phase is STUCK:
        seen["generator_failed_to_stop"] = ""
    unseen = feedback.running is None and not hidden_by_mains(at)
    if unseen and (demand.wish or engine.phase in CONTACT_CLOSED or engine.phase is Phase.STOPPING):
        seen["generator_unseen"] = ""
    if demand.needs.held and not at.site.can_start and not feedback.running:
        seen["generator_needed"] = ""
    if demand.strategy_failed or at.plan.fallback == "failed":
        seen["strategy_failed"] = ""
    if genset.standing.locked:
        seen["maintenance_lock"] = ""
    level_pct = fuel_pct(generator, logbook, at.readings)
    if level_pct is not None and level_pct < generator.low_fuel_pct + FUEL_BAND_PCT * ("fuel_low" in was.active.held):
        seen["fuel_low"] = ""
    if (hours := service_in_h(generator, logbook)) is not None and hours <= 0.0:
        seen["service_due"] = ""


def _naming(names: list[str]) -> str:
    return f"({', '.join(names)})"
