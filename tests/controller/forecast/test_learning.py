"""The learned history, and the training samples that are made from it."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from controller.core.values import Commands
from controller.forecast.actions import Prices, evaluate_actions, outputs_kw
from controller.forecast.charge_taper import ChargeTaper
from controller.forecast.hourly_history import KEPT_DAYS, Hour, HourlyHistory, LearnedHistory
from controller.forecast.planner import Planner
from controller.forecast.training_samples import LOAD, PV, TrainingSamples
from sim.models.plant import Plant
from tests.controller.forecast.clinics import days, forecasting, hours
from tests.support.plants import CIRCUITS, run


def history_of(site, rows, learned=None, shift_h=0):
    history = HourlyHistory(site, learned or LearnedHistory())
    for row in rows:
        history.update(row.state, replace(row.now, hour=(row.now.hour + shift_h) % 24))
    return history


@pytest.mark.parametrize("model", ["ideal", "kinetic"])
def test_curtailed_pv_is_not_learned_as_weak_sun(model):
    site = forecasting(pv={"rated_kw": 9}, dispatch={"strategy": "cycle-charging"}, simulation={"battery_model": model})
    weather = days(13, peak_kw=(4, 9), per_hour=6)
    learned = history_of(site, run(site, weather, 600)).learned
    offered_kwh = sum(pv_kw for pv_kw, _, _ in weather[: 12 * 24 * 6]) / 6
    assert sum(hour.pv_kw for day in learned.days for hour in day) < 0.6 * offered_kwh
    assert TrainingSamples().samples(learned.days)[PV].sum() == pytest.approx(offered_kwh, rel=0.2)


def test_a_shed_circuit_is_not_learned_as_a_light_load():
    site = forecasting(generator=None, loads=CIRCUITS)
    weather = days(5, peak_kw=(1.5, 2), per_hour=6)
    rows = list(run(site, weather, 600))
    assert sum(row.flow.shed_kw for row in rows) > 0.2 * sum(row.load_kw for row in rows)
    learned_kw = TrainingSamples().samples(history_of(site, rows).learned.days)[LOAD].mean()
    assert learned_kw == pytest.approx(np.mean([load_kw for _, _, load_kw in weather]), rel=0.05)


def test_hours_that_were_not_seen_are_not_zero():
    day = [Hour(0, 0, 1.0, False)] * 24
    assert (TrainingSamples().samples([day, [None] * 4 + day[4:], [None, *day[1:]]])[LOAD] == 1).all()
    assert (TrainingSamples().samples([[None] * 4 + day[4:]] * 3)[LOAD] == 1).all()


def test_the_hour_in_progress_counts_as_it_has_been_so_far():
    site = forecasting(dispatch={"strategy": "cycle-charging"})
    weather = [(0, 0, 0.5)] * (47 * 6) + [(0, 0, 1.0), (0, 0, 2.0)]
    history = history_of(site, run(site, weather, 600))
    assert [hour.load_kw for hour in history.before(23)] == [0.5] * 24
    assert [hour.load_kw for hour in history.before(24)] == [0.5] * 23 + [1.5]


def taper_per_h(model, known=None):
    site = forecasting(dispatch={"strategy": "cycle-charging"}, simulation={"battery_model": model})
    learned = LearnedHistory(taper_per_h=known)
    taper = ChargeTaper(site.battery, learned)
    for row in run(site, days(4, peak_kw=(4, 6), per_hour=3), 1200):
        taper.update(row.state, row.now)
    return learned.taper_per_h


def test_a_taper_is_learned_only_from_a_battery_that_has_one():
    assert taper_per_h("kinetic") == pytest.approx(0.5, abs=0.1)
    assert taper_per_h("ideal") is None


def test_a_taper_that_was_learned_too_slow_is_unlearned():
    assert taper_per_h("ideal", known=0.1) > 0.5


def test_the_learned_history_keeps_a_bounded_number_of_days():
    site = forecasting(dispatch={"strategy": "cycle-charging"})
    assert len(history_of(site, hours(site, days(KEPT_DAYS + 5))).learned.days) == KEPT_DAYS


def test_a_clock_that_woke_wrong_is_caught_by_the_sun_and_one_that_stays_so_is_learned_anew():
    site = forecasting(dispatch={"strategy": "cycle-charging"})
    rows = hours(site, days(14))
    learned = history_of(site, rows[:120]).learned
    before = list(learned.days)
    history = history_of(site, rows[120:134], learned, shift_h=12)
    assert not history.trusts_clock(rows[134].now)
    assert learned.days[: len(before)] == before

    history = history_of(site, rows[134:], learned, shift_h=12)
    assert history.trusts_clock(rows[-1].now)
    assert learned.days and all(day[0].pv_kw > 0 and day[12].pv_kw == 0 for day in learned.days)


def test_summer_time_is_no_wrong_clock():
    site = forecasting(dispatch={"strategy": "cycle-charging"})
    rows, history = hours(site, days(9)), HourlyHistory(site, LearnedHistory())
    for index, row in enumerate(rows):
        now = replace(row.now, hour=(row.now.hour + (98 <= index < 146)) % 24)
        history.update(row.state, now)
        assert history.trusts_clock(now)
    assert len(history.learned.days) == 8


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.floats(0, 6), st.floats(0, 3), st.floats(0, 4.5), st.integers(0, 3))
def test_the_planner_expects_of_the_generator_what_the_plant_does(pv_kw, wind_kw, load_kw, choice):
    site = forecasting(wind={"rated_kw": 3}, simulation={"initial_soc_pct": 50})
    outputs = outputs_kw(site.generator, 3)
    expected = evaluate_actions(site, Prices(0, 0), np.array([pv_kw, wind_kw, load_kw, 0]), 90 * 0.048, outputs)
    plant = Plant(site, 3600)
    plant.begin_step(pv_kw, wind_kw, load_kw)
    flow = plant.advance(
        replace(Commands(), generator_run=choice > 0, generator_kw=outputs[choice], charge_limit_a=90, dump_load=True)
    )
    assert plant.battery.soc_pct - 50 == pytest.approx(expected.pct_per_h[choice], abs=1e-6)
    assert flow.fuel_l == pytest.approx(expected.l_per_h[choice], abs=1e-6)


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.floats(2, 300), st.floats(0.3, 20), st.floats(0, 8), st.sampled_from([0, 2, 100]), st.booleans())
def test_any_plant_gets_a_plan(capacity_kwh, generator_kw, peak_kw, reserve_h, quiet):
    site = forecasting(
        pv={"rated_kw": 8},
        battery={"capacity_kwh": capacity_kwh},
        generator={"rated_kw": generator_kw} | ({"quiet_hours": [21.5, 6]} if quiet else {}),
        dispatch={"strategy": "cycle-charging", "reserve_hours": reserve_h},
    )
    planner = Planner(site, predict=True)
    plans = [planner.update(row.state, row.now) for row in hours(site, days(4, peak_kw=(peak_kw / 2, peak_kw)))][-12:]
    assert {plan.fallback for plan in plans} == {None}
    assert all(0 < plan.kw <= generator_kw for plan in plans)
