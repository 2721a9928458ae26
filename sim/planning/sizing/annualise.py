"""From a run over a record of any length to a year's figures."""

from math import sqrt

import numpy as np
from msgspec.structs import astuple, replace

from controller.core.battery.soc_estimator import FULL_PCT
from sim.config.site import SimSite
from sim.planning.design import Design, Floats, Use
from sim.run.totals import YEAR_H

ROUNDING_KWH = 1e-6


def whole_year(
    site: SimSite, hours: int, designs: Design[Floats], run: Use[Floats], final_pct: Floats, highest_pct: Floats
) -> Use[Floats]:
    """Scale a short record up. The charge that the battery began with can be spent once a year, not once a record.

    A battery that was full on the way owes nothing, since it would end the next pass where it ended this one.
    """
    passes, battery, inverter = max(1.0, YEAR_H / hours), site.battery, site.inverter
    run = replace(run, unmet_kwh=np.where(run.unmet_kwh > ROUNDING_KWH, run.unmet_kwh, 0.0))
    year = Use(*(figure * passes for figure in astuple(run)))
    spent_pct = np.maximum(site.simulation.initial_soc_pct - final_pct, 0.0)
    spent_pct[highest_pct >= min(battery.soc_max_pct, FULL_PCT) - 1e-6] = 0.0
    owed_kwh, one_way = (passes - 1) * spent_pct / 100 * designs.battery_kwh, sqrt(battery.round_trip_efficiency)

    # The mains put it back, or else the engine. With neither, the load goes without.
    has_grid, has_engine = designs.grid_kw > 0, designs.generator_kw > 0
    charging_kwh = owed_kwh / one_way / inverter.charger_efficiency
    bought_kwh, made_kwh = charging_kwh * has_grid, charging_kwh * (has_engine & ~has_grid)
    lost_kwh = owed_kwh * one_way * inverter.efficiency * ~(has_grid | has_engine)
    engine = site.generator
    l_per_kwh = engine.fuel_l_per_h_per_rated_kw + engine.fuel_l_per_kwh if engine else 0.0
    return replace(
        year,
        unmet_kwh=np.minimum(year.unmet_kwh + lost_kwh, year.load_kwh),
        fuel_l=year.fuel_l + made_kwh * l_per_kwh,
        generator_hours=year.generator_hours + made_kwh / np.where(has_engine, designs.generator_kw, 1.0),
        generator_kwh=year.generator_kwh + made_kwh,
        bought_kwh=year.bought_kwh + bought_kwh,
        grid_cost=year.grid_cost + bought_kwh * site.simulation.grid.price_per_kwh,
    )
