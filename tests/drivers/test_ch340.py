import os
import select
from pathlib import Path
from queue import SimpleQueue

import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.catalogue import load_profile
from drivers.codecs.ch340 import switch, switches
from drivers.errors import DeviceError
from sim.bench.emulators.device import Emulated
from sim.bench.emulators.families.ch340 import Responder
from sim.bench.emulators.line import serial_line
from sim.bench.emulators.server import serve
from tests.fuzz import ch340 as fuzz


def load(**options):
    return load_profile("ch340", Path(), options)


def received(fd, count):
    data = b""
    while len(data) < count and select.select([fd], [], [], 5)[0]:
        data += os.read(fd, 64)
    return data.hex(" ", 4)


def test_channels_are_controls_and_never_readings():
    assert (load().channels, load(channels=4).channels, load().readings) == (1, 4, frozenset())
    with pytest.raises(ValueError, match="channels"):
        load(channels=0)


def test_only_the_documented_frames_are_sent(connection_for, connect):
    connection = connection_for("serial")
    with serial_line(connection.path) as fd:
        driver = connect(connection, load())
        driver.write("relay_1", 1)
        assert [request() for request in driver.requests] == [{}]
        with pytest.raises(DeviceError, match="no control"):
            driver.write("relay_2", 1)
        driver.write("relay_1", 0)
        assert received(fd, 8) == "a00101a2 a00100a1"


@pytest.mark.parametrize("missed", [True, False])
def test_relays_are_set_again_after_a_replug(connection_for, connect, missed):
    connection = connection_for("serial")
    driver = connect(connection, load(channels=2))
    with serial_line(connection.path):
        driver.write("relay_2", 1)
    if missed:
        with pytest.raises(DeviceError, match="cannot reach"):
            driver.requests[0]()
    with serial_line(connection.path) as fd:
        driver.requests[0]()
        driver.write("relay_1", 0)
        assert received(fd, 8) == "a00201a3 a00100a1"


def test_the_driver_against_the_emulator(connection_for, connect):
    connection, profile, written = connection_for("serial"), load(channels=2), SimpleQueue()
    with serve([Emulated(connection, profile, None, dict, lambda *it: written.put(it))]):
        connect(connection, profile).write("relay_2", 1)
        assert written.get(timeout=5) == ("relay_2", 1)


@given(st.lists(st.tuples(st.integers(1, 8), st.booleans(), st.integers(0, 3))), st.integers(1, 9))
def test_split_joined_and_padded_frames_each_act_once(commands, size):
    written = []
    responder = Responder(Emulated(None, load(channels=4), None, dict, lambda *it: written.append(it)))
    sent = b"".join(bytes(zeros) + switch(channel, on) for channel, on, zeros in commands)
    for at in range(0, len(sent), size):
        responder.receive(sent[at : at + size])
    assert written == [(f"relay_{channel}", on) for channel, on, _ in commands if channel <= 4]


@given(st.integers(0, 3), st.integers(1, 255))
def test_a_corrupt_frame_is_refused(at, flip):
    sent = bytearray(switch(1, True))
    sent[at] ^= flip
    assert list(switches(bytes(sent))) == []


@given(st.lists(st.sampled_from(fuzz.SEEDS) | st.binary(max_size=5)))
def test_the_fuzz_target_holds(pieces):
    fuzz.one_input(b"".join(pieces))
