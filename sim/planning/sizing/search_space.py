"""The designs that a search may choose from: a lattice with an axis for each of a Design's sizes."""

from itertools import product
from math import ceil, floor, log10, prod
from typing import NamedTuple

import numpy as np
from msgspec import Struct
from msgspec.structs import astuple, replace
from numpy.typing import NDArray

from controller.forecast.arrays import Floats
from sim.config.site import SimSite
from sim.config.sizing import MAX_SIZES, Range, Sizes
from sim.inputs.first_year import FirstYear
from sim.planning.design import Design
from sim.planning.economics.prices import prices

Points = NDArray[np.int64]
"""A row for each design, which holds an index on each axis. Index 0 leaves the part out."""

# The tops of the default ranges. PV and wind: their energy over the load's energy. Battery: days of usable storage.
# Wind is also limited to a multiple of the peak load.
MAX_PV_RATIO, MAX_WIND_RATIO, MAX_BATTERY_DAYS, MAX_WIND_PEAKS = 3.5, 2.5, 4.0, 4.0


class SystemType(NamedTuple):
    """Which parts a plant has."""

    pv: bool
    wind: bool
    battery: bool
    generator: bool
    inverter: bool
    grid: bool

    @property
    def name(self) -> str:
        words = {"PV": self.pv, "wind": self.wind, "grid": self.grid, "diesel": self.generator, "battery": self.battery}
        parts = [word for word, present in words.items() if present]
        return "-".join(parts) if len(parts) > 1 else f"{parts[0]} alone"

    @property
    def is_plant(self) -> bool:
        """A plant needs a source. PV and wind need a battery, and a battery needs an inverter."""
        on_the_bus = self.pv or self.wind
        has_source = on_the_bus or self.generator or self.grid
        return has_source and self.battery == self.inverter and (self.battery or not on_the_bus)


DIESEL_ALONE = SystemType(pv=False, wind=False, battery=False, generator=True, inverter=False, grid=False)


class Axis(Struct, frozen=True):
    key: str  # in [sizing]
    sizes: tuple[float, ...]  # rising, and without 0
    optional: bool
    derived: bool = False  # from the load, because [sizing] does not give it
    unit: float = 1.0  # the kW or kWh of one turbine or battery

    def widened(self) -> "Axis":
        """Return the axis with twice as many sizes. The old sizes keep their indexes."""
        step, count = self.sizes[-1] - self.sizes[-2], min(len(self.sizes), MAX_SIZES - len(self.sizes))
        return replace(self, sizes=(*self.sizes, *_steps(self.sizes[-1] + step, step, count)))


class Space:
    def __init__(self, axes: tuple[Axis, ...]) -> None:
        self.axes = axes
        self.last: Points = np.array([len(axis.sizes) for axis in axes])
        choices = ([False] * axis.optional + [True] * bool(axis.sizes) for axis in axes)
        self.system_types = [system_type for parts in product(*choices) if (system_type := SystemType(*parts)).is_plant]
        self.count = sum(prod(self._shape(system_type)) for system_type in self.system_types)

    def box(self, system_type: SystemType) -> tuple[Points, Points]:
        """Return the smallest and the largest design of this system type."""
        return np.array(system_type, dtype=np.int64), self.last * system_type

    def holds(self, points: Points) -> NDArray[np.bool_]:
        return np.isin(type_codes(points), type_codes(np.array(self.system_types)))

    def all_points(self) -> Points:
        lattices = (
            np.indices(self._shape(system_type)).reshape(len(system_type), -1).T + self.box(system_type)[0]
            for system_type in self.system_types
        )
        return np.concatenate(list(lattices))

    def designs(self, points: Points) -> Design[Floats]:
        sizes = (np.round(axis.unit * np.array([0.0, *axis.sizes]), 9) for axis in self.axes)
        return Design(*(each[places] for each, places in zip(sizes, points.T, strict=True)))

    def design(self, point: Points) -> Design[float]:
        return Design(*(float(sizes[0]) for sizes in astuple(self.designs(point[None]))))

    def edges(self, point: Points) -> list[Axis]:
        """Return the axes on which this design has the largest of several sizes."""
        return [axis for axis, place in zip(self.axes, point, strict=True) if place == len(axis.sizes) > 1]

    def widened(self, point: Points) -> "Space":
        narrow = [axis for axis in self.edges(point) if axis.derived]
        return Space(tuple(axis.widened() if axis in narrow else axis for axis in self.axes))

    def _shape(self, system_type: SystemType) -> list[int]:
        return [len(axis.sizes) if present else 1 for axis, present in zip(self.axes, system_type, strict=True)]


