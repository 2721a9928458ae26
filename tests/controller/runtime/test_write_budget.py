"""Days in the life of one control, on a device that is only a number."""

from contextlib import suppress
from math import inf, sin
from types import SimpleNamespace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.config.wiring import Wire
from controller.runtime.output_writer import Output
from controller.runtime.setpoints import Setpoint
from controller.runtime.write_budget import DAILY_WRITES, DAY_S, STARVED_WAIT_S, Written
from drivers.device import DeviceError


class Knob:
    def __init__(self, output="charge_limit", value=inf, expires_s=None):
        control = SimpleNamespace(stored=True, expires_s=expires_s, settle=float)
        profile = SimpleNamespace(controls={"knob": control}, readings={"knob"})
        self.output = Output(Wire(output, "device", "knob", "hold"), profile, 1)
        self.value, self.now_s, self.writes, self.deaf = value, 0, 0, False

    def write(self, control, value):
        self.writes += 1
        if self.deaf:
            raise DeviceError("did not stick")
        self.value = value

    def want(self, value, seconds=1, step_s=1, planned=False):
        for _ in range(0, seconds, step_s):
            self.output.held, self.output.tried = self.value, None
            setpoint = Setpoint(value(self.now_s) if callable(value) else value, planned=planned)
            if self.output.due(setpoint, self.now_s):
                with suppress(DeviceError):
                    self.output.send(self, setpoint, self.now_s)
            self.now_s += step_s
        return self.value

    def spent(self):
        self.output.written = Written(self.value, (self.now_s,) * DAILY_WRITES)
        return self

    def failed(self):
        return self.output.failed(self.now_s)


def test_a_setpoint_held_all_day_is_written_once():
    knob = Knob()
    knob.want(60, DAY_S, 60)
    assert (knob.writes, knob.failed()) == (1, False)


def test_a_limit_falls_at_once_and_is_back_within_seconds():
    knob = Knob()
    for _ in range(5):
        assert knob.want(0) == 0
        assert knob.want(60, 4) == 60


@pytest.mark.parametrize(("low", "period_s"), [(30, 40), (0, 40), (30, 600), (30, 3000)])
def test_a_limit_that_wavers_all_day_stays_inside_the_budget(low, period_s):
    knob = Knob()
    knob.want(lambda now_s: 60 if now_s % period_s < period_s / 2 else low, DAY_S, 20)
    assert 24 < knob.writes <= DAILY_WRITES + 1  # the last rise may still fall


def test_a_fluctuating_limit_is_not_left_at_zero():
    knob = Knob(value=0).spent()
    assert 60 in [knob.want(60 * (sin(turn) > 0), 10, 10) for turn in range(370)]


@settings(derandomize=True, max_examples=50, deadline=None)
@given(st.lists(st.tuples(st.integers(0, 60), st.integers(1, 20)), max_size=30), st.booleans())
def test_a_limit_is_never_above_what_is_wanted(setpoints, spent):
    knob = Knob().spent() if spent else Knob()
    assert all(knob.want(amps, seconds) <= amps for amps, seconds in setpoints)


def test_with_the_budget_spent_a_limit_falls_and_rises_only_to_let_the_battery_charge():
    knob = Knob(value=60).spent()
    assert (knob.want(30), knob.want(60, 7200, 60), knob.failed()) == (30, 30, True)
    assert (knob.want(0), knob.want(60, STARVED_WAIT_S)) == (0, 60)
    knob.want(60, DAY_S, 600)
    assert not knob.failed()


def test_with_the_budget_spent_a_relay_still_moves_at_once():
    knob = Knob("generator_run", 0).spent()
    assert [knob.want(value) for value in (1, 0, 1, 0)] == [1, 0, 1, 0]


def test_a_setting_that_does_not_stick_is_retried_all_day_inside_the_budget():
    knob = Knob()
    knob.deaf = True
    knob.want(60, DAY_S, 10)
    assert 48 <= knob.writes < 70
    assert knob.failed()
    knob.deaf = False
    assert (knob.want(60, 1800, 10), knob.failed()) == (60, False)


def test_a_setting_that_something_else_keeps_undoing_is_not_fought_all_day():
    knob = Knob()
    for _ in range(DAY_S // 30):
        knob.want(60, 20, 10)
        knob.value = 100
        knob.want(60, 10, 10)
    assert knob.writes < 70
    assert knob.failed()


def test_a_new_start_does_not_wait_for_the_back_off_of_an_old_one():
    knob = Knob("generator_run", 0)
    knob.deaf = True
    knob.want(1, 4000, 10)
    knob.want(0)
    knob.deaf = False
    assert knob.want(1) == 1


def test_a_setting_that_expires_is_refreshed_and_has_no_budget():
    knob = Knob(value=60, expires_s=60)
    knob.want(60, 3600)
    assert (knob.writes, knob.failed()) == (180, False)


def test_a_relay_that_never_holds_stays_inside_the_budget_however_often_a_start_is_tried():
    knob = Knob("generator_run", 0)
    while knob.now_s < DAY_S:
        for _ in range(9):
            knob.want(1, 10, 10)
            knob.value = 0
        knob.want(0, 60, 10)
    assert knob.writes < DAILY_WRITES
    assert knob.failed()


def test_each_step_of_the_ramp_is_written_at_once_in_ten_runs_a_day():
    knob = Knob("generator_limit", 16)
    for _ in range(10):
        for amps in (5, 10, 15, 20, 16):
            assert knob.want(amps, planned=True) == amps
            knob.now_s += 29
        knob.now_s += 7200
    assert not knob.failed()
