"""Builds a scenario's simulated site, and connects a run to the scenario's expectations."""

from collections.abc import Iterable, Iterator
from itertools import chain, count, islice
from math import ceil

from msgspec.structs import replace

from controller.core.state import generator_state
from sim.config.site import SimInstallation, SimSite
from sim.inputs.sample_day import sample_days
from sim.inputs.series import Powers, Series
from sim.run.loop import Row
from sim.run.world import World
from sim.scenario.expectations import ReportedStatus, ScenarioChecker
from sim.scenario.file import Scenario, seconds


def repeated_inputs(
    installation: SimInstallation, series: Series | None, step_s: float, start_hour: float
) -> Iterable[Powers]:
    """Repeat the series without end. With no series, repeat the sample day."""
    if series is None:
        return sample_days(installation.site, step_s, start_hour)
    return chain.from_iterable(series.steps(min(step_s, series.end_s)) for _ in count())


def with_steady_grid(site: SimSite) -> SimSite:
    """In a scenario, only its own events make the grid fail."""
    steady = replace(site.simulation.grid, present_pct=100.0, lowest_v=None, highest_v=None)
    return replace(site, simulation=replace(site.simulation, grid=steady)) if site.grid else site


def scenario_world(installation: SimInstallation, scenario: Scenario, series: Series | None, step_s: float) -> World:
    site = with_steady_grid(installation.site)
    if scenario.initial_soc_pct is not None:
        site = replace(site, simulation=replace(site.simulation, initial_soc_pct=scenario.initial_soc_pct))
    steps = repeated_inputs(installation, series, step_s, scenario.start_hour)
    return World(
        site,
        installation.wiring,
        islice(steps, ceil(seconds(scenario.duration) / step_s - 1e-9)),
        step_s,
        scenario.events,
    )


def checked(rows: Iterable[Row], checker: ScenarioChecker) -> Iterator[Row]:
    """Pass each row to the checker, and yield it unchanged."""
    for row in rows:
        state = row.state
        status = ReportedStatus(state.mode, generator_state(state), state.alarms.raised)
        checker.update(row.now.s, row.flow, None if checker.world.daemon_down else status)
        yield row