def type_codes(points: Points) -> NDArray[np.int64]:
    return np.asarray((points > 0) @ (1 << np.arange(len(SystemType._fields))))


def system_type_of(design: Design[float]) -> SystemType:
    return SystemType(*(size > 0 for size in astuple(design)))


def space_of(site: SimSite, year: FirstYear, grid_kw: float) -> Space:
    """Return the sizes that [sizing] gives, and for the other parts those that the load suggests."""
    sizing, price = site.sizing, prices(site)
    mean_kw, peak_kw = float(year.load_kw.mean()), float(year.load_kw.max())
    pv_kw = wind_kw = 0.0
    if year.pv_per_kw is not None:
        pv_kw = MAX_PV_RATIO * mean_kw / max(float(year.pv_per_kw.mean()), 0.03)
    if year.wind_per_kw is not None:
        wind_kw = min(MAX_WIND_RATIO * mean_kw / float(year.wind_per_kw.mean()), MAX_WIND_PEAKS * peak_kw)
    usable = (site.battery.soc_max_pct - site.battery.soc_min_pct) / 100
    battery_kwh = MAX_BATTERY_DAYS * 24 * mean_kw / max(usable, 0.2)
    step_kw, rating_kw = _round_step(peak_kw / 5), peak_rating_kw(year)
    grid = sizing.grid or ("either" if site.grid else "without")
    inverters = _axis("inverter_kw", sizing.inverter_kw, _steps(rating_kw, step_kw, 4))
    return Space(
        (
            _axis("pv_kw", sizing.pv_kw, _up_to(pv_kw, 70)),
            _axis("turbines", sizing.turbines, _up_to(wind_kw / price.turbine_kw, 20, whole=True), price.turbine_kw),
            _axis(
                "batteries",
                sizing.batteries,
                _up_to(battery_kwh / price.battery_unit_kwh, 100, whole=True),
                price.battery_unit_kwh,
            ),
            _axis("generator_kw", sizing.generator_kw, _steps(step_kw * ceil(peak_kw / 2 / step_kw), step_kw, 8)),
            replace(inverters, optional=True),  # a design with no battery has no inverter
            Axis("grid", () if grid == "without" else (grid_kw or 2 * rating_kw,), optional=grid != "with"),
        )
    )


def peak_rating_kw(year: FirstYear) -> float:
    """Return the first round number of kW that carries the load's peak."""
    peak_kw = float(year.load_kw.max())
    step_kw = _round_step(peak_kw / 5)
    return round(step_kw * ceil(peak_kw / step_kw), 9)


def _axis(key: str, given: Sizes | None, derived: tuple[float, ...], unit: float | None = None) -> Axis:
    if given is None:
        return Axis(key, derived, optional=True, derived=True, unit=unit or 1.0)
    if isinstance(given, Range):
        span = given.last - given.first
        step = given.step or max(_round_step(span / 40), 1 if unit else 0)
        given = (*_steps(given.first, step, floor(span / step + 1e-9) + 1), given.last)
    sizes = set(given) if isinstance(given, tuple) else {given}
    return Axis(key, tuple(sorted(sizes - {0})), optional=0 in sizes, unit=unit or 1.0)


def _up_to(most: float, count: int, whole: bool = False) -> tuple[float, ...]:
    """Return at most `count` round sizes."""
    if not most:
        return ()
    step = max(_round_step(most / count), 1.0 if whole else 0.0)
    return _steps(step, step, max(3, ceil(most / step)))


def _steps(first: float, step: float, count: int) -> tuple[float, ...]:
    return tuple(round(first + index * step, 9) for index in range(count))


def _round_step(least: float) -> float:
    """Return 1, 2 or 5 times a power of ten."""
    decade = 10.0 ** floor(log10(max(least, 0.01)))
    return next(times * decade for times in (1, 2, 5, 10) if times * decade >= least)
