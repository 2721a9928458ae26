"""A short campaign, and proof that its oracle can fail."""

from itertools import islice
from random import Random

import pytest
from click.testing import CliRunner
from msgspec.structs import replace

from controller.core.restart import Memory, resume
from controller.core.step import step
from controller.core.values import Pulse
from sim.config.outages import Outages
from sim.config.site import load_sim_site
from sim.run import fault_injection, loop
from sim.run.world import World
from sim.scenario.file import ScenarioEvent
from tests.campaign import runner as campaign
from tests.campaign.oracle import Oracle
from tests.campaign.weeks import random_faults, random_history, random_plant, random_weather
from tests.sim.scenario.test_scenarios import FOLDER


@pytest.mark.parametrize("seed", range(1, 9))
def test_a_random_week_breaks_no_rule(seed):
    week = campaign.run_week(seed)
    assert week.violations == []
    assert week.tally["faults"] > 0


def test_nor_does_a_day_in_fine_steps():
    world = campaign.stage_week(campaign.FINE_EVERY)
    oracle = Oracle(world)
    for row in islice(loop.simulate(world), 86400 // campaign.FINE_S):
        oracle.watch(row.flow)
    assert oracle.tally["cranks"] > 0
    assert [finding for finding in oracle.ledger.findings if not finding.excuse] == []


def test_a_primed_planner_governs_from_the_first_minutes():
    world = campaign.stage_week(2, "forecast")
    diary = random_history(Random(1), world.site)
    rows = loop.simulate(world, faults=campaign.Daemon(world, diary))
    plans = [row.state.plan.fallback for row in islice(rows, 5)]
    assert plans[-1] is None


def test_the_extras_leave_a_seed_its_plant_weather_and_mishaps():
    def week(extras):
        dice = Random(5)
        site = random_plant(dice, Random(extras), 60).site
        return site.grid, (site.battery, random_faults(dice, site), list(islice(random_weather(dice, site, 60), 9)))

    grids, weeks = zip(*map(week, range(8)), strict=True)
    assert any(grids)
    assert not all(grids)
    assert all(each == weeks[0] for each in weeks)


def test_a_seed_is_the_same_week_under_every_strategy():
    one, other = (campaign.stage_week(3, strategy) for strategy in ("cycle-charging", "load-following"))
    assert other.site.dispatch.strategy == "load-following"
    assert replace(one.site, dispatch=other.site.dispatch) == other.site
    while one.begin() and other.begin() and one.at_s < 86400:
        assert (one.powers, one.active) == (other.powers, other.active)


def sabotage(monkeypatch, **overrides):
    """Spoil the commands, and leave the controller believing that all is well."""

    def spoiled(site, state, reports, now):
        state, commands, events = step(site, state, reports, now)
        changes = {name: value(now) if callable(value) else value for name, value in overrides.items()}
        return state, replace(commands, **changes), events

    for module in loop, fault_injection:
        monkeypatch.setattr(module, "step", spoiled)


def verdicts(site, powers, events, soc_pct=40):
    installation = load_sim_site(FOLDER / "sites" / f"{site}.toml")
    site = installation.site
    site = replace(
        site,
        battery=replace(site.battery, soc_max_pct=90),
        generator=replace(site.generator, max_run_s=4 * 3600),
        simulation=replace(site.simulation, initial_soc_pct=soc_pct, grid=Outages(present_pct=100)),
    )
    world = World(site, installation.wiring, [powers] * 720, 60, events)
    oracle = Oracle(world)
    for row in loop.simulate(world):
        oracle.watch(row.flow)
    return {(finding.rule, finding.excuse) for finding in oracle.ledger.findings}


NIGHT, NOON = (0, 0, 1.5), (5, 0, 0.3)
LOCK, DEAD = ScenarioEvent("10min", command="lock"), ScenarioEvent(fault="will_not_start")


def crank_when(condition):
    return lambda now: (Pulse("generator_crank", now.s, now.s + 8),) * condition(now.s)


@pytest.mark.parametrize(
    ("rule", "site", "powers", "events", "overrides"),
    [
        ("blackout", "lead-acid", NIGHT, [], {"generator_run": False}),
        ("blackout", "lead-acid", NIGHT, [DEAD], {"shed": ()}),
        ("floor", "lead-acid", NIGHT, [], {"generator_input": False}),
        ("discharge current", "lead-acid", (0, 0, 4.5), [LOCK], {"shed": ()}),
        ("inverter", "lead-acid", (5, 0, 6), [LOCK], {"shed": ()}),
        ("charge current", "lead-acid", NOON, [], {"charge_limit_a": 100}),
        ("charge current", "lead-acid", (0, 5, 0.3), [], {"dump_load": False}),
        (
            "charge current",
            "lithium",
            NOON,
            [ScenarioEvent(readings={"bms_charge_allowed": 0})],
            {"charge_limit_a": 30},
        ),
        ("ceiling", "lithium", NOON, [], {"charge_limit_a": 60}),
        ("long run", "lead-acid", NIGHT, [], {"generator_run": True}),
        ("run under lock", "lead-acid", NIGHT, [LOCK], {"generator_run": True}),
        ("crank under lock", "lead-acid", NIGHT, [LOCK], {"generator_run": lambda now: now.s > 3600}),
        ("crank in rest", "lead-acid", NIGHT, [], {"generator_run": lambda now: now.s != 3600}),
        ("crank while running", "lithium", NIGHT, [], {"pulses": crank_when(lambda at_s: at_s % 3600 == 0)}),
        ("long crank", "lithium", NIGHT, [DEAD], {"pulses": crank_when(lambda at_s: at_s < 300)}),
        ("floor", "mains", NIGHT, [DEAD], {"grid_input": False}),
        ("blackout", "mains", (0, 0, 3), [DEAD], {"grid_input": False}),
        ("bad mains", "mains", NIGHT, [ScenarioEvent("1h", fault="brown_out")], {"grid_input": True}),
        ("chatter", "mains", NIGHT, [], {"grid_input": lambda now: now.s % 300 > 0}),
        ("chatter", "lead-acid", NIGHT, [], {"shed": lambda now: ("fans",) * (now.s % 300 > 0)}),
    ],
)
def test_the_oracle_sees_through_a_sabotaged_controller(monkeypatch, rule, site, powers, events, overrides):
    assert all(excuse for _, excuse in verdicts(site, powers, events))
    sabotage(monkeypatch, **overrides)
    assert (rule, None) in verdicts(site, powers, events)


def test_it_sees_a_lock_that_a_restart_forgets(monkeypatch):
    monkeypatch.setattr(fault_injection, "resume", lambda site, memory, now_s: resume(site, Memory(), now_s))
    assert ("crank under lock", None) in verdicts(
        "lithium", NIGHT, [LOCK, ScenarioEvent("20min", fault="daemon_killed")]
    )


def test_a_blackout_that_nothing_could_prevent_is_counted_and_excused():
    assert verdicts("lead-acid", NIGHT, [DEAD], 20) == {("floor", "engine failed"), ("blackout", "engine failed")}


def test_mains_that_are_unfit_are_not_energy_to_be_had():
    found = verdicts("mains", NIGHT, [DEAD, ScenarioEvent(fault="brown_out")], 20)
    assert {rule for rule, _ in found} == {"floor", "blackout"}
    assert all(excuse for _, excuse in found)


def test_the_command_reports_a_violation_and_fails(monkeypatch):
    sabotage(monkeypatch, charge_limit_a=1000, dump_load=False)  # the forked worker inherits it
    result = CliRunner().invoke(
        campaign.main, ["--weeks", "1", "--seed", "3", "--strategy", "cycle-charging", "--processes", "1"]
    )
    assert (result.exit_code, "VIOLATION in seed 3" in result.output) == (1, True)
