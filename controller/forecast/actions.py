"""The actions that the planner can choose from: the SOC change and the cost of each generator output."""

from math import sqrt

import numpy as np
from msgspec import Struct

from controller.config.site import Generator, Site
from controller.forecast.arrays import Floats
from controller.forecast.conversion import to_ac_kw, to_dc_kw


class Prices(Struct, frozen=True):
    """Costs other than fuel, in litres of diesel."""

    start_l: float
    wear_l_per_kwh: float  # drawn from the battery
    deep_wear_l_per_kwh: float = 0.0  # added at an SOC of zero, and in proportion to the depth of discharge


class Actions(Struct, frozen=True):
    """The first axis is the action: generator off, then rising outputs. The other axes are those of the flows."""

    pct_per_h: Floats
    l_per_h: Floats  # fuel and wear
    deep_l_per_h: Floats  # the further wear at an SOC of zero
    overloaded: Floats  # 1 where battery and inverter cannot carry the load alone


def evaluate_actions(site: Site, prices: Prices, flows: Floats, limit_kw: float, outputs_kw: Floats) -> Actions:
    """`flows` has PV, other DC power, load and grid availability. The battery takes at most `limit_kw`."""
    assert site.generator
    inverter, battery, generator = site.inverter, site.battery, site.generator
    pv_kw, other_kw, load_kw, grid_share = flows
    renewable_kw = pv_kw + other_kw
    drawn_kw = load_kw + to_ac_kw(inverter, limit_kw - renewable_kw)
    setpoint_kw = outputs_kw.reshape(-1, *[1] * load_kw.ndim)
    generator_kw = np.minimum(setpoint_kw, np.maximum(drawn_kw, generator.min_kw))

    battery_kw = renewable_kw + to_dc_kw(inverter, generator_kw - load_kw)
    max_discharge_kw = battery.max_discharge_a * battery.nominal_v / 1000
    max_load_kw = generator.start_load_kw or inverter.rated_kw
    overloaded = ((-battery_kw[0] > max_discharge_kw) | (load_kw > max_load_kw)) * (1 - grid_share)
    battery_kw = np.minimum(battery_kw, limit_kw)
    if site.grid:
        on_grid_kw = np.minimum(
            renewable_kw + to_dc_kw(inverter, generator_kw + site.grid.rated_kw - load_kw), limit_kw
        )
        battery_kw += grid_share * (on_grid_kw - battery_kw)

    one_way = sqrt(battery.round_trip_efficiency)
    stored_kw = battery_kw * np.where(battery_kw > 0, one_way, 1 / one_way)
    fuel_l = (
        generator.fuel_l_per_h_per_rated_kw * generator.rated_kw * (setpoint_kw > 0)
        + generator.fuel_l_per_kwh * generator_kw
    )
    discharge_kw = np.maximum(0, -battery_kw)
    wear_l = prices.wear_l_per_kwh * discharge_kw
    deep_l = prices.deep_wear_l_per_kwh * discharge_kw
    return Actions(100 * stored_kw / battery.capacity_kwh, fuel_l + wear_l, deep_l, overloaded)


def outputs_kw(generator: Generator, count: int) -> Floats:
    """Return zero, then `count` outputs from the generator's minimum load to its rating."""
    min_kw = max(generator.min_load_ratio, 0.1) * generator.rated_kw
    return np.array([0.0, *np.linspace(min_kw, generator.rated_kw, count)])
