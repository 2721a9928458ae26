"""The sizing problem: a site, a year of weather and load, the designs to choose from, and the limits."""

from collections.abc import Iterator
from pathlib import Path

from msgspec import Struct
from msgspec.structs import replace

from controller.config.durations import format_duration
from controller.config.renewables import Pv, Wind
from drivers.files import InputError
from sim.config.site import SimInstallation, SimSite
from sim.extra import needs_sim_extra
from sim.inputs.first_year import FirstYear, hourly
from sim.planning.sizing.candidates import Limits
from sim.planning.sizing.search_space import Space, space_of
from sim.planning.sizing.unsized_site import SIZE_KEYS, UnsizedSite
from sim.run.totals import YEAR_H

MAX_PART_SIZE = 1e6  # kW or kWh that a site file can hold
# Keys that each design scales with the size of a part: the part, the key's table and the key.
SCALED = (
    ("battery", "battery", "max_charge_a"),
    ("battery", "battery", "max_discharge_a"),
    ("inverter", "generator", "start_load_kw"),
)


class Inputs(Struct, frozen=True):
    """The flags that `simulate` takes too."""

    series: Path | None = None
    weather: Path | None = None
    load: Path | None = None
    seed: int = 0

    def year(self, installation: SimInstallation) -> FirstYear:
        return hourly(installation, series=self.series, weather=self.weather, load=self.load, seed=self.seed)


class Problem(Struct, frozen=True):
    installation: SimInstallation  # with each of PV and wind that the weather allows
    inputs: Inputs
    year: FirstYear
    space: Space
    limits: Limits
    notes: tuple[str, ...]

    @property
    def site(self) -> SimSite:
        return self.installation.site

    def with_sun(self, factor: float) -> FirstYear:
        assert self.year.pv_per_kw is not None
        return replace(self.year, pv_per_kw=factor * self.year.pv_per_kw)

    def with_wind(self, factor: float) -> FirstYear:
        """Scale the wind speed, by dividing the turbine's speeds. A series has no speeds, so its power is scaled."""
        wind = self.site.wind
        assert wind and self.year.wind_per_kw is not None
        if self.inputs.series:
            return replace(self.year, wind_per_kw=factor * self.year.wind_per_kw)
        wind = replace(
            wind,
            cut_in_m_s=wind.cut_in_m_s / factor,
            rated_m_s=wind.rated_m_s / factor,
            cut_out_m_s=wind.cut_out_m_s / factor,
            power_curve=wind.power_curve and tuple((m_s / factor, kw) for m_s, kw in wind.power_curve),
        )
        windy = self.inputs.year(replace(self.installation, site=replace(self.site, pv=None, wind=wind)))
        return replace(self.year, wind_per_kw=windy.wind_per_kw)


def build_problem(
    unsized: UnsizedSite, inputs: Inputs, max_unserved_pct: float | None = None, min_renewable_pct: float | None = None
) -> Problem:
    """Read the inputs, or raise InputError. A limit that is given here replaces the site's."""
    _check_scaled_limits(unsized)
    installation = unsized.installation if inputs.series else _with_available_renewables(unsized.installation, inputs)
    site, year = installation.site, inputs.year(installation)
    if not year.load_kw.any():
        raise InputError(f"{inputs.series or installation.path}: the load is zero at all times. Check its powers.")
    pv_per_kw, wind_per_kw = (each if each.any() else None for each in year.renewables_per_kw())
    year = replace(year, pv_per_kw=pv_per_kw, wind_per_kw=wind_per_kw)
    space = space_of(site, year, unsized.grid_kw)
    notes = (*year.notes, *_missing_sources(unsized, inputs, year, space), *_too_short(year))
    _check_space(unsized, space)
    limits = Limits(
        site.sizing.max_unserved_pct if max_unserved_pct is None else max_unserved_pct,
        site.sizing.min_renewable_pct if min_renewable_pct is None else min_renewable_pct,
    )
    return Problem(installation, inputs, year, space, limits, notes)


def _with_available_renewables(installation: SimInstallation, inputs: Inputs) -> SimInstallation:
    with needs_sim_extra("sizing from weather"):
        from sim.inputs.weather.source import find_weather
    site = installation.site
    weather, _ = find_weather(site, inputs.weather or installation.weather_file, inputs.seed)
    pv = None if weather.ghi_w_m2 is None else site.pv or Pv(0)
    wind = None if weather.wind_m_s is None else site.wind or Wind(0)
    return replace(installation, site=replace(site, pv=pv, wind=wind))


def _missing_sources(unsized: UnsizedSite, inputs: Inputs, year: FirstYear, space: Space) -> Iterator[str]:
    """Say why PV or wind is not tried, or refuse if [sizing] asks for it."""
    sources = (("PV", "pv", "sun", year.pv_per_kw), ("wind", "wind", "wind", year.wind_per_kw))
    for (name, table, resource, per_kw), axis in zip(sources, space.axes, strict=False):
        if per_kw is not None or not (axis.derived or axis.sizes):
            continue
        why, fix = f"the weather has no {resource}", "Give weather that has"
        if inputs.series:
            why = f"it is scaled from the series' {table}_kw by the site's {table}.rated_kw, and one of them is zero"
            fix = "Give both"
        if axis.sizes:
            raise unsized.file.error(f"sizing.{axis.key}", f"{name} cannot be sized: {why}. {fix}, or write 0 here.")
        yield f"No design has {name}: {why}."


def _too_short(year: FirstYear) -> Iterator[str]:
    if (hours := len(year.load_kw)) < YEAR_H:
        yield (
            f"The inputs cover {format_duration(3600 * hours)}, which is scaled up to a year."
            " The plant may be too small for the worst season."
        )


def _check_scaled_limits(unsized: UnsizedSite) -> None:
    for part, table, key in SCALED:
        if part in unsized.placeholders and key in unsized.tables.get(table, {}):
            size = f"{part}.{SIZE_KEYS[part]}"
            raise unsized.file.error(
                f"{table}.{key}", f"each design scales this from {size}. Add that, or remove this."
            )


def _check_space(unsized: UnsizedSite, space: Space) -> None:
    if not space.system_types:
        raise unsized.file.error(
            "sizing",
            "these sizes make no plant. It needs a source, PV and wind need batteries, and batteries need an inverter."
            " Allow more sizes.",
        )
    for axis in space.axes:
        if axis.sizes and axis.sizes[-1] * axis.unit > MAX_PART_SIZE:
            raise unsized.file.error(
                f"sizing.{axis.key}", f"{axis.sizes[-1]:,.0f} are too many for one plant. Give fewer."
            )
