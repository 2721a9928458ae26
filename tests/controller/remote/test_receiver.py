"""The receiver against a real mosquitto, in a thread and as a process."""

import resource
import signal
import socket
import sqlite3
import subprocess
import sys
from contextlib import ExitStack, closing, contextmanager
from threading import Event, Thread
from urllib.request import urlopen

import pytest

from controller.config.broker import parse_broker
from controller.remote.receiver import Receiver
from controller.remote.store import open_store
from controller.runtime.clock import Clock
from controller.telemetry.mqtt.client import new_client
from sim.bench.demo import free_ports
from tests.controller.remote.messages import record
from tests.support.bench import eventually
from tests.support.broker import Mosquitto
from tests.support.subscriber import Subscriber

TELEMETRY, STATUS = "clinicgrid/a/telemetry", "clinicgrid/a/status"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "remote.db"


@contextmanager
def receiving(broker, path, keep_s=1e9):
    address, stop = parse_broker(broker.url), Event()
    with open_store(path) as store:
        receiver = Receiver(store, address, new_client(address, "remote", manual_ack=True), keep_s, Clock())
        thread = Thread(target=receiver.run, args=[stop])
        thread.start()
        try:
            yield receiver
        finally:
            stop.set()
            thread.join()


def command(url, path, *options):
    return [sys.executable, "-m", "clinicgrid", "remote", "--broker", url, "--store", path, *options]


@pytest.fixture
def launch(path):
    """Start the command, and return once it has the broker."""

    def launch(broker, *options):
        words = command(broker.url, path, "--listen", "127.0.0.1:0", *options)
        process = stack.enter_context(subprocess.Popen(words, stderr=subprocess.PIPE, text=True))
        stack.callback(process.kill)
        await_line(process, "Receiving")
        return process

    with ExitStack() as stack:
        yield launch


def await_line(process, words):
    assert any(words in line for line in process.stderr)


def stored(path):
    with closing(sqlite3.connect(path)) as db:
        return [seq for (seq,) in db.execute("SELECT seq FROM records ORDER BY seq")]


def send(clinic, numbers):
    return [clinic.client.publish(TELEMETRY, record(seq), qos=1) for seq in numbers][-1]


def test_it_starts_without_the_broker_and_counts_what_it_drops(tmp_path, path, caplog):
    broker = Mosquitto(tmp_path)
    with receiving(broker, path) as receiver:
        eventually(lambda: "Cannot reach" in caplog.text)
        assert not receiver.connected()
        with broker, Subscriber(broker, "none") as clinic:
            eventually(receiver.connected)
            for _ in range(1100):  # more than may be in flight, so they too must be acknowledged
                clinic.client.publish(TELEMETRY, b"{", qos=1)
            for payload in b" " * 1_000_000, record(1), record(1), record(3, mode=2):
                clinic.publish(TELEMETRY, payload)
            eventually(lambda: receiver.counts()["stored"] == 2)
        assert receiver.counts() == {"stored": 2, "duplicate": 1, "malformed": 1100, "oversized": 1, "refused": 0}
        assert [(each.name, each.mode, each.missing) for each in receiver.clinics()] == [("a", 2, 1)]
        eventually(lambda: not receiver.connected())


def test_a_restart_makes_no_news_and_a_will_is_silence(tmp_path, path):
    with Mosquitto(tmp_path) as broker:
        clinic = Subscriber(broker, "none")
        clinic.client.will_set(STATUS, b'{"v": 1, "online": false}', qos=1, retain=True)
        with clinic:
            with receiving(broker, path) as receiver:
                eventually(receiver.connected)
                clinic.publish(STATUS, b'{"v": 1, "online": true}', retain=True)
                clinic.publish(TELEMETRY, record(1))
                eventually(lambda: receiver.counts()["stored"])
                before = receiver.clinic("a")
            with receiving(broker, path, keep_s=0) as receiver:
                eventually(receiver.connected)
                clinic.publish("clinicgrid/b/event", record(1))
                eventually(lambda: receiver.clinic("b"))
                assert receiver.clinic("a") == before
                assert not before.silent
                assert receiver.history("a").points(0, 1e10, 60) == []  # pruned
                clinic.client.reconnect_delay_set(1, 1)
                clinic.client.socket().shutdown(socket.SHUT_RDWR)
                eventually(lambda: receiver.clinic("a").silent)


