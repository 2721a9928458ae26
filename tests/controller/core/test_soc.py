"""The controller's own SOC, full charges, the checks of a reported SOC, and what is learned of the battery."""

import pytest

from tests.support.plants import Rig, make_site

LEAD = {"capacity_kwh": 24, "soc_min_pct": 10}  # 500 Ah, so 5 A is one percentage point an hour
LITHIUM = {"chemistry": "lifepo4", "capacity_kwh": 12.8, "nominal_v": 51.2, "soc_min_pct": 10}  # 250 Ah


def battery(keys, **readings):
    """Only the battery is measured, and there is no generator to start."""
    site = make_site(battery=keys, generator=None, control={"soc_jump_confirm_s": 60, "stale_after_s": 120})
    return Rig(site, **{"pv_kw": None, "wind_kw": None, "load_kw": None, "generator_kw": None} | readings)


def discharge(rig, hours, amps, from_v, to_v, from_pct=None, to_pct=None):
    for minute in range(1, 60 * hours + 1):
        part = minute / 60 / hours
        soc_pct = None if from_pct is None else from_pct + (to_pct - from_pct) * part
        rig.wait(60, 60, battery_a=-amps, battery_v=from_v + (to_v - from_v) * part, battery_soc_pct=soc_pct)
    return rig


def fill(rig, soc_pct=None):
    return rig.wait(900, 60, battery_v=57.6, battery_a=2, battery_soc_pct=soc_pct)


@pytest.mark.parametrize(
    ("nominal_v", "cells", "low_v"),
    [(12, 4, 12.27), (12.8, 4, 12.27), (24, 8, 24.53), (25.6, 8, 24.53), (51.2, 16, 49.07)],
)
def test_lifepo4_voltages_follow_from_the_cells_whatever_the_pack_is_called(nominal_v, cells, low_v):
    found = make_site(battery={"chemistry": "lifepo4", "nominal_v": nominal_v}).battery
    assert (found.cells, found.low_voltage_v, found.full_voltage_v) == pytest.approx(
        (cells, low_v, 3.45 * cells), abs=0.01
    )


@pytest.mark.parametrize(("volts", "cells"), [(49.5, 15), (52.8, 16)])
def test_the_cells_of_a_48_v_pack_are_found_and_remembered(volts, cells):
    rig = battery(LITHIUM | {"nominal_v": 48}, battery_v=volts, battery_a=-25, battery_soc_pct=None)
    assert rig.status["battery"]["cells"] is None
    assert rig.wait(2 * 3600, 60).restart().wait(1).status["battery"]["cells"] == cells
    assert ("battery_low" in rig.wait(10, battery_v=48.5, battery_soc_pct=50).alarms) == (cells == 16)


def test_the_cells_own_voltages_tell_at_once():
    rig = battery(LITHIUM | {"nominal_v": 48}, battery_v=49.5, battery_a=0, cell_min_v=3.09, cell_max_v=3.1)
    assert rig.status["battery"]["cells"] == 16


def test_a_nearly_empty_16_cell_pack_is_not_taken_for_a_charged_15_cell_one():
    rig = battery(LITHIUM | {"nominal_v": 48}, battery_v=49.8, battery_a=-5, battery_soc_pct=None).wait(600, 60)
    assert rig.soc_pct < 15


@pytest.mark.parametrize(
    ("keys", "readings", "hold_s"),
    [
        (LEAD, {"battery_v": 57.6, "battery_a": 4}, 600),
        (LEAD, {"battery_v": 54.4, "battery_a": 3}, 3600),
        (LEAD, {"battery_v": 57.6, "battery_a": 12}, 3 * 3600),
        (LEAD, {"battery_v": 55.0, "battery_a": 4, "battery_temp_c": 40}, 600),
        (LITHIUM, {"battery_v": 56, "battery_a": 8}, 300),
        (LITHIUM, {"battery_v": 55.1, "battery_a": 0, "bms_charge_limit_a": 0}, 60),
        (LITHIUM, {"battery_v": 54, "battery_a": 0, "bms_charge_allowed": 0, "cell_max_v": 3.6}, 60),
    ],
    ids=["absorption", "float", "old bank", "warm", "lithium", "BMS limit", "BMS switch"],
)
def test_each_sign_of_a_full_battery_has_to_last(keys, readings, hold_s):
    rig = battery(keys, battery_soc_pct=90, **readings).wait(hold_s - 20, 10)
    assert rig.status["battery"]["since_full_h"] is None
    assert rig.wait(40, 10).status["battery"] == rig.status["battery"] | {"since_full_h": 0, "own_soc_pct": 100}


