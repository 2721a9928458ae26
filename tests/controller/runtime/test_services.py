"""Nothing optional stops control: bad secrets and tables, threads that die, and a broken site file."""

import json
import shutil
import socket
import sqlite3
import subprocess
import sys
from contextlib import ExitStack, closing
from importlib.resources import files
from threading import Event

import pytest
from click.testing import CliRunner

from clinicgrid.main import main
from controller.runtime import command_socket, planner_thread, supervisor
from controller.runtime.clock import Clock
from controller.runtime.command_socket import ask_status
from controller.runtime.supervisor import Supervisor
from tests.support.bench import HandClock, alarms, clinicgrid, eventually, generator_is, get_status
from tests.support.mocks import SOC
from tests.support.rigs import RUN

MQTT = '[mqtt]\nbroker = "mqtts://127.0.0.1:{port}"\nusername = "ada"\n'


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def closed_port():
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        yield ours.getsockname()[1]


def cli(*words):
    return CliRunner().invoke(main, list(map(str, words)), catch_exceptions=False)


def edit(plant, old, new):
    text = plant.site.read_text()
    assert old in text
    plant.site.write_text(text.replace(old, new, 1))


def until(plant, holds):
    found = []
    eventually(lambda: found.append(ask_status(plant.site)) or (found[-1] and holds(found[-1])))
    return found[-1]


def failure(status):
    return next((alarm["message"] for alarm in status["alarms"] if alarm["code"] == "service_failed"), "")


def test_the_waits_double_and_a_failure_is_seen_once_even_if_it_is_over():
    waits_s, tries, done = [], [], Event()

    class Hurried(HandClock):
        def wait(self, event, seconds):
            waits_s.append(seconds)

    def work():
        tries.append(1)
        if len(tries) < 7:
            raise SystemExit
        done.set()

    watcher = Supervisor(clock := Hurried())
    watcher.start("the job", work)
    assert done.wait(30)
    clock.now_s += supervisor.RECOVERED_S
    assert waits_s == [1, 2, 4, 8, 10, 10]
    assert [watcher.alarms(), watcher.alarms()] == [{"service_failed": "(the job: see the log)"}, {}]


def test_a_service_that_hangs_while_it_opens_does_not_keep_control_waiting(monkeypatch):
    monkeypatch.setattr(supervisor, "OPENING_S", 0.01)
    release, opened = Event(), []
    with Supervisor(Clock()).holding("the job", lambda: opened.append(release.wait(60)) or ExitStack()):
        assert opened == []
        release.set()


@pytest.mark.parametrize(
    ("old", "new", "detail"),
    [
        ("[web]", MQTT + 'password_file = "hunter2"\n[web]', "mqtt.password_file is missing"),
        ("[web]", MQTT + 'ca_file = "site.toml"\n[web]', "the uplink"),
        ("[web]", "[mqtt]\nbroker = mqtt://ada:hunter2@nowhere\n[web]", "[mqtt] has a mistake"),
        ("[web]", '[mqtt]\nbroker = "hunter2"\n[web]', "[mqtt] has a mistake"),
        ("[web]", "[history]\nlargest_mb = -1\n[web]", "[history] has a mistake"),
        ('listen = "', 'listen = "nowhere" # ', "[web] has a mistake"),
    ],
)
def test_control_runs_with_an_alarm_where_check_refuses(live, stack, closed_port, old, new, detail):
    plant = live()
    edit(plant, old, new.format(port=closed_port))
    plant.registers[SOC] = 33
    assert cli("check", plant.site).exit_code == 2
    stack.enter_context(clinicgrid("run", plant.site))
    until(plant, lambda status: generator_is("loaded")(status) and detail in failure(status))
    shown = cli("status", plant.site, "--json").stdout
    assert "service_failed" in alarms(json.loads(shown))
    assert "hunter2" not in shown
    assert plant.command("lock")[0] == 0
    eventually(lambda: not plant.mocks.closed(RUN))


def test_each_part_comes_up_when_its_fault_is_mended(live, stack, closed_port, tmp_path):
    plant, holder = live(), ExitStack()
    secrets = 'password_file = "password"\ncommand_key_file = "key"\n[history]\nlargest_mb = 0\n[web]\npin_file = "pin"'
    edit(plant, "[web]", MQTT.format(port=closed_port) + secrets)
    stack.enter_context(holder).enter_context(socket.create_server(("127.0.0.1", int(plant.url.rpartition(":")[2]))))
    stack.enter_context(clinicgrid("run", plant.site))
    faults = "password_file", "command_key_file", "pin_file", "[history]", "cannot listen"
    until(plant, lambda status: all(fault in failure(status) for fault in faults))
    holder.close()
    edit(plant, "largest_mb = 0", "largest_mb = 5")
    for name in ("password", "key", "pin"):
        (tmp_path / name).write_text("0123456789abcdef")
    status = plant.until(lambda status: not failure(status))
    assert status["link"]["problem"].startswith("The broker cannot be reached")
    assert (plant.state_dir / "history.db").exists()


def test_a_taken_command_socket_is_an_alarm_until_it_is_free(live):
    plant = live()
    with socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as taken:
        taken.bind(command_socket._address(plant.site))
        assert "the command socket" in failure(plant.start())
    eventually(lambda: plant.command("lock")[0] == 0)


