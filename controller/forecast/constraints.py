"""What a plan has to keep to, and what it counts."""

from msgspec import Struct

from controller.config.site import Generator, Site
from controller.core.battery.autonomy import energy_above_kwh
from controller.core.values import Now
from controller.forecast.actions import Prices

SHORTEST_SLOT_S = 1200
SHORTFALL_L_PER_KWH = 50  # below the floor circuits are shed, which is worth a great deal of diesel to avoid
WORKING_PCT = 10  # a reserve always leaves the battery this much to work in


class Terms(Struct, frozen=True):
    """The tuples have an entry for each slot of the day."""

    floor_pct: tuple[float, ...]  # the engine must run rather than let the battery drain below it
    quiet: tuple[bool, ...]
    ceiling_pct: float
    prices: Prices
    reserve_pct: float
    shortfall_l_per_pct: float  # for draining below the floor in spite of the engine
    taper: float | None  # the share of its room that the battery can fill in a slot

    @property
    def slots_per_h(self) -> int:
        return len(self.quiet) // 24


def slots_per_h(engine: Generator, now: Now) -> int:
    """A slot is the shortest run that is planned."""
    return max(1, int(3600 // max(now.tick_s, engine.min_run_s, SHORTEST_SLOT_S)))


def terms_of(site: Site, now: Now, mean_load_kw: float, taper: float | None) -> Terms:
    assert site.generator
    battery, dispatch, engine = site.battery, site.dispatch, site.generator
    kwh_per_pct = energy_above_kwh(battery, 1, 0)
    kept_kw = sum(load.rated_kw for load in site.loads if load not in site.sheddable) or mean_load_kw
    reserve_pct = battery.empty_pct + dispatch.reserve_hours * kept_kw / site.inverter.efficiency / kwh_per_pct
    reserve_pct = min(reserve_pct, battery.soc_max_pct - WORKING_PCT)

    per_h = slots_per_h(engine, now)
    quiet = tuple(engine.is_quiet(slot / per_h) or engine.is_quiet((slot + 0.99) / per_h) for slot in range(24 * per_h))
    # The level at which the step itself would call the engine.
    lead_pct = battery.max_discharge_a * battery.nominal_v / 1000 * now.rounded(site.start_time_s) / 3600 / kwh_per_pct
    needs_pct = (battery.soc_min_pct + lead_pct + (0 if hushed else dispatch.reserve_pct) for hushed in quiet)
    floor_pct = tuple(min(max(each, reserve_pct), battery.soc_max_pct - 1) for each in needs_pct)
    prices = Prices(dispatch.start_cost_l, dispatch.wear_cost_l_per_kwh)
    return Terms(floor_pct, quiet, battery.soc_max_pct, prices, reserve_pct, SHORTFALL_L_PER_KWH * kwh_per_pct, taper)
