"""Register images typed from the makers' documents, served by peers that know nothing of the profiles."""

import json
import math
from pathlib import Path

import pytest

from drivers.catalogue import load_profile
from tests.drivers.polling import read_all

GX, WAVESHARE, MIDNITE = (load_profile(name, Path()) for name in ("victron-gx", "waveshare-relay", "midnite-wind"))


@pytest.fixture
def gx_registers():
    return {
        **{806: 0, 807: 1},
        **dict(enumerate([1200, 300, 40, 0xFF9C, 0, 0, 3000, 500, 0xFFF6, 2], 817)),
        **dict(enumerate([523, 0xFF83, 0xFD72, 61, 2, 0, 0], 840)),
        **{850: 40000, 2705: 0xFFFF},
    }


@pytest.fixture
def gx(register_server, connect, gx_registers):
    return connect(register_server(100, gx_registers), GX)


def test_gx(gx):
    assert read_all(gx) == {
        "load_kw": 1.54,
        "load_phase_kw": 1.2,
        "grid_kw": -0.1,
        "generator_kw": 3.49,
        "generator_connected": 1,
        "generator_running": 1,
        "battery_v": 52.3,
        "battery_a": -12.5,
        "battery_kw": -0.654,
        "battery_soc_pct": 61,
        "pv_kw": 40,
        "charge_limit_a": math.inf,
        "relay_1": 0,
        "relay_2": 1,
    }


@pytest.mark.parametrize("source", [1, 3, 240])
def test_gx_on_another_source_says_nothing_of_the_generator(gx, gx_registers, source):
    gx_registers[826] = source
    readings = read_all(gx)
    assert readings["generator_connected"] == 0
    assert "generator_running" not in readings


def test_gx_at_zero_volts_knows_nothing_of_the_battery(gx, gx_registers):
    gx_registers.update({840: 0, 841: 0, 842: 0, 843: 0})
    assert GX.readings - read_all(gx).keys() == {"battery_v", "battery_a", "battery_kw", "battery_soc_pct"}


@pytest.mark.parametrize("load_w", [0, 3000], ids=["alone", "with AC-coupled PV"])
def test_gx_without_its_multi_knows_no_ac_power(gx, gx_registers, load_w):
    gx_registers.update(dict.fromkeys(range(817, 827), 0) | {817: load_w})
    lost = {"load_kw", "load_phase_kw", "grid_kw", "generator_kw", "generator_connected", "generator_running"}
    assert GX.readings - read_all(gx).keys() == lost


@pytest.mark.parametrize(
    ("deciamps", "watts", "soc", "lost"),
    [
        (150, 795, 0, {"battery_soc_pct"}),
        (0xFF83, 0xFD72, 0, {"battery_soc_pct"}),
        (0, 0, 0, {"battery_soc_pct", "battery_a", "battery_kw"}),
        (0, 0, 1, set()),
    ],
)
def test_gx_without_its_shunt_still_gives_the_voltage(gx, gx_registers, deciamps, watts, soc, lost):
    gx_registers.update({841: deciamps, 842: watts, 843: soc})
    assert GX.readings - read_all(gx).keys() == lost


@pytest.mark.parametrize(
    ("ac_pv_w", "pv_kw"),
    [
        ([1000, 200, 30, 4, 0, 0, 0, 0, 500], 41.734),
        ([0xFFFD, *[0] * 8], 39.997),  # a PV inverter's standby draw
        ([3000, 0, 0], 43),  # the rest is refused
        ([], 40),
    ],
)
def test_gx_adds_the_ac_coupled_pv_that_it_has(gx, gx_registers, ac_pv_w, pv_kw):
    gx_registers.update(enumerate(ac_pv_w, 808))
    assert {name: value for request in gx.requests for name, value in request().items()}["pv_kw"] == pv_kw


def test_gx_can_leave_ac_coupled_pv_to_another_device(register_server, connect, gx_registers):
    gx_registers.update({808: 3000, 809: 0, 810: 0})
    profile = load_profile("victron-gx", Path(), {"ac_pv": False})
    assert read_all(connect(register_server(100, gx_registers), profile))["pv_kw"] == 40


def test_a_refused_block_loses_only_its_own_readings(gx, gx_registers):
    del gx_registers[806]
    assert GX.readings - read_all(gx).keys() == {"relay_1", "relay_2"}


