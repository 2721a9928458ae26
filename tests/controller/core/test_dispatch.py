"""The other run requests: operator commands, the calendar and the strategy."""

from math import nan

import pytest

from controller.core.dispatch.strategies import STRATEGIES
from controller.core.generator.run_request import RunRequest
from controller.core.operator import Refused
from tests.support.plants import CIRCUITS, Rig, make_site, started

DAY_S = 86400


def at_hour(hour, site, **readings):
    rig = Rig(site, **readings)
    rig.hour = hour
    return rig


QUIET = make_site(generator={"quiet_hours": [22, 6], "exercise_every_days": 7})


@pytest.mark.parametrize(("hour", "starts"), [(21.9, True), (22, False), (3, False), (6, True), (None, True)])
def test_quiet_hours_spend_the_reserve(hour, starts):
    assert at_hour(hour, QUIET).wait(30, battery_soc_pct=27).ever_ran == starts


@pytest.mark.parametrize("readings", [{"battery_soc_pct": 25}, {"battery_v": 45}, {"load_kw": 4}, {"inverter_hot": 1}])
def test_quiet_hours_never_block_a_critical_start(readings):
    assert at_hour(3, QUIET).wait(21, **readings).commands.generator_run


def test_a_charge_in_quiet_hours_is_cut_short():
    rig = started(QUIET).wait(1000, battery_soc_pct=39)
    rig.hour = 23
    assert rig.wait(10).generator_state == "loaded"
    assert rig.wait(1, battery_soc_pct=40).generator_state == "cooling"


def test_an_exercise_run_waits_for_its_day_and_for_daytime():
    rig = at_hour(12, QUIET).jump(7 * DAY_S - 100).wait(50)
    rig.hour = 8
    assert not rig.wait(100).ever_ran
    rig.hour = 10
    assert "exercise" in rig.wait(1).reason
    assert rig.wait(1795, generator_kw=2).generator_state == "loaded"
    assert rig.wait(70).generator_state == "stopping"
    assert rig.wait(1000, generator_kw=0).count("generator_starting") == 1


def test_any_run_puts_off_the_exercise():
    rig = Rig(QUIET).jump(6 * DAY_S).wait(60, generator_kw=2).wait(5, generator_kw=0)
    assert not rig.jump(6 * DAY_S).wait(10).ever_ran


@pytest.mark.parametrize("readings", [{"fuel_pct": 10}, {"generator_auto": 0}])
def test_an_exercise_that_cannot_be_had_is_not_wanted_and_sheds_nothing(readings):
    site = make_site(generator={"exercise_every_days": 7}, loads=CIRCUITS)
    rig = Rig(site, battery_soc_pct=70, **readings).jump(8 * DAY_S).wait(60)
    assert (rig.ever_ran, rig.commands.shed, "wanted" in rig.reason) == (False, (), False)


def test_a_routine_run_ends_at_the_longest_run():
    rig = Rig(make_site(generator={"exercise_every_days": 7, "max_run_s": 1000})).jump(8 * DAY_S).wait(2)
    assert rig.wait(1070, generator_kw=2).wait(1000, generator_kw=0).count("generator_starting") == 1


def test_a_full_charge_first_lifts_the_maximum_soc_for_the_sun_and_then_starts_the_generator():
    rig = Rig(make_site(battery={"soc_max_pct": 90}), battery_soc_pct=90)
    assert rig.jump(14 * DAY_S - 10).wait(1).commands.charge_limit_a == 0
    assert rig.wait(20).commands.charge_limit_a == 60
    assert not rig.jump(3 * DAY_S - 60).wait(1).ever_ran
    assert "full charge" in rig.wait(60).reason
    assert rig.wait(1000, generator_kw=4, battery_soc_pct=98).generator_state == "loaded"
    assert rig.wait(2, battery_soc_pct=100).generator_state == "cooling"


def test_a_full_charge_by_the_sun_spares_the_diesel():
    rig = Rig(battery_soc_pct=95).jump(16 * DAY_S).wait(1, battery_soc_pct=100)
    assert not rig.wait(1, battery_soc_pct=95).jump(16 * DAY_S).wait(10).ever_ran


def test_lifepo4_gets_no_periodic_full_charge():
    assert not Rig(make_site(battery={"chemistry": "lifepo4"})).jump(100 * DAY_S).wait(10).ever_ran


def test_a_charge_that_has_stopped_going_in_is_ended():
    rig = started().wait(1700, battery_soc_pct=75, generator_kw=1.1, battery_a=2)
    assert rig.generator_state == "loaded"
    assert rig.wait(110).generator_state == "cooling"


def test_a_timed_start_ends_by_itself():
    rig = Rig().command("start", duration_s=1200).wait(1)
    assert (rig.commands.generator_run, rig.answer) == (True, "The generator will run for 20 min.")
    assert rig.wait(1190, generator_kw=3).status["generator"]["override_left_s"] == 9
    assert rig.wait(10).generator_state == "cooling"
    assert rig.status["generator"]["override"] is None


