import json
import os
import select
import threading
from dataclasses import replace
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.catalogue import load_profile
from drivers.codecs.ve_direct import blocks, encode, number, registers
from drivers.errors import DeviceError
from sim.bench.emulators.device import Emulated
from sim.bench.emulators.line import serial_line
from sim.bench.emulators.server import serve
from tests.fuzz import ve_direct as fuzz

CHARGER = {"PID": "0xA05F", "V": "52400", "I": "9000", "VPV": "98000", "PPV": "480", "MPPT": "1"}
MONITOR = {"PID": "0x203", "V": "51200", "T": "24", "I": "-7500", "P": "-384", "SOC": "839", "BMV": "712 Smart"}
HISTORY = {"H1": "-149000", "H2": "-82000"}
HEX = b":A0102000543\n"
FROM_CHARGER = {"battery_v": 52.4, "pv_kw": 0.48, "pv_curtailed": 1}
FROM_MONITOR = {
    "battery_v": 51.2,
    "battery_a": -7.5,
    "battery_kw": -0.384,
    "battery_soc_pct": 83.9,
    "battery_temp_c": 24,
}


def load(**options):
    return load_profile("ve-direct", Path(), options)


class Cable:
    """A pty on which `stream` is repeated, a few bytes at a time."""

    def __init__(self, fd):
        self.fd, self.stream, self.stop = fd, b"", threading.Event()

    def run(self):
        while not self.stop.wait(0.002):
            stream = self.stream
            for at in range(0, len(stream), 37):
                if select.select([], [self.fd], [], 0)[1]:
                    os.write(self.fd, stream[at : at + 37])


@pytest.fixture
def listen(connection_for, connect, cleanup):
    connection = connection_for("serial")
    cable = Cable(cleanup.enter_context(serial_line(connection.path)))
    thread = threading.Thread(target=cable.run)
    thread.start()
    cleanup.callback(thread.join)
    cleanup.callback(cable.stop.set)

    def listen(stream, profile=None):
        cable.stream = stream
        return connect(connection, profile or load()).requests[0]

    return listen


def test_a_block_typed_from_the_protocol():
    assert list(blocks(b"\r\nV\t1\r\nChecksum\t\x06")) == [{"V": "1"}]


def test_the_checksum_may_be_any_byte():
    filled = ({"V": "1", "SER#": "A" * n + chr(c)} for n in range(8) for c in range(32, 127))
    by_checksum = {encode(block)[-1]: block for block in filled}
    assert len(by_checksum) == 256
    for block in by_checksum.values():
        assert list(blocks(encode(block) + HEX + encode(block) + encode(HISTORY))) == [block, block, HISTORY]


@given(st.sets(st.integers(0, 200), max_size=4), st.binary(max_size=30), st.binary(max_size=30))
def test_hex_frames_may_fall_anywhere_and_noise_on_either_side(places, before, after):
    stream = encode(MONITOR) + encode(HISTORY)
    for at in sorted((at for at in places if at <= len(stream)), reverse=True):
        stream = stream[:at] + HEX + stream[at:]
    assert list(blocks(before + stream + after)) == [MONITOR, HISTORY]


@given(st.integers(0, len(encode(MONITOR)) - 1), st.integers(1, 255))
def test_a_cut_or_corrupt_block_gives_no_wrong_value_and_spoils_at_most_the_next(at, flip):
    sent = encode(MONITOR)
    assert list(blocks(sent[:at])) == []
    corrupt = sent[:at] + bytes([sent[at] ^ flip]) + sent[at + 1 :]
    for damaged in (corrupt, sent[at:], sent[:at], sent[:at] + b"\0" + sent[at:]):
        found = list(blocks(damaged + sent + sent))
        assert found[-1] == MONITOR
        assert all(block.items() <= MONITOR.items() for block in found)


@given(st.sampled_from(fuzz.SEEDS), st.integers(0, 90), st.binary(max_size=6))
def test_the_fuzz_target_holds(seed, at, patch):
    fuzz.one_input(seed[:at] + patch + seed[at + len(patch) :])


