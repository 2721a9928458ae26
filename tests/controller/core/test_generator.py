from collections import Counter

import pytest

from tests.support.plants import Rig, make_site, started


def test_a_whole_cycle_keeps_every_timer():
    rig = Rig().wait(19, battery_soc_pct=29)
    assert not rig.commands.generator_run
    assert rig.wait(2).commands.generator_run
    assert rig.wait(60).generator_state == "starting"
    assert rig.wait(20, generator_kw=4).generator_state == "warming"
    assert not rig.commands.generator_input
    assert rig.wait(1).generator_state == "loaded"
    assert rig.commands.generator_input
    assert (rig.state.mode, "29 %" in rig.reason) == (4, True)
    assert rig.wait(870, battery_soc_pct=80).generator_state == "loaded"
    assert rig.wait(15).generator_state == "cooling"
    assert (rig.commands.generator_run, rig.commands.generator_input) == (True, False)
    assert rig.wait(60).generator_state == "stopping"
    assert not rig.commands.generator_run
    assert rig.wait(5, generator_kw=0).generator_state == "resting"
    assert not rig.wait(290, battery_soc_pct=29).commands.generator_run
    assert rig.wait(10).commands.generator_run


def test_the_relays_echo_is_not_a_running_generator():
    rig = Rig().wait(60, battery_soc_pct=29, relay_1=1, generator_run=1)
    assert rig.generator_state == "starting"


def test_three_failed_starts_end_in_a_lockout():
    rig = Rig().wait(1000, battery_soc_pct=29)
    assert rig.count("generator_starting") == 3
    assert (rig.generator_state, rig.commands.generator_run, rig.state.mode) == ("locked_out", False, 3)


def test_a_start_condition_in_the_cool_down_returns_to_load():
    rig = started().wait(900, battery_soc_pct=80)
    assert rig.generator_state == "cooling"
    assert rig.wait(21, load_kw=4.5).generator_state == "loaded"
    assert rig.count("generator_starting") == 1


@pytest.mark.parametrize(
    ("readings", "words"),
    [
        ({"battery_soc_pct": 30}, "30 %"),
        ({"battery_v": 45.5}, "45.5 V"),
        ({"load_kw": 4}, "93 A"),
        ({"battery_a": -100}, "100 A"),
        ({"load_kw": 5.5, "pv_kw": 6}, "too much for the inverter"),
    ],
)
def test_each_start_condition_starts_the_generator_and_says_so(readings, words):
    rig = Rig().wait(22, **readings)
    assert rig.commands.generator_run
    assert words in rig.reason


def test_a_short_surge_starts_nothing():
    assert not any(each.generator_run for each in Rig().wait(15, load_kw=4.5).wait(100, load_kw=1).history)


def test_a_low_battery_that_the_sun_is_charging_starts_nothing():
    assert not Rig(battery_soc_pct=29, pv_kw=4).wait(100).commands.generator_run


def test_an_unknown_soc_is_not_an_empty_battery():
    assert not Rig(battery_soc_pct=None).wait(100).commands.generator_run


def test_load_following_gives_the_least_and_stops_when_it_can():
    rig = started(make_site(dispatch={"strategy": "load-following"}))
    assert rig.commands.generator_kw == pytest.approx(1.5)
    assert rig.wait(1, load_kw=3, pv_kw=1).commands.generator_kw == pytest.approx(2.1)
    assert rig.wait(900, battery_soc_pct=35).generator_state == "cooling"


def test_cycle_charging_runs_at_full_output_to_the_stop_soc():
    rig = started().wait(2000, battery_soc_pct=79)
    assert (rig.generator_state, rig.commands.generator_kw) == ("loaded", 5)


@pytest.mark.parametrize(
    ("condition", "readings"),
    [
        ("soc", {"battery_soc_pct": 29}),
        ("voltage", {"battery_v": 45.5}),
        ("cell", {"cell_min_v": 1.8}),
        ("current", {"load_kw": 4}),
        ("load", {"load_kw": 3.2}),
        ("overload", {"inverter_overload": 1}),
        ("heat", {"inverter_hot": 1}),
    ],
)
def test_each_start_condition_has_its_own_delay(condition, readings):
    timers = {"start_delay_s": 500, "start_delays_s": {condition: 7}, "start_load_kw": 3}
    rig = Rig(make_site(generator=timers)).wait(7, **readings)
    assert not rig.ever_ran
    assert rig.wait(1).commands.generator_run


