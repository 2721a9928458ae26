from math import nan

import pytest

from controller.core.state import State
from controller.core.step import step
from controller.core.values import Now, Report
from tests.support.plants import CIRCUITS, Rig, make_site, started

WARY = make_site(control={"soc_jump_confirm_s": 60})


def readings_of(site, *reports):
    return step(site, State(), reports, Now(100, 1))[0].inputs.readings


def test_the_first_fresh_source_wins():
    site = make_site()
    assert readings_of(site, Report("a", 99, {"pv_kw": 1}), Report("b", 100, {"pv_kw": 2})) == {"pv_kw": 1}
    assert readings_of(site, Report("a", 60, {"pv_kw": 1}), Report("b", 100, {"pv_kw": 2})) == {"pv_kw": 2}
    assert readings_of(site, Report("a", 60, {"pv_kw": 1})) == {}


def test_the_site_can_set_another_order():
    site = make_site(sources={"pv_kw": ["b", "a"]})
    assert readings_of(site, Report("a", 99, {"pv_kw": 1}), Report("b", 99, {"pv_kw": 2})) == {"pv_kw": 2}
    assert readings_of(site, Report("a", 99, {"pv_kw": 1}), Report("b", 99, {"pv_kw": 99})) == {"pv_kw": 1}


def test_chargers_add_up_only_when_all_of_them_answer():
    site = make_site(sources={"pv_kw": [["a", "b"]]})
    assert readings_of(site, Report("a", 99, {"pv_kw": 1}), Report("b", 99, {"pv_kw": 2})) == {"pv_kw": 3}
    assert readings_of(site, Report("a", 99, {"pv_kw": 1})) == {}


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("load_kw", 65.535),
        ("load_kw", nan),
        ("pv_kw", 14),
        ("wind_kw", -3),
        ("generator_kw", 32.767),
        ("battery_a", -3276.8),
        ("battery_v", 6553.5),
        ("battery_temp_c", -127),
        ("fridge_temp_c", 85),
    ],
)
def test_a_reading_beyond_the_plants_ratings_is_unknown(name, value):
    rig = Rig().wait(61, **{name: value})
    assert rig.status["readings"].get(name) is None
    assert rig.quality(name)["quality"] == "implausible"
    assert rig.alarms == {"reading_implausible"}
    assert not rig.ever_ran


def test_zero_volts_and_zero_percent_are_unknown_everywhere():
    rig = Rig(make_site(loads=CIRCUITS), battery_a=-20).wait(200, battery_v=0, battery_soc_pct=0, battery_a=0)
    assert [rig.status["readings"][name] for name in ("battery_v", "battery_a", "battery_soc_pct")] == [None] * 3
    assert rig.status["critical_hours_left"] is None
    assert not any(commands.generator_run or commands.shed for commands in rig.history)


def test_a_reading_ages_then_expires_and_the_next_source_takes_over():
    rig = Rig()
    rig.others["spare"] = {"load_kw": 2}
    rig.meter = "silent"
    assert rig.wait(30).quality("load_kw") == {"source": "meter", "age_s": 30, "quality": "good"}
    assert rig.wait(1).quality("load_kw") == {"source": "spare", "age_s": 0, "quality": "good"}
    assert rig.quality("pv_kw") == {"source": "meter", "age_s": 31, "quality": "stale"}
    assert (rig.status["readings"]["load_kw"], rig.status["readings"]["pv_kw"]) == (2, None)


def test_a_source_is_frozen_when_another_sees_the_load_change():
    rig = Rig()
    rig.meter = "frozen"
    rig.wait(10).others["spare"] = {"load_kw": 1}
    assert not rig.wait(100).alarms
    rig.others["spare"] = {"load_kw": 2}
    assert rig.wait(1).alarms == {"reading_frozen"}
    assert (rig.status["readings"]["load_kw"], rig.quality("pv_kw")["quality"]) == (2, "frozen")
    assert not rig.wait(6, load_kw=2).alarms


def test_a_lone_source_is_frozen_after_half_an_hour_without_a_flicker():
    rig = Rig()
    rig.meter = "frozen"
    assert not rig.wait(1790, 10).alarms
    assert rig.wait(20, 10).alarms == {"reading_frozen"}


