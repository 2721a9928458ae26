import json
import struct
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drivers.catalogue import load_profile
from drivers.codecs.sunspec import MODELS, MOST_MODELS, walk
from drivers.device import DeviceError, open_device, open_link
from drivers.families import sunspec as family
from sim.bench.emulators import Emulated, serve
from tests.fuzz import sunspec as fuzz


def sunspec(**options):
    return load_profile("sunspec", Path(), options)


def model(model_id, length, words=None):
    return [model_id, length, *((words or {}).get(at, 0) & 0xFFFF for at in range(2, length + 2))]


def chain(*models, base=40000, end=(0xFFFF, 0)):
    return dict(enumerate([0x5375, 0x6E53, *(word for each in models for word in each), *end], base))


def poll(driver):
    return {name: value for request in driver.requests for name, value in request().items()}


COMMON = model(1, 65)
INVERTER = model(103, 50, {14: 12345, 15: -1, 38: 4})
METER = model(203, 105, {8: 23010, 15: -2, 16: 499, 17: -1, 18: -58, 19: -18, 20: -40, 21: 0x8000, 22: 1})
BATTERY = model(802, 62, {11: 615, 56: -1, 34: 5230, 59: -2, 44: -125, 61: -1, 45: 50, 46: 100, 47: -654})
PV = {"pv_kw": 1.2345, "pv_curtailed": 0}
BANK = {"battery_soc_pct": 61.5, "battery_v": 52.3, "bms_charge_limit_a": 50, "bms_discharge_limit_a": 100}


@pytest.fixture
def device(register_server, connect):
    return lambda registers, **options: connect(register_server(1, registers), sunspec(**options))


@pytest.mark.parametrize(
    ("registers", "options", "expected"),
    [
        (chain(COMMON, INVERTER), {}, PV),
        (chain(model(1, 66), model(64110, 300), INVERTER, base=0), {}, PV),
        (chain(COMMON, INVERTER, base=50000, end=()), {}, PV),
        (chain(COMMON, INVERTER, end=[0] * 500), {}, PV),
        (chain(COMMON, INVERTER), {"inverter": "wind"}, {"wind_kw": 1.2345}),
        (chain(model(101, 50, {14: 9, 38: 5})), {}, {"pv_kw": 0.009, "pv_curtailed": 1}),
        (chain(model(701, 153, {10: 25, 116: 2, 4: 4})), {}, {"pv_kw": 2.5, "pv_curtailed": 1}),
        (chain(model(701, 153, {10: 1}), INVERTER), {}, PV),
        (chain(model(713, 7, {4: 805, 8: -1})), {}, {"battery_soc_pct": 80.5}),
        (chain(COMMON, INVERTER, COMMON, BATTERY), {}, PV | BANK),
        (chain(COMMON, INVERTER, BATTERY), {}, BANK),  # a hybrid's power is not its PV's
        (chain(COMMON, INVERTER, model(124, 24)), {}, {}),
        (chain(COMMON, INVERTER, BATTERY), {"inverter": "pv", "battery": False}, PV),
        (chain(BATTERY), {"battery_sign": -1}, BANK | {"battery_a": 12.5, "battery_kw": 0.654}),
        (chain(INVERTER, METER), {}, PV),
        (chain(METER), {"meter": "grid"}, {"grid_v": 230.1}),
        (chain(METER), {"meter": "grid", "meter_sign": 1}, {"grid_v": 230.1, "grid_kw": -0.58}),
        (chain(METER), {"meter": "generator"}, {"generator_v": 230.1, "generator_hz": 49.9}),
        (
            chain(model(201, 105), METER),
            {"meter": "load", "meter_sign": -1, "meter_number": 2},
            {"load_kw": 0.58, "load_phase_kw": 0.4, "load_v": 230.1},
        ),
        # Not implemented: a value, a scale factor, a state; then a scale out of range, and a model cut short.
        (chain(model(103, 50, {14: 0x8000, 38: 4})), {}, {"pv_curtailed": 0}),
        (chain(model(103, 50, {14: 5, 15: 0x8000, 38: 0xFFFF})), {}, {}),
        (chain(model(713, 7, {4: 0xFFFF})), {}, {}),
        (chain(model(713, 7, {4: 5, 8: 11})), {}, {}),
        (chain(model(713, 4, {4: 5}), COMMON), {}, {}),
    ],
)
def test_reads_what_the_chain_holds(device, registers, options, expected):
    assert poll(device(registers, **options)) == expected


@pytest.mark.parametrize(
    ("registers", "options", "problem"),
    [
        ({40000: 1, 40001: 2}, {}, "no SunSpec marker"),
        (chain(COMMON, model(113, 60)), {}, "models are: 1, 113"),
        (chain(INVERTER), {"meter": "grid"}, "no SunSpec meter 1"),
        (chain(METER), {"inverter": "pv"}, "no SunSpec inverter"),
        (chain(BATTERY, BATTERY), {}, "2 SunSpec battery models"),
        (chain(*[model(7, 0)] * 200), {}, "does not end"),
        (chain([103, 0xFFFE]), {}, "does not end"),  # would wrap round to itself
    ],
)
def test_says_what_is_wrong_with_a_chain(device, registers, options, problem):
    with pytest.raises(DeviceError, match=problem):
        poll(device(registers, **options))


