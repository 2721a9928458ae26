"""The dump load takes what the battery may not, and the chargers cannot hold back."""

from controller.core.context import Situation
from controller.core.debounce import Switch
from controller.core.inputs.power_balance import to_dc_kw

TOLERANCE = 0.03  # of the site's charge limit: chargers and shunts disagree by this much
CHARGERS_REACT_S = 2
OFF_DELAY_S = 10


def follow_dump(dump: Switch, at: Situation, engine_kw: float, kept_share: float) -> Switch:
    """`engine_kw` is the least that the engine must give; `kept_share` of the load stays on."""
    site, flows, now = at.site, at.flows, at.now
    limit_kw = at.limits.charge_a * flows.kw_per_a
    if flows.wind_kw is not None:
        # A turbine must never be unloaded, nor a diesel run light, so neither can wait.
        load_kw = (flows.load_kw or 0.0) * kept_share
        if flows.wind_kw + to_dc_kw(site.inverter, engine_kw - load_kw) > limit_kw + 1e-9:
            return dump.follow(True, now, 0)
    if limit_kw == 0.0 and _turbine_may_be_loose(at):
        return dump.follow(True, now, 0)

    surplus_kw = None if flows.deficit_kw is None else -flows.deficit_kw
    if flows.grid_kw != 0.0:
        # Bought power is never dumped, and what is sold need not be.
        if surplus_kw is not None:
            surplus_kw += min(0.0, flows.grid_kw or 0.0) / site.inverter.efficiency
        elif flows.battery_kw is not None and flows.battery_kw > limit_kw * (1 + 2 * TOLERANCE):
            surplus_kw = flows.battery_kw
    elif surplus_kw is None or (flows.battery_kw is not None and flows.battery_kw > surplus_kw):
        surplus_kw = flows.battery_kw
    if surplus_kw is None:
        return dump.follow(False, now, OFF_DELAY_S)
    if surplus_kw <= limit_kw and not dump.on and dump.turning_s is None:
        return dump
    tolerance_kw = TOLERANCE * site.battery.max_charge_a * flows.kw_per_a
    if dump.on:
        return dump.follow(surplus_kw > limit_kw - tolerance_kw, now, OFF_DELAY_S)
    return dump.follow(surplus_kw > limit_kw + tolerance_kw, now, CHARGERS_REACT_S)


def _turbine_may_be_loose(at: Situation) -> bool:
    """Unmetered wind shows only in the battery's current, so not at all once the BMS has shut it out.

    The dump load may then be feeding on the battery, which has to be able to spare it.
    """
    site = at.site
    unseen = site.wind is not None and "wind_kw" not in at.readings and at.readings.get("bms_charge_allowed") == 0
    return unseen and (at.charge.soc_pct or 0.0) > site.battery.soc_min_pct + 2 * site.dispatch.reserve_pct