def test_a_jump_is_accepted_only_once_it_has_lasted():
    rig = Rig(WARY, battery_soc_pct=50).wait(59, battery_soc_pct=14)
    assert (rig.soc_pct, rig.quality("battery_soc_pct")["quality"]) == (50, "suspect")
    assert not rig.wait(100, battery_soc_pct=50).ever_ran
    assert rig.wait(61, battery_soc_pct=14).soc_pct == 14
    assert rig.count("soc_jump") == 1
    assert rig.wait(20).commands.generator_run


def test_a_battery_monitor_that_starts_low_is_not_held_to_it():
    rig = Rig(WARY, battery_soc_pct=3).wait(5).wait(100, battery_soc_pct=60)
    assert not rig.ever_ran


def test_a_reported_soc_that_stands_still_through_a_discharge_is_rejected_until_it_moves():
    rig = Rig(battery_soc_pct=100, battery_a=-50, load_kw=2).wait(7400, 10)
    assert not rig.alarms
    assert rig.wait(200, 10).alarms == {"soc_suspect"}
    assert (rig.soc_pct, rig.status["estimated"]) == (pytest.approx(90, abs=0.2), ["battery_soc_pct"])
    assert rig.restart().wait(10).status["estimated"] == ["battery_soc_pct"]
    assert (rig.wait(10, battery_soc_pct=88).soc_pct, rig.alarms) == (88, set())


@pytest.mark.parametrize("sign", [{"battery_v": 45.8}, {"cell_min_v": 1.8}])
def test_a_full_reported_soc_on_a_flat_battery_is_rejected_before_the_generator_hides_it(sign):
    rig = Rig(WARY, battery_soc_pct=100).wait(21, **sign)
    assert rig.commands.generator_run
    assert rig.soc_pct <= 25
    assert rig.commands.charge_limit_a == 60


@pytest.mark.parametrize(("allowed", "alarm"), [(1, "soc_suspect"), (0, "charge_blocked")])
def test_a_low_reported_soc_is_rejected_on_a_full_battery_but_not_behind_an_open_charge_switch(allowed, alarm):
    rig = started().wait(1000, 5, battery_v=57, battery_a=2, generator_kw=1.2, bms_charge_allowed=allowed)
    assert rig.alarms == {alarm}
    assert not (allowed and rig.commands.generator_run)


@pytest.mark.parametrize(("volts", "soc_pct"), [(47, 5), (50, 60)])
def test_a_jump_from_empty_is_accepted_only_if_the_voltage_allows_it(volts, soc_pct):
    rig = Rig(WARY, battery_soc_pct=5, battery_v=volts, battery_a=0).wait(60).wait(120, battery_soc_pct=60)
    assert rig.soc_pct == soc_pct


def test_a_sag_under_a_heavy_load_does_not_reject_the_soc():
    assert "soc_suspect" not in Rig(battery_soc_pct=90, battery_a=-150, battery_v=45).wait(100).alarms


def test_with_the_soc_lost_for_five_minutes_the_generator_runs_within_its_limits():
    rig = Rig(make_site(generator={"max_run_s": 3600}))
    rig.meter = "silent"
    assert not rig.wait(325).ever_ran
    assert rig.wait(10).commands.generator_run
    assert rig.wait(3600).alarms == {"blind", "generator_unseen"}
    assert (rig.commands.generator_run, rig.status["generator"]["state"]) == (True, "unknown")
    assert not rig.wait(200).commands.generator_run
    assert rig.wait(480).commands.generator_run


@pytest.mark.parametrize(("feedback", "shed"), [({}, ("television", "fans", "ward")), ({"generator_running": 1}, ())])
def test_with_the_soc_lost_a_generator_with_no_feedback_is_not_long_trusted_with_the_loads(feedback, shed):
    rig = Rig(make_site(loads=CIRCUITS))
    rig.meter = "silent"
    rig.wait(340, 5).others["panel"] = feedback
    assert (rig.wait(1400, 5).commands.generator_run, rig.commands.shed) == (True, ())
    assert (rig.wait(2000, 5).commands.generator_run, rig.commands.shed) == (True, shed)


def test_the_other_when_blind_setting_stops_the_generator():
    rig = started(make_site(control={"when_blind": "stop", "soc_jump_confirm_s": 0})).wait(1000)
    assert rig.wait(290, battery_soc_pct=None, battery_v=None).generator_state == "loaded"
    assert rig.wait(100).generator_state == "stopping"
    assert not rig.wait(1000, generator_kw=0).commands.generator_run
    assert rig.alarms == {"blind"}
