"""A whole site file: the daemon's tables, and those that only simulation and planning read."""

from pathlib import Path
from typing import Annotated, Literal

from msgspec import Meta

from controller.config.keys import Percent, Period, Seconds, Table
from controller.config.site import Site
from controller.config.site_file import Installation, check_site
from drivers.files import TomlFile
from sim.config.climate import Climate
from sim.config.demand import Appliance, DemandTable
from sim.config.economics import Economics
from sim.config.outages import Outages
from sim.config.sizing import Sizing
from sim.config.weather import WeatherFile

FUEL_EVERY_DAYS = 30.0


class Simulation(Table, frozen=True):
    battery_model: Literal["ideal", "kinetic", "lifepo4"] = "ideal"
    initial_soc_pct: Percent = 80.0
    engine_start_s: Seconds = 3.0
    engine_stop_s: Seconds = 1.0
    fuel_every_days: Annotated[float, Meta(ge=0.1, le=3660)] | None = None  # left out, as the generator's deliveries
    averaged_from_s: Period = 900.0  # see sim/run/averaging.py
    grid: Outages = Outages()

    def averages(self, step_s: float) -> bool:
        return step_s >= self.averaged_from_s


class SimSite(Site, frozen=True):
    simulation: Simulation = Simulation()
    weather: WeatherFile = WeatherFile()
    climate: Climate | None = None
    demand: DemandTable = DemandTable()
    appliances: tuple[Appliance, ...] = ()
    economics: Economics = Economics()
    sizing: Sizing = Sizing()

    @property
    def fuel_every_days(self) -> float:
        """How often the simulated tank is filled."""
        deliveries = self.generator and self.generator.delivery_every_days
        return self.simulation.fuel_every_days or deliveries or FUEL_EVERY_DAYS


class SimInstallation(Installation, frozen=True):
    site: SimSite

    @property
    def weather_file(self) -> Path | None:
        return self.path.parent / self.site.weather.file if self.site.weather.file else None


def load_sim_site(path: Path) -> SimInstallation:
    """Load every table of a site file. Raises InputError."""
    file = TomlFile(path)
    return sim_installation(file, file.convert(SimSite))


def sim_installation(file: TomlFile, site: SimSite) -> SimInstallation:
    site, wiring = check_site(file, site)
    return SimInstallation(file.path, site, wiring)