def test_a_wrong_password_is_explained(tmp_path, path, caplog):
    with Mosquitto(tmp_path, users={"remote": "secret"}) as broker, receiving(broker, path) as receiver:
        eventually(lambda: "password" in caplog.text)
        assert not receiver.connected()


def test_kills_of_the_receiver_leave_no_gap_and_no_duplicate(tmp_path, path, launch):
    with Mosquitto(tmp_path) as broker, Subscriber(broker, "none") as clinic:
        for first in 1, 2001:
            process = launch(broker)
            send(clinic, range(first, first + 1500))
            eventually(lambda first=first: len(stored(path)) > first)
            process.kill()
            process.wait()
            send(clinic, range(first + 1500, first + 2000))
        launch(broker)
        eventually(lambda: len(stored(path)) >= 4000)
    assert stored(path) == list(range(1, 4001))


def test_a_broker_restarted_mid_stream_leaves_no_gap_and_no_duplicate(tmp_path, path):
    with Mosquitto(tmp_path) as broker, Subscriber(broker, "none") as clinic, receiving(broker, path) as receiver:
        eventually(receiver.connected)
        send(clinic, range(1, 1501))
        eventually(lambda: receiver.counts()["stored"])
        broker.stop()
        send(clinic, range(1501, 1601))
        broker.start()
        eventually(lambda: receiver.counts()["stored"] >= 1600)
    assert stored(path) == list(range(1, 1601))


def test_a_killed_broker_loses_only_what_it_had_not_saved(tmp_path, path):
    with Mosquitto(tmp_path) as broker, Subscriber(broker, "none") as clinic:
        with receiving(broker, path) as receiver:
            eventually(receiver.connected)
        send(clinic, range(1, 3001)).wait_for_publish(30)
        broker.process.send_signal(signal.SIGUSR1)  # an autosave
        eventually((broker.folder / "mosquitto.db").exists)
        send(clinic, range(3001, 3006)).wait_for_publish(30)
        broker.kill()
        broker.start()
        with receiving(broker, path) as receiver:
            eventually(lambda: receiver.counts()["stored"])
            broker.kill()  # mid-stream, and it comes back to send all 3,000 again
            broker.start()
            with Subscriber(broker, "none") as later:
                send(later, [3006])
                eventually(lambda: 3006 in stored(path))
    assert stored(path) == [*range(1, 3001), 3006]
    assert receiver.clinic("a").missing == 5


def test_nothing_is_acknowledged_while_the_disk_fails(tmp_path, path, launch):
    with Mosquitto(tmp_path) as broker, Subscriber(broker, "none") as clinic:
        for last, recovers in (50, False), (100, True):
            process = launch(broker)
            eventually(lambda last=last: len(stored(path)) == last - 50)
            limits = resource.prlimit(process.pid, resource.RLIMIT_FSIZE)
            resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (0, limits[1]))
            send(clinic, range(last - 49, last + 1)).wait_for_publish(20)
            await_line(process, "Cannot write")
            assert len(stored(path)) == last - 50
            if recovers:
                resource.prlimit(process.pid, resource.RLIMIT_FSIZE, limits)
            else:
                process.kill()
                process.wait()
        eventually(lambda: stored(path) == list(range(1, 101)))


def test_the_command_serves_the_fleet_over_tls_and_refuses_a_rival(tmp_path, path, launch):
    (tmp_path / "password").write_text("secret\n")
    listen = f"127.0.0.1:{free_ports(1)[0]}"
    with Mosquitto(tmp_path, tls=True, users={"remote": "secret", "a": "pw"}) as broker:
        login = ["--username", "remote", "--password-file", tmp_path / "password", "--ca-file", broker.ca_file]
        process = launch(broker, "--listen", listen, *login)
        with Subscriber(broker, "none", "a", "pw") as clinic:
            clinic.publish("clinicgrid/Kakuma/telemetry", record(1))
        eventually(lambda: b"Kakuma" in urlopen(f"http://{listen}/").read())
        for store, words in (path, "another receiver is using"), (tmp_path / "other.db", "is taken"):
            rival = subprocess.run(command(broker.url, store, "--listen", listen), capture_output=True, text=True)
            assert (rival.returncode, rival.stderr.count("\n")) == (2, 1)
            assert words in rival.stderr
        process.terminate()
        assert process.wait() == 0
