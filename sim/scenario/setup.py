"""A scenario, set up and run offline."""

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
from sim.scenario.expectations import Reported, Verdict
from sim.scenario.file import Scenario, seconds


def endless(installation: SimInstallation, series: Series | None, step_s: float, start_hour: float) -> Iterable[Powers]:
    """Return the series over and over, or else the sample day."""
    if series is None:
        return sample_days(installation.site, step_s, start_hour)
    return chain.from_iterable(series.steps(min(step_s, series.end_s)) for _ in count())


def with_steady_grid(site: SimSite) -> SimSite:
    """In a scenario, only its own events make the mains fail."""
    steady = replace(site.simulation.grid, present_pct=100.0, lowest_v=None, highest_v=None)
    return replace(site, simulation=replace(site.simulation, grid=steady)) if site.grid else site


def scenario_world(installation: SimInstallation, scenario: Scenario, series: Series | None, step_s: float) -> World:
    site = with_steady_grid(installation.site)
    if scenario.initial_soc_pct is not None:
        site = replace(site, simulation=replace(site.simulation, initial_soc_pct=scenario.initial_soc_pct))
    steps = endless(installation, series, step_s, scenario.start_hour)
    return World(
        site,
        installation.wiring,
        islice(steps, ceil(seconds(scenario.duration) / step_s - 1e-9)),
        step_s,
        scenario.events,
    )


def judged(rows: Iterable[Row], verdict: Verdict) -> Iterator[Row]:
    """Pass the rows on, showing each to the verdict."""
    for row in rows:
        state = row.state
        said = Reported(state.mode, generator_state(state), state.alarms.raised)
        verdict.watch(row.now.s, row.flow, None if verdict.world.daemon_down else said)
        yield row
