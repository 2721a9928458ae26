"""What each way of running the engine would do to the battery, and what it would cost."""

from math import sqrt

import numpy as np
from msgspec import Struct

from controller.config.site import Generator, Site
from controller.forecast.conversion import to_ac_kw, to_dc_kw
from controller.forecast.training_samples import Floats


class Prices(Struct, frozen=True):
    """In litres of diesel."""

    start_l: float
    wear_l_per_kwh: float  # drawn from the battery


class Choices(Struct, frozen=True):
    """The first axis is the choice: engine off, then rising outputs. The others are those of the flows."""

    pct_per_h: Floats
    l_per_h: Floats  # fuel and wear
    overloaded: Floats  # 1 where battery and inverter cannot carry the load alone


def choices(site: Site, prices: Prices, flows: Floats, limit_kw: float, outputs_kw: Floats) -> Choices:
    """`flows` has PV, other DC power, load and the share of mains. The battery takes at most `limit_kw`."""
    assert site.generator
    inverter, battery, engine = site.inverter, site.battery, site.generator
    pv_kw, other_kw, load_kw, mains = flows
    renewable_kw = pv_kw + other_kw
    drawn_kw = load_kw + to_ac_kw(inverter, limit_kw - renewable_kw)
    asked_kw = outputs_kw.reshape(-1, *[1] * load_kw.ndim)
    engine_kw = np.minimum(asked_kw, np.maximum(drawn_kw, engine.min_kw))

    battery_kw = renewable_kw + to_dc_kw(inverter, engine_kw - load_kw)
    most_kw = battery.max_discharge_a * battery.nominal_v / 1000
    overloaded = ((-battery_kw[0] > most_kw) | (load_kw > (engine.start_load_kw or inverter.rated_kw))) * (1 - mains)
    battery_kw = np.minimum(battery_kw, limit_kw)
    if site.grid:
        on_mains_kw = np.minimum(renewable_kw + to_dc_kw(inverter, engine_kw + site.grid.rated_kw - load_kw), limit_kw)
        battery_kw += mains * (on_mains_kw - battery_kw)

    one_way = sqrt(battery.round_trip_efficiency)
    stored_kw = battery_kw * np.where(battery_kw > 0, one_way, 1 / one_way)
    fuel_l = engine.fuel_l_per_h_per_rated_kw * engine.rated_kw * (asked_kw > 0) + engine.fuel_l_per_kwh * engine_kw
    wear_l = prices.wear_l_per_kwh * np.maximum(0, -battery_kw)
    return Choices(100 * stored_kw / battery.capacity_kwh, fuel_l + wear_l, overloaded)


def outputs_kw(engine: Generator, count: int) -> Floats:
    """Return nothing, then that many outputs from the engine's least to its most."""
    least_kw = max(engine.min_load_ratio, 0.1) * engine.rated_kw
    return np.array([0.0, *np.linspace(least_kw, engine.rated_kw, count)])
