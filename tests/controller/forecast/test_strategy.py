"""The forecast strategy, with the real step and the plant model."""

from functools import cache

import pytest

from controller.core.battery.autonomy import critical_hours
from controller.core.dispatch.plan import Plan
from controller.core.step import step
from controller.forecast.cost_to_go import CostToGo
from controller.forecast.planner import FEWEST_DAYS, Planner
from sim.scenario.file import ScenarioEvent
from tests.controller.forecast.clinics import DAY_H, days, forecasting, fuel_l, hours, starts
from tests.support.plants import CIRCUITS, Rig, run

LEARNED = (FEWEST_DAYS + 1) * DAY_H


@cache
def month(**dispatch):
    return hours(forecasting(dispatch=dispatch), days(30))


def test_it_costs_less_than_either_other_strategy_and_loses_no_load():
    def cost_l(rows):
        return fuel_l(rows) + 0.25 * len(starts(rows))

    assert fuel_l(month()) < fuel_l(month(strategy="cycle-charging"))
    assert cost_l(month()) < 0.9 * cost_l(month(strategy="load-following"))
    assert not any(row.flow.unmet_kw for row in month())
    assert min(row.soc_pct for row in month()) >= 30 - 1e-6


def test_a_dearer_start_means_fewer_starts():
    assert len(starts(month(start_cost_l=5))) < 0.6 * len(starts(month(start_cost_l=0)))


def test_dearer_wear_means_less_is_drawn_from_the_battery():
    def drawn_kwh(rows):
        return sum(max(0, -row.flow.battery_kw) for row in rows)

    assert drawn_kwh(month(wear_cost_l_per_kwh=1)) < 0.9 * drawn_kwh(month())


def test_a_generator_smaller_than_the_peak_charges_ahead_of_it():
    site = forecasting(generator={"rated_kw": 1.2}, loads=CIRCUITS)
    weather = [(pv_kw, 0.0, 2.8 if load_kw > 1 else 0.4) for pv_kw, _, load_kw in days(14, peak_kw=(0.3, 0.6))]
    rows = hours(site, weather)[LEARNED:]
    assert not any(row.flow.unmet_kw for row in rows)
    assert min(row.soc_pct for row in rows) >= 30 - 1e-6


def test_the_generator_does_not_wait_for_a_battery_that_tapers():
    battery, simulation = {"capacity_kwh": 12, "max_charge_a": 45}, {"battery_model": "kinetic"}
    site = forecasting(battery=battery, simulation=simulation, generator={"rated_kw": 10})
    rows = list(run(site, days(12, peak_kw=(0.5, 4), per_hour=6), 600))[8 * DAY_H * 6 :]
    running_pct = [row.soc_pct for row in rows if row.running]
    assert running_pct and max(running_pct) < 90


@pytest.mark.parametrize(("seed", "per_hour", "cut_h"), [(1, 1, 150), (2, 1, 203), (3, 12, 130)])
def test_changing_the_future_changes_no_earlier_decision(seed, per_hour, cut_h):
    dull, cut = days(10, seed, (0.5, 2.5), per_hour), cut_h * per_hour
    bright = dull[:cut] + days(10, seed + 9, (4, 5), per_hour)[cut:]
    one, other = (
        [(row.commands, row.state.plan) for row in run(forecasting(), each, 3600 / per_hour)] for each in (dull, bright)
    )
    assert one[:cut] == other[:cut]
    assert any(plan.run for _, plan in one[:cut])
    assert one[cut:] != other[cut:]


def test_sun_that_is_curtailed_never_reaches_the_planner():
    # With a full battery, both plants' meters say the same, however much more one roof could give.
    site = forecasting(pv={"rated_kw": 30}, battery={"max_charge_a": 20})
    sunny = [(pv_kw and 8.0, 0.0, load_kw) for pv_kw, _, load_kw in days(6)]
    sunnier = [(3 * pv_kw, 0.0, load_kw) for pv_kw, _, load_kw in sunny]
    one, other = (hours(site, each) for each in (sunny, sunnier))
    for row, twin in zip(one, other, strict=True):
        assert row.state.inputs.readings == pytest.approx(twin.state.inputs.readings)
    assert one[-1].state.plan.fallback is None
    assert one[-12].state.inputs.readings["pv_kw"] < 3


def test_until_it_has_learned_it_is_cycle_charging_and_says_so():
    weather = days(5, peak_kw=(0.5, 1))
    ours, cycle_charging = (
        hours(forecasting(dispatch={"strategy": name}), weather) for name in ("forecast", "cycle-charging")
    )
    young = FEWEST_DAYS * DAY_H
    assert [row.commands for row in ours[:young]] == [row.commands for row in cycle_charging[:young]]
    assert fuel_l(ours[:young]) > 0
    assert [event.message for row in ours for event in row.events if event.code == "plan"] == [
        "The generator follows cycle charging, because too few days have been seen to learn from.",
        "The generator follows the forecast.",
    ]


@pytest.mark.parametrize("trusted", [False, True])
def test_a_wrong_clock_brings_cycle_charging_until_it_is_right_again(trusted):
    wrong = ScenarioEvent("6d 3h", "1d", "clock_wrong")
    rows = hours(forecasting(control={"trust_clock": trusted}), days(10), events=[wrong])
    fallbacks = [row.state.plan.fallback for row in rows]
    assert fallbacks[6 * DAY_H] is None
    assert set(fallbacks[6 * DAY_H + 3 : 7 * DAY_H + 3]) == {"clock"}
    assert fallbacks[-1] is None


