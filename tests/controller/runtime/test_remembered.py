"""What a restart cannot read from the plant: the writes of the day, and relays that say nothing back."""

import shutil
from dataclasses import fields
from functools import partial

import pytest
from msgspec.structs import replace

from controller.runtime import write_budget
from controller.runtime.output_writer import RESEND_S
from drivers.modbus.driver import ModbusProfile
from tests.support.mocks import BATTERY_DECIDEGREES, SOC
from tests.support.rigs import BATTERY_PROBE, RUN, TRUSTING


def test_the_budget_and_its_alarm_survive_a_kill(rig, monkeypatch):
    monkeypatch.setattr(write_budget, "DAILY_WRITES", 3)
    plant = rig(BATTERY_PROBE)
    plant.start()
    for temp_c in (56, 25):
        assert plant.alarms() == []
        plant.registers[BATTERY_DECIDEGREES] = 10 * temp_c
        plant.run(3)
        plant.restart()
    (alarm,) = plant.run(1)["alarms"]
    assert plant.mocks.limits == [60, 0, 60]
    assert "charge_limit_a of gx has had its writes for the day" in alarm["message"]
    plant.clock.now_s += write_budget.DAY_S
    assert plant.run(6)["alarms"] == []


def test_restarts_do_not_renew_the_tries_of_a_setting_that_does_not_stick(rig):
    plant = rig()
    plant.mocks.deaf = {"gx"}
    plant.start()
    plant.run(3)
    tries = len(plant.mocks.limits)
    for _ in range(5):
        plant.restart()
    assert (len(plant.mocks.limits), plant.alarms()) == (tries, ["output_failed"])


class Unreadable(ModbusProfile):
    """The board, with all that it says of relay 1 thrown away."""

    @classmethod
    def of(cls, profile):
        given = {field.name: getattr(profile, field.name) for field in fields(profile)}
        return cls(**given | {"readings": profile.readings - {"relay_1"}})

    def driver(self, link, unit):
        driver = super().driver(link, unit)
        driver.requests = [partial(without_relay_1, request) for request in driver.requests]
        return driver


def without_relay_1(request):
    return {name: value for name, value in request().items() if name != "relay_1"}


@pytest.fixture
def unreadable(rig):
    """A plant whose run relay cannot be read back, and whose generator has a running signal."""
    plant = rig(
        TRUSTING,
        ('"waveshare-relay"', '"waveshare-relay-inputs"'),
        ("[outputs]", '[inputs]\ngenerator_running = { device = "relays", channel = 1 }\n[outputs]'),
    )
    devices = plant.installation.wiring.devices
    profile = devices["relays"].profile
    devices["relays"] = replace(devices["relays"], profile=Unreadable.of(profile))
    return plant


def running(plant):
    plant.registers[SOC] = 33
    plant.start()
    plant.until("loaded")
    plant.registers[SOC] = 45  # which would not start it
    plant.run(0.2)
    plant.kill()
    plant.mocks.writes.clear()
    return plant


@pytest.mark.parametrize("forget", [lambda folder: None, shutil.rmtree])
def test_a_restart_finishes_the_run_without_a_glitch(unreadable, forget):
    forget(running(unreadable).state_dir)
    unreadable.start()
    assert (unreadable.run(3)["generator"]["state"], unreadable.mocks.told(RUN)) == ("loaded", [1])
    unreadable.registers[SOC] = 55
    unreadable.until("stopped")
    assert unreadable.mocks.told(RUN) == [1, 0]


def test_a_relay_that_a_power_cut_has_dropped_is_not_closed_from_memory(unreadable):
    running(unreadable).mocks.opens_s[RUN] = 0.0
    unreadable.start()
    unreadable.run(0.5)
    assert set(unreadable.mocks.told(RUN)) == {0}


def test_a_generator_started_by_hand_is_still_known_as_such_after_a_restart(unreadable):
    unreadable.start()
    unreadable.mocks.generator_running = True
    unreadable.until("running_by_hand")
    unreadable.restart()
    assert (unreadable.run(2)["generator"]["state"], set(unreadable.mocks.told(RUN))) == ("running_by_hand", {0})


def test_it_is_written_again_now_and_then_and_after_the_board_was_away(unreadable):
    unreadable.start()
    unreadable.run(2)
    assert unreadable.mocks.told(RUN) == [0]
    unreadable.clock.now_s += RESEND_S
    unreadable.run(1)
    assert unreadable.mocks.told(RUN) == [0, 0]
    unreadable.mocks.silent = {"board"}
    unreadable.run(0)
    unreadable.mocks.silent = set()
    unreadable.run(1)
    assert unreadable.mocks.told(RUN) == [0, 0, 0]