DIES_ONCE = """
import os, {module} as module
owner = {owner}
real, died = owner.{name}, []
def once(*given, **more):
    if not died:
        died.append(1)
        raise SystemExit
    open(__file__ + ".again", "w").close()
    return real(*given, **more)
owner.{name} = once
"""


@pytest.mark.parametrize(
    ("module", "owner", "name", "service"),
    [
        ("controller.runtime.bus", "module.Bus", "poll", "the bus of"),
        ("controller.runtime.state_file", "module.StateFile", "_write", "the saving of the state"),
        ("controller.runtime.command_socket", "module", "_serve", "local commands"),
        ("controller.telemetry.history.recorder", "module.History", "_keep_writing", "the history's writer"),
        ("controller.telemetry.mqtt.uplink", "module.Uplink", "run", "the uplink"),
        ("waitress.wasyncore", "module", "loop", "the web server"),
    ],
)
def test_a_thread_that_dies_is_an_alarm_and_is_restarted(
    live, stack, tmp_path, monkeypatch, closed_port, module, owner, name, service
):
    (tmp_path / "sitecustomize.py").write_text(DIES_ONCE.format(module=module, owner=owner, name=name))
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=":")
    plant, log = live(("[web]", MQTT.format(port=closed_port) + "[web]")), tmp_path / "log"
    plant.registers[SOC] = 33
    stack.enter_context(clinicgrid("run", plant.site, stderr=stack.enter_context(log.open("w"))))
    eventually(lambda: f"is not working. ({service}" in log.read_text())
    eventually((tmp_path / "sitecustomize.py.again").exists)
    plant.until(generator_is("loaded"))
    code, answer = plant.command("lock")
    assert (code, "could not be saved" in answer) == (0, False)


def ran_once(live, tmp_path):
    shutil.copy(files("drivers") / "profiles/waveshare-relay.toml", tmp_path / "board.toml")
    plant = live(('"waveshare-relay"', '"board.toml"'), ("[control]", '[control]\nstate_dir = "kept"'))
    plant.start()
    eventually(lambda: len(list(tmp_path.glob("*/last-good-*/site.json"))) == 2)
    plant.stop()
    return plant


BREAKS = {
    "a bad value": lambda plant: edit(plant, "capacity_kwh = 12", "capacity_kwh = twelve"),
    "emptied": lambda plant: plant.site.write_text(""),
    "removed": lambda plant: plant.site.unlink(),
    "cut short": lambda plant: plant.site.write_text(plant.site.read_text().partition("[[devices]]")[0]),
    "a lost profile": lambda plant: (plant.site.parent / "board.toml").unlink(),
    "outputs under another heading": lambda plant: edit(plant, "[outputs]", "[history]"),
    "no default folder": lambda plant: (shutil.rmtree(plant.site.parent / "state"), edit(plant, "[pv]", "[pv")),
}


@pytest.mark.parametrize("how", BREAKS)
def test_with_a_broken_file_the_last_good_one_runs_and_says_so(live, stack, tmp_path, how):
    plant = ran_once(live, tmp_path)
    BREAKS[how](plant)
    plant.registers[SOC] = 33
    daemon = stack.enter_context(clinicgrid("run", plant.site, stderr=subprocess.PIPE))
    assert ".toml" in daemon.stderr.readline()
    assert "THIS SITE FILE IS NOT IN USE" in daemon.stderr.readline()
    assert "site_file_broken" in alarms(plant.until(generator_is("loaded")))
    assert "site_file_broken" in alarms(json.loads(cli("status", plant.site, "--json").stdout))
    assert plant.command("lock")[0] == 0
    assert '"locked":"clinic"' in (tmp_path / "kept/state.json").read_text()


def test_without_a_sound_copy_of_this_very_file_a_broken_one_is_refused(live, tmp_path):
    plant = ran_once(live, tmp_path)
    edit(plant, "capacity_kwh = 12", "capacity_kwh = twelve")
    assert cli("run", shutil.copy(plant.site, tmp_path / "other.toml")).exit_code == 2
    assert cli("check", plant.site).exit_code == 2
    for copy in tmp_path.glob("*/last-good-*/site.json"):
        copy.write_text(copy.read_text().replace("12", "13"))
    result = cli("run", plant.site)
    assert (result.exit_code, "twelve" in result.stderr, get_status(plant.url)) == (2, True, None)


@pytest.mark.parametrize(("name", "detail"), [("history.db", "the history's file"), ("outbox.db", "the outbox")])
def test_a_database_from_a_later_release_is_an_alarm_and_control_runs(live, closed_port, name, detail):
    plant = live(("[web]", MQTT.format(port=closed_port) + "[web]"))
    plant.registers[SOC] = 33
    plant.state_dir.mkdir()
    with closing(sqlite3.connect(plant.state_dir / name)) as database:
        database.execute("PRAGMA user_version = 99")
    plant.start()
    plant.until(lambda status: generator_is("loaded")(status) and detail in failure(status))


def test_a_planner_that_dies_is_an_alarm(rig, monkeypatch):
    monkeypatch.setattr(planner_thread, "load_planner", lambda *_: sys.exit())
    plant = rig(("[dispatch]", '[dispatch]\nstrategy = "forecast"'))
    plant.start()
    assert "the planner" in failure(plant.run(1))
