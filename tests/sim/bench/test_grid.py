"""The real daemon against an emulated grid, over sockets. One manual clock keeps them in step."""

from pytest import approx

from controller.core.state import generator_state
from controller.runtime.daemon import Daemon
from sim.bench.bench import Bench
from sim.bench.twin import write_twin
from sim.config.site import load_sim_site
from sim.scenario.expectations import ReportedStatus, ScenarioChecker
from sim.scenario.file import load_scenario
from sim.scenario.setup import scenario_world
from tests.support import ROOT
from tests.support.bench import HandClock

SITE = ROOT / "config/scenarios/sites/mains.toml"
STEP_S = 20
SCENARIO = """
version = 1
duration = "16min"
initial_soc_pct = 29
events = [
    { pv_kw = 0, load_kw = 1.5 },
    { at = "4min", for = "1min", fault = "brown_out" },
    { at = "5min", for = "4min", fault = "outage" },
]
expect = [
    { at = "3min", until = "4min", on_grid = true },
    { at = "4min 40s", until = "10min", on_grid = false },
    { at = "9min", running = true },
    { until = "16min", powered = true },
    { on_grid = true, mode = 4, starts = 1 },
]
"""


def test_the_daemon_disconnects_a_sagging_grid_and_reconnects_it(tmp_path):
    (tmp_path / "site.toml").write_text(f"{SITE.read_text()}\n[control]\ninterval_s = {STEP_S}\nstale_after_s = 100\n")
    (tmp_path / "scenario.toml").write_text(SCENARIO)
    installation = load_sim_site(write_twin(load_sim_site(tmp_path / "site.toml"), tmp_path / "twin"))
    scenario = load_scenario(tmp_path / "scenario.toml", installation.site)
    clock, bench = HandClock(), Bench(scenario_world(installation, scenario, None, STEP_S))
    daemon, checker, seen_v = Daemon(installation, clock), ScenarioChecker(scenario, bench.world), set()
    with bench.serving():
        while bench.in_progress:
            for bus in daemon.buses:
                bus.poll()
            state = daemon.tick().state
            for bus in daemon.buses:
                bus.command()
            seen_v.add(round(state.inputs.readings["grid_v"]))
            flow = bench.advance()
            checker.update(clock.now_s, flow, ReportedStatus(state.mode, generator_state(state), ()))
            clock.now_s += STEP_S
        for bus in daemon.buses:
            bus.close()
    assert [each for each in checker.outcomes() if not each.met] == []
    assert seen_v == {0, 140, 230}
    assert state.inputs.readings["grid_kw"] == approx(flow.grid_kw, abs=0.05)
    assert flow.grid_kw > 1.5


def test_an_input_relay_that_was_never_closed_passes_no_power(tmp_path):
    (tmp_path / "scenario.toml").write_text(SCENARIO)
    installation = load_sim_site(SITE)
    bench = Bench(
        scenario_world(installation, load_scenario(tmp_path / "scenario.toml", installation.site), None, STEP_S)
    )
    flow = bench.advance()
    assert (flow.grid_v, flow.grid_kw) == (230, 0)
    assert not bench.commands().generator_input