def test_a_long_start_delay_is_begun_early_enough_to_keep_the_minimum_soc():
    assert not Rig(battery_soc_pct=33).wait(2000).ever_ran
    assert Rig(make_site(generator={"start_delays_s": {"soc": 1800}}), battery_soc_pct=33).wait(1801).ever_ran


def test_after_its_longest_run_it_rests_and_then_finishes_the_charge():
    rig = started(make_site(generator={"max_run_s": 3600})).wait(3570, battery_soc_pct=35)
    assert rig.generator_state == "loaded"
    assert rig.wait(75).generator_state == "stopping"
    assert rig.wait(295, generator_kw=0).generator_state == "resting"
    assert rig.wait(10).generator_state == "starting"


def test_the_longest_run_does_not_apply_when_a_blackout_is_imminent():
    assert started(make_site(generator={"max_run_s": 3600})).wait(4000, battery_soc_pct=12).generator_state == "loaded"


def test_a_lockout_is_retried_before_the_battery_passes_its_minimum_and_then_hourly():
    rig = Rig().wait(7200, 5, battery_soc_pct=28)
    assert rig.count("generator_starting") == 3
    assert rig.wait(10, 5, battery_soc_pct=26).count("generator_starting") == 4
    assert rig.wait(3600, 5, battery_soc_pct=13).count("generator_starting") == 4
    assert rig.wait(200, 5).count("generator_starting") == 5
    assert rig.wait(100).alarms == {"generator_locked_out", "power_running_out", "battery_low"}


def test_a_lockout_is_also_retried_when_nothing_tells_how_full_the_battery_is():
    rig = Rig().wait(1000, battery_soc_pct=29).wait(3600, 5, battery_soc_pct=None, battery_v=None)
    assert rig.count("generator_starting") == 4


def test_a_lock_that_cuts_a_good_run_short_does_not_bring_the_lockout_back():
    rig = Rig().wait(1000, battery_soc_pct=29).wait(3000, 5, battery_soc_pct=13)
    while rig.generator_state != "starting" and rig.now_s < 86_400:
        rig.wait(5)
    assert rig.wait(60, generator_kw=4).generator_state == "loaded"
    rig.command("lock").wait(2).wait(400, generator_kw=0)
    assert rig.command("unlock").wait(2).commands.generator_run


def test_a_generator_that_would_not_stop_is_told_again_when_its_panel_hands_it_back():
    rig = started().wait(1200, battery_soc_pct=85, generator_auto=1)
    assert rig.generator_state == "running_on"
    assert rig.wait(200, generator_auto=0).generator_state == "running_by_hand"
    assert rig.command("reset").restart().wait(60).wait(1, generator_auto=1).generator_state == "stopping"


def test_a_run_begun_by_hand_is_left_alone_in_automatic():
    rig = Rig(generator_auto=0).wait(60, generator_kw=2)
    assert rig.wait(600, generator_auto=1).generator_state == "running_by_hand"


def test_a_reset_after_failed_starts_waits_only_for_the_short_rest():
    rig = Rig().wait(420, battery_soc_pct=29)
    assert rig.generator_state == "locked_out"
    assert rig.command("reset").wait(40).generator_state == "resting"
    assert rig.wait(15).generator_state == "starting"


def test_a_reset_starts_nothing_once_the_sun_has_done_the_job():
    rig = Rig().wait(1000, battery_soc_pct=29).wait(60, battery_soc_pct=60).command("reset").wait(600)
    assert (rig.generator_state, rig.alarms, rig.count("generator_starting")) == ("stopped", set(), 3)


def test_a_generator_that_runs_on_is_counted_and_told_again():
    rig = started().wait(1200, battery_soc_pct=80)
    assert (rig.generator_state, rig.state.mode, rig.alarms) == ("running_on", 4, {"generator_failed_to_stop"})
    told_s = rig.commands.stop_again_s
    assert rig.wait(180).commands.stop_again_s == told_s + 180
    assert rig.status["generator"]["run_hours"] == pytest.approx(1402 / 3600, abs=1e-3)


