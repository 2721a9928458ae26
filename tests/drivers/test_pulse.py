"""A relay board's own timer: what the driver sends, and what the emulator makes of it."""

import math
import socket
import time
from dataclasses import replace
from pathlib import Path
from queue import Queue

import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.catalogue import load_profile
from drivers.device import DeviceError
from sim.bench.emulators import Emulated, serve

BOARD = replace(load_profile("waveshare-relay", Path()), timeout_s=5)
WIKI_FRAME = bytes.fromhex("01 05 02 00 00 07 8D B0")  # relay 1 for 0.7 s


@pytest.fixture
def received():
    return []


@pytest.fixture
def peer(scripted, received):
    """Starts a board that notes each request, and by default repeats it."""

    def start(scheme, answer=lambda request: [request], settings=""):
        def script(request):
            received.append(request)
            return answer(request)

        return scripted(scheme, script, settings)

    return start


@pytest.fixture
def bench(cleanup):
    """Starts an emulated board, and returns the queue of what it tells the plant."""

    def start(connection, speed=1, read=dict):
        writes = Queue()
        board = Emulated(connection, BOARD, None, read, lambda *write: writes.put(write))
        cleanup.enter_context(serve([board], speed))
        return writes

    return start


def closed(driver):
    return [name for name, value in driver.requests[0]().items() if value]


@pytest.mark.parametrize("scheme", ["serial", "rtu+tcp"])
@pytest.mark.parametrize("seconds", [0.7, 0.79])
def test_the_makers_example_frame(peer, received, connect, scheme, seconds):
    connect(peer(scheme), BOARD).pulse(1, seconds)
    assert received == [WIKI_FRAME]


def test_the_ends_of_the_range(peer, received, connect):
    driver = connect(peer("tcp"), BOARD)
    driver.pulse(1, 0.3 - 0.2)
    driver.pulse(8, BOARD.longest_pulse_s)
    assert [request[6:].hex(" ") for request in received] == ["01 05 02 00 00 01", "01 05 02 07 7f ff"]


@given(st.integers(1, 0x7FFF), st.floats(0, 0.099))
def test_a_time_is_rounded_down(steps, extra_s):
    assert BOARD.pulse.steps(steps / 10 + extra_s) == steps


def test_what_cannot_be_timed_is_never_sent(peer, received, connect):
    connection = peer("tcp")
    driver = connect(connection, BOARD)
    for seconds in (-1, 0, 0.09, 3276.71, math.inf, math.nan):
        with pytest.raises(DeviceError, match=r"only 0\.1 to 3276\.7 s"):
            driver.pulse(1, seconds)
    for channel in (-1, 0, 9):
        with pytest.raises(DeviceError, match=f"no timer for relay {channel}"):
            driver.pulse(channel, 1)
    with pytest.raises(DeviceError, match="victron-gx has no timer"):
        connect(connection, load_profile("victron-gx", Path())).pulse(1, 1)
    assert received == []


@pytest.mark.parametrize("scheme", ["serial", "rtu+tcp", "tcp"])
def test_an_unanswered_pulse_is_not_repeated(peer, received, connect, scheme):
    driver = connect(peer(scheme, lambda request: []), replace(BOARD, timeout_s=0.3))
    for sent in (1, 2):  # the second follows a silence, after which a read would be asked twice
        with pytest.raises(DeviceError, match="did not answer"):
            driver.pulse(1, 5)
        assert len(received) == sent


@pytest.mark.parametrize(
    ("answer", "settings", "problem"),
    [(WIKI_FRAME, "", "no valid answer"), (None, "echo=true", "did not answer")],
    ids=["another pulse's answer", "the adapter's echo"],
)
def test_only_its_own_answer_confirms_a_pulse(peer, connect, answer, settings, problem):
    connection = peer("serial", lambda request: [answer or request], settings)
    with pytest.raises(DeviceError, match=problem):
        connect(connection, replace(BOARD, timeout_s=0.4)).pulse(1, 5)


def test_the_relay_reads_on_while_the_timer_runs(connection, bench, connect):
    writes, driver = bench(connection), connect(connection, BOARD)
    driver.pulse(3, 3000)
    assert closed(driver) == ["relay_3"]
    assert list(writes.queue) == [("relay_3", 1)]


def test_the_board_opens_the_relay_itself_at_the_benchs_speed(connection, bench, connect):
    writes, driver = bench(connection, speed=1000), connect(connection, BOARD)
    sent_at = time.monotonic()
    driver.pulse(8, 100)
    assert [writes.get(timeout=10) for _ in range(2)] == [("relay_8", 1), ("relay_8", 0)]
    assert time.monotonic() - sent_at >= 0.1
    assert closed(driver) == []


def test_a_board_cut_off_from_the_bus_still_opens_its_relay(connection_for, bench, connect):
    def read():
        if writes.unfinished_tasks:  # from the moment that the relay closes
            raise DeviceError("rehearsal")
        return {}

    connection = connection_for("tcp")
    writes = bench(connection, read=read)
    connect(connection, BOARD).pulse(1, 0.1)
    assert [writes.get(timeout=10) for _ in range(2)] == [("relay_1", 1), ("relay_1", 0)]


def test_a_second_pulse_or_a_plain_write_replaces_the_timer(connection_for, bench, connect):
    connection = connection_for("tcp")
    writes, driver = bench(connection), connect(connection, BOARD)
    driver.pulse(1, 0.5)
    driver.pulse(1, 3000)
    driver.pulse(2, 0.5)
    driver.write("relay_2", 1)
    driver.pulse(3, 0.6)
    while writes.get(timeout=10) != ("relay_3", 0):
        pass
    assert closed(driver) == ["relay_1", "relay_2"]


@pytest.mark.parametrize(
    ("body", "exception"),
    [("0200 0000", 3), ("0200 ff00", 3), ("0000 0007", 3), ("0208 ff00", 2)],
)
def test_the_emulator_refuses_what_the_profile_does_not_describe(connection_for, bench, body, exception):
    connection = connection_for("tcp")
    writes = bench(connection)
    with socket.create_connection((connection.host, connection.port), 10) as master:
        master.sendall(bytes.fromhex(f"0001 0000 0006 01 05 {body}"))
        assert master.recv(64)[7:] == bytes([0x85, exception])
    assert writes.empty()
