"""A GX's input limit, manual start and relays, which others use too."""

import json
import struct

import pytest

from controller.config.site import Inverter
from controller.runtime.setpoints import watts_per_input_amp
from controller.runtime.state_file import COPIES, seal
from tests.support.bench import eventually, generator_is
from tests.support.mocks import AC_SOURCE, SOC
from tests.support.rigs import TRUSTING

LIMIT, RELAY, MANUAL_START = 22, 806, 3500
GRID, GENERATOR, NONE = 1, 2, 240
SERVICES = '"victron-gx"', '"victron-gx"\noptions = { vebus = 100, generator = 100, max_input_a = 22 }'
LIMITED = 'charge_limit = { device = "gx" }', 'generator_limit = { device = "gx" }'
STARTED_BY_GX = '{ device = "relays", channel = 1 }', '{ device = "gx" }'
ON_GX_RELAY = '{ device = "relays", channel = 1 }', '{ device = "gx", channel = 1 }'


class Gx:
    """Adds these registers to the mock. Limits are in tenths of an amp. With no `generator_limit`, one is shared."""

    def __init__(self, plant, grid_limit=80, generator_limit=None):
        self.mocks, self.writes, self.idle_source = plant.mocks, [], GRID
        self.limits = {GRID: grid_limit} | ({GENERATOR: generator_limit} if generator_limit else {})
        self.relay_holds_s, self._relay_closed_s = float("inf"), None
        self.mocks.registers |= dict.fromkeys([*range(31, 37), RELAY, RELAY + 1, MANUAL_START], 0) | {31: 9, 33: 3}
        self._plain, self.mocks._gx = self.mocks._gx, self._answer

    def told(self, address):
        return [word for at, word, _ in self.writes if at == address]

    def _answer(self, request):
        function, address, word = struct.unpack(">BHH", request[:5])
        registers, source = self.mocks.registers, GENERATOR if self.mocks.running() else self.idle_source
        active = source if source in self.limits else GRID
        if function == 6 and address in (LIMIT, RELAY, MANUAL_START):
            self.writes.append((address, word, source))
            registers[address] = word
            if address == LIMIT:
                self.limits[active] = word
            if address == RELAY:
                self._relay_closed_s = self.mocks.time_s()
            if address == MANUAL_START:
                self.mocks.generator_running = bool(word)
            return request[:5]
        if registers[RELAY] and self.mocks.time_s() - self._relay_closed_s >= self.relay_holds_s:
            registers[RELAY] = 0
        registers[LIMIT] = self.limits[active]
        reply = self._plain(request)
        return reply[:-2] + source.to_bytes(2) if address + word == AC_SOURCE + 1 else reply


def start_run(plant):
    plant.registers[SOC] = 33
    plant.until("loaded")
    plant.run(25)


def end_run(plant):
    plant.registers[SOC] = 55
    plant.until("stopped")
    plant.run(25)


@pytest.mark.parametrize("grid_limit", [80, 320])  # below the generator's, and above max_input_a
def test_a_single_limit_is_borrowed_for_the_run_and_given_back(rig, grid_limit):
    plant = rig(TRUSTING, SERVICES, LIMITED)
    gx = Gx(plant, grid_limit)
    plant.start()
    plant.run(3)
    assert gx.writes == []
    start_run(plant)
    assert gx.limits[GRID] != grid_limit and gx.limits[GRID] <= 217
    end_run(plant)
    assert (gx.limits[GRID], plant.raised()) == (grid_limit, [])


def test_the_grids_own_input_is_never_written(rig):
    plant = rig(TRUSTING, SERVICES, LIMITED)
    gx = Gx(plant, 320, generator_limit=300)
    plant.start()
    start_run(plant)
    plant.mocks.generator_running = False  # the inverter changes to the grid between two ticks
    plant.run(0.4)
    plant.mocks.generator_running = None
    end_run(plant)
    assert {source for *_, source in gx.writes} == {GENERATOR}
    assert gx.limits[GENERATOR] <= 217


