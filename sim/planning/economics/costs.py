"""What a design costs over the project's life, in today's money.

Capital is paid at the start and running costs at the end of each year. A part is replaced at the moment
that it wears out, and at the end is worth its replacement price times the share of its life that is left.
"""

from math import log1p
from typing import Any, Generic

import numpy as np
from msgspec import Struct
from msgspec.structs import astuple

from controller.forecast.arrays import Floats
from sim.config.site import SimSite
from sim.planning.design import AnnualUse, Design, N
from sim.planning.economics.prices import Price, prices

_ROUNDING = 1e-9  # of a life: a part that wears out as the project ends is not replaced


class CostBreakdown(Struct, Generic[N], frozen=True):
    """Present values over the whole project, apart from `yearly`."""

    capital: N
    replacement: N
    upkeep: N
    fuel: N
    grid: N  # the bills, less what is sold
    salvage: N  # positive, and taken off
    npc: N
    yearly: N  # the equal annual payment that has the same present value
    coe: N  # the cost of energy, for each kWh served; infinite if no load is served


class Cost(CostBreakdown[N], frozen=True, kw_only=True):
    parts: dict[str, CostBreakdown[N]]  # pv, wind, battery, generator, inverter and grid
    life_years: dict[str, N]  # of each part except the grid, at this design's rate of wear


class _Part(Struct, frozen=True):
    """Prices as they are paid: for one purchase, or for one year."""

    capital: Floats
    replacement: Floats
    life_years: Floats
    upkeep: Floats
    fuel: Floats
    grid: Floats


def annuity(interest: float, years: float) -> float:
    """Return the present value of 1 a year. Its inverse is the capital recovery factor."""
    return float(_present_value(interest, 1.0, years))


def cost(site: SimSite, design: Design[N], use: AnnualUse[N]) -> Cost[N]:
    interest, years = site.economics.interest, site.economics.years
    factor, served_kwh = annuity(interest, years), np.asarray(use.load_kwh - use.unmet_kwh)
    parts = _parts(site, design, use)

    def figures(present: Floats) -> list[Any]:
        """Return the fields of a CostBreakdown, given its first six."""
        npc = present[:-1].sum(axis=0) - present[-1]
        coe = np.divide(npc / factor, served_kwh, out=np.full_like(npc, np.inf), where=served_kwh > 0)
        return [_plain(each) for each in (*present, npc, npc / factor, coe)]

    present = {}
    for name, part in parts.items():
        replacement = part.replacement * _present_value(interest, part.life_years, _replacements(part, years))
        upkeep, fuel, grid = factor * part.upkeep, factor * part.fuel, factor * part.grid
        present[name] = np.array([part.capital, replacement, upkeep, fuel, grid, _salvage(part, interest, years)])
    by_part = {name: CostBreakdown(*figures(each)) for name, each in present.items()}
    life_years = {name: _plain(part.life_years) for name, part in parts.items() if name != "grid"}
    return Cost(*figures(np.sum(list(present.values()), axis=0)), parts=by_part, life_years=life_years)


def cumulative_cost(site: SimSite, design: Design[float], use: AnnualUse[float], interest: float) -> Floats:
    """Return all that has been paid by the start, and by the end of each year. The last is net of salvage."""
    years = site.economics.years
    by_year = np.arange(years + 1.0)
    total = np.zeros(years + 1)
    for part in _parts(site, design, use).values():
        bought = np.minimum(np.floor(by_year / part.life_years + _ROUNDING), _replacements(part, years))
        total += part.capital + part.replacement * _present_value(interest, part.life_years, bought)
        total += (part.upkeep + part.fuel + part.grid) * _present_value(interest, 1.0, by_year)
        total[-1] -= _salvage(part, interest, years)
    return total


def _parts(site: SimSite, design: Design[N], use: AnnualUse[N]) -> dict[str, _Part]:
    price, economics = prices(site), site.economics
    zero: Floats = np.zeros(np.broadcast(*astuple(design), *astuple(use)).shape)

    def part(each: Price, size: N, wear: Floats = zero, upkeep: Floats = zero, fuel: Floats = zero) -> _Part:
        """`wear` is the share of the part's life that one year's use takes. Age may end the life sooner."""
        sizes = zero + size
        life_years = 1 / np.maximum(wear, 1 / each.life_years)
        upkeep = upkeep + each.upkeep_per_year * sizes
        return _Part(each.capital * sizes, each.replacement * sizes, life_years, upkeep, fuel, zero)

    life_kwh = zero + design.battery_kwh * price.battery_life_cycles
    battery_wear = np.divide(use.drawn_kwh, life_kwh, out=zero.copy(), where=life_kwh > 0)
    hours, generator = zero + use.generator_hours, economics.generator
    service = hours * design.generator_kw * price.generator_per_kw_hour + use.generator_kwh * generator.upkeep_per_kwh
    fuel = zero + use.fuel_l * price.fuel_per_l
    connected = np.where(zero + design.grid_kw > 0, 1.0, 0.0)
    bills = connected * site.simulation.grid.fixed_per_year + use.grid_cost
    return {
        "pv": part(price.pv, design.pv_kw),
        "wind": part(price.wind, design.wind_kw),
        "battery": part(price.battery, design.battery_kwh, battery_wear),
        "generator": part(price.generator, design.generator_kw, hours / generator.life_hours, service, fuel),
        "inverter": part(price.inverter, design.inverter_kw),
        "grid": _Part(connected * economics.grid.connection, zero, zero + economics.years, zero, zero, bills),
    }


def _replacements(part: _Part, years: int) -> Floats:
    return np.ceil(years / part.life_years - _ROUNDING) - 1


def _salvage(part: _Part, interest: float, years: int) -> Floats:
    count = _replacements(part, years)
    left = np.maximum(count + 1 - years / part.life_years, 0.0)
    # At a negative interest rate, salvage could exceed the purchase price, and the search would favour idle parts.
    paid = np.where(count > 0, part.replacement * np.exp(-log1p(interest) * count * part.life_years), part.capital)
    return np.asarray(np.minimum(part.replacement * left * (1 + interest) ** -years, paid))


def _present_value(interest: float, every_years: float | Floats, times: float | Floats) -> Floats:
    """Return the present value of paying 1 so many times, each at the end of its period."""
    if abs(interest) < 1e-15:
        return np.asarray(times, dtype=float)
    decay = -log1p(interest) * every_years
    return np.asarray(np.exp(decay) * np.expm1(decay * times) / np.expm1(decay))


def _plain(figure: Floats) -> Any:
    """One design's figures are Python floats, which JSON can hold."""
    return figure if figure.ndim else float(figure)
