"""Kills, with the state kept, lost or damaged."""

import re
import shutil
from threading import Event, Timer

import pytest

from controller.runtime import state_file
from controller.runtime.status import status
from tests.support.bench import alarms, generator_is
from tests.support.mocks import SOC
from tests.support.rigs import RUN, SHED, TRUSTING


def both(change):
    def damage(folder):
        for path in (folder / "state.json", folder / "state.copy.json"):
            before = path.read_bytes()
            assert change(before) != before
            path.write_bytes(change(before))

    return damage


def into_folders(folder):
    for path in list(folder.iterdir()):
        path.unlink()
        path.mkdir()


# What befalls the state folder, and whether the daemon can tell that it has lost something.
FATES = {
    "kept": (lambda folder: None, False),
    "one copy cut short": (lambda folder: (folder / "state.json").write_text('{"version":1,"cr'), False),
    "a draft left over": (lambda folder: (folder / "state.json.new").write_text("{"), False),
    "removed": (shutil.rmtree, False),
    "emptied": (both(lambda data: b""), True),
    "cut short": (both(lambda data: data[: len(data) // 2]), True),
    "zeroed": (both(lambda data: bytes(len(data))), True),
    "not text": (both(lambda data: data.replace(b"a", b"\xff")), True),
    "one digit changed": (both(lambda data: data.replace(b'"starts":1', b'"starts":7')), True),
    "other JSON": (both(lambda data: b"[1, 2]"), True),
    "nested without end": (both(lambda data: b'{"saved":' + b"[" * 100_000), True),
    "from a later release": (both(lambda data: re.sub(rb'"version":\d+', b'"version":99', data)), True),
    "folders in their place": (into_folders, True),
}


@pytest.mark.parametrize("fate", FATES)
@pytest.mark.parametrize("phase", ["warming", "loaded", "cooling"])
def test_a_running_generator_is_adopted_and_its_run_finished(rig, phase, fate):
    plant, (befall, noticed) = rig(TRUSTING), FATES[fate]
    plant.registers[SOC] = 33
    plant.start()
    plant.until("warming")
    if phase != "warming":
        plant.registers[SOC] = 45 if phase == "loaded" else 55  # neither would start it
        plant.until(phase)
    plant.kill()
    befall(plant.state_dir)

    assert plant.start()["mode"] == 4
    if phase != "cooling":
        assert plant.run(3)["generator"]["state"] == "loaded"
    assert plant.mocks.told(RUN) == [1]
    plant.registers[SOC] = 55
    assert plant.until("stopped")["generator"]["starts"] == 1
    assert [write.channel for write in plant.mocks.writes] == [RUN, RUN]
    assert plant.alarms() == ["state_lost"] * noticed


def test_nothing_moves_before_the_board_has_been_read(rig):
    plant = rig()
    plant.mocks.opens_s[RUN] = plant.mocks.opens_s[SHED] = float("inf")
    plant.registers[SOC] = 33
    plant.start()
    plant.kill()
    shutil.rmtree(plant.state_dir)
    plant.mocks.silent = {"board"}
    plant.start()
    plant.mocks.silent = set()
    status = plant.until("loaded")
    assert plant.mocks.writes == []
    assert [load["on"] for load in status["loads"]] == [True, False]


def test_after_a_power_cut_has_dropped_the_relay_the_generator_rests_before_it_starts_again(rig):
    plant = rig()
    plant.registers[SOC] = 33
    plant.start()
    plant.until("loaded")
    plant.kill()
    plant.mocks.opens_s[RUN], cut_s = 0.0, plant.clock.now_s
    plant.start()
    plant.until("loaded")
    assert plant.mocks.writes[-1].at_s - cut_s >= 1
    assert plant.raised() == []


@pytest.mark.parametrize(("boot", "state"), [("first", "starting"), ("second", "resting")])
def test_time_away_counts_only_within_one_boot(rig, boot, state):
    plant = rig(("min_rest_s = 1", "min_rest_s = 300"))
    plant.clock.boot, plant.registers[SOC] = "first", 33
    plant.start()
    plant.until("loaded")
    plant.mocks.generator_running = False
    plant.until("resting")
    plant.kill()
    plant.clock.boot = boot
    plant.clock.now_s += 400
    plant.start()
    assert plant.run(1)["generator"]["state"] == state


def test_a_tick_that_fails_once_moves_no_relay(live, tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text(
        "import controller.core.step as core\n"
        "real, failed = core.step, []\n"
        "def step(site, state, *rest):\n"
        "    if state.generator.state == 'loaded' and not failed:\n"
        "        failed.append(open(__file__ + '.failed', 'w'))\n"
        "        raise RuntimeError\n"
        "    return real(site, state, *rest)\n"
        "core.step = step\n"
    )
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=":")
    plant = live()
    plant.registers[SOC] = 33
    plant.start()
    first = plant.until(generator_is("loaded"))["generator"]["run_hours"]
    plant.until(lambda status: status["generator"]["run_hours"] > first + 0.0003)
    assert (tmp_path / "sitecustomize.py.failed").exists()
    assert plant.mocks.told(RUN) == [1]


def test_a_lockout_survives_a_real_kill_until_it_is_reset(live):
    plant = live(("start_timeout_s = 6", "start_timeout_s = 0.5\nstart_attempts = 2"))
    plant.registers[SOC], plant.mocks.generator_running = 33, False
    plant.start()
    plant.until(lambda status: generator_is("locked_out")(status) and not plant.mocks.closed(RUN))
    plant.kill()
    assert "generator_locked_out" in alarms(plant.start())
    plant.until(lambda status: "loads_shed" in alarms(status))
    assert plant.mocks.told(RUN) == [1, 0, 1, 0]
    assert plant.command("start") == (1, "Error: The generator is locked out. Mend it, then reset it.")

    plant.mocks.generator_running = None
    assert plant.command("reset")[0] == 0
    plant.until(generator_is("loaded"))


def test_the_maintenance_lock_survives_a_real_kill_the_moment_it_is_confirmed(live):
    plant = live()
    plant.start()
    assert plant.command("lock")[0] == 0
    plant.kill()
    plant.registers[SOC] = 20
    plant.start()
    plant.until(lambda status: "locked for maintenance" in status["reason"])
    assert plant.mocks.told(RUN) == []
    assert plant.command("unlock")[0] == 0
    plant.until(generator_is("loaded"))


def test_a_lockout_that_the_status_has_shown_survives_a_kill_on_a_slow_disk(rig, monkeypatch):
    plant = rig(("start_timeout_s = 6", "start_timeout_s = 6\nstart_attempts = 1"))
    plant.registers[SOC], plant.mocks.generator_running = 33, False
    plant.start()
    plant.until("starting")
    disk_ready, write = Event(), state_file.write_atomically
    monkeypatch.setattr(state_file, "write_atomically", lambda *what: disk_ready.wait(60) and write(*what))
    monkeypatch.setattr(state_file, "SHOW_AFTER_S", 60)
    plant.clock.now_s += 7
    for bus in plant.daemon.buses:
        bus.poll()
    assert plant.daemon.tick().state.generator.state == "locked_out"  # the tick does not wait

    Timer(0.2, disk_ready.set).start()
    assert generator_is("locked_out")(status(plant.daemon))
    assert state_file.StateFile(plant.state_dir).load().memory.generator.state == "locked_out"