def test_the_limit_is_given_back_after_a_kill_and_a_persons_change_is_kept(rig):
    plant = rig(TRUSTING, SERVICES, LIMITED)
    gx = Gx(plant)
    plant.start()
    start_run(plant)
    plant.restart()
    plant.kill()
    plant.mocks.opens_s[1], plant.registers[SOC] = 0, 55
    assert gx.limits[GRID] != 80
    plant.start()
    plant.run(10)
    assert gx.limits[GRID] == 80
    gx.limits[GRID] = 100
    plant.run(2)
    start_run(plant)
    end_run(plant)
    assert gx.limits[GRID] == 100


@pytest.mark.parametrize(("grid_limit", "left"), [(80, 80), (320, 217)])
def test_an_exit_in_a_run_gives_back_no_more_than_the_generator_can_carry(live, grid_limit, left):
    plant = live(SERVICES, LIMITED, ("min_run_s = 1", "min_run_s = 100"))
    gx = Gx(plant, grid_limit)
    plant.registers[SOC] = 33
    plant.start()
    plant.until(generator_is("loaded"))
    eventually(lambda: gx.limits[GRID] != grid_limit)
    plant.stop()
    assert gx.limits[GRID] == left


@pytest.mark.parametrize(
    ("phases", "ac_v", "watts"), [(1, 230, 230), (3, 230, 690), (3, 400, 692.8), (3, 120, 360), (1, 400, 400)]
)
def test_an_input_limit_is_the_current_of_each_phase(phases, ac_v, watts):
    assert watts_per_input_amp(Inverter(5, ac_v=ac_v, phases=phases)) == pytest.approx(watts, abs=0.1)


def started_by_gx(rig):
    plant = rig(TRUSTING, SERVICES, STARTED_BY_GX)
    gx = Gx(plant)
    gx.idle_source, plant.mocks.generator_running = NONE, False
    return plant, gx


def start_by_hand(plant):
    plant.registers[MANUAL_START], plant.mocks.generator_running = 1, True


def test_a_manual_start_is_never_cancelled_also_after_a_run_of_ours_and_a_restart(rig):
    plant, gx = started_by_gx(rig)
    plant.start()
    start_run(plant)
    end_run(plant)
    start_by_hand(plant)
    plant.run(5)
    plant.restart()
    assert (plant.run(10)["generator"]["state"], gx.told(MANUAL_START)) == ("running_by_hand", [1, 0])


def test_a_manual_start_from_before_the_first_start_is_left_alone(rig):
    plant, gx = started_by_gx(rig)
    start_by_hand(plant)
    plant.start()
    assert (plant.run(10)["generator"]["state"], gx.writes) == ("running_by_hand", [])


def as_released(path):
    saved = json.loads(path.read_text())["saved"]
    path.write_bytes(seal({key: saved[key] for key in ("memory", "boot_id", "origin_s", "written")}, 1))


@pytest.mark.parametrize("befall", [lambda path: None, as_released, lambda path: path.write_text("{")])
def test_our_own_run_is_adopted_and_stopped_after_a_restart(rig, befall):
    plant, gx = started_by_gx(rig)
    plant.registers[SOC] = 33
    plant.start()  # which ends right after the write
    plant.until("starting")
    plant.kill()
    for name in COPIES:
        befall(plant.state_dir / name)
    plant.registers[SOC] = 45
    plant.start()
    plant.until("loaded")
    end_run(plant)
    assert gx.told(MANUAL_START) == [1, 0]


def test_a_relay_that_is_not_on_manual_is_an_alarm_and_is_unreached(rig):
    plant = rig(ON_GX_RELAY, ("start_timeout_s = 6", "start_timeout_s = 20"))
    gx = Gx(plant)
    gx.idle_source, gx.relay_holds_s, plant.registers[SOC] = NONE, 0.8, 33
    plant.start()
    plant.run(5)
    for _ in range(100):
        plant.run(0)
        assert "output:generator_run" in plant.daemon.latest.state.unreached
    plant.run(60)
    assert "output_failed" in plant.alarms()
    assert len(gx.told(RELAY)) < 20
