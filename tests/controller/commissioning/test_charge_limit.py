"""`check --test-limit` against an emulated GX whose charger follows the limit."""

import signal
from math import inf

import pytest

from controller.commissioning import charge_limit
from controller.config.site_file import load_site
from controller.runtime.instance_lock import instance_lock

LOWERED_AND_RESTORED = [("charge_limit_a", 20), ("charge_limit_a", inf)]


@pytest.fixture
def run(cli, plant, monkeypatch):
    """Runs the test. `sun_a()` is the current that would flow with no limit."""
    monkeypatch.setattr(charge_limit, "RESPONSE_S", 0.3)
    monkeypatch.setattr(charge_limit, "POLL_S", 0.05)

    def run(sun_a=lambda: 40, flags=("--yes",), typed=""):
        def before_each_request(_name):
            amps = sun_a()
            plant.readings["gx"]["battery_a"] = min(amps, dict(plant.writes).get("charge_limit_a", inf))

        plant.silent = before_each_request
        plant.serve()
        result = cli("check", plant.path, "--test-limit", *flags, typed=typed)
        return result.exit_code, " ".join(result.output.split())

    return run


def test_a_limit_that_works_is_proved_and_restored(run, plant):
    code, said = run(flags=(), typed="yes\n")
    assert (code, plant.writes) == (0, LOWERED_AND_RESTORED)
    assert "fell to 20 A, and rose again to 40 A" in said


def test_dvcc_that_is_off_is_found(run, plant, cli):
    plant.readings["gx"]["fault:gx_dvcc_off"] = 1
    code, said = run()
    assert code == 1
    assert "has no effect" in said
    assert "switch DVCC on" in said
    assert "charge_limit_a no limit" in " ".join(cli("check", plant.path, "--live").stdout.split())


def test_a_cloud_proves_nothing(run, plant):
    code, said = run(lambda: 10 if plant.writes else 40)
    assert (code, plant.writes) == (1, LOWERED_AND_RESTORED)
    assert "did not rise again" in said


@pytest.mark.parametrize("amps", [-20, 0, 6])
def test_without_a_charge_current_nothing_is_written(run, plant, amps):
    code, said = run(lambda: amps)
    assert (code, plant.writes) == (1, [])
    assert "not proved: too little charge current" in said


def test_nothing_is_written_unconfirmed(run, plant):
    assert (run(flags=(), typed="no\n")[0], plant.writes) == (1, [])


def test_a_daemons_plant_is_left_alone(run, plant):
    with instance_lock(load_site(plant.path)):
        assert (run()[0], plant.writes) == (2, [])


def test_a_site_with_no_limit_is_told_so(run, plant):
    plant.edit('charge_limit = { device = "gx" }', "")
    code, said = run()
    assert code == 2
    assert "no limit to test" in said


def test_a_lost_ssh_connection_restores_the_limit(run, plant, monkeypatch):
    monkeypatch.setattr(charge_limit, "RESPONSE_S", 40)

    def hang_up():
        if plant.writes:
            signal.getsignal(signal.SIGHUP)()
        return 10 if plant.writes else 40

    code, said = run(hang_up)
    assert (code, plant.writes) == (1, LOWERED_AND_RESTORED)
    assert "cut short" in said


def test_a_limit_that_cannot_be_restored_is_said_loudly(run, plant, monkeypatch):
    monkeypatch.setattr(charge_limit, "RESTORE_TRIES", 1)

    def refuse_after_the_first_write():
        plant.readings["gx"]["fault:gx_refuses_writes"] = float(bool(plant.writes))
        return 40

    code, said = run(refuse_after_the_first_write)
    assert code == 1
    assert "COULD NOT BE PUT BACK, and may still be 20 A. Set it to no limit" in said


def test_a_limit_above_what_the_profile_may_write_is_left_alone(run, plant):
    plant.edit('"victron-gx"', '"deye"\noptions.max_charge_a = 100')
    plant.serve()
    plant.serve = lambda: plant.edit("max_charge_a = 100", "max_charge_a = 40")
    code, said = run()
    assert (code, plant.writes) == (1, [])
    assert "may not write its present 100 A" in said
