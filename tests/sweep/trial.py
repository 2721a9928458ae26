"""One failure on one example site, from a night or a noon, through three dull days."""

from collections.abc import Iterator
from functools import cache
from math import pi, sin
from random import Random

from msgspec import Struct
from msgspec.structs import replace

from controller.config.durations import DAY_S, HOUR_S
from controller.config.outputs import OUTPUTS
from sim.config.site import SimInstallation, SimSite, load_sim_site
from sim.inputs.series import Powers
from sim.run.loop import Row, simulate
from sim.run.world import World
from sim.scenario.file import ScenarioEvent
from tests.support import ROOT
from tests.sweep.failures import Failure

SITES = ("victron", "voltronic-pylontech", "epever-wind-deepsea", "grid")
HOURS = {"night": 22, "day": 12}
STEP_S, HEALTHY_S, FAILED_S = 60, 2 * HOUR_S, 3 * DAY_S
LASTING_S = HOUR_S  # a failure that shows for less does not last
TOLERANCES = {"kw": 0.3, "a": 10.0, "v": 1.0, "pct": 10.0, "c": 3.0, "hz": 5.0}
FUEL_L, UNMET_KWH, SOC_PCT = 2.0, 0.2, 3.0  # a run that is this close to the healthy one shows no effect


class Trial(Struct, frozen=True):
    site: str
    failure: Failure
    time: str


class Outcome(Struct, frozen=True):
    trial: Trial
    dark_h: float
    alarm: str | None  # the first
    shown: bool  # something was not as it should have been, for long enough to matter
    costly: bool  # more fuel, more shedding or a deeper discharge than without the failure

    @property
    def silent(self) -> bool:
        return (self.shown or self.costly) and self.alarm is None


@cache
def example(name: str) -> SimInstallation:
    """Return an example site with a realistic battery, in steps of a minute."""
    installation = load_sim_site(ROOT / f"config/{name}.toml")
    site = installation.site
    model = "lifepo4" if site.battery.chemistry == "lifepo4" else "kinetic"
    site = replace(
        site,
        control=replace(site.control, interval_s=STEP_S, stale_after_s=2 * STEP_S),
        simulation=replace(site.simulation, battery_model=model, initial_soc_pct=70),
    )
    return replace(installation, site=site)


def dull_days(site: SimSite, start_hour: float) -> Iterator[Powers]:
    """Sun and wind give about two thirds of what the clinic needs."""
    rng, peak_kw = Random(0), sum(load.rated_kw for load in site.loads) or 1.3
    for index in range((HEALTHY_S + FAILED_S) // STEP_S):
        hour = (start_hour + index * STEP_S / HOUR_S) % 24
        pv_kw = 1.7 * peak_kw * max(0.0, sin(pi * (hour - 6) / 12)) * rng.uniform(0.8, 1.2)
        wind_kw = 0.4 * peak_kw * max(0.0, sin(hour)) * rng.uniform(0.5, 1.5) if site.wind else 0.0
        yield pv_kw, wind_kw, peak_kw * (0.9 if 7 <= hour < 22 else 0.6) * rng.uniform(0.9, 1.1)


def rows_of(site: str, time: str, event: ScenarioEvent | None) -> tuple[World, Iterator[Row]]:
    installation, start_hour = example(site), HOURS[time] - HEALTHY_S / HOUR_S
    events = [replace(event, at=f"{HEALTHY_S}s")] if event else []
    world = World(installation.site, installation.wiring, dull_days(installation.site, start_hour), STEP_S, events)
    return world, simulate(world, start_hour)


class Totals(Struct):
    fuel_l: float = 0.0
    unmet_kwh: float = 0.0
    lowest_pct: float = 100.0

    def add(self, row: Row) -> None:
        self.fuel_l += row.flow.fuel_l
        self.unmet_kwh += row.flow.unmet_kw * STEP_S / HOUR_S
        self.lowest_pct = min(self.lowest_pct, row.soc_pct)

    def worse_than(self, other: "Totals") -> bool:
        return (
            self.fuel_l > other.fuel_l + FUEL_L
            or self.unmet_kwh > other.unmet_kwh + UNMET_KWH
            or self.lowest_pct < other.lowest_pct - SOC_PCT
        )


@cache
def healthy(site: str, time: str) -> Totals:
    totals = Totals()
    for row in rows_of(site, time, None)[1]:
        totals.add(row)
        if row.state.alarms.raised:
            raise AssertionError(f"{site} raises {row.state.alarms.raised} with no failure")
    return totals


def run_trial(trial: Trial) -> Outcome:
    world, rows = rows_of(trial.site, trial.time, trial.failure.event)
    totals, dark_s, shown_s, alarm = Totals(), 0, 0, None
    for row in rows:
        totals.add(row)
        dark_s += STEP_S * (row.flow.blackout_kw > 1e-6)
        shown_s += STEP_S * (row.now.s >= HEALTHY_S and _shows(trial.failure, world, row))
        if alarm is None and not world.daemon_down:  # a shed circuit tells nobody of a failure
            alarm = next((code for code in row.state.alarms.raised if code != "loads_shed"), None)
    return Outcome(
        trial, dark_s / HOUR_S, alarm, shown_s >= LASTING_S, totals.worse_than(healthy(trial.site, trial.time))
    )


def _shows(failure: Failure, world: World, row: Row) -> bool:
    """Return whether a reading is false, or an output is not as it was commanded."""
    event = failure.event
    if failure.group == "output":
        field = OUTPUTS[failure.part].command or "shed"
        wanted, found = getattr(row.commands, field), getattr(world.plant.commands, field)
        return (
            wanted < found and row.flow.battery_kw > 1.1 * wanted * row.state.flows.kw_per_a
            if found == float("inf")
            else wanted != found
        )
    if failure.group == "equipment" or failure.way == "silent":
        return False  # it is judged by what it costs
    view, actual = world.device_readings[event.device], world.meters.actual
    if failure.way == "gone":
        return bool(actual.get(failure.part))
    names = [failure.part] if failure.group == "reading" else view
    return any(_differs(name, view.get(name), actual.get(name)) for name in names)


def _differs(name: str, reported: float | None, actual: float | None) -> bool:
    tolerance = 0.1 if name.startswith("cell_") else TOLERANCES.get(name.rpartition("_")[2], 0.5)
    return reported is not None and actual is not None and abs(reported - actual) > tolerance
