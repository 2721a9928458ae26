"""A plant's sizes and its annual totals. Each figure is a float, or an array with one value for each design."""

from typing import Generic, TypeVar

from msgspec import Struct

from controller.forecast.arrays import Floats

N = TypeVar("N", float, Floats)


class Design(Struct, Generic[N], frozen=True):
    """A part of size 0 is left out."""

    pv_kw: N
    wind_kw: N
    battery_kwh: N
    generator_kw: N
    inverter_kw: N
    grid_kw: N  # the connection's rating


class AnnualUse(Struct, Generic[N], frozen=True):
    """The totals of one year of operation."""

    load_kwh: N
    unmet_kwh: N
    fuel_l: N
    generator_hours: N
    generator_starts: N
    generator_kwh: N
    drawn_kwh: N  # discharged from the battery, before its losses
    bought_kwh: N
    sold_kwh: N
    grid_cost: N  # the cost of energy bought, less the income from energy sold
