"""When must the engine run, whatever the strategy?

A need that is already felt lets go at an easier threshold than the one that raised it.
"""

from controller.config.site import Generator
from controller.core.battery.autonomy import energy_above_kwh
from controller.core.context import Situation
from controller.core.debounce import Conditions
from controller.core.values import LONG_STEP_S

SOC_BAND_PCT = 2.5
VOLTAGE_BAND = 1.03
POWER_BAND = 0.85
AT_ONCE = ("bms", "blind")  # the first cannot wait, and the second has waited already
NONE = Conditions()


def follow_needs(needs: Conditions, at: Situation, engine: Generator) -> Conditions:
    site, flows, readings = at.site, at.flows, at.readings
    stirring = needs.held or needs.turning_s
    felt = needs.involved() if stirring and at.now.tick_s < LONG_STEP_S else ()
    discharge_kw = at.discharge_kw
    seen = {}

    if (soc_pct := at.charge.soc_pct) is None:
        if not at.blind:
            if "soc" in needs.held:
                seen["soc"] = needs.held["soc"]
        elif site.control.when_blind == "run":
            seen["blind"] = "nothing tells how full the battery is"
    elif _runs_short(at, engine, soc_pct, "soc" in felt):
        seen["soc"] = f"the battery fell to {soc_pct:.0f} %"

    volts = readings.get("battery_v")
    if volts and volts < site.battery.low_voltage_v * (VOLTAGE_BAND if "voltage" in felt else 1.0):
        seen["voltage"] = f"the battery fell to {volts:.1f} V"
    volts = readings.get("cell_min_v")
    if volts and volts < site.battery.low_cell_v * (VOLTAGE_BAND if "cell" in felt else 1.0):
        seen["cell"] = f"a cell of the battery fell to {volts:.2f} V"

    deficit_kw = flows.deficit_kw or flows.worst_deficit_kw
    if discharge_kw == 0.0:
        seen["bms"] = "the battery may give no power"
    elif deficit_kw and deficit_kw > discharge_kw * (POWER_BAND if "current" in felt else 1.0) + 1e-9:
        seen["current"] = f"the load would draw {deficit_kw / flows.kw_per_a:.0f} A from the battery"

    heavy_kw = engine.start_load_kw or site.inverter.rated_kw
    if flows.load_kw and flows.load_kw > heavy_kw * (POWER_BAND if "load" in felt else 1.0):
        seen["load"] = f"a load of {flows.load_kw:.1f} kW is too much for the inverter"
    if readings.get("bms_wants_charge") and ((flows.deficit_kw or 0.0) >= 0 or "plea" in felt):
        seen["plea"] = "the battery's BMS asks to be charged"
    if readings.get("inverter_overload"):
        seen["overload"] = "the inverter is overloaded"
    if readings.get("inverter_hot"):
        seen["heat"] = "the inverter is too hot"

    if not (seen or stirring):
        return needs
    if at.mains_proven:
        seen = {code: words for code, words in seen.items() if not _mains_cover(code, at, heavy_kw, code in felt)}
        if not seen:  # at once, or the engine might yet start for it
            return NONE
    delays_s = {str(code): delay_s for code, delay_s in engine.start_delays_s.items()}
    return needs.follow(
        seen, at.now, lambda code, coming: 0 if coming and code in AT_ONCE else delays_s.get(code, engine.start_delay_s)
    )


def _mains_cover(code: str, at: Situation, heavy_kw: float, felt: bool) -> bool:
    band, load_kw = POWER_BAND if felt else 1.0, at.flows.load_kw or 0.0
    if code == "load":
        return load_kw <= at.mains_kw + heavy_kw * band
    if code in ("overload", "heat"):
        return load_kw <= at.mains_kw
    return at.beyond_mains_kw <= (at.discharge_kw * band if code == "current" else 0.0)


def spare_kwh(at: Situation, engine: Generator, soc_pct: float) -> float:
    """Return what the battery can give before the engine has to be called."""
    battery, now = at.site.battery, at.now
    # Quiet hours may spend the reserve, but not pass the floor.
    level_pct = battery.soc_min_pct + (0.0 if engine.quiet_hours and at.quiet else at.site.dispatch.reserve_pct)
    # Kept back: what the heaviest allowed load would draw while the engine is brought on.
    lead_s = now.rounded(at.site.lead_s)
    return energy_above_kwh(battery, soc_pct, level_pct) - at.discharge_kw * lead_s / 3600.0


def _runs_short(at: Situation, engine: Generator, soc_pct: float, felt: bool) -> bool:
    drain_kw = at.flows.deficit_kw or 0.0  # with the flows unknown, a low battery is taken to be draining
    if drain_kw < 0.0 and not felt:
        return False
    left_kwh = spare_kwh(at, engine, soc_pct)
    if felt:
        drain_kw = max(drain_kw, 0.0)
        rest_kwh = at.discharge_kw * at.now.rounded(engine.min_rest_s) / 3600
        left_kwh -= max(rest_kwh, at.site.battery.capacity_kwh * SOC_BAND_PCT / 100)
    return left_kwh < drain_kw * at.now.tick_s / 3600.0 - 1e-9