def test_a_stop_ends_a_charge_at_once_but_not_a_start_condition():
    rig = started()
    with pytest.raises(Refused, match="29 %"):
        rig.command("stop")
    assert rig.wait(30, battery_soc_pct=50).command("stop").wait(1).generator_state == "cooling"
    assert rig.wait(60).wait(400, generator_kw=0).wait(21, battery_soc_pct=29).generator_state == "starting"
    assert rig.wait(800, generator_kw=4, battery_soc_pct=40).generator_state == "loaded"  # its shortest run
    assert rig.wait(110).generator_state == "cooling"


def test_a_stop_calls_off_a_start():
    assert not Rig().command("start").wait(5).command("stop").wait(1).commands.generator_run


def test_under_the_lock_nothing_starts_it():
    rig = Rig(QUIET).command("lock").restart().jump(30 * DAY_S)
    rig.wait(600, battery_soc_pct=5, battery_v=42, bms_discharge_allowed=0)
    rig.command("reset").command("auto").wait(600, battery_soc_pct=None, battery_v=None)
    with pytest.raises(Refused, match="lock"):
        rig.command("start")
    assert not rig.ever_ran
    assert "maintenance_lock" in rig.alarms
    assert rig.command("unlock").wait(1).commands.generator_run


def test_the_lock_stops_a_running_generator():
    assert not started().command("lock").wait(1).commands.generator_run


def test_a_lock_set_at_the_clinic_cannot_be_lifted_remotely():
    rig = Rig().command("lock").command("lock", remote=True)
    with pytest.raises(Refused, match="only there"):
        rig.command("unlock", remote=True)
    assert (
        not rig.command("unlock")
        .command("lock", remote=True)
        .command("unlock", remote=True)
        .status["generator"]["locked"]
    )


@pytest.mark.parametrize(
    ("rig", "action", "words"),
    [
        (lambda: Rig(make_site(generator=None)), "start", "no generator"),
        (lambda: Rig(generator_auto=0), "start", "not in automatic"),
        (lambda: Rig(generator_kw=2), "stop", "by hand"),
        (lambda: Rig().wait(600, battery_soc_pct=29), "start", "locked out"),
        (Rig, "refuelled", "tank_l"),
    ],
)
def test_a_command_that_cannot_be_carried_out_says_why(rig, action, words):
    with pytest.raises(Refused, match=words):
        rig().command(action)


def test_fuel_is_counted_down_from_the_last_refuelling():
    rig = Rig(make_site(generator={"tank_l": 20}))
    assert rig.status["readings"]["fuel_pct"] is None
    rig.command("refuelled").wait(12 * 3600, 60, generator_kw=4)  # 1.4 L an hour
    assert rig.status["readings"]["fuel_pct"] == pytest.approx(16)
    assert (rig.quality("fuel_pct")["quality"], "fuel_low" in rig.alarms) == ("estimated", True)
    assert rig.command("refuelled", litres=10).answer == "The tank holds 13 L."
    assert "fuel_low" not in rig.wait(10).alarms


def test_a_fuel_gauge_comes_before_the_count_and_gives_the_days_left():
    rig = Rig(make_site(generator={"tank_l": 100}), fuel_pct=42).command("refuelled")
    assert rig.status["generator"]["fuel_days_left"] is None
    for _ in range(10):
        rig.wait(60, 60, generator_kw=0).jump(11 * 3600).wait(2 * 3600, 60, generator_kw=4)
        rig.wait(60, 60, generator_kw=0).jump(11 * 3600 - 120)
    assert rig.wait(1).status["generator"]["fuel_days_left"] == pytest.approx(42 / 2.8, rel=0.01)
    assert "fuel_pct" not in rig.status["estimated"]


def test_a_service_falls_due_by_running_hours():
    rig = Rig(make_site(generator={"service_every_h": 2})).wait(7140, 60, generator_kw=1)
    assert not rig.alarms
    assert rig.wait(60, 60).alarms == {"service_due"}
    assert not rig.command("serviced").wait(10).alarms
    assert rig.status["generator"]["service_in_h"] == 2


@pytest.mark.parametrize("broken", [lambda *_: 1 / 0, lambda *_: RunRequest("why not", nan), lambda *_: "yes"])
def test_a_broken_strategy_falls_back_to_cycle_charging(monkeypatch, broken):
    with monkeypatch.context() as patch:
        patch.setitem(STRATEGIES, "load-following", broken)
        rig = started(make_site(dispatch={"strategy": "load-following"})).wait(1000, battery_soc_pct=79)
    assert (rig.generator_state, rig.commands.generator_kw, rig.alarms) == ("loaded", 5, {"strategy_failed"})
    assert (rig.wait(10).generator_state, rig.alarms) == ("cooling", set())


def test_a_bms_that_asks_for_a_charge_gets_the_generator_unless_the_sun_gives_one():
    assert not Rig(bms_wants_charge=1, pv_kw=3).wait(100).ever_ran
    assert "BMS asks" in Rig(bms_wants_charge=1).wait(22).reason
