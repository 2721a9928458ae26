"""Scenario files as people write them, and how their expectations are checked."""

import json

import pytest
from click.testing import CliRunner

from clinicgrid.main import main
from tests.support import ROOT

SITE = ROOT / "config/scenarios/sites/lead-acid.toml"
HEAD = 'version = 1\nduration = "10min"\n'


def simulate(tmp_path, text, *options, site=SITE):
    path = tmp_path / "mine.toml"
    path.write_text(text, encoding="utf-8")
    return CliRunner().invoke(main, ["simulate", str(site), "--scenario", str(path), *options], catch_exceptions=False)


def event(*lines):
    return HEAD + "\n".join(["[[events]]", *lines])


def expect(*lines):
    return HEAD + "\n".join(["[[expect]]", *lines])


@pytest.mark.parametrize(
    ("text", "line", "words"),
    [
        ("", None, "version"),
        ('version = 2\nduration = "1h"', 1, "version"),
        ('version = 1\nduration = "soon"', 2, "Write it like 30s"),
        ('version = 1\nduration = "10"', 2, "has no unit"),
        ('version = 1\nduration = "2y"', 2, "at most 366d"),
        (HEAD + 'step = "1h"', 3, "no longer than the duration"),
        (HEAD + "[[events]\n", 3, ""),
        (event('at = "1min"'), 3, "nothing happens"),
        (event('at = "11min"', "load_kw = 1"), 4, "after the scenario ends"),
        (event('at = "10min"', "load_kw = 1"), 4, "after the scenario ends"),
        (event('at = "-1min"', "load_kw = 1"), 4, "too short"),
        (event("load_kw = -1"), 4, "load_kw"),
        (event('fault = "wont_start"'), 4, "will_not_start"),
        (event('falt = "silent"'), 4, "fault"),
        (event('fault = "silent"', 'device = "bms"'), 5, "Choose from: gx, relays"),
        (event('fault = "clock_wrong"', 'device = "gx"'), 5, "Remove it"),
        (event("readings = { soc = 14 }"), 4, "battery_soc_pct"),
        (event("readings = { fridge_temp_c = 14 }"), 4, "not a reading of the site's devices"),
        (event('command = "start"', 'for = "2d"'), 5, "at most 24h"),
        (event('command = "lock"', 'for = "2min"'), 5, "does not end by itself"),
        (HEAD + "[[events]]\nload_kw = 1\n" * 1001, 3, "at most 1,000"),
        (expect('at = "1min"'), 3, "nothing is expected"),
        (expect('at = "5min"', 'until = "1min"', "mode = 3"), 5, "between at and"),
        (expect('by = "5min"', 'until = "6min"', "mode = 3"), 3, "either until or by"),
        (expect("mode = 5"), 4, "mode"),
        (expect('alarm = "fire"'), 4, "generator_locked_out"),
        (expect('generator = "on"'), 4, "loaded"),
        (expect('shed = ["fridge and theatre"]'), 4, "Choose from: fans, ward lights"),
    ],
    ids=lambda value: str(value)[-30:],
)
def test_a_bad_file_gets_one_message_with_the_place_and_the_fix(tmp_path, text, line, words):
    result = simulate(tmp_path, text)
    (message,) = result.output.splitlines()
    assert result.exit_code == 2
    assert (f"mine.toml, line {line}:" if line else "mine.toml") in message
    assert words in message


@pytest.mark.parametrize(
    ("lines", "met"),
    [
        (['at = "5min"', "contact = false"], True),
        (['at = "5min 5s"', "contact = true"], True),
        (['at = "5min"', 'until = "10min"', "contact = true"], True),
        (['at = "5min"', 'by = "10min"', "contact = false"], False),
        (['until = "6min"', "contact = false"], False),
        (['by = "6min"', "running = true", "mode = 4"], True),
        (['by = "4min"', "running = true"], False),
        (["starts = 1", "cranks = 2"], False),
        (['at = "2min"', 'no_alarm = "any"'], False),  # a dead daemon says nothing
        (['at = "2min"', "powered = true"], True),
    ],
)
def test_an_expectation_is_checked_at_its_time(tmp_path, lines, met):
    events = (
        '\n[[events]]\nat = "5min"\ncommand = "start"\n[[events]]\nat = "1min"\nfor = "2min"\nfault = "daemon_killed"'
    )
    result = simulate(tmp_path, expect(*lines) + events, "--json")
    assert [each["met"] for each in json.loads(result.stdout)["expectations"]] == [met]
    assert result.exit_code == (not met)


def test_a_miss_says_what_was_found(tmp_path):
    assert (
        "MISSED  at 1min: mode = 4 (after 55 s, mode = 3)"
        in simulate(tmp_path, expect('at = "1min"', "mode = 4")).output
    )


def test_an_event_shorter_than_a_step_is_not_skipped(tmp_path):
    text = event('at = "61s"', 'for = "1s"', 'fault = "inverter_off"', "[[expect]]", 'by = "2min"', "powered = false")
    assert simulate(tmp_path, text).exit_code == 0


def test_a_silent_board_takes_no_command(tmp_path):
    text = event('fault = "silent"', 'device = "relays"', 'command = "start"', "[[expect]]", "cranks = 0")
    assert simulate(tmp_path, text).exit_code == 0


def test_a_site_with_no_devices_accepts_any_injected_reading(tmp_path):
    text = event(
        'for = "2min"', "readings = { battery_temp_c = 55 }", "[[expect]]", 'by = "2min"', 'alarm = "battery_hot"'
    )
    assert simulate(tmp_path, text, site=ROOT / "config/simulation.toml").exit_code == 0


def test_the_manuals_example_is_met(tmp_path):
    example = (ROOT / "docs/reference/scenarios.md").read_text(encoding="utf-8").split("```toml\n")[1].split("```")[0]
    result = simulate(tmp_path, example)
    assert (result.exit_code, result.output.count("\nmet ")) == (0, example.count("[[expect]]"))
