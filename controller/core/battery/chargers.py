"""One charge limit, shared among the chargers."""

from math import ceil, floor

from controller.config.site import Site
from controller.core.battery.limits import SURVIVAL_SHARE
from controller.core.inputs.power_balance import PowerBalance

STEPS = 10  # a limit that tracks the flows moves in tenths, to spare an EEPROM-backed setting


def share_limit(site: Site, flows: PowerBalance, limit_a: float, lasting: bool = False) -> list[float]:
    """Return a setting for each charger, so that together they give the battery at most the limit.

    The sun goes first, and chargers on the AC side get what sun and wind leave. A `lasting` setting outlives the
    controller, so there the wind never takes all of the PV's share. The dump load takes the excess.
    """
    chargers = site.outputs.chargers
    ac_shares = sum(each.share for each in chargers if each.limits == "ac")
    dc_shares = sum(each.share for each in chargers if each.limits != "ac")
    totals_a = _totals_a(site, flows, limit_a, has_ac_charger=bool(ac_shares))
    if lasting:
        totals_a["pv"] = max(totals_a["pv"], SURVIVAL_SHARE * totals_a["battery"])
    return [
        max(0.0, totals_a[each.limits] / (ac_shares if each.limits == "ac" else dc_shares) * each.share)
        for each in chargers
    ]


def _totals_a(site: Site, flows: PowerBalance, limit_a: float, has_ac_charger: bool) -> dict[str, float]:
    """Return the limit for all the chargers of each kind together."""
    step_a, wind_a = site.battery.max_charge_a / STEPS, (flows.wind_kw or 0.0) / flows.kw_per_a
    if flows.pv_kw is None and site.pv:  # neither side can make way for the other
        ac_a = limit_a / 2
        limit_a -= ac_a if has_ac_charger else 0.0
    else:
        ac_a = limit_a - ceil(((flows.pv_kw or 0.0) / flows.kw_per_a + wind_a) / step_a - 0.05) * step_a
    # A PV charger's setting counts its whole output, of which the inverter takes a part.
    pv_a = limit_a + floor((_inverter_draws_kw(flows) / flows.kw_per_a - wind_a) / step_a + 1e-9) * step_a
    return {"battery": limit_a, "pv": pv_a, "ac": ac_a}


def _inverter_draws_kw(flows: PowerBalance) -> float:
    """Return what leaves the DC bus for the load, which is nothing while the generator carries it."""
    if flows.demand_kw is None or flows.pv_kw is None or flows.net_kw is None:
        return 0.0
    return max(0.0, min(flows.demand_kw, flows.pv_kw + (flows.wind_kw or 0.0) - flows.net_kw))


def limit_for_output_a(site: Site, flows: PowerBalance, ac_source_kw: float) -> float:
    """Return the charge limit that holds an AC source near this power, where it has no limit of its own."""
    if flows.load_kw is None or flows.pv_kw is None or flows.wind_kw is None:
        return site.battery.max_charge_a
    # The step on top lets curtailed PV show itself.
    return (ceil(_steps_for_output(site, flows, ac_source_kw, flows.load_kw)) + 1) * site.battery.max_charge_a / STEPS


def limit_below_output_a(site: Site, flows: PowerBalance, ac_source_kw: float, load_share: float) -> float:
    """Return the charge limit that keeps an AC source below this power. An unknown load is taken at its rating."""
    load_kw = sum(load.rated_kw for load in site.loads) if flows.load_kw is None else load_share * flows.load_kw
    return max(1, floor(_steps_for_output(site, flows, ac_source_kw, load_kw))) * site.battery.max_charge_a / STEPS


def _steps_for_output(site: Site, flows: PowerBalance, ac_source_kw: float, load_kw: float) -> float:
    spare_kw = max(0.0, ac_source_kw - load_kw) * site.inverter.charger_efficiency
    amps = (spare_kw + (flows.pv_kw or 0.0) + (flows.wind_kw or 0.0)) / flows.kw_per_a
    return amps / (site.battery.max_charge_a / STEPS)