@pytest.mark.parametrize(("limit_a", "raw"), [(59.9, 59), (0, 0), (-1, 0), (1e6, 32767), (math.inf, 0xFFFF)])
def test_gx_charge_limit(gx, gx_registers, limit_a, raw):
    gx_registers[2705] = 7
    expected = gx_registers | {2705: raw}
    gx.write("charge_limit_a", limit_a)
    assert gx_registers == expected


def test_waveshare_example_frames(scripted, connect):
    switch_on, read_coils = bytes.fromhex("01050000FF008C3A"), bytes.fromhex("0101000000083DCC")
    replies = {switch_on: switch_on, read_coils: bytes.fromhex("0101014191B8")}
    received = []

    def board(request):
        received.append(request)
        yield replies[request]

    driver = connect(scripted("serial", board), WAVESHARE)
    driver.write("relay_1", 1)
    assert received == [switch_on, read_coils]
    assert read_all(driver) == {f"relay_{n}": n in (1, 7) for n in range(1, 9)}


def test_midnite(register_server, connect):
    registers = {4114: 541, 4115: 980, 4116: 231, 4117: 52, 4118: 1250}
    assert read_all(connect(register_server(10, registers), MIDNITE)) == {"battery_v": 54.1, "wind_kw": 1.25}
    assert not MIDNITE.controls


def test_midnite_dump_of_a_real_unit(shared, register_server, connect):
    (capture,) = json.loads((shared / "devices/captures/midnite.json").read_text())
    data = bytes.fromhex(capture["response_hex"])[9:]
    registers = {4114 + n: int.from_bytes(data[2 * n : 2 * n + 2]) for n in range(len(data) // 2)}
    assert read_all(connect(register_server(10, registers), MIDNITE)) == {
        "battery_v": capture["expect"]["battery_voltage_V"],
        "wind_kw": capture["expect"]["charge_power_W"] / 1000,
    }


@pytest.mark.parametrize(
    ("order", "entry", "words", "value"),
    [
        ("high", 'type = "f32"', [0x4366, 0x3334], 230.2),
        ("low", 'type = "f32"', [0x3334, 0x4366], 230.2),
        ("high", 'type = "f32"', [0x7FC0, 0], None),
        ("high", 'type = "f32"', [0xFF80, 0], None),
        ("high", 'type = "u32"', [1, 2], 65538),
        ("low", 'type = "s32", scale = 0.01', [0xFF38, 0xFFFF], -2),
        ("high", 'type = "s16", scale = -0.1', [0xFFF6, 0], 1),
        ("high", "scale = 0.1, offset = -100", [1253, 0], 25.3),
        ("high", "mask = 0xFF00", [0x0403, 0], 4),
        ("low", 'type = "u32", mask = 0x10000', [0, 3], 1),
        ("high", "mask = 0x0C, codes = { 0x2 = 1 }, otherwise = 0", [0b1001, 0], 1),
        ("high", 'type = "s16", codes = { -1 = 5 }', [0xFFFF, 0], 5),
        ("high", "codes = { 1 = 5 }", [2, 0], None),
        ("high", 'type = "s16", unknown = [0x8000]', [0x8000, 0], None),
        ("high", 'type = "s16", unknown = [-32768]', [0x8000, 0], None),
        ("high", 'type = "u32", unknown = [0xFFFFFFFF]', [0xFFFF, 0xFFFF], None),
    ],
)
def test_a_users_own_reading(own_profile, register_server, connect, order, entry, words, value):
    profile = own_profile(f"""
        version = 1
        word_order = "{order}-first"
        [[blocks]]
        table = "input"
        start = 0x3100
        count = 2
        readings.generator_v = {{ address = 0x3100, {entry} }}
    """)
    (request,) = connect(register_server(1, dict(enumerate(words, 0x3100)), 4), profile).requests
    assert request() == ({} if value is None else {"generator_v": value})


def test_a_users_own_controls(own_profile, register_server, connect):
    profile = own_profile("""
        version = 1
        word_order = "low-first"
        [[blocks]]
        table = "holding"
        start = 20
        count = 3
        controls.accept_input = { address = 20, on = 3, off = 2 }
        controls.input_limit_a = { address = 21, type = "u32", scale = 0.1, step = 0.5, min = 4, max = 50 }
    """)
    registers = {20: 3, 21: 9, 22: 9}
    driver = connect(register_server(1, registers), profile)
    driver.write("accept_input", 0)
    driver.write("input_limit_a", 16.9)
    assert registers == {20: 2, 21: 165, 22: 0}