def test_a_scale_factor_that_changes_comes_with_its_value_in_one_request(register_server, cleanup):
    registers, frames, profile = chain(COMMON, INVERTER), [], sunspec()
    link = open_link(register_server(1, registers), profile, lambda way, _: frames.append(way))
    cleanup.callback(link.close)
    poll(driver := open_device(link, profile, 1))
    frames.clear()
    registers.update(chain(COMMON, model(103, 50, {14: 12345, 15: 0})))
    assert (poll(driver), frames.count("sent")) == ({"pv_kw": 12.345}, 1)


def test_a_chain_that_has_moved_is_walked_again_and_never_misread(device):
    registers = chain(COMMON, INVERTER)
    poll(driver := device(registers))
    registers.update(chain(model(1, 66), INVERTER))
    with pytest.raises(DeviceError, match="no longer at 40069"):
        poll(driver)
    assert poll(driver) == PV


def test_a_device_that_was_away_is_walked_again(device):
    registers = chain(COMMON, INVERTER)
    poll(driver := device(registers))
    registers.clear()
    with pytest.raises(DeviceError):
        poll(driver)
    registers.update(chain(COMMON, INVERTER, COMMON, BATTERY, base=0))
    assert poll(driver) == PV | BANK


def test_a_model_that_appears_later_is_found(device, monkeypatch):
    registers, now_s = chain(COMMON, INVERTER), [0]
    monkeypatch.setattr(family, "monotonic", lambda: now_s[0])
    poll(driver := device(registers))
    registers.update(chain(COMMON, INVERTER, COMMON, BATTERY))
    assert poll(driver) == PV
    now_s[0] += family.REWALK_S
    assert poll(driver) == PV | BANK


def test_a_refused_model_leaves_the_others_known(device):
    registers = chain(COMMON, INVERTER, COMMON, BATTERY)
    del registers[40069 + 14]
    inverter, battery = device(registers).requests
    with pytest.raises(DeviceError, match="refused"):
        inverter()
    assert battery() == BANK


def test_an_absent_unit_is_asked_once(scripted, connect):
    asked = []

    def gateway(request):
        asked.append(request)
        yield request[:4] + bytes([0, 3, request[6], 0x83, 11])

    with pytest.raises(DeviceError, match="gateway got no answer"):
        poll(connect(scripted("tcp", gateway), sunspec()))
    assert len(asked) == 1


def test_it_shares_a_line_with_another_family(connection, cleanup):
    profile = sunspec(meter="generator", meter_sign=-1, meter_number=2, battery_sign=-1)
    relays = load_profile("waveshare-relay", Path())
    plant = BANK | {"pv_kw": 41.2, "pv_curtailed": 1, "battery_a": -20.5, "battery_kw": -1.072}
    plant |= {"generator_v": 231.5, "generator_hz": 50.2, "generator_kw": 3.25}
    devices = [Emulated(connection, profile, 71, lambda: plant, print), Emulated(connection, relays, 2, dict, print)]
    cleanup.enter_context(serve(devices))
    cleanup.callback((link := open_link(connection, relays)).close)
    driver = open_device(link, profile.using(()), 71)
    assert poll(driver) == plant
    assert plant.keys() == profile.readings
    assert poll(open_device(link, relays, 2))["relay_1"] == 0
    del plant["pv_kw"], plant["battery_soc_pct"]
    assert poll(driver) == plant


@pytest.mark.parametrize(
    "options", [{"meter_sign": 1}, {"meter": "load"}, {"battery_sign": 0}, {"inverter": "none", "battery": False}]
)
def test_senseless_options_are_refused(options):
    with pytest.raises(ValueError, match="The options of sunspec are"):
        sunspec(**options)


def test_the_captures(shared, scripted, connect):
    captures = json.loads((shared / "devices/captures/sunspec.json").read_text())
    *frames, meter, refusal = captures
    pairs = {
        int(each["request_hex"][16:20], 16): struct.unpack(">2H", bytes.fromhex(each["response_hex"])[9:])
        for each in frames
    }
    pairs[40121] = (64000, 41273 - 40123)  # stands for the models between, whose headers were not captured
    found = [(each.id, each.length) for each in walk(pairs.__getitem__)]
    assert found[:-1] == [tuple(each["expect"].values()) for each in frames[1:3]]

    body = struct.unpack(">105H", bytes.fromhex(meter["response_hex"])[9:])
    assert list(MODELS[203].decode([203, 105, *body]).values()) == list(meter["expect"].values())

    fronius = scripted("tcp", lambda _: [bytes.fromhex(refusal["response_hex"])])
    with pytest.raises(DeviceError, match=f"exception {refusal['expect']['exception_code']}"):
        poll(connect(fronius, sunspec(), 0x65))


@given(st.sampled_from(sorted(MODELS.keys() - {713})), st.floats(-1e9, 1e9))
def test_power_of_any_size_survives_its_scale_factor(model_id, watts):
    decoded = MODELS[model_id].decode(MODELS[model_id].encode(model_id, {"w": watts}))
    assert decoded == {"w": pytest.approx(watts, rel=2e-4, abs=1e-3)}


@settings(max_examples=200)
@given(st.lists(st.sampled_from([*MODELS, 0, 1, 2, 0x8000, 0xFFFF]) | st.integers(0, 0xFFFF), max_size=MOST_MODELS))
def test_any_chain_is_walked_in_bounds(words):
    fuzz.one_input(struct.pack(f">{len(words)}H", *words))
