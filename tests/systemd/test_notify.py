"""What systemd hears, on a real datagram socket."""

import os
import socket
from contextlib import contextmanager
from itertools import count
from threading import Event, Thread
from uuid import uuid4

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from controller.config.site_file import load_site
from controller.runtime.clock import Clock
from controller.runtime.daemon import Daemon
from controller.runtime.systemd import Notifier
from tests.support.bench import clinicgrid, write_site


class Manager:
    """systemd's end of the socket."""

    def __init__(self, receiver, address):
        self._receiver = receiver
        self.environ = {"NOTIFY_SOCKET": address}

    def hear(self, seconds=30):
        """The lines of the next message, or None after that long a silence."""
        self._receiver.settimeout(seconds)
        try:
            return self._receiver.recv(65536).decode().split("\n")
        except (TimeoutError, BlockingIOError):
            return None

    def backlog(self):
        return list(iter(lambda: self.hear(0), None))


@contextmanager
def listening(address=None):
    address = address or f"@clinicgrid-test-{uuid4()}"
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as receiver:
        receiver.bind(address.replace("@", "\0"))
        yield Manager(receiver, address)


@pytest.fixture
def manager():
    with listening() as manager:
        yield manager


def test_ready_once_the_watchdog_always_and_the_status_on_change(manager):
    notifier = Notifier(manager.environ)
    assert manager.backlog() == []
    for status in ("Mode 3", "Mode 3", "Mode 4"):
        notifier.ticked(status)
    notifier.stopping()
    assert manager.backlog() == [
        ["READY=1", "WATCHDOG=1", "STATUS=Mode 3"],
        ["WATCHDOG=1"],
        ["WATCHDOG=1", "STATUS=Mode 4"],
        ["STOPPING=1"],
    ]


@given(st.text())
@example("fans\nSTOPPING=1\r\0")
@example("\ud800")
@example("🔋" * 5000)
def test_any_status_is_one_line_of_a_message_that_systemd_accepts(status):
    with listening() as manager:
        Notifier(manager.environ).ticked(status)
        lines = manager.hear()
    assert [line.partition("=")[0] for line in lines] == ["READY", "WATCHDOG", "STATUS"]
    assert lines[-1].isprintable()
    assert len("\n".join(lines).encode()) < 4096


def test_ready_is_said_again_until_it_is_delivered(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # a socket's path holds only 107 bytes
    notifier = Notifier({"NOTIFY_SOCKET": "notify"})
    notifier.ticked("Mode 1")
    with listening("notify") as manager:
        notifier.ticked("Mode 1")
        assert manager.backlog() == [["READY=1", "WATCHDOG=1", "STATUS=Mode 1"]]


def test_a_manager_that_does_not_read_holds_up_no_tick(manager):
    notifier = Notifier(manager.environ)
    for _ in range(5000):
        notifier.ticked("Mode 3")
    notifier.ticked("Mode 4")
    assert 0 < len(manager.backlog()) < 5000
    notifier.ticked("Mode 4")
    assert manager.backlog() == [["WATCHDOG=1", "STATUS=Mode 4"]]


@pytest.mark.parametrize("environ", [{}, {"NOTIFY_SOCKET": ""}, {"NOTIFY_SOCKET": "/" + "long" * 100}])
def test_without_a_usable_socket_nothing_happens(environ, manager, monkeypatch):
    monkeypatch.setenv("NOTIFY_SOCKET", manager.environ["NOTIFY_SOCKET"])
    notifier = Notifier(environ)
    notifier.ticked("Mode 1")
    notifier.stopping()
    assert manager.backlog() == []


def test_the_watchdog_is_fed_by_ticks_and_starves_when_the_loop_hangs(tmp_path, manager):
    daemon = Daemon(load_site(write_site(tmp_path)[0]), Clock())
    notifier, ticks = Notifier(manager.environ), count(1)
    hung, freed, stop = Event(), Event(), Event()

    def hang_in_the_fourth_tick(tick):
        if next(ticks) == 4:
            hung.set()
            freed.wait()

    daemon.listeners += [hang_in_the_fourth_tick, lambda tick: notifier.ticked("Running")]
    loop = Thread(target=daemon.run, args=(stop,))
    loop.start()
    try:
        assert hung.wait(30)
        assert manager.backlog() == [
            ["READY=1", "WATCHDOG=1", "STATUS=Running"],
            ["WATCHDOG=1"],
            ["WATCHDOG=1"],
        ]
        assert manager.hear(seconds=10 * daemon.site.control.interval_s) is None
        freed.set()
        assert manager.hear() == ["WATCHDOG=1"]
    finally:
        freed.set()
        stop.set()
        loop.join()


def test_clinicgrid_run_is_ready_with_no_device_answering_and_says_when_it_stops(tmp_path, manager):
    site, _ = write_site(tmp_path)
    with clinicgrid("run", site, env=os.environ | manager.environ) as daemon:
        first = manager.hear()
        assert first, "the daemon never said that it was ready"
        assert first[:2] == ["READY=1", "WATCHDOG=1"]
        assert first[2].removeprefix("STATUS=")
        assert [manager.hear()[0] for _ in range(3)] == ["WATCHDOG=1"] * 3
        daemon.terminate()
        assert ["STOPPING=1"] in iter(manager.hear, None)
        assert daemon.wait(30) == 0
