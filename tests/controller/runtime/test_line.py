"""Several devices on one serial line, and an adapter that comes and goes."""

import os
import select
import struct
from contextlib import ExitStack, contextmanager
from itertools import pairwise
from threading import Event, Semaphore, Thread

import pytest

from controller.config.wiring import Equipment, Wire
from controller.runtime.bus import Bus
from controller.runtime.device_poller import LONGEST_BACKOFF_S
from controller.runtime.setpoints import Setpoint
from drivers.catalogue import load_profile
from drivers.transport import stream
from drivers.transport.connection import Connection
from sim.bench.emulators.line import serial_line
from tests.campaign import transactions
from tests.support.bench import HandClock
from tests.support.mocks import crc

TIMEOUT_S = 0.12
PROFILE = """version = 1
description = "A box"
timeout_s = {timeout_s}
poll_s = {poll_s}
[[blocks]]
table = "holding"
start = 0
count = 1
readings.battery_v = {{ address = 0 }}
[[blocks]]
table = "holding"
start = 1
count = 2
controls.relay_1 = {{ address = 1, stored = false }}
controls.relay_2 = {{ address = 2, stored = false }}
"""


class Line:
    """Units 1 to 3 on a pty, and a hand-wound bus that asks them."""

    def __init__(self, folder, stack, monkeypatch, polls_s):
        self.path, self.clock = folder / "tty", HandClock()
        self.clock.now_s = 0
        self.registers = {unit: [48, 0, 0] for unit in (1, 2, 3)}
        self.dead, self.ignored, self.refused = set(), set(), set()  # units; and (unit, address)
        self.asked = []  # time, unit, function and address
        self._handled = None  # while plugged in: released for each request that the units have dealt with
        self._keep_in_step(monkeypatch)
        self.adapter = stack.enter_context(ExitStack())
        self.adapter.enter_context(self.plugged())
        devices = []
        for unit, poll_s in enumerate(polls_s, 1):
            (folder / f"{unit}.toml").write_text(PROFILE.format(timeout_s=TIMEOUT_S, poll_s=poll_s))
            profile = load_profile(f"{unit}.toml", folder, {})
            devices.append(Equipment(str(unit), profile, Connection("serial", path=self.path, baud=115200), unit))
        wires = [Wire("shed", each.name, relay, "off") for each in devices for relay in each.profile.controls]
        self.bus = Bus(devices, wires, 1, self.clock, lambda: None)
        stack.callback(self.bus.close)

    def run(self, seconds, step_s=1):
        for _ in range(0, seconds, step_s):
            self.clock.now_s += step_s
            self.bus.poll()
            self.bus.command()

    def times_s(self, unit):
        return [at_s for at_s, whom, *_ in self.asked if whom == unit]

    def ages_s(self, unit):
        return [report and self.clock.now_s - report.at_s for report in self.bus.pollers[str(unit)].reports]

    def _keep_in_step(self, monkeypatch):
        """On a busy machine, a late answer must not pass for silence, nor a late refusal for a timeout.

        So a timeout starts only when the units have dealt with the request, and the bus counts only waits that ran out.
        """
        send, receive, waits_s = stream.Wire.send, stream.Wire.receive, []

        def send_and_wait(wire, data, timeout_s):
            send(wire, data, timeout_s)
            assert self._handled is None or self._handled.acquire(timeout=30)

        def receive_and_count(wire, timeout_s):
            if not (data := receive(wire, timeout_s)) and timeout_s:
                waits_s.append(TIMEOUT_S)
            return data

        monkeypatch.setattr(stream.Wire, "send", send_and_wait)
        monkeypatch.setattr(stream.Wire, "receive", receive_and_count)
        monkeypatch.setattr("controller.runtime.bus.monotonic", lambda: sum(waits_s))

    @contextmanager
    def plugged(self):
        with serial_line(self.path) as fd:
            stop, self._handled = Event(), Semaphore(0)
            (thread := Thread(target=self._serve, args=(fd, stop))).start()
            yield
            stop.set()
            thread.join()
            self._handled = None

    def _serve(self, fd, stop):
        while not stop.is_set():
            if select.select([fd], [], [], 0.01)[0]:
                if reply := self._reply(os.read(fd, 8)):
                    os.write(fd, reply + crc(reply))
                self._handled.release()

    def _reply(self, request):
        unit, function, address, number = struct.unpack(">BBHH", request[:6])
        self.asked.append((self.clock.now_s, unit, function, address))
        if unit in self.dead or (unit, address) in self.ignored:
            return None
        if (unit, address) in self.refused:
            return bytes([unit, function | 0x80, 2])
        if function == 6:
            self.registers[unit][address] = number
            return request[:6]
        words = self.registers[unit][address : address + number]
        return struct.pack(f">BBB{number}H", unit, function, 2 * number, *words)


