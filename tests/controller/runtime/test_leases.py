"""Relays that are held by renewing the board's own timer."""

from contextlib import ExitStack
from itertools import pairwise
from math import inf

import pytest

from controller.config.site_file import load_site
from controller.config.wiring import Equipment, Wire
from controller.runtime.bus import Bus
from controller.runtime.setpoints import Setpoint
from drivers.catalogue import load_profile
from drivers.files import InputError
from drivers.transport.connection import Connection
from tests.controller.runtime.test_line import PROFILE, TIMEOUT_S, Line
from tests.support.bench import eventually, generator_is, write_site
from tests.support.mocks import SOC
from tests.support.rigs import RUN, SHED, TRUSTING

LEASED = "channel = 1 }", "channel = 1, lease_s = 8 }"


def running(rig):
    plant = rig(TRUSTING, LEASED)
    plant.registers[SOC] = 33
    plant.start()
    plant.until("loaded")
    return plant


def assert_never_dropped(writes):
    assert all(later.at_s < earlier.at_s + earlier.seconds for earlier, later in pairwise(writes))


def test_a_run_is_held_by_renewals_and_ended_at_once(rig):
    plant = running(rig)
    assert plant.run(20)["alarms"] == []
    assert {write.seconds for write in plant.mocks.writes} == {8}
    assert [b.at_s - a.at_s for a, b in pairwise(plant.mocks.writes)] == pytest.approx([2] * 10, abs=0.11)
    plant.registers[SOC] = 55
    plant.until("stopping")
    assert not plant.mocks.closed(RUN)
    plant.run(10)
    assert plant.mocks.told(RUN)[-2:] == [1, 0]


def test_a_hung_tick_ends_the_lease_although_the_bus_still_works(rig):
    plant = running(rig)
    for _ in range(30):
        plant.clock.now_s += 0.5
        for bus in plant.daemon.buses:
            bus.poll()
            bus.command()
    assert plant.mocks.opens_s[RUN] <= plant.clock.now_s - 5


def test_a_quick_restart_adopts_the_run(rig):
    plant = running(rig)
    plant.registers[SOC] = 45  # which would not start it
    plant.kill()
    plant.clock.now_s += 5
    plant.start()
    assert plant.run(10)["generator"]["state"] == "loaded"
    assert plant.mocks.closed(RUN)
    assert_never_dropped(plant.mocks.writes)


def test_a_board_that_drops_the_relay_at_each_renewal_is_an_alarm(rig):
    plant = running(rig)
    answer = plant.mocks._board

    def toggling(request):
        was_closed, reply = plant.mocks.closed(RUN), answer(request)
        if was_closed and request[0] == 5:
            plant.mocks.opens_s[RUN] = 0.0
        return reply

    plant.mocks._board = toggling
    plant.run(8)
    assert "output_failed" in plant.alarms()


def test_renewals_go_on_while_other_devices_time_out_and_one_is_lost(tmp_path, monkeypatch):
    renewed_s, wanted = [], {("1", "relay_1"): Setpoint(1.0)}

    class Slow(Line):
        def _reply(self, request):
            if request[:2] == b"\x01\x06":
                renewed_s.append(self.clock.now_s)
                self.registers[1][1] = 1
                if len(renewed_s) != 4:
                    return request[:6]
            elif request[0] == 1:
                return super()._reply(request)
            self.clock.now_s += 2  # as a timeout of 1 s holds the line
            self.bus.want(wanted)  # the tick goes on meanwhile
            return None

    pulse = "[pulse]\nfunction = 6\naddress = 1\nbase = 0x0600\nstep_s = 1\nmax_steps = 255\n"
    (tmp_path / "board.toml").write_text(PROFILE.format(timeout_s=TIMEOUT_S, poll_s=0) + pulse)
    with ExitStack() as stack:
        line, profile = Slow(tmp_path, stack, monkeypatch, [0]), load_profile("board.toml", tmp_path, {})
        connection = Connection("serial", path=line.path, baud=115200)
        devices = [Equipment(str(unit), profile, connection, unit) for unit in (2, 3, 1)]
        line.bus = Bus(devices, [Wire("shed", "1", "relay_1", "hold", lease_s=8)], 1, line.clock, lambda: None)
        stack.callback(line.bus.close)
        while line.clock.now_s < 40:
            line.bus.want(wanted)
            line.run(1)
    del renewed_s[3]
    assert max(later - earlier for earlier, later in pairwise([*renewed_s, line.clock.now_s])) < 8


@pytest.mark.parametrize(("on_exit", "left_s"), [("", 600), (', on_exit = "off"', 0)])
def test_an_exit_leaves_a_full_lease_unless_told_otherwise(live, on_exit, left_s):
    plant = live(("channel = 3 }", f"channel = 3, lease_s = 600{on_exit} }}"))
    plant.mocks.opens_s[SHED] = inf
    plant.start()
    eventually(lambda: plant.mocks.writes)
    plant.stop()
    assert [(write.channel, write.seconds) for write in plant.mocks.writes] == [(SHED, 600), (SHED, left_s)]


def test_after_a_real_kill_the_generator_stops(live):
    plant = live(("channel = 1 }", "channel = 1, lease_s = 5 }"))
    plant.registers[SOC] = 33
    plant.start()
    plant.until(generator_is("loaded"))
    plant.kill()
    eventually(lambda: not plant.mocks.running())
    assert 0 not in plant.mocks.told(RUN)


@pytest.mark.parametrize(
    ("edits", "words"),
    [
        ([('"gx" }', '"gx", lease_s = 60 }')], "only a relay"),
        ([('"relays", channel = 1', '"gx", channel = 1, lease_s = 60')], "cannot time this output"),
        ([("channel = 3", "channel = 3, lease_s = 3600")], "at most 3276.7"),
        ([LEASED, ("interval_s = 0.1\nstale_after_s = 3", "interval_s = 5")], "at least 20"),
        ([("channel = 1", 'channel = 1, lease_s = 60, on_exit = "on"')], "cannot stay on"),
        ([("dump_load = {", "generator_input = { lease_s = 60,")], "the clinic needs it"),
        ([("dump_load = {", "grid_input = { lease_s = 60,"), ("[web]", "[grid]\n[web]")], "the clinic needs it"),
    ],
)
def test_an_unsound_lease_is_refused(tmp_path, edits, words):
    with pytest.raises(InputError, match=rf"line \d+: .*lease_s.*{words}"):
        load_site(write_site(tmp_path, "tcp", *edits)[0])