def test_a_plan_that_fails_brings_cycle_charging_and_an_alarm(monkeypatch, caplog):
    monkeypatch.setattr(CostToGo, "_solve", lambda *_: 1 / 0)
    weather = days(6, peak_kw=(0.5, 1))
    ours, cycle_charging = (
        hours(forecasting(dispatch={"strategy": name}), weather) for name in ("forecast", "cycle-charging")
    )
    assert [row.commands for row in ours] == [row.commands for row in cycle_charging]
    assert "strategy_failed" in ours[-1].state.alarms.raised
    assert caplog.text.count("No plan could be made") == 1


def test_a_plan_that_is_not_renewed_lapses():
    rig = Rig(forecasting())
    for until_s, fallback in ((rig.now.s, None), (rig.now.s - 1, "failed")):
        state, *_ = step(rig.site, rig.state, list(rig.reports.values()), rig.now, Plan(until_s=until_s))
        assert state.plan.fallback == fallback


def test_no_plan_keeps_the_generator_from_a_battery_that_needs_it(monkeypatch):
    monkeypatch.setattr(Planner, "update", lambda *_: Plan(run=False, kw=0))
    rows = hours(forecasting(), days(4, peak_kw=(0, 0)))
    assert min(row.soc_pct for row in rows) >= 30 - 1e-6
    assert not any(row.flow.unmet_kw for row in rows)


def test_what_it_learned_survives_a_kill_but_not_the_loss_of_its_state():
    def after(fault):
        return hours(forecasting(), days(6), events=[ScenarioEvent("5d 2h", fault=fault)])[5 * DAY_H + 2].state.plan

    assert after("daemon_killed").fallback is None
    assert after("state_lost").fallback == "learning"


@pytest.mark.parametrize("per_hour", [1, 12])
def test_it_keeps_the_reserve_for_the_critical_loads(per_hour):
    def fewest_hours(reserve_h):
        site = forecasting(dispatch={"reserve_hours": reserve_h}, loads=[CIRCUITS[0], CIRCUITS[2] | {"rated_kw": 2}])
        rows = list(run(site, days(9, peak_kw=(0.5, 2), per_hour=per_hour), 3600 / per_hour))[LEARNED * per_hour :]
        return min(critical_hours(site, row.soc_pct, row.state.flows) for row in rows)

    assert fewest_hours(0) < 25 < 29.5 < fewest_hours(30) < 35


def test_it_charges_before_the_quiet_hours_instead_of_during_them():
    def quiet_hours_run(strategy):
        site = forecasting(
            generator={"quiet_hours": [18, 7]}, dispatch={"strategy": strategy}, battery={"capacity_kwh": 24}
        )
        rows = hours(site, days(20, peak_kw=(0.5, 3)))[LEARNED:]
        return sum(row.running and not 7 <= row.now.hour < 18 for row in rows)

    assert quiet_hours_run("forecast") <= 1 < 5 < quiet_hours_run("cycle-charging")


def test_the_periodic_full_charge_still_comes():
    rows = hours(forecasting(dispatch={"full_charge_every_days": 4}), days(16, peak_kw=(0.5, 1.5)))
    assert len({int(row.now.s // 86400 // 7) for row in rows if row.soc_pct > 99.4}) >= 2


def test_low_fuel_is_rationed_so_that_the_fridge_stays_on():
    def critical_outage_h(**generator):
        site = forecasting(generator={"tank_l": 70} | generator, loads=CIRCUITS, simulation={"fuel_every_days": 24})
        rows = hours(site, days(26, peak_kw=(0.3, 1.3)))
        return sum(row.flow.blackout_kw > 1e-6 for row in rows)

    assert critical_outage_h() > 12
    assert critical_outage_h(delivery_every_days=24) == 0


def test_a_tank_that_will_last_rations_nothing():
    site = forecasting(generator={"tank_l": 200, "delivery_every_days": 10}, loads=CIRCUITS)
    rows = hours(site, days(22, peak_kw=(0.5, 2)))
    assert fuel_l(rows) > 50
    assert not any(row.flow.unmet_kw for row in rows)


def test_a_predicted_start_comes_when_it_was_predicted():
    site = forecasting()
    rows, planner, told = hours(site, days(14, peak_kw=(1.5, 1.6))), Planner(site, predict=True), []
    for row in rows:
        plan = planner.update(row.state, row.now)
        if row.now.s > 8 * 86400 and row.now.hour == 2 and plan.start_s is not None:
            told.append(plan)
    came_s = [row.now.s for row in starts(rows)]
    assert len(told) >= 3
    assert all(min(abs(plan.start_s - each) for each in came_s) <= 2 * 3600 for plan in told)
    assert all(plan.chance >= 0.5 and plan.stop_s > plan.start_s for plan in told)


def test_an_exercise_run_is_predicted_too():
    site = forecasting(generator={"exercise_every_days": 4.9})
    rows, planner = hours(site, days(6, peak_kw=(6, 6))), Planner(site, predict=True)
    plan = [planner.update(row.state, row.now) for row in rows[: 4 * DAY_H + 20]][-1]
    assert (plan.start_s, plan.reason) == (starts(rows)[0].now.s, "it is due for an exercise run")


def test_a_run_that_is_stopped_for_a_surplus_is_not_begun_again(monkeypatch):
    monkeypatch.setattr(Planner, "update", lambda *_: Plan(run=True, kw=5))
    site = forecasting(dispatch={"stop_on_surplus": True}, simulation={"initial_soc_pct": 35})
    rows = list(run(site, [(0, 0, 1)] * 10 + [(2, 0, 1)] * 90, 60))
    assert rows[9].running
    assert not any(row.running for row in rows[30:])
