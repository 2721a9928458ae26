"""The field faults in config/scenarios: each is met as it stands, and missed once its defence is taken away."""

import json
import shlex

import pytest
from click.testing import CliRunner
from msgspec.structs import replace

from clinicgrid.main import main
from controller.core import step
from controller.core.battery import soc_estimator, soc_filter
from controller.core.generator import outputs, start_conditions, state_machine
from controller.core.generator.states import GeneratorState
from controller.core.inputs import validation
from controller.core.loads import capacity
from controller.core.restart import Memory, resume
from sim.config.site import load_sim_site
from sim.run import fault_injection
from sim.run.loop import simulate
from sim.scenario.expectations import ScenarioChecker
from sim.scenario.file import load_scenario, seconds
from sim.scenario.setup import checked, scenario_world
from tests.support import ROOT

FOLDER = ROOT / "config/scenarios"
NAMES = sorted(path.stem for path in FOLDER.glob("*.toml"))


def command_in(name):
    """Each file opens with the command that runs it."""
    return shlex.split((FOLDER / f"{name}.toml").read_text().splitlines()[0])[2:]


def setting(table, **keys):
    return lambda patch, site: replace(site, **{table: replace(getattr(site, table), **keys)})


def patched(module, **values):
    def remove(patch, site):
        for name, value in values.items():
            patch.setattr(module, name, value)
        return site

    return remove


def without_rules(state, *ids):
    kept = tuple(rule for rule in state_machine.RULES[state] if rule.id not in ids)
    assert len(kept) == len(state_machine.RULES[state]) - len(ids)
    return patched(state_machine, RULES=state_machine.RULES | {state: kept})


def both(first, second):
    return lambda patch, site: second(patch, first(patch, site))


def without_reading(reading):
    def validate_readings(*arguments):
        inputs = validation.validate_readings(*arguments)
        inputs.readings.pop(reading, None)
        return inputs

    return patched(step, validate_readings=validate_readings)


NO_SAVED_STATE = patched(fault_injection, resume=lambda site, memory, now_s: resume(site, Memory(), now_s))
VOLTAGE_UNUSED = both(patched(soc_filter, RESPONDS_PCT=0), setting("battery", low_voltage_v=1))
NO_LOCKOUT = setting("generator", start_attempts=1000)

# The scenario, the defence that is taken away, and a fact that then goes wrong.
UNDEFENDED = [
    (
        "soc-wobbles",
        "no hysteresis or timers",
        both(
            setting("dispatch", strategy="load-following"),
            both(
                patched(start_conditions, SOC_HYSTERESIS_PCT=0),
                setting("generator", start_delay_s=0, min_run_s=0, min_rest_s=0, cooldown_s=0),
            ),
        ),
        "starts",
    ),
    (
        "voltage-rebounds",
        "no hysteresis or delay",
        both(patched(capacity, RESTORE_HYSTERESIS_PCT=0), setting("control", restore_delay_s=0)),
        "sheddings",
    ),
    (
        "will-not-stop",
        "no stop timeout",
        without_rules("stopping", "stopped", "take_over", "stop_failed", "repeat_stop_pulse", "assume_stopped"),
        "alarm",
    ),
    (
        "stop-pulse-ignored",
        "stop not repeated",
        without_rules("running_on", "repeat_stop", "stop_unconfirmed"),
        "running",
    ),
    ("daemon-killed", "no adoption", patched(step, adopt_outputs=lambda site, state, readings, now: state), "contact"),
    ("daemon-killed", "no saved state", NO_SAVED_STATE, "running"),
    ("stopped-at-panel", "no stall rule", without_rules("loaded", "stall"), "alarm"),
    ("not-in-auto", "panel unread", without_reading("generator_auto"), "cranks"),
    ("started-by-hand", "no manual start rule", without_rules("stopped", "hand_start"), "generator"),
    ("will-not-start", "no lockout", NO_LOCKOUT, "cranks"),
    ("will-not-start", "no saved state", NO_SAVED_STATE, "cranks"),
    ("will-not-start", "no last resort", without_rules("locked_out", "last_resort"), "powered"),
    ("lockout-reset", "no lockout", NO_LOCKOUT, "cranks"),
    ("power-refused", "no refusal rule", without_rules("loaded", "power_refused"), "running"),
    ("slow-to-stop", "input left open", patched(outputs, GOING_OFF=frozenset({GeneratorState.COOLING})), "connected"),
    ("generator-link-dies", "stale readings accepted", setting("control", stale_after_s=1e6), "generator"),
    ("generator-link-dies", "stop sent once", without_rules("stopping", "repeat_stop_pulse"), "running"),
    ("soc-jumps", "jumps accepted", patched(soc_estimator, JUMP_PCT=100), "cranks"),
    ("soc-sticks", "no coulomb count", patched(soc_estimator, STUCK_PCT=100), "alarm"),
    ("soc-sticks", "no use of the voltage", VOLTAGE_UNUSED, "soc_above_pct"),
    ("low-cell", "no low cell", setting("battery", low_cell_v=1), "running"),
    ("false-zeros", "zeros accepted", patched(validation, BATTERY_PREFIXES=()), "cranks"),
    ("source-goes-silent", "stale readings accepted", setting("control", stale_after_s=1e6), "alarm"),
    ("source-freezes", "no cross-check", patched(validation, CROSS_CHECK_CHANGES={}), "alarm"),
    ("only-source-freezes", "constant readings accepted", setting("control", frozen_after_s=1e6), "running"),
    ("clock-wrong", "clock trusted", setting("control", trust_clock=True), "starts"),
    ("sun-takes-over", "no stop on surplus", setting("dispatch", stop_on_surplus=False), "running"),
    ("sun-takes-over", "no hold", setting("dispatch", surplus_hold_s=0), "running"),
    ("mains-return", "no hold", setting("grid", hold_s=0), "running"),
    ("mains-flicker", "no settling", setting("grid", settle_s=0), "transfers"),
    ("brown-out", "no voltage limits", setting("grid", low_v=100), "on_grid"),
]


@pytest.mark.parametrize("name", NAMES)
def test_the_scenario_is_met(name, monkeypatch):
    monkeypatch.chdir(FOLDER)
    result = CliRunner().invoke(main, [*command_in(name), "--json"], catch_exceptions=False)
    outcomes = json.loads(result.stdout)["expectations"]
    assert outcomes
    assert [each for each in outcomes if not each["met"]] == []
    assert result.exit_code == 0


@pytest.mark.parametrize(
    ("name", "remove", "fact"), [pytest.param(name, *rest, id=f"{name}: {what}") for name, what, *rest in UNDEFENDED]
)
def test_without_its_defence_it_is_missed(name, remove, fact, monkeypatch):
    installation = load_sim_site(FOLDER / command_in(name)[1])
    installation = replace(installation, site=remove(monkeypatch, installation.site))
    scenario = load_scenario(FOLDER / f"{name}.toml", installation.site)
    world = scenario_world(installation, scenario, None, seconds(scenario.step))
    checker = ScenarioChecker(scenario, world)
    for _ in checked(simulate(world, scenario.start_hour), checker):
        pass
    assert any(f"{fact} =" in each.found for each in checker.outcomes()), checker.outcomes()


def test_every_scenario_has_a_defence_to_take_away():
    assert sorted({name for name, *_ in UNDEFENDED}) == NAMES
