import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.core.battery.chargers import share_limit
from controller.core.inputs.power_balance import power_balance
from tests.support.plants import Rig, make_site


def test_charging_ends_at_the_maximum_soc_and_a_flicker_does_not_resume_it():
    rig = Rig(make_site(battery={"soc_max_pct": 90}), battery_soc_pct=89)
    assert rig.commands.charge_limit_a == 60
    for _ in range(20):
        assert rig.wait(5, battery_soc_pct=90).commands.charge_limit_a == 0
        assert rig.wait(5, battery_soc_pct=89).commands.charge_limit_a == 0
    assert rig.wait(1, battery_soc_pct=87).commands.charge_limit_a == 60


def test_wind_above_the_limit_is_dumped_at_once():
    rig = Rig(wind_kw=3)
    assert not rig.commands.dump_load
    assert rig.wait(1, wind_kw=4.2).commands.dump_load
    assert rig.wait(5, wind_kw=1).commands.dump_load
    assert not rig.wait(10).commands.dump_load


def test_a_current_that_the_chargers_do_not_hold_is_dumped():
    assert not Rig(battery_a=61).wait(60).commands.dump_load
    assert Rig(battery_a=70).wait(3).commands.dump_load


def test_unmetered_wind_is_diverted_when_the_bms_shuts_it_out():
    rig = Rig(wind_kw=None, battery_a=0, battery_soc_pct=95)
    assert not rig.wait(20).commands.dump_load
    assert rig.wait(1, bms_charge_allowed=0).commands.dump_load
    assert not rig.wait(12, battery_soc_pct=34, battery_a=-20).commands.dump_load


def limits_of(chemistry="lead-acid", **readings):
    limits = Rig(make_site(battery={"chemistry": chemistry}), **readings).status["limits"]
    return limits["charge_a"], limits["discharge_a"]


@pytest.mark.parametrize(
    ("readings", "amps"),
    [
        ({"bms_charge_limit_a": 200, "bms_discharge_limit_a": 200}, (60, 80)),
        ({"bms_charge_limit_a": 25, "bms_discharge_limit_a": 35}, (25, 35)),
        ({"bms_charge_limit_a": 25, "bms_charge_allowed": 0}, (0, 80)),
        ({"bms_discharge_allowed": 0, "bms_charge_allowed": 1}, (60, 0)),
        ({"bms_charge_limit_a": 25, "battery_temp_c": 53}, (12, 64)),
        ({"battery_v": 0, "bms_charge_limit_a": 0, "bms_discharge_allowed": 0}, (60, 80)),
    ],
)
def test_the_tightest_limit_holds(readings, amps):
    assert limits_of(**readings) == amps


@pytest.mark.parametrize(
    ("chemistry", "readings", "amps"),
    [
        ("lifepo4", {"battery_temp_c": 0}, (0, 80)),
        ("lifepo4", {"battery_temp_c": 5}, (30, 80)),
        ("lifepo4", {"battery_temp_c": 45}, (60, 80)),
        ("lifepo4", {"battery_temp_c": 55}, (0, 40)),
        ("lifepo4", {"battery_temp_c": 60}, (0, 0)),
        ("lead-acid", {"battery_temp_c": 0}, (60, 80)),
        ("lead-acid", {"battery_temp_c": 50}, (30, 80)),
        ("lead-acid", {"battery_temp_c": 85}, (60, 80)),  # a probe's power-on value
        ("lifepo4", {"cell_max_v": 3.55}, (60, 80)),
        ("lifepo4", {"cell_max_v": 3.6}, (30, 80)),
        ("lifepo4", {"cell_max_v": 3.7}, (0, 80)),
        ("lead-acid", {"cell_max_v": 2.6}, (0, 80)),
    ],
)
def test_temperature_and_cells_derate(chemistry, readings, amps):
    assert limits_of(chemistry, **readings) == amps


def test_a_wavering_temperature_does_not_move_the_limit():
    rig = Rig(battery_temp_c=50.1)
    for _ in range(10):
        rig.wait(1, battery_temp_c=49.9).wait(1, battery_temp_c=50.1)
    assert {commands.charge_limit_a for commands in rig.history} == {24}


def test_a_battery_that_may_give_nothing_starts_the_generator_within_seconds():
    rig = Rig().wait(3, bms_discharge_allowed=0)
    assert rig.commands.generator_run
    assert rig.alarms == {"battery_blocked"}


def shares(chargers, limit_a=60, **readings):
    site = make_site(outputs={"charge_limit": [{"device": "any"} | each for each in chargers]})
    quiet = {"pv_kw": 0, "wind_kw": 0, "load_kw": 0, "battery_v": 50}
    known = {name: value for name, value in (quiet | readings).items() if value is not None}
    return share_limit(site, power_balance(site, known), limit_a)


PV, AC = {"limits": "pv"}, {"limits": "ac"}


def test_chargers_divide_the_limit_by_their_shares():
    assert shares([{}, {"share": 2}]) == [20, 40]


def test_a_pv_charger_may_also_feed_the_load_but_makes_way_for_wind():
    assert shares([PV], load_kw=1.08) == [84]
    assert shares([PV], load_kw=1.08, wind_kw=1.5) == [54]


def test_a_load_that_the_generator_carries_gives_the_pv_charger_no_room():
    assert shares([PV], load_kw=1.08, generator_kw=1.08, pv_kw=3) == [60]


def test_the_ac_charger_gets_what_the_sun_leaves():
    assert shares([PV, AC], pv_kw=1.8) == [60, 24]
    assert shares([PV, AC], pv_kw=None) == [30, 30]


@given(st.floats(0, 60), st.floats(0, 6), st.floats(0, 1), st.floats(0, 3), st.booleans())
def test_together_the_chargers_keep_the_limit(limit_a, sun_kw, wind_kw, load_kw, on_diesel):
    pv_kw = 0
    for _ in range(5):  # the settings follow the flows, and the flows the settings
        flows = {"pv_kw": pv_kw, "wind_kw": wind_kw, "load_kw": load_kw, "generator_kw": load_kw * on_diesel}
        east_a, west_a, ac_a = shares([PV, PV, AC], limit_a, **flows)
        pv_kw = min(sun_kw, (east_a + west_a) / 20)
    battery_a = 20 * (pv_kw + wind_kw) + (ac_a if on_diesel else -20 * load_kw / 0.9)
    assert battery_a <= max(limit_a, 20 * wind_kw) + 0.31


def both_limits(rig):
    return rig.commands.charge_limit_a, rig.commands.lasting_charge_limit_a


def test_at_a_maximum_of_100_the_chargers_end_the_charge():
    assert both_limits(Rig(battery_soc_pct=100, pv_kw=3).wait(60)) == (60, 60)


def test_a_lower_maximum_is_held_only_by_a_limit_that_expires():
    assert both_limits(Rig(make_site(battery={"soc_max_pct": 90}), battery_soc_pct=90).wait(5)) == (0, 60)


@pytest.mark.parametrize("cut", [{"bms_charge_limit_a": 0}, {"bms_charge_allowed": 0}, {"cell_max_v": 2.6}])
def test_what_a_full_battery_asks_for_leaves_a_lasting_limit_at_half(cut):
    assert both_limits(Rig(battery_soc_pct=99, **cut)) == (0, 30)
    assert both_limits(Rig(battery_soc_pct=60, **cut)) == (0, 0)
    assert both_limits(Rig(battery_soc_pct=99, battery_temp_c=56, **cut)) == (0, 0)