def test_a_damaged_hex_frame_is_refused():
    assert list(registers(HEX + HEX.replace(b"5", b"6"))) == [(0x0201, 0, 5)]


@pytest.mark.parametrize(
    ("stream", "expected"),
    [
        (encode(CHARGER) + HEX, FROM_CHARGER),
        (encode(CHARGER | {"MPPT": "2"}), FROM_CHARGER | {"pv_curtailed": 0}),
        (encode(HISTORY) + encode(MONITOR) + encode(HISTORY), FROM_MONITOR),
        (encode(MONITOR | {"SOC": "---", "T": "---"}), {"battery_v": 51.2, "battery_a": -7.5, "battery_kw": -0.384}),
    ],
)
def test_the_kind_is_told_from_what_is_sent(listen, stream, expected):
    assert listen(stream)() == expected


@pytest.mark.parametrize(
    ("block", "kind", "message"),
    [
        (MONITOR, "mppt", 'set kind = "monitor"'),
        (CHARGER, "monitor", 'set kind = "mppt"'),
        (MONITOR | {"MON": "-9"}, "auto", "DC energy meter"),
        ({"V": "12000", "AC_OUT_V": "23000"}, "auto", "neither"),
    ],
)
def test_another_kind_of_device_is_explained(listen, block, kind, message):
    with pytest.raises(DeviceError, match=message):
        listen(encode(block), load(kind=kind))()


def test_what_came_before_the_request_is_not_a_reading(connection_for, connect):
    connection = connection_for("serial")
    with serial_line(connection.path) as fd:
        (request,) = connect(connection, replace(load(), timeout_s=0.05)).requests
        for _ in range(2):  # before the port is open, and after
            os.write(fd, encode(CHARGER) * 60)
            with pytest.raises(DeviceError, match="did not answer"):
                request()


def test_endless_noise_is_an_error(listen):
    with pytest.raises(DeviceError, match="no valid answer"):
        listen(b"\r\nV\t12" * 100)()


@pytest.mark.parametrize("scheme", ["serial", "rtu+tcp"])
@pytest.mark.parametrize("kind", ["auto", "mppt", "monitor"])
def test_the_driver_against_the_emulator(connection_for, connect, scheme, kind):
    connection, profile, plant = connection_for(scheme), load(kind=kind), FROM_CHARGER | FROM_MONITOR
    names = {"auto": plant, "mppt": FROM_CHARGER, "monitor": FROM_MONITOR}[kind].keys()
    assert profile.readings == names
    with serve([Emulated(connection, profile, None, lambda: plant, None)]):
        assert connect(connection, profile).requests[0]() == {name: plant[name] for name in names}


CAPTURED_AS = {
    "battery_voltage_V": ("V", 1000),
    "battery_current_A": ("I", 1000),
    "battery_power_W": ("P", 1),
    "pv_voltage_V": ("VPV", 1000),
    "pv_power_W": ("PPV", 1),
    "state_code": ("CS", 1),
    "error_code": ("ERR", 1),
    "tracker_code": ("MPPT", 1),
    "load_current_A": ("IL", 1000),
    "yield_total_kWh": ("H19", 100),
    "soc_pct": ("SOC", 10),
    "consumed_Ah": ("CE", 1000),
    "time_to_go_min": ("TTG", 1),
    "alarm_bits": ("AR", 1),
    "discharged_kWh": ("H17", 100),
    "charged_kWh": ("H18", 100),
}


def test_real_frames(shared):
    captures = json.loads((shared / "devices/captures/ve-direct.json").read_text())
    assert captures
    for capture in captures:
        received, expected = bytes.fromhex(capture["response_hex"]), capture["expect"]
        fields = {label: value for block in blocks(received) for label, value in block.items()}
        found = {key: number(fields, label) / per for key, (label, per) in CAPTURED_AS.items() if label in fields}
        if found.get("time_to_go_min") == -1:
            found["time_to_go_min"] = None
        found["hex_frames_count"] = len(frames := list(registers(received)))
        if frames:
            found["hex_register_id"], found["hex_flags"], found["hex_value_raw"] = frames[0]
        assert {key: found[key] for key in expected} == expected
