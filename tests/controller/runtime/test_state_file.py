"""The saved state: its format, how seldom it is written, and disks that fail."""

import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import msgspec
import pytest

from controller.runtime import state_file
from controller.runtime.daemon import Daemon
from sim.bench.bench import Bench
from sim.config.site import load_sim_site
from sim.inputs.sample_day import sample_days
from sim.run.world import World
from tests.support import DATA
from tests.support.bench import HandClock, alarms, eventually, generator_is, write_site
from tests.support.mocks import SOC
from tests.support.rigs import RUN, wind

GOLDEN = DATA / "released/state-v1.json"  # never regenerate it: clinics hold files like it


def leaves(document, path=()):
    if not isinstance(document, dict):
        return {path: document}
    return {at: leaf for key, value in document.items() for at, leaf in leaves(value, (*path, key)).items()}


def test_a_version_1_file_opens_with_all_that_it_holds(rig):
    plant = rig(("min_rest_s = 1", "min_rest_s = 1\ntank_l = 200"))
    plant.state_dir.mkdir()
    shutil.copy(GOLDEN, plant.state_dir / "state.json")
    read = json.loads(msgspec.json.encode(state_file.StateFile(plant.state_dir).load()))
    assert leaves(json.loads(GOLDEN.read_text())["saved"]).items() <= leaves(read).items()

    plant.registers[SOC] = 33
    plant.start()
    status = plant.run(3)
    generator = status["generator"]
    assert (generator["state"], generator["locked"], generator["starts"]) == ("locked_out", "clinic", 41)
    assert (generator["run_hours"], status["readings"]["fuel_pct"]) == (123, 60)
    assert {alarm["code"] for alarm in status["alarms"] if alarm["acknowledged"]} == {"generator_locked_out"}
    assert plant.mocks.told(RUN) == []


def test_a_damaged_copy_is_set_aside_and_mended_at_once(rig):
    plant = rig()
    plant.start()
    plant.kill()
    (plant.state_dir / "state.json").write_text("scribble")
    plant.start()
    assert (plant.state_dir / "state.damaged").read_text() == "scribble"
    assert (plant.state_dir / "state.json").read_bytes() == (plant.state_dir / "state.copy.json").read_bytes()


def test_a_day_with_diesel_runs_is_saved_under_a_hundred_times(tmp_path, monkeypatch):
    step_s, written, write = 30, [], state_file.write_atomically
    monkeypatch.setattr(
        state_file, "write_atomically", lambda path, data: (written.append(path.name), write(path, data))
    )
    slow = "interval_s = 0.1\nstale_after_s = 3", f"interval_s = {step_s}\nstale_after_s = 120"
    installation = load_sim_site(write_site(tmp_path, "tcp", slow)[0])
    bench = Bench(World(installation.site, installation.wiring, sample_days(installation.site, step_s), step_s))
    daemon = Daemon(installation, HandClock())
    with bench.serving(), daemon.store.writing():
        for _ in range(86400 // step_s):
            wind(daemon)
            bench.advance()
        for bus in daemon.buses:
            bus.close()
    print(f"{written.count('state.json')} saves, {bench.world.plant.generator.starts} starts")
    assert bench.world.plant.generator.starts >= 2
    assert 24 <= written.count("state.json") < 100


def fill(folder):
    folder.mkdir()
    (folder / "state.json.new").symlink_to("/dev/full")


@pytest.mark.parametrize(("spoil", "words"), [(fill, "No space left"), (Path.touch, "File exists")])
def test_a_disk_that_fails_gives_one_alarm_and_control_goes_on(rig, spoil, words):
    plant = rig()
    spoil(plant.state_dir)
    plant.registers[SOC] = 33
    plant.start()
    assert words in plant.until("loaded")["alarms"][0]["message"]
    plant.registers[SOC] = 43
    plant.run(1)
    plant.registers[SOC] = 51
    plant.until("stopped")
    assert (plant.raised(), plant.mocks.told(RUN)) == (["storage_failed"], [1, 0])


def test_the_alarm_clears_when_the_disk_has_room_again(rig, monkeypatch):
    monkeypatch.setattr(state_file, "RETRY_S", 0.01)
    plant = rig()
    fill(plant.state_dir)
    plant.start()
    assert alarms(plant.run(1)) == ["storage_failed"]
    (plant.state_dir / "state.json.new").unlink()
    eventually(lambda: plant.daemon.store.problem is None)
    assert alarms(plant.run(6)) == []
    assert (plant.state_dir / "state.json").exists()


def test_a_new_decision_is_tried_at_once_though_the_last_save_failed(tmp_path):
    folder = tmp_path / "state"
    fill(folder)
    disk = state_file.StateFile(folder)
    with disk.writing():
        disk.save(state_file.Saved())
        assert not disk.flush(30)
        (folder / "state.json.new").unlink()
        disk.save(state_file.Saved(boot_id="second"))
        assert disk.flush(30)
    assert disk.load().boot_id == "second"


def test_a_disk_that_hangs_holds_up_neither_tick_nor_relay(rig, monkeypatch):
    monkeypatch.setattr(state_file, "HUNG_S", 0)
    plant = rig()
    plant.state_dir.mkdir()
    os.mkfifo(plant.state_dir / "state.json.new")  # opening it waits for ever
    plant.daemon = Daemon(plant.installation, plant.clock)
    plant.registers[SOC] = 33
    with plant.daemon.store.writing():
        plant.daemon.tick()
        eventually(lambda: plant.daemon.store.problem)
        assert alarms(plant.until("loaded")) == ["storage_failed"]


def test_a_relay_moves_only_once_the_decision_is_saved(rig, monkeypatch):
    plant, saved_s, write = rig(), [], state_file.write_atomically
    monkeypatch.setattr("controller.runtime.daemon.SAVE_FIRST_S", 30)
    plant.registers[SOC] = 33
    plant.start()

    def write_slowly(path, data):
        time.sleep(0.1)
        write(path, data)
        saved_s.append(time.monotonic())

    monkeypatch.setattr(state_file, "write_atomically", write_slowly)
    plant.mocks.time_s = time.monotonic
    while not plant.daemon.tick().commands.generator_run:
        plant.clock.now_s += 0.1
    for bus in plant.daemon.buses:
        bus.command()
    assert saved_s[-1] < plant.mocks.writes[0].at_s


def test_on_a_read_only_disk_it_controls_and_takes_commands(live):
    plant = live()
    plant.state_dir.mkdir()
    # In a mount namespace of its own, since permissions do not bind root.
    read_only = ["unshare", "-rm", "sh", "-c", 'mount -t tmpfs -o ro none "$0" && exec "$@"', plant.state_dir]
    if not shutil.which("unshare") or subprocess.run([*read_only, "true"]).returncode:
        pytest.skip("this machine allows no private mount")
    plant.registers[SOC] = 33
    with subprocess.Popen([*read_only, sys.executable, "-m", "clinicgrid", "run", plant.site]) as daemon:
        try:
            status = plant.until(generator_is("loaded"))
            code, words = plant.command("lock")
            eventually(lambda: plant.mocks.told(RUN) == [1, 0])
        finally:
            daemon.terminate()
    assert "storage_failed" in alarms(status)
    assert set(alarms(status)) <= {"storage_failed", "service_failed"}  # the history's thread may not have tried yet
    assert "Read-only" in status["alarms"][0]["message"]
    assert (code, daemon.returncode) == (0, 0)
    assert "could not be saved" in words
