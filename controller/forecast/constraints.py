"""The SOC limits, quiet hours and prices that a plan works with."""

from msgspec import Struct

from controller.config.site import Generator, Site
from controller.core.battery.autonomy import energy_above_kwh
from controller.core.values import Now
from controller.forecast.actions import Prices
from controller.forecast.deep_wear import deep_wear_l_per_kwh

SHORTEST_SLOT_S = 1200
SHORTFALL_L_PER_KWH = 50  # the penalty below the minimum SOC, where circuits are shed
WORKING_PCT = 10  # a reserve always leaves this many percentage points to cycle in


class Constraints(Struct, frozen=True):
    """The tuples have an entry for each slot of the day."""

    min_soc_pct: tuple[float, ...]  # the generator must run before the battery drains below this
    quiet: tuple[bool, ...]
    max_soc_pct: float
    prices: Prices
    reserve_pct: float
    shortfall_l_per_pct: float  # for draining below the minimum SOC although the generator runs
    taper: float | None  # the share of the empty capacity that can be filled in a slot

    @property
    def slots_per_h(self) -> int:
        return len(self.quiet) // 24


def slots_per_h(generator: Generator, now: Now) -> int:
    """A slot is the shortest run that is planned."""
    return max(1, int(3600 // max(now.tick_s, generator.min_run_s, SHORTEST_SLOT_S)))


def plan_constraints(site: Site, now: Now, mean_load_kw: float, taper: float | None) -> Constraints:
    assert site.generator
    battery, dispatch, generator = site.battery, site.dispatch, site.generator
    kwh_per_pct = energy_above_kwh(battery, 1, 0)
    critical_kw = sum(load.rated_kw for load in site.loads if load not in site.sheddable) or mean_load_kw
    reserve_pct = battery.empty_pct + dispatch.reserve_hours * critical_kw / site.inverter.efficiency / kwh_per_pct
    reserve_pct = min(reserve_pct, battery.soc_max_pct - WORKING_PCT)

    per_h = slots_per_h(generator, now)
    quiet = tuple(
        generator.is_quiet(slot / per_h) or generator.is_quiet((slot + 0.99) / per_h) for slot in range(24 * per_h)
    )
    # The SOC at which the step's own start condition would start the generator.
    lead_pct = battery.max_discharge_a * battery.nominal_v / 1000 * now.rounded(site.start_time_s) / 3600 / kwh_per_pct
    start_soc_pct = (battery.soc_min_pct + lead_pct + (0 if is_quiet else dispatch.reserve_pct) for is_quiet in quiet)
    min_soc_pct = tuple(min(max(each, reserve_pct), battery.soc_max_pct - 1) for each in start_soc_pct)
    prices = Prices(dispatch.start_cost_l, dispatch.wear_cost_l_per_kwh, deep_wear_l_per_kwh(site, mean_load_kw))
    return Constraints(
        min_soc_pct, quiet, battery.soc_max_pct, prices, reserve_pct, SHORTFALL_L_PER_KWH * kwh_per_pct, taper
    )
