"""`emulate --scenario` against a daemon in another process."""

import subprocess

import pytest

from tests.support.bench import clinicgrid, write_site

SCENARIO = """
version = 1
duration = "8s"
initial_soc_pct = 33

[[events]]
fault = "will_not_start"

[[events]]
at = "7s"
command = "lock"

[[expect]]
by = "7s"
generator = "locked_out"
alarm = "generator_locked_out"

[[expect]]
starts = {starts}
"""


@pytest.mark.parametrize(("starts", "code", "outcome"), [(0, 0, "met    "), (1, 1, "MISSED ")])
def test_a_scenario_is_checked_and_sets_the_exit_code(tmp_path, starts, code, outcome):
    site, _ = write_site(tmp_path, "tcp", ("start_timeout_s = 6", "start_timeout_s = 0.5\nstart_attempts = 2"))
    scenario = tmp_path / "scenario.toml"
    scenario.write_text(SCENARIO.format(starts=starts))
    with clinicgrid("emulate", site, "--scenario", scenario, stdout=subprocess.PIPE) as emulator:
        assert any("begins when the daemon answers" in line for line in emulator.stdout)
        with clinicgrid("run", site):
            shown = emulator.stdout.read().splitlines()
        assert emulator.wait(30) == code
    assert shown[0] == "After 0 s: will_not_start."
    assert shown[1].startswith("After 7 s: The maintenance lock is on.")
    assert shown[2].startswith("met     by 7s")
    assert shown[3].startswith(f"{outcome} at the end: starts = {starts}")


def test_the_emulator_says_when_outages_are_not_used(tmp_path):
    site, _ = write_site(tmp_path, "tcp", ("[web]", "[simulation.grid]\nspell_h = 2\n\n[web]"))
    with clinicgrid("emulate", site, stdout=subprocess.PIPE) as emulator:
        first = next(line for line in emulator.stdout if line.startswith(("Note", "Ready")))
    assert first.startswith("Note: [simulation.grid] is not used")