def test_a_generator_that_is_taken_over_at_its_panel_is_not_fought():
    rig = started().wait(1000, generator_auto=0)
    assert (rig.generator_state, rig.commands.stop_again_s, rig.commands.generator_input) == (
        "running_by_hand",
        None,
        True,
    )
    assert rig.alarms == {"generator_not_in_auto"}


def test_a_run_by_hand_is_counted_and_left_alone():
    rig = Rig(battery_soc_pct=90).wait(1800, generator_kw=2)
    assert (rig.status["generator"]["starts"], rig.status["generator"]["run_hours"]) == (1, 0.5)
    assert (rig.state.mode, rig.ever_ran, rig.alarms) == (4, False, set())


def test_with_no_meter_on_the_generator_the_battery_shows_that_its_power_is_refused():
    def running(battery_a):
        rig = Rig(generator_kw=None, generator_running=0, battery_a=-23).wait(22, battery_soc_pct=29)
        return rig.wait(220, generator_running=1, battery_a=battery_a)

    assert running(-23).alarms == {"generator_not_charging"}
    assert (running(40).generator_state, running(40).alarms) == ("loaded", set())


RELAY = {"device": "board", "channel": 1}
PULSES_ONLY = {"generator_preheat": RELAY, "generator_crank": RELAY, "generator_stop": RELAY}


def three_wire(**timers):
    return Rig(make_site(outputs=PULSES_ONLY, generator=timers), generator_kw=None, generator_running=0)


def pulses(rig):
    """Return each pulse that was asked for: its output, its length, and the ticks for which it was held."""
    held = Counter(pulse for commands in rig.history for pulse in commands.pulses)
    return [(pulse.output.removeprefix("generator_"), pulse.until_s - pulse.from_s, n) for pulse, n in held.items()]


def test_three_wires_preheat_crank_until_it_runs_and_stop():
    rig = three_wire().wait(33, battery_soc_pct=29).wait(1000, generator_running=1, battery_soc_pct=80)
    assert pulses(rig) == [("preheat", 10, 10), ("crank", 8, 4), ("stop", 20, 20)]


@pytest.mark.parametrize("soc_pct", [50, 85], ids=["wanted", "no longer wanted"])
def test_a_generator_that_ran_on_behind_a_silent_board_is_stopped_when_the_board_returns(soc_pct):
    rig = Rig(make_site(outputs=PULSES_ONLY | {"generator_input": RELAY}))
    rig.others = {"board": {"generator_running": 0}}
    rig.wait(33, battery_soc_pct=29)
    rig.others = {"board": {"generator_running": 1}}
    assert rig.wait(1000, generator_kw=4, battery_soc_pct=50).generator_state == "loaded"
    rig.others = {}
    rig.wait(100, battery_soc_pct=soc_pct).wait(2000, generator_kw=0)
    rig.others, rig.history = {"board": {"generator_running": 1}}, []
    assert rig.wait(400).generator_state == "running_on"
    assert {output for output, _, _ in pulses(rig)} == {"stop"}


def test_each_attempt_is_one_bounded_crank():
    rig = three_wire().wait(1000, battery_soc_pct=29)
    assert pulses(rig) == [("preheat", 10, 10), ("crank", 8, 8), ("stop", 20, 20)] * 3
    assert rig.generator_state == "locked_out"


def test_a_restart_does_not_repeat_the_crank():
    rig = three_wire().wait(33, battery_soc_pct=29).restart().wait(60)
    assert pulses(rig)[1:] == [("crank", 8, 3)]


def test_a_generator_with_no_feedback_is_never_cranked():
    rig = three_wire().wait(1000, battery_soc_pct=29, generator_running=None)
    assert (pulses(rig), rig.alarms) == ([], {"generator_unseen"})


def test_an_engine_that_is_just_beginning_to_turn_is_not_cranked():
    rig = three_wire(preheat_s=0, running_hold_s=3).wait(10, generator_running=1, bms_discharge_allowed=0)
    assert (pulses(rig), rig.generator_state) == ([], "running_by_hand")


def test_a_reading_from_before_the_crank_does_not_bring_another():
    rig = three_wire(start_timeout_s=10, retry_rest_s=2, preheat_s=0).wait(21, battery_soc_pct=29)
    rig.meter = "silent"
    assert pulses(rig.wait(200)) == [("crank", 8, 8)]
