"""A Pi that boots days behind, and whose clock then steps both ways."""

import pytest

from tests.support.mocks import SOC
from tests.support.rigs import RUN, TRUSTING

DAY_S = 86400


def test_timers_and_hours_ignore_the_wall_clock_and_no_exercise_run_comes(rig):
    plant = rig(TRUSTING, ("min_run_s = 1", "min_run_s = 20\nexercise_every_days = 1"))
    clock = plant.clock
    clock.epoch_s += 12 * 3600 - 3 * DAY_S  # noon, when an exercise run would be welcome
    clock.vouched, plant.registers[SOC] = False, 33
    assert not plant.start()["clock_synchronised"]
    plant.until("warming")
    plant.registers[SOC] = 55
    for step_s, vouched in ((3 * DAY_S, True), (-40 * DAY_S, False), (400 * DAY_S, False), (-360 * DAY_S, True)):
        clock.epoch_s += step_s
        clock.vouched = vouched
        status = plant.run(10)
        assert status["clock_synchronised"] == vouched
    began, ended = plant.mocks.writes
    assert ended.at_s - began.at_s == pytest.approx(20.5, abs=0.3)
    assert status["generator"]["run_hours"] * 3600 == pytest.approx(22.5, abs=0.5)  # a stop takes 2 s to confirm
    assert status["time"].startswith("2026-01-01T12:00")

    clock.epoch_s += 30 * DAY_S
    plant.restart()
    plant.run(5)
    assert (plant.mocks.told(RUN), plant.raised()) == ([1, 0], [])


@pytest.mark.parametrize(
    ("vouched", "setting", "state"),
    [(True, "false", "stopped"), (False, "false", "loaded"), (False, "true", "stopped")],
)
def test_quiet_hours_need_a_clock_that_can_be_trusted(rig, vouched, setting, state):
    plant = rig(
        ("min_run_s = 1", "min_run_s = 1\nquiet_hours = [22, 6]"), ("[control]", f"[control]\ntrust_clock = {setting}")
    )
    plant.clock.vouched, plant.registers[SOC] = vouched, 34
    plant.start()
    assert plant.run(3)["generator"]["state"] == state


def test_a_clock_that_was_right_stays_trusted_offline(rig):
    plant = rig(("interval_s = 0.1\nstale_after_s = 3", "interval_s = 10"))
    plant.start()
    plant.clock.vouched = False
    assert plant.run(200)["clock_synchronised"]