@pytest.mark.parametrize(
    ("keys", "readings"),
    [
        (LEAD, {"battery_v": 57.6, "battery_a": 40}),
        (LEAD, {"battery_v": 54.4, "battery_a": 15}),
        (LEAD, {"battery_v": 54.4, "battery_a": 3, "battery_temp_c": 0}),
        (LITHIUM, {"battery_v": 56.8, "battery_a": 0, "bms_charge_allowed": 0}),
        (LITHIUM, {"battery_v": 56.8, "battery_a": 0, "bms_charge_allowed": 0, "cell_max_v": 3.3}),
    ],
    ids=["still absorbing", "float too soon", "cold", "open switch", "open switch and low cells"],
)
def test_a_charging_voltage_alone_is_not_a_full_battery(keys, readings):
    assert not battery(keys, battery_soc_pct=None, **readings).wait(4 * 3600, 60).state.soc.last_full_s


def test_the_fall_to_float_after_absorption_soon_shows_a_full_battery():
    rig = battery(LEAD, battery_v=57.6, battery_a=20, battery_soc_pct=90).wait(2 * 3600, 60)
    assert not rig.wait(900, 60, battery_v=54.4, battery_a=3).state.soc.own.full
    assert rig.wait(300, 60).state.soc.own.full


def test_a_current_that_the_maximum_soc_holds_down_is_not_float():
    rig = battery(LEAD | {"soc_max_pct": 90}, battery_v=54.4, battery_a=0, battery_soc_pct=90).wait(3 * 3600, 60)
    assert rig.status["battery"]["since_full_h"] is None


def test_wind_is_dumped_when_the_battery_is_full_whatever_its_monitor_says():
    rig = Rig(
        make_site(battery=LEAD), battery_v=57.6, battery_a=2, battery_soc_pct=96, pv_kw=0, wind_kw=0.7, load_kw=0.5
    )
    assert not rig.wait(300, 60).commands.dump_load
    assert rig.wait(600, 60).commands.dump_load


def test_an_honest_monitor_is_never_rejected():
    rig = discharge(fill(battery(LEAD, battery_v=52, battery_a=0, battery_soc_pct=98), 100), 12, 25, 51, 48.2, 100, 40)
    assert (rig.count("alarm"), rig.status["estimated"]) == (0, [])


def test_a_monitor_that_drifts_high_is_rejected_until_a_full_charge():
    rig = fill(battery(LEAD, battery_v=52, battery_a=0, battery_soc_pct=98), 100)
    discharge(rig, 12, 25, 51.3, 47.7, 100, 75)
    assert "soc_suspect" in rig.alarms
    assert rig.soc_pct < 45
    assert "soc_suspect" in rig.restart().wait(600, 60, battery_soc_pct=rig.state.soc.own.pct).alarms
    assert "soc_suspect" in fill(rig, 40).alarms
    assert fill(rig, 100).alarms == set()


def test_a_monitor_that_slides_low_raises_an_alarm_and_is_used_until_a_full_charge_disproves_it():
    """A voltage and current that have gone stale would look just the same."""
    rig = fill(battery(LEAD, battery_v=52, battery_a=0, battery_soc_pct=98), 100)
    discharge(rig, 12, 8, 51.3, 50.3, 100, 20)
    assert (rig.alarms, rig.soc_pct) == ({"soc_suspect"}, 20)
    assert (fill(rig, 25).alarms, rig.soc_pct) == ({"soc_suspect"}, 100)


def test_one_high_cell_is_not_a_full_battery():
    readings = {"battery_v": 53.6, "battery_a": 0, "bms_charge_allowed": 0, "cell_min_v": 3.33, "cell_max_v": 3.68}
    rig = battery(LITHIUM, battery_soc_pct=60, **readings).wait(600, 10)
    assert (rig.soc_pct, rig.commands.lasting_charge_limit_a) == (60, 0)


def test_a_cell_that_its_bms_does_not_protect_stops_the_charge_even_when_full():
    rig = battery(LITHIUM, battery_soc_pct=99, battery_v=56, battery_a=0, cell_min_v=3.45, cell_max_v=3.66)
    assert rig.commands.lasting_charge_limit_a > 0
    assert rig.wait(1, cell_max_v=3.75).commands.lasting_charge_limit_a == 0


