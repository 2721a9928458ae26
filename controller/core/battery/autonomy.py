"""How long the battery would last."""

from math import inf, sqrt

from controller.config.site import Battery, Site
from controller.core.battery.soc_estimator import flat_pct
from controller.core.context import Situation
from controller.core.inputs.power_balance import Balance

DARK_SOON_H = 2
COLLAPSING = 0.96  # of low_voltage_v


def energy_above_kwh(battery: Battery, soc_pct: float, level_pct: float) -> float:
    """Return what the terminals would give on the way down to a level; negative below it."""
    return (soc_pct - level_pct) * battery.capacity_kwh / 100.0 * sqrt(battery.round_trip_efficiency)


def critical_hours(site: Site, soc_pct: float | None, flows: Balance) -> float | None:
    """Return how long the battery alone would carry the circuits that are never shed."""
    kept_kw = sum(load.rated_kw for load in site.loads if load not in site.sheddable)
    # What the other circuits' ratings cannot account for is being drawn by these.
    kept_kw = max(kept_kw, (flows.load_kw or 0.0) - sum(load.rated_kw for load in site.sheddable))
    if soc_pct is None or kept_kw <= 0:
        return None
    left_kwh = energy_above_kwh(site.battery, soc_pct, site.battery.empty_pct)
    return max(0.0, left_kwh * site.inverter.efficiency / kept_kw)


def going_dark(at: Situation) -> bool:
    """Return whether the critical loads are about to lose their power."""
    soc_pct, battery = at.charge.soc_pct, at.site.battery
    volts = at.readings.get("battery_v", inf)
    if at.limits.discharge_a == 0.0 or volts < COLLAPSING * battery.low_voltage_v:
        return True
    if volts < battery.low_voltage_v and (most_pct := flat_pct(battery, at.readings, at.flows)) is not None:
        soc_pct = most_pct if soc_pct is None else min(soc_pct, most_pct)  # whatever the gauge says
    if soc_pct is None or soc_pct >= battery.soc_min_pct or (at.flows.deficit_kw or 0.0) < 0:
        return False
    hours = critical_hours(at.site, soc_pct, at.flows)
    return hours is not None and hours < DARK_SOON_H
