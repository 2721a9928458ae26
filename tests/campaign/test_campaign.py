"""A short campaign, and proof that its oracle can fail."""

from itertools import islice
from random import Random

import pytest
from click.testing import CliRunner
from msgspec.structs import replace

from controller.config.durations import DAY_S
from controller.config.renewables import Wind
from controller.config.site import DumpLoad
from controller.core import step as step_module
from controller.core.context import Context
from controller.core.generator import state_machine
from controller.core.restart import Memory, resume
from controller.core.step import step
from controller.core.values import Pulse
from sim.config.outages import Outages
from sim.config.site import load_sim_site
from sim.run import fault_injection, loop
from sim.run.world import World
from sim.scenario.file import ScenarioEvent
from tests.campaign import runner
from tests.campaign.oracle import Oracle
from tests.campaign.plants import random_plant, with_expiring_limits
from tests.campaign.weeks import random_history, random_weather
from tests.sim.scenario.test_scenarios import FOLDER


@pytest.mark.parametrize("seed", range(1, 9))
def test_a_random_week_breaks_no_rule(seed):
    week = runner.run_week(seed)
    assert week.violations == []
    assert week.counts["faults"] > 0


def test_a_day_in_fine_steps_breaks_no_rule():
    world = runner.stage_week(13 * runner.FINE_EVERY)
    oracle = Oracle(world)
    for row in islice(loop.simulate(world), DAY_S // runner.FINE_S):
        oracle.check(row)
    assert oracle.counts["cranks"] > 0
    assert [finding for finding in oracle.breaches.findings if not finding.exemption] == []


def test_a_planner_with_a_learned_history_plans_from_the_first_minutes():
    world = runner.stage_week(2, "forecast")
    learned = random_history(Random(1), world.site)
    rows = loop.simulate(world, faults=runner.Daemon(world, learned))
    plans = [row.state.plan.fallback for row in islice(rows, 5)]
    assert plans[-1] is None


def test_optional_features_do_not_change_a_seeds_plant_or_weather():
    def week(features_seed):
        rng = Random(5)
        site = random_plant(rng, Random(features_seed), 60).site
        return site.grid, (site.battery, site.loads, list(islice(random_weather(rng, site, 60), 9)))

    grids, weeks = zip(*map(week, range(12)), strict=True)
    assert any(grids)
    assert not all(grids)
    assert all(each == weeks[0] for each in weeks)


def test_a_seed_is_the_same_week_under_every_strategy():
    one, other = (runner.stage_week(3, strategy) for strategy in ("cycle-charging", "load-following"))
    assert other.site.dispatch.strategy == "load-following"
    assert replace(one.site, dispatch=other.site.dispatch) == other.site
    while one.begin() and other.begin() and one.at_s < DAY_S:
        assert (one.powers, one.active_events) == (other.powers, other.active_events)


def sabotage(monkeypatch, **overrides):
    """Override the commands, without the controller's knowledge."""

    def sabotaged(site, state, reports, now):
        state, commands, events = step(site, state, reports, now)
        changes = {name: value(now) if callable(value) else value for name, value in overrides.items()}
        return state, replace(commands, **changes), events

    for module in loop, fault_injection:
        monkeypatch.setattr(module, "step", sabotaged)


def findings(site, powers, events, soc_pct=40):
    installation = load_sim_site(FOLDER / "sites" / f"{site}.toml")
    site = installation.site
    site = replace(
        site,
        wind=Wind(powers[1]) if powers[1] else None,
        dump_load=DumpLoad(rated_kw=0.8 * powers[1] or 2),
        battery=replace(site.battery, soc_max_pct=90),
        generator=replace(site.generator, max_run_s=4 * 3600),
        simulation=replace(site.simulation, initial_soc_pct=soc_pct, grid=Outages(present_pct=100)),
    )
    world = World(site, with_expiring_limits(installation.wiring), [powers] * 720, 60, events)
    oracle = Oracle(world)
    for row in loop.simulate(world):
        oracle.check(row)
    return {(finding.rule, finding.exemption) for finding in oracle.breaches.findings}


NIGHT, NOON = (0, 0, 1.5), (5, 0, 0.3)
LOCK, NO_START = ScenarioEvent("10min", command="lock"), ScenarioEvent(fault="will_not_start")


def crank_when(condition):
    return lambda now: (Pulse("generator_crank", now.s, now.s + 8),) * condition(now.s)


@pytest.mark.parametrize(
    ("rule", "site", "powers", "events", "overrides"),
    [
        ("blackout", "lead-acid", NIGHT, [], {"generator_run": False}),
        ("blackout", "lead-acid", NIGHT, [NO_START], {"shed": ()}),
        ("minimum SOC", "lead-acid", NIGHT, [], {"generator_input": False}),
        ("discharge current", "lead-acid", (0, 0, 4.5), [LOCK], {"shed": ()}),
        ("inverter trip", "lead-acid", (5, 0, 6), [LOCK], {"shed": ()}),
        ("below empty", "lead-acid", NIGHT, [], {"generator_run": False}),
        ("against the BMS", "lithium", NIGHT, [ScenarioEvent(readings={"bms_discharge_allowed": 0})], {"pulses": ()}),
        ("locked out", "lead-acid", NIGHT, [], {"generator_run": False}),
        ("charge current", "lead-acid", NOON, [], {"charge_limit_a": 100, "dump_load": False}),
        ("charge current", "lead-acid", (0, 5, 0.3), [], {"dump_load": False}),
        (
            "charge current",
            "lithium",
            NOON,
            [ScenarioEvent(readings={"bms_charge_allowed": 0})],
            {"charge_limit_a": 30},
        ),
        ("maximum SOC", "lithium", NOON, [], {"charge_limit_a": 60}),
        ("long run", "lead-acid", NIGHT, [], {"generator_run": True}),
        ("run under lock", "lead-acid", NIGHT, [LOCK], {"generator_run": True}),
        ("crank under lock", "lead-acid", NIGHT, [LOCK], {"generator_run": lambda now: now.s > 3600}),
        ("crank in rest", "lead-acid", NIGHT, [], {"generator_run": lambda now: now.s != 3600}),
        ("crank while running", "lithium", NIGHT, [], {"pulses": crank_when(lambda at_s: at_s % 3600 == 0)}),
        ("long crank", "lithium", NIGHT, [NO_START], {"pulses": crank_when(lambda at_s: at_s < 300)}),
        ("minimum SOC", "mains", NIGHT, [NO_START], {"grid_input": False}),
        ("blackout", "mains", (0, 0, 3), [NO_START], {"grid_input": False}),
        ("bad grid voltage", "mains", NIGHT, [ScenarioEvent("1h", fault="brown_out")], {"grid_input": True}),
        ("chatter", "mains", NIGHT, [], {"grid_input": lambda now: now.s % 300 > 0}),
        ("chatter", "lead-acid", NIGHT, [], {"shed": lambda now: ("fans",) * (now.s % 300 > 0)}),
    ],
)
def test_the_oracle_detects_a_sabotaged_controller(monkeypatch, rule, site, powers, events, overrides):
    assert all(exemption for _, exemption in findings(site, powers, events))
    sabotage(monkeypatch, **overrides)
    assert (rule, None) in findings(site, powers, events)


def test_the_oracle_detects_a_lock_that_is_lost_in_a_restart(monkeypatch):
    monkeypatch.setattr(fault_injection, "resume", lambda site, memory, now_s: resume(site, Memory(), now_s))
    assert ("crank under lock", None) in findings(
        "lithium", NIGHT, [LOCK, ScenarioEvent("20min", fault="daemon_killed")]
    )


def test_the_oracle_detects_a_silent_blackout(monkeypatch):
    events = [ScenarioEvent("1h", "1h", "inverter_off")]
    assert findings("lead-acid", NIGHT, events) == {("inverter trip", "inverter failed")}
    monkeypatch.setattr(step_module, "alarm_causes", lambda state, context: {})
    assert ("silent blackout", None) in findings("lead-acid", NIGHT, events)


def test_a_silent_board_excuses_no_lockout_once_it_answers_again(monkeypatch):
    events = [ScenarioEvent(lasting="20min", fault="silent", device="relays")]
    assert findings("lead-acid", NIGHT, events, 29) == set()
    monkeypatch.setattr(state_machine, "start_unreached", lambda context: False)
    monkeypatch.setattr(Context, "short_of_power", False)
    assert ("locked out", None) in findings("lead-acid", NIGHT, events, 29)


def test_an_unavoidable_blackout_is_counted_and_exempt():
    assert findings("lead-acid", NIGHT, [NO_START], 20) == {
        ("minimum SOC", "generator failed"),
        ("locked out", "generator failed"),
        ("below empty", "generator failed"),
        ("blackout", "generator failed"),
    }


def test_a_grid_outside_its_voltage_limits_does_not_count_as_available():
    found = findings("mains", NIGHT, [NO_START, ScenarioEvent(fault="brown_out")], 20)
    assert {rule for rule, _ in found} == {"minimum SOC", "locked out", "below empty", "blackout"}
    assert all(exemption for _, exemption in found)


def test_the_command_reports_a_violation_and_fails(monkeypatch):
    sabotage(monkeypatch, generator_run=True)  # the forked worker inherits it
    result = CliRunner().invoke(
        runner.main, ["--weeks", "1", "--seed", "5", "--strategy", "cycle-charging", "--processes", "1"]
    )
    assert (result.exit_code, "VIOLATION in seed 5" in result.output) == (1, True)
