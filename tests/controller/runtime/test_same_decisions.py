"""The bench, over real sockets, against the offline run. One hand-wound clock keeps them in step."""

from importlib.resources import files
from itertools import groupby, islice

import pytest

from controller.runtime.daemon import Daemon
from sim.bench.bench import Bench
from sim.config.site import load_sim_site
from sim.inputs.sample_day import sample_days
from sim.run.loop import simulate
from sim.run.world import World
from tests.support.bench import HandClock, write_site

STEP_S = 120
TURBINE = """
[wind]
rated_kw = 4

[[devices]]
name = "turbine"
profile = "midnite-wind"
connection = "serial://turbine"

[outputs]"""


def changes(values):
    """Return each value that was held, and the step at which it began."""
    runs = [(value, next(group)[0]) for value, group in groupby(enumerate(values), lambda pair: pair[1])]
    return [value for value, _ in runs], [index for _, index in runs]


def run_both(folder, *edits):
    slow = "interval_s = 0.1\nstale_after_s = 3", f"interval_s = {STEP_S}\nstale_after_s = 600"
    installation = load_sim_site(write_site(folder, "tcp", slow, ("[outputs]", TURBINE), *edits)[0])
    day = list(islice(sample_days(installation.site, STEP_S), 86400 // STEP_S))
    offline = list(simulate(World(installation.site, installation.wiring, day, STEP_S)))
    assert {row.state.mode for row in offline} == {1, 2, 3, 4}

    clock, bench, ticks = HandClock(), Bench(World(installation.site, installation.wiring, day, STEP_S)), []
    daemon = Daemon(installation, clock)
    with bench.serving():
        for _ in offline:
            for bus in daemon.buses:
                bus.poll()
            ticks.append(daemon.tick())
            for _ in range(2):  # a stored limit rises only once that has been wanted for a while
                for bus in daemon.buses:
                    bus.command()
                clock.now_s += STEP_S / 2
            bench.advance()
        for bus in daemon.buses:
            bus.close()
    return ticks, offline


def test_with_a_fine_soc_reading_every_decision_is_the_same(tmp_path):
    profile = (files("drivers") / "profiles/victron-gx.toml").read_text()
    (tmp_path / "fine.toml").write_text(profile.replace("address = 843 }", "address = 843, scale = 0.002 }"))
    ticks, offline = run_both(tmp_path, ('"victron-gx"', '"fine.toml"'))
    assert [tick.state.mode for tick in ticks] == [row.state.mode for row in offline]
    assert [tick.state.generator.state for tick in ticks] == [row.state.generator.state for row in offline]


def test_with_the_gxs_whole_percent_soc_the_generator_runs_at_the_same_times(tmp_path):
    (ours, our_steps), (theirs, their_steps) = (
        changes(each.commands.generator_run for each in run) for run in run_both(tmp_path)
    )
    assert ours == theirs
    assert our_steps == pytest.approx(their_steps, abs=3)  # half a point takes up to three steps here
