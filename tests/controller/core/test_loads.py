import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.plants import CIRCUITS, Rig, make_site, started

SITE = make_site(loads=CIRCUITS)
ALL = ("television", "fans", "ward")


def test_with_a_sound_generator_nothing_is_shed():
    rig = started(SITE, load_kw=4.5).wait(100, generator_kw=5)
    assert not any(commands.shed for commands in rig.history)


def test_with_no_generator_the_lowest_go_first_one_at_a_time():
    rig = Rig(SITE, generator_auto=0)
    assert rig.wait(60).commands.shed == ()
    assert rig.wait(6, battery_soc_pct=54).commands.shed == ALL[:1]
    assert rig.wait(6).commands.shed == ALL[:2]
    assert rig.wait(60, battery_soc_pct=31).commands.shed == ALL[:2]
    assert rig.wait(6, battery_soc_pct=29).commands.shed == ALL
    assert rig.wait(600, battery_soc_pct=5).commands.shed == ALL
    assert [load["on"] for load in rig.status["loads"]] == [True, False, False, False]
    assert "loads_shed" in rig.alarms


def test_they_come_back_highest_first_a_minute_apart():
    rig = Rig(SITE, generator_auto=0, battery_soc_pct=29).wait(30)
    assert rig.wait(600, battery_soc_pct=34).commands.shed == ALL
    assert rig.wait(61, battery_soc_pct=70).commands.shed == ALL[:2]
    assert rig.wait(61).commands.shed == ALL[:1]
    assert rig.wait(61).commands.shed == ()


def test_a_discharge_past_the_limit_lasts_only_until_enough_is_shed():
    rig = Rig(SITE, generator_auto=0, battery_soc_pct=90).wait(6, load_kw=3.6)
    assert rig.commands.shed == ALL[:1]
    assert rig.wait(600, load_kw=3.3).commands.shed == ALL[:1]
    assert rig.wait(61, load_kw=1).commands.shed == ()


def test_a_generator_that_is_too_small_is_helped_by_the_battery_and_then_by_shedding():
    site = make_site(loads=CIRCUITS, generator={"rated_kw": 2})
    rig = started(site, load_kw=3).wait(60, generator_kw=2)
    assert rig.commands.shed == ()
    assert rig.wait(30, battery_soc_pct=27).commands.shed == ALL[:2]


def test_a_generator_that_gives_less_than_its_rating_is_helped_too():
    rig = started(SITE, load_kw=3).wait(30, battery_soc_pct=27)
    assert rig.commands.shed == ()
    assert rig.wait(30, generator_kw=2).commands.shed == ALL[:2]


def test_a_battery_current_that_the_other_meters_contradict_sheds_nothing():
    assert started(SITE, battery_a=-20).wait(60, battery_soc_pct=20).commands.shed == ()


def test_a_generator_that_gives_what_it_was_asked_is_not_taken_for_a_weak_one():
    rig = started(make_site(loads=CIRCUITS, dispatch={"strategy": "load-following"}))
    assert rig.wait(60, 60, generator_kw=1.5).wait(60, 60, load_kw=5.2).commands.shed == ()


def test_a_rebounding_voltage_does_not_bring_a_circuit_back():
    rig = Rig(SITE, generator_auto=0, battery_soc_pct=68).wait(6, battery_v=44.9)
    assert rig.wait(3600, 10, battery_v=49.5).commands.shed == ALL[:1]
    assert rig.wait(61, battery_soc_pct=74).commands.shed == ()


def test_a_reported_soc_that_jumps_on_a_flat_battery_brings_nothing_back_and_puts_off_no_retry():
    rig = Rig(SITE, battery_soc_pct=8, battery_v=45.5).wait(600).wait(3600, 5, battery_soc_pct=58)
    assert (rig.commands.shed, rig.count("load_restored"), rig.count("generator_starting")) == (ALL, 0, 4)
    assert "power_running_out" in rig.alarms


def test_wind_that_nothing_measures_is_not_counted_on_to_keep_the_discharge_limit():
    assert Rig(SITE, wind_kw=None, load_kw=4).wait(21).commands.generator_run
    assert Rig(SITE, wind_kw=None, load_kw=4, battery_soc_pct=90, generator_auto=0).wait(6).commands.shed == ALL[:1]


def test_a_clinic_that_is_already_dark_is_shed_though_nothing_flows():
    assert Rig(SITE, generator_auto=0, battery_soc_pct=5, load_kw=0).wait(20).commands.shed == ALL


def test_a_circuit_that_must_go_again_waits_longer():
    rig = Rig(SITE, generator_auto=0, battery_soc_pct=90)
    for wait_s in (60, 120, 240):
        assert rig.wait(6, load_kw=3.6).wait(wait_s, load_kw=1).commands.shed == ALL[:1]
        assert rig.wait(1).commands.shed == ()


@pytest.mark.parametrize("site", [SITE, make_site(loads=CIRCUITS, generator=None)])
def test_with_the_soc_lost_and_no_generator_circuits_are_shed(site):
    rig = Rig(site, generator_auto=0, battery_soc_pct=90)
    assert rig.wait(295, battery_soc_pct=None, battery_v=None).commands.shed == ()
    assert rig.wait(30).commands.shed == ALL[:2]
    assert rig.wait(3300, 10).commands.shed == ALL


def test_the_hours_left_are_those_of_the_critical_loads():
    usable_kwh = 0.5 * 48 * 0.85**0.5 * 0.9  # from 60 % to 10 %
    assert Rig(SITE).status["critical_hours_left"] == round(usable_kwh / 0.4, 1)
    assert Rig(SITE, load_kw=2.6).status["critical_hours_left"] == round(usable_kwh / 2, 1)
    assert Rig(load_kw=2).status["critical_hours_left"] == round(usable_kwh / 2, 1)


VALUES = st.none() | st.floats() | st.floats(0, 100) | st.floats(0, 6) | st.sampled_from([0, 1, 48])
NAMES = st.sampled_from([*SITE.plausible, "generator_running", "generator_auto", "bms_discharge_allowed"])


@given(st.lists(st.tuples(st.dictionaries(NAMES, VALUES), st.sampled_from([1, 20, 400, 3600])), max_size=20))
def test_whatever_is_read_the_commands_stay_within_the_site(moments):
    rig = Rig(SITE)
    for readings, tick_s in moments:
        rig.wait(3 * tick_s, tick_s, **readings)
        assert rig.status["reason"]
    for commands in rig.history:
        assert commands.shed == ALL[: len(commands.shed)]
        assert 0 <= commands.charge_limit_a <= 60
        assert 0 <= commands.generator_kw <= 5
