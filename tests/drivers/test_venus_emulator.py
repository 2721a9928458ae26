"""The emulated GX behaves as Victron's own software does."""

import math
import socket
import struct
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import pytest

from drivers.catalogue import load_profile
from drivers.device import DeviceError
from sim.bench.emulators import Emulated, serve
from tests.drivers.polling import read_all
from tests.support.bench import eventually

PROFILE = load_profile("victron-gx", Path(), {"vebus": 227, "generator": 100})
PLANT = {
    **{"load_kw": 1.5, "pv_kw": 2, "grid_kw": 0, "generator_kw": 0, "generator_connected": 0},
    **{"battery_v": 52.4, "battery_a": 8, "battery_soc_pct": 99.6},
}
ON_GENERATOR = {"generator_kw": 3, "generator_connected": 1, "grid_kw": 0}
ON_GRID = {"generator_kw": 0, "generator_connected": 0, "grid_kw": 1.2}


class Gx:
    """An emulated GX, with the real driver and a bare Modbus master in front of it."""

    def __init__(self, connection, connect, cleanup, speed):
        self.plant, self.writes = dict(PLANT), []
        device = Emulated(connection, PROFILE, None, self.plant.copy, lambda *write: self.writes.append(write))
        cleanup.enter_context(serve([device], speed))
        self.driver = connect(connection, PROFILE)
        self.impatient = connect(connection, replace(PROFILE, apply_s=0.2))
        self._master = cleanup.enter_context(closing(socket.create_connection((connection.host, connection.port), 10)))

    def ask(self, function, address, word, unit=100):
        self._master.sendall(struct.pack(">HHHBBHH", 1, 0, 6, unit, function, address, word))
        return self._master.recv(260)[7:]

    def words(self, address, count=1, unit=100):
        return list(struct.unpack(f">{count}H", self.ask(3, address, count, unit)[2:]))

    def fault(self, name, active=True):
        self.plant[f"fault:gx_{name}"] = float(active)
        return read_all(self.driver)


@pytest.fixture
def start(connection_for, connect, cleanup):
    return lambda speed: Gx(connection_for("tcp"), connect, cleanup, speed)


@pytest.fixture
def gx(start):
    return start(1)


def test_a_write_is_answered_before_it_is_applied(start):
    gx = start(speed=1e-4)
    assert gx.ask(6, 2705, 45) == struct.pack(">BHH", 6, 2705, 45)
    assert (gx.words(2705), gx.writes) == ([0xFFFF], [])


def test_a_refused_write_is_answered_too(gx):
    gx.fault("refuses_writes")
    with pytest.raises(DeviceError, match="did not stick"):
        gx.impatient.write("relay_2", 1)
    gx.fault("refuses_writes", False)
    gx.driver.write("relay_1", 1)
    assert gx.writes == [("relay_1", 1)]


def test_values_are_rounded_and_spread_as_on_a_gx(gx):
    gx.plant |= {"ac_pv_kw": 1.2, "load_phase_kw": 0.901}
    assert (gx.words(843), gx.words(808), gx.words(850), gx.words(817, 3)) == ([100], [1200], [800], [901, 300, 299])
    assert read_all(gx.driver)["pv_kw"] == 2


@pytest.mark.parametrize("by_fault", [True, False])
def test_a_lost_shunt_and_a_lost_multi_read_zero(gx, by_fault):
    gx.plant |= ON_GENERATOR
    if by_fault:
        gx.plant |= {"fault:gx_shunt_lost": 1, "fault:gx_multi_lost": 1}
    else:
        for name in ("battery_soc_pct", "load_kw", *ON_GENERATOR):
            del gx.plant[name]
    assert gx.words(843) + gx.words(817, 10) + gx.words(31, 3, unit=227) == [0] * 14
    readings = read_all(gx.driver)
    assert readings.keys().isdisjoint({"battery_soc_pct", "load_kw", "generator_kw", "inverter_on"})
    assert readings["battery_v"] == 52.4


@pytest.mark.parametrize("supply", [ON_GENERATOR, ON_GRID | {"grid_kw": 3}], ids=["as it is", "renamed by the plant"])
def test_a_generator_on_an_input_labelled_grid(gx, supply):
    assert gx.words(2711, 2) == [2, 1]
    gx.plant |= supply
    readings = gx.fault("input_mislabelled")
    assert (readings["grid_kw"], readings["generator_kw"], readings["generator_connected"]) == (3, 0, 0)
    assert gx.words(2711) + gx.words(826) == [1, 1]


def test_the_input_limit_belongs_to_the_active_input(gx):
    for supply, amps in ((ON_GENERATOR, 12), (ON_GRID, 8)):
        gx.plant |= supply
        assert gx.words(22, unit=227) == [160]
        gx.driver.write("input_limit_a", amps)
    gx.plant |= ON_GENERATOR
    assert gx.words(22, unit=227) == [120]
    assert gx.writes == [("input_limit_a", 12), ("grid_input_limit_a", 8)]


def test_without_dvcc_the_limit_reads_back_but_limits_nothing(gx):
    gx.driver.write("charge_limit_a", 40)
    gx.fault("dvcc_off")
    gx.driver.write("charge_limit_a", 20)
    assert (gx.words(2705), gx.writes) == ([20], [("charge_limit_a", 40), ("charge_limit_a", math.inf)])
    gx.fault("dvcc_off", False)
    assert gx.writes[2:] == [("charge_limit_a", 20)]


def test_the_manual_start_is_shared_with_the_screen(gx):
    assert gx.fault("started_at_screen")["generator_run"] == 1
    gx.driver.write("generator_run", 0)
    assert (gx.words(3500), gx.writes) == ([0], [("generator_run", 1), ("generator_run", 0)])


def test_a_relay_that_is_not_on_manual_reopens(gx):
    gx.driver.write("relay_1", 1)
    assert gx.fault("relay_not_manual")["relay_1"] == 0
    gx.ask(6, 806, 1)
    eventually(lambda: len(gx.writes) == 4)
    assert gx.writes == [("relay_1", 1), ("relay_1", 0)] * 2
