import os
import signal
from time import monotonic, sleep

import pytest

from controller.commissioning import relay_test
from controller.core.generator.overrides import Overrides
from controller.core.generator.status import GeneratorStatus
from controller.core.restart import Memory
from controller.runtime.state_file import Saved, StateFile
from drivers.device import open_device, open_link
from drivers.modbus.client import ModbusLink


@pytest.fixture(autouse=True)
def briefly(monkeypatch):
    monkeypatch.setattr(relay_test, "HOLD_S", 0.01)
    monkeypatch.setattr(relay_test, "PULSE_S", 0.3)


def energise(plant, control):
    board = plant.devices["relays"]
    link = open_link(board.connection, board.profile)
    open_device(link, board.profile, board.unit).write(control, 1)
    link.close()
    plant.writes.clear()


def three_wire(plant):
    plant.edit(
        "[outputs]",
        '[inputs]\ngenerator_running = { device = "relays", channel = 1 }\n'
        '[outputs]\ngenerator_crank = { device = "relays", channel = 4 }',
    )


def test_a_relay_is_announced_switched_and_put_back(cli, plant):
    plant.serve()
    result = cli("check", plant.path, "--test-relay", "fans", typed="yes\n")
    assert (result.exit_code, plant.writes) == (0, [("relay_3", 1), ("relay_3", 0)])
    assert result.stdout.index("LOSE POWER") < result.stdout.index('Type "yes"') < result.stdout.index("Energised")


def test_an_energised_relay_is_left_energised(cli, plant):
    plant.serve()
    energise(plant, "relay_3")
    result = cli("check", plant.path, "--test-relay", "fans", "--yes")
    assert (result.exit_code, plant.writes) == (0, [("relay_3", 0), ("relay_3", 1)])
    assert "BECOME LIVE" in result.stdout


@pytest.mark.parametrize("typed", ["", "\n", "y\n", "no\n"])
def test_nothing_moves_without_a_yes(cli, plant, typed):
    plant.serve()
    result = cli("check", plant.path, "--test-relay", "dump_load", typed=typed)
    assert (result.exit_code, plant.writes) == (1, [])


@pytest.mark.parametrize("output", ["charge_limit", "shed", "fan"])
def test_only_a_wired_relay_can_be_named(cli, plant, output):
    result = cli("check", plant.path, "--test-relay", output, "--yes")
    assert result.exit_code == 2
    assert 'generator_run, dump_load, "fans"' in result.stderr


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_a_signal_cuts_the_test_short_but_restores(cli, plant, monkeypatch, number):
    monkeypatch.setattr(relay_test, "HOLD_S", 30)
    plant.silent = lambda _: plant.writes == [("relay_2", 1)] and os.kill(os.getpid(), number)
    plant.serve()
    result = cli("check", plant.path, "--test-relay", "dump_load", "--yes")
    assert (result.exit_code, plant.writes) == (1, [("relay_2", 1), ("relay_2", 0)])
    assert "cut short" in result.stderr


def test_a_board_that_dies_with_its_relay_on_is_reported_loudly(cli, plant, tmp_path):
    (tmp_path / "board.toml").write_text(
        'version = 1\ntimeout_s = 0.25\n[[blocks]]\ntable = "coil"\nstart = 0\ncount = 3\n[blocks.controls]\n'
        + "".join(f"relay_{address + 1} = {{ address = {address} }}\n" for address in range(3))
    )
    plant.edit("waveshare-relay-inputs", "board.toml")
    plant.silent = lambda _: bool(plant.writes)
    plant.serve()
    result = cli("check", plant.path, "--test-relay", "fans", "--yes")
    assert result.exit_code == 1
    assert "COULD NOT BE PUT BACK, and may still be energised" in result.stderr


def test_a_starter_gets_only_a_timed_pulse(cli, plant, monkeypatch):
    monkeypatch.delattr(ModbusLink, "write")
    three_wire(plant)
    plant.serve()
    result = cli("check", plant.path, "--test-relay", "generator_crank", "--yes")
    assert (result.exit_code, plant.writes) == (0, [("relay_4", 1), ("relay_4", 0)])


def test_a_turning_engine_is_not_cranked(cli, plant):
    three_wire(plant)
    plant.readings["relays"]["input_1"] = 1
    plant.serve()
    result = cli("check", plant.path, "--test-relay", "generator_crank", "--yes")
    assert (result.exit_code, plant.writes) == (1, [])
    assert "is running" in result.stderr


def test_the_maintenance_lock_bars_the_generator_only(cli, plant, tmp_path):
    store = StateFile(tmp_path / "state")
    with store.writing():
        store.save(Saved(Memory(generator=GeneratorStatus(overrides=Overrides(locked="clinic")))))
    plant.serve()
    result = cli("check", plant.path, "--test-relay", "generator_run", "--yes")
    assert (result.exit_code, plant.writes) == (1, [])
    assert "is locked for maintenance" in result.stderr
    assert cli("check", plant.path, "--test-relay", "fans", "--yes").exit_code == 0


def test_a_damaged_state_may_hide_a_lock_and_is_left_for_the_daemon(cli, plant, tmp_path):
    saved = tmp_path / "state" / "state.json"
    saved.parent.mkdir()
    saved.write_text("{")
    plant.serve()
    result = cli("check", plant.path, "--test-relay", "generator_run", "--yes")
    assert (result.exit_code, plant.writes, saved.read_text()) == (1, [], "{")


def test_a_board_that_cannot_be_read_is_left_released(cli, plant):
    plant.edit('"waveshare-relay-inputs"', '"ch340"\noptions.channels = 4')
    plant.serve()
    result = cli("check", plant.path, "--test-relay", "fans", "--yes")
    deadline = monotonic() + 10  # this board sends no answer that would show that it has heard
    while len(plant.writes) < 2 and monotonic() < deadline:
        sleep(0.01)
    assert (result.exit_code, plant.writes) == (0, [("relay_3", 1), ("relay_3", 0)])
    assert "its present state is unknown" in result.stdout
    assert "cannot confirm" in result.stdout
