"""A misbehaving bus gives the right value or an error, never another register's value."""

import itertools
import logging
import struct
import time
from dataclasses import replace

import pytest

from drivers.device import DeviceError

RTU = ["serial", "rtu+tcp"]


@pytest.fixture
def profile(own_profile):
    """Two blocks whose replies look alike, and a relay."""
    return own_profile("""
        version = 1
        timeout_s = 0.4
        [[blocks]]
        table = "holding"
        start = 10
        count = 1
        readings.battery_v = { address = 10 }
        [[blocks]]
        table = "holding"
        start = 20
        count = 1
        readings.fuel_pct = { address = 20 }
        [[blocks]]
        table = "holding"
        start = 30
        count = 1
        controls.relay_1 = { address = 30 }
    """)


def rtu(body):
    crc = 0xFFFF
    for byte in body:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ (0xA001 if crc & 1 else 0)
    return body + crc.to_bytes(2, "little")


def reply(request):
    """The honest answer of a device whose registers each hold their own address."""
    return rtu(request[:2] + b"\x02" + request[2:4])


def dribble(data):
    for byte in data:
        time.sleep(0.001)
        yield bytes([byte])


@pytest.mark.parametrize("scheme", RTU)
@pytest.mark.parametrize(
    "script",
    [
        pytest.param(lambda request: [b"\0\0" + reply(request) + b"\0"], id="padded"),
        pytest.param(lambda request: [request + reply(request)], id="echoed"),
        pytest.param(lambda request: dribble(request + reply(request)), id="split"),
        pytest.param(lambda request: [rtu(b"\x02\x03\x02\0\x63") + reply(request)], id="after another unit"),
        pytest.param(lambda request: [b"\x01\x03\x02\xff" + reply(request)], id="after half a frame"),
        pytest.param(lambda request: [reply(request) * 2], id="repeated"),
    ],
)
def test_the_answer_is_found(scripted, connect, profile, scheme, script):
    volts, fuel, _ = connect(scripted(scheme, script), replace(profile, timeout_s=5)).requests
    assert (volts(), fuel()) == ({"battery_v": 10}, {"fuel_pct": 20})


@pytest.mark.parametrize(
    "answer",
    [
        pytest.param(rtu(b"\x01\x04\x02\0\x63"), id="another function"),
        pytest.param(rtu(b"\x01\x03\x04\0\x63\0\x63"), id="another length"),
        pytest.param(rtu(b"\x02\x03\x02\0\x63"), id="another unit"),
        pytest.param(rtu(b"\x01\x03\x02\0\x63")[:-1] + b"\0", id="bad checksum"),
        pytest.param(b"\x01" * 3000, id="babble"),
    ],
)
def test_a_wrong_rtu_answer_is_refused(scripted, connect, profile, answer):
    driver = connect(scripted("serial", lambda request: [answer]), profile)
    with pytest.raises(DeviceError, match="gave no valid answer"):
        driver.requests[0]()


@pytest.mark.parametrize(
    ("transaction", "body"),
    [(b"\x77\x77", b"\x03\x02\0\x63"), (b"", b"\x04\x02\0\x63"), (b"", b"\x03\x02\0"), (b"", b"")],
)
def test_a_wrong_tcp_answer_is_refused(scripted, connect, profile, transaction, body):
    def script(request):
        yield (transaction or request[:2]) + struct.pack(">HHB", 0, len(body) + 1, 1) + body

    with pytest.raises(DeviceError, match="gave no valid answer"):
        connect(scripted("tcp", script), profile).requests[0]()


@pytest.mark.parametrize("scheme", RTU)
@pytest.mark.parametrize("drops_a_request", [False, True])
def test_a_late_reply_is_not_the_next_answer(scripted, connect, profile, scheme, drops_a_request):
    received = []

    def script(request):
        received.append(request)
        if len(received) == 2:  # the worst moment for the first request's answer
            yield reply(received[0])
            time.sleep(0.02)
        if len(received) > (2 if drops_a_request else 1):
            yield reply(request)

    volts, fuel, _ = connect(scripted(scheme, script), profile).requests
    with pytest.raises(DeviceError, match="did not answer"):
        volts()
    assert (fuel(), volts()) == ({"fuel_pct": 20}, {"battery_v": 10})


@pytest.mark.parametrize("settings", ["echo=true", "echo=false"])
def test_an_echo_alone_confirms_no_write(scripted, connect, profile, settings):
    driver = connect(scripted("serial", lambda request: [request], settings), profile)
    with pytest.raises(DeviceError, match="did not answer"):
        driver.write("relay_1", 1)


def test_the_start_of_an_echo_is_not_a_reply(scripted, connect, own_profile):
    request = rtu(struct.pack(">BBHH", 4, 3, 688, 1))
    assert request[:7] == rtu(request[:5])  # this one begins with a valid reply to itself
    profile = own_profile("""
        version = 1
        unit = 4
        [[blocks]]
        table = "holding"
        start = 688
        count = 1
        readings.fuel_pct = { address = 688 }
    """)
    driver = connect(scripted("serial", lambda request: dribble(request + reply(request))), profile)
    assert driver.requests[0]() == {"fuel_pct": 688}


def test_a_read_reply_confirms_no_write(scripted, connect, profile):
    driver = connect(scripted("serial", lambda request: [rtu(b"\x01\x03\x02\0\x01")]), profile)
    with pytest.raises(DeviceError, match="writing holding 30"):
        driver.write("relay_1", 1)


def test_a_write_that_does_not_stick(scripted, connect, profile):
    def script(request):
        yield request if request[1] == 6 else rtu(b"\x01\x03\x02\0\0")

    with pytest.raises(DeviceError, match="relay_1 did not stick: wrote 1, read back 0"):
        connect(scripted("serial", script), profile).write("relay_1", 1)


def test_a_device_that_takes_only_function_16(scripted, connect, profile):
    def script(request):
        yield rtu({16: request[:6], 3: b"\x01\x03\x02\0\x01", 6: b"\x01\x86\x01"}[request[1]])

    with pytest.raises(DeviceError, match="does not support that function"):
        connect(scripted("serial", script), profile).write("relay_1", 1)
    connect(scripted("serial", script), replace(profile, write_function=16)).write("relay_1", 1)


@pytest.mark.parametrize("scheme", ["serial", "tcp"])
def test_a_timeout_ignores_the_wall_clock(scripted, connect, profile, monkeypatch, scheme):
    driver = connect(scripted(scheme, lambda request: []), profile)
    with monkeypatch.context() as patch, pytest.raises(DeviceError, match="did not answer"):
        patch.setattr(time, "time", itertools.count(2e9, -3600).__next__)
        driver.requests[0]()


def test_requests_keep_the_profiles_gap(scripted, connect, profile):
    heard_at = []

    def script(request):
        heard_at.append(time.monotonic())
        yield reply(request)

    volts, fuel, _ = connect(scripted("serial", script), replace(profile, gap_s=0.1)).requests
    volts()
    fuel()
    assert heard_at[1] - heard_at[0] >= 0.1


def test_pymodbus_stays_out_of_the_log(scripted, connect, profile, caplog):
    caplog.set_level(logging.DEBUG)
    with pytest.raises(DeviceError):
        connect(scripted("tcp", lambda request: [b"not a Modbus frame"]), profile).requests[0]()
    assert not caplog.records
