"""The controller against batteries that have a voltage: coulomb counting, and the periodic full charge."""

from itertools import groupby, islice
from math import nan

import pytest

from sim.inputs.sample_day import sample_days
from sim.scenario.file import ScenarioEvent
from tests.support.plants import make_site, run

STEP_S = 120
BATTERIES = {
    "kinetic": {"capacity_kwh": 24},
    "lifepo4": {"capacity_kwh": 15, "chemistry": "lifepo4", "nominal_v": 51.2, "round_trip_efficiency": 0.95},
}


def days(model, count, pv_kw, events=(), initial_soc_pct=60, **tables):
    simulation = {"battery_model": model, "initial_soc_pct": initial_soc_pct}
    tables = {"battery": BATTERIES[model], "inverter": {"rated_kw": 2}, "wind": None} | tables
    site = make_site(pv={"rated_kw": pv_kw}, simulation=simulation, **tables)
    return list(run(site, islice(sample_days(site, STEP_S, 0), count * 86400 // STEP_S), STEP_S, events))


NO_REPORTED_SOC = ScenarioEvent(readings={"battery_soc_pct": nan})


def errors_pct(rows):
    return [abs(row.state.soc.pct - row.soc_pct) for row in rows]


def highest_error_pct(rows):
    """The controller's constants come from measured plants, and not from this model, so it cannot be exact."""
    return max(row.state.soc.pct - row.soc_pct for row in rows)


@pytest.mark.parametrize("model", BATTERIES)
def test_with_no_reported_soc_the_voltage_gives_a_first_guess_that_errs_low(model):
    for soc_pct in (20, 50, 85):
        row = days(model, 1, 0, [NO_REPORTED_SOC], initial_soc_pct=soc_pct)[1]
        assert row.state.soc.estimated
        assert -30 < row.state.soc.pct - row.soc_pct < 10


@pytest.mark.parametrize("model", BATTERIES)
def test_a_coulomb_count_that_is_too_low_is_corrected_by_the_first_full_charge(model):
    false_soc = ScenarioEvent(lasting="10min", readings={"battery_soc_pct": 60})
    rows = days(model, 4, 9, [NO_REPORTED_SOC, false_soc], initial_soc_pct=85)
    assert errors_pct(rows)[10] > 20
    assert max(errors_pct(rows[-1440:])) < 4


@pytest.mark.parametrize(("model", "high_pct", "worst_pct"), [("kinetic", 8, 8), ("lifepo4", 2, 11)])
def test_the_own_soc_continues_when_the_reported_soc_is_lost(model, high_pct, worst_pct):
    rows = days(model, 5, 1, [ScenarioEvent("1h", readings={"battery_soc_pct": nan})])
    assert highest_error_pct(rows) < high_pct
    assert max(errors_pct(rows)) < worst_pct
    assert min(row.soc_pct for row in rows) > 28
    assert any(row.running for row in rows)


@pytest.mark.parametrize("model", BATTERIES)
def test_a_coulomb_count_that_is_too_high_is_corrected_by_the_first_sag(model):
    false_soc = ScenarioEvent(lasting="10min", readings={"battery_soc_pct": 100})
    rows = days(model, 3, 0, [NO_REPORTED_SOC, false_soc], initial_soc_pct=50)
    assert errors_pct(rows)[10] > 45
    assert highest_error_pct(rows[-720:]) < 5
    assert max(errors_pct(rows[-720:])) < {"kinetic": 5, "lifepo4": 13}[model]
    assert not any(row.flow.blackout_kw for row in rows)


def peaks_of_runs(rows):
    return [max(row.soc_pct for row in each) for running, each in groupby(rows, lambda row: row.running) if running]


@pytest.mark.parametrize("events", [[], [NO_REPORTED_SOC]])
def test_in_dull_weather_the_generator_gives_lead_acid_one_full_charge(events):
    rows = days("kinetic", 8, 1, events, dispatch={"full_charge_every_days": 2})
    assert sum(peak > 97 for peak in peaks_of_runs(rows)) == 1
    assert 5 < rows[-1].state.soc.last_full_s / 86400 < 6


def test_in_bright_weather_pv_gives_the_full_charge_above_the_maximum_soc():
    battery = BATTERIES["kinetic"] | {"soc_max_pct": 90}
    rows = days("kinetic", 6, 9, dispatch={"full_charge_every_days": 3}, battery=battery, initial_soc_pct=80)
    peaks = [round(max(row.soc_pct for row in rows[day * 720 : (day + 1) * 720])) for day in range(6)]
    assert [peak > 90 for peak in peaks] == [False, False, False, True, False, False]
    assert peaks[3] >= 97
    assert not any(row.running for row in rows)