@pytest.fixture
def line(tmp_path, monkeypatch):
    with ExitStack() as stack:
        yield lambda *polls_s: Line(tmp_path, stack, monkeypatch, polls_s)


def test_each_device_keeps_its_own_pace_and_a_command_does_not_wait_for_it(line):
    line = line(0, 5)
    line.run(12)
    assert (len(set(line.times_s(1))), sorted(set(line.times_s(2)))) == (12, [1, 6, 11])
    line.bus.want({("2", "relay_1"): Setpoint(1.0)})
    line.asked.clear()
    line.run(1)
    assert (line.asked[0][1:], line.registers[2][1]) == ((2, 6, 1), 1)


def test_a_dead_device_with_writes_pending_is_tried_ever_less_often_and_found_again(line):
    line = line(0, 0)
    line.run(1)
    line.dead, line.asked = {1}, []
    line.bus.want({("1", "relay_1"): Setpoint(1.0), ("1", "relay_2"): Setpoint(1.0)})
    for _ in range(55):
        line.run(1)
        assert line.ages_s(2) == [0, 0]
    waits_s = [later - earlier for earlier, later in pairwise(line.times_s(1))]
    assert waits_s == [1, 2, 4, 8, 16, LONGEST_BACKOFF_S]
    line.dead = set()
    line.run(LONGEST_BACKOFF_S + 3)
    assert (line.ages_s(1), line.registers[1], line.bus.pollers["1"].problem) == ([0, 0], [48, 1, 1], None)


def test_two_dead_devices_take_turns(line):
    line = line(0, 0, 0)
    line.dead = {1, 2}
    line.run(1)
    line.asked.clear()
    line.run(2)
    assert (line.times_s(1), line.times_s(2), line.ages_s(3)) == ([2], [3], [0, 0])


def test_a_dead_device_alone_on_its_line_is_tried_at_every_poll(line):
    line = line(0)
    line.dead = {1}
    line.run(4)
    assert line.times_s(1) == [1, 2, 3, 4]


@pytest.mark.parametrize(("habit", "tries"), [("refused", range(8, 9)), ("ignored", range(2, 6))])
def test_a_request_that_always_fails_leaves_only_its_own_readings_unknown(line, habit, tries):
    line = line(0, 0)
    getattr(line, habit).add((1, 0))
    line.run(2)
    for _ in range(6):
        line.run(1)
        assert line.ages_s(1) == [None, 0]
    assert len({at_s for at_s, *request in line.asked if request == [1, 3, 0]}) in tries


def test_an_adapter_that_vanishes_is_taken_up_again_at_the_first_poll(line):
    line = line(0, 0)
    line.run(1)
    line.adapter.close()
    line.bus.want({("2", "relay_1"): Setpoint(1.0)})
    line.run(30)
    assert "plugged in" in line.bus.pollers["1"].problem
    line.adapter.enter_context(line.plugged())
    line.run(1)
    assert (line.ages_s(1), line.ages_s(2), line.registers[2][1]) == ([0, 0], [0, 0], 1)


def test_a_link_that_leads_to_a_new_port_is_followed_though_the_old_one_gives_no_error(line):
    line = line(0)
    line.run(1)
    line.adapter.close()
    with serial_line(line.path):  # a port that hears nothing, and stays open
        line.run(1)
        line.path.unlink()
        with line.plugged():
            line.run(2)
    assert line.ages_s(1) == [0, 0]


@pytest.mark.parametrize("protocol", transactions.PROTOCOLS)
def test_a_hostile_line_gives_the_right_value_or_an_error(protocol):
    tally = transactions.run(protocol, 200 if protocol == "modbus-rtu" else 80, latest=1.4)
    assert tally["wrong"] == 0
    assert tally["right"] > 0 < tally["error"]