@pytest.mark.parametrize("soc_pct", [None, 10])
def test_shallow_cycles_of_a_flat_pack_of_16_do_not_make_it_one_of_15(soc_pct):
    rig = battery(LITHIUM | {"nominal_v": 48}, battery_v=50, battery_a=0, battery_soc_pct=soc_pct)
    for _ in range(6):
        rig.wait(3600, 60, battery_a=20, battery_v=50.8).wait(3600, 60, battery_a=-20, battery_v=49.5)
    assert (rig.state.learned.cells, rig.soc_pct < 20) == (16, True)


def test_a_glitch_of_the_bms_teaches_no_capacity():
    rig = fill(battery(LITHIUM, battery_v=54, battery_a=0, battery_soc_pct=99), 100)
    discharge(rig, 4, 12.5, 53.3, 53, 100, 80).wait(720, 60, battery_soc_pct=5)
    assert rig.status["battery"]["usable_kwh"] is None


def test_a_trickle_that_the_battery_loses_by_itself_is_not_a_stuck_monitor():
    assert battery(LITHIUM, battery_v=None, battery_a=0.5, battery_soc_pct=80).wait(5 * 86400, 600).alarms == set()


def test_with_no_voltage_a_monitor_that_stuck_low_is_accepted_when_it_jumps_back():
    rig = battery(LITHIUM, battery_v=None, battery_a=50, battery_soc_pct=20).wait(3600, 60)
    assert rig.alarms == {"soc_suspect"}
    assert (rig.wait(3600, 60, battery_a=0, battery_soc_pct=95).alarms, rig.soc_pct) == (set(), 95)


def test_a_monitor_that_resets_to_100_is_rejected_and_charging_goes_on():
    rig = discharge(battery(LEAD, battery_v=50, battery_a=-25, battery_soc_pct=70), 5, 25, 49.7, 48.4, 70, 45)
    rig.wait(180, 60, battery_soc_pct=100)
    assert (rig.alarms, rig.commands.lasting_charge_limit_a) == ({"soc_suspect"}, 60)
    assert rig.soc_pct == pytest.approx(45, abs=8)


def test_a_slide_is_caught_with_no_voltage_too():
    rig = battery(LITHIUM, battery_v=None, battery_a=0, battery_soc_pct=90)
    for soc_pct in range(90, 40, -1):
        rig.wait(120, 60, battery_soc_pct=soc_pct)
    assert (rig.alarms, rig.soc_pct) == ({"soc_suspect"}, 41)


@pytest.mark.parametrize(("keys", "charged_v", "flat_v"), [(LEAD, 51.2, 47.8), (LITHIUM, 53.3, 51.4)])
def test_the_old_count_is_not_trusted_after_a_power_cut_of_unknown_length(keys, charged_v, flat_v):
    rig = discharge(
        fill(battery(keys, battery_v=52, battery_a=0, battery_soc_pct=None).wait(180, 60)), 1, 5, charged_v, charged_v
    )
    assert rig.soc_pct > 85
    assert rig.restart().wait(900, 60, battery_v=flat_v).soc_pct < 40


def test_one_odd_voltage_after_a_restart_moves_the_soc_little():
    rig = discharge(
        fill(battery(LITHIUM, battery_v=52, battery_a=0, battery_soc_pct=None).wait(180, 60)), 1, 5, 53.3, 53.3
    )
    assert rig.restart().wait(5).wait(1, battery_v=50).wait(1800, 10, battery_v=53.3).soc_pct > 85


def after_a_discharge(hours):
    """The voltage shows about 40 % after this long at 5 points an hour."""
    rig = fill(battery(LEAD, battery_v=52, battery_a=0, battery_soc_pct=None).wait(180, 60))
    return discharge(rig, hours, 25, 51, 48.1)


def test_a_sound_battery_shows_its_nameplate():
    rig = after_a_discharge(12)
    assert (rig.status["battery"]["usable_kwh"], rig.alarms) == (pytest.approx(24, rel=0.1), set())


def test_a_faded_battery_raises_a_lasting_alarm_and_shortens_the_hours_left():
    sound, faded = (fill(after_a_discharge(hours).restart().wait(180, 60)).wait(1, load_kw=1) for hours in (12, 5))
    assert (sound.alarms, faded.alarms) == (set(), {"battery_faded"})
    share = faded.status["battery"]["usable_kwh"] / 24
    assert 0.4 < share < 0.6
    assert faded.status["critical_hours_left"] == pytest.approx(share * sound.status["critical_hours_left"], rel=0.1)


def test_a_new_battery_in_the_site_file_forgets_the_old_one():
    rig = after_a_discharge(5)
    rig.site = make_site(battery=LEAD | {"capacity_kwh": 30}, generator=None)
    assert "battery_faded" not in rig.restart().wait(10).alarms
    assert rig.status["battery"]["usable_kwh"] is None
