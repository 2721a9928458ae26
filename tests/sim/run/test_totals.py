"""A run's totals and its trace."""

import io
import tracemalloc
from datetime import datetime, timedelta, timezone
from itertools import islice, repeat

import pytest
from msgspec.structs import replace
from pytest import approx

from controller.config.wiring import Wiring
from controller.core.values import Now
from sim.run.loop import simulate
from sim.run.totals import summarise, total_run
from sim.run.trace import traced
from sim.run.world import World
from tests.support.plants import CIRCUITS, make_site, run

START = datetime(2025, 1, 1)
SUNNY = [(5.0 if 8 <= hour < 16 else 0.0, 0.4, 1.0) for hour in range(24)]
DULL = [(0.0, 0.0, 2.0)] * 24


def results_of(site, steps, step_s=3600, start=START, mix=None):
    world = World(site, Wiring(), steps, step_s, mix=mix)
    return summarise(simulate(world, start.hour), step_s, start, world.plant)


@pytest.mark.parametrize("step_s", [420, 600, 2700, 3600])
def test_totals_are_the_sums_of_the_rows_whatever_the_step_and_the_start(step_s):
    rows = list(run(make_site(), (SUNNY * 10 + DULL * 10) * 2, step_s))
    totals, step_h = total_run(rows, step_s, datetime(2025, 1, 31, 22, 17)), step_s / 3600
    assert totals.hours == approx(len(rows) * step_h)
    assert totals.fuel_l == approx(sum(row.flow.fuel_l for row in rows))
    assert totals.fuel_l > 0
    assert totals.co2_kg == approx(2.68 * totals.fuel_l)
    assert totals.dump_kwh == approx(sum(row.flow.dump_kw for row in rows) * step_h)
    assert totals.generator_starts == "".join(str(int(row.running)) for row in rows).count("01")
    assert totals.mode_hours["3"] == approx(sum(row.state.mode == 3 for row in rows) * step_h)
    assert (totals.lowest_soc_pct, totals.final_soc_pct) == (min(row.soc_pct for row in rows), rows[-1].soc_pct)
    assert sum(month.load_kwh for month in totals.months) == approx(sum(row.load_kw for row in rows) * step_h)
    assert totals.months[0].hours == approx(103 / 60, abs=step_h)


def test_what_only_the_plant_knows_is_unknown_without_it():
    totals = total_run(run(make_site(), SUNNY, 3600), 3600)
    assert (totals.priorities, totals.battery_life_years, totals.critical_unmet_hours) == ({}, None, None)


def test_no_rows_add_up_to_nothing():
    totals = total_run([], 60)
    assert (totals.hours, totals.lpsp, totals.renewable_fraction, totals.months) == (0, None, None, [])


def test_months_follow_the_calendar():
    months = results_of(make_site(), SUNNY * 32, start=datetime(2024, 1, 31, 6)).totals.months
    assert [(month.start.month, month.hours) for month in months] == [(1, 18), (2, 29 * 24), (3, 54)]


def test_what_the_sources_did_not_use_was_dumped_or_curtailed():
    totals = results_of(make_site(), [(5.0, 2.0, 1.0)] * 48).totals
    spilled_kwh = [energy.available_kwh - energy.used_kwh for energy in totals.sources.values()]
    assert min(spilled_kwh[:2]) > 1
    assert sum(spilled_kwh) == approx(totals.dump_kwh)


def test_shedding_falls_on_the_lower_priorities():
    totals = results_of(make_site(generator=None, loads=CIRCUITS), [(0.0, 0.0, 1.0)] * 30).totals
    critical, essential, deferrable = totals.priorities.values()
    assert (critical.load_kwh, critical.lpsp, totals.critical_unmet_hours) == (approx(12), 0, 0)
    assert 0 < essential.lpsp <= deferrable.lpsp < 1
    assert essential.unmet_kwh + deferrable.unmet_kwh == approx(totals.unmet_kwh)
    assert totals.lpsp == approx(totals.unmet_kwh / 30)


def test_a_blackout_reaches_the_critical_loads():
    totals = results_of(make_site(generator=None), DULL * 2).totals
    assert totals.priorities["critical"].unmet_kwh == approx(totals.blackout_kwh)
    assert 24 < totals.critical_unmet_hours < 48
    assert totals.priorities["essential"].lpsp is None


def test_a_priority_that_draws_at_the_same_minutes_of_each_hour_gets_its_share():
    def mix(at_s):
        return {"critical": 1.0} if at_s % 3600 < 900 else {"essential": 1.0}

    totals = results_of(make_site(), repeat((1.0, 0.0, 1.0), 12 * 240), 300, mix=mix).totals
    assert totals.priorities["critical"].load_kwh == approx(60, rel=0.03)


def test_the_worst_week_is_the_one_that_burned_most():
    result = results_of(make_site(), SUNNY * 10 + DULL * 7 + SUNNY * 10)
    week = result.totals.worst_week
    assert abs(week.start - (START + timedelta(10))) <= timedelta(1)
    assert (week.hours, len(result.worst_week), week.fuel_l) == (168, 168, approx(result.totals.fuel_l))


def test_lost_load_is_worse_than_fuel():
    overload = [(0.0, 0.0, 30.0), *SUNNY[1:]]
    week = results_of(make_site(), DULL * 7 + SUNNY * 10 + overload + SUNNY).totals.worst_week
    assert week.unmet_kwh > 10


def test_a_battery_that_is_cycled_more_has_a_shorter_life():
    idle, worked = (results_of(make_site(), day * 7).totals for day in ([(2.0, 0.0, 1.0)] * 24, DULL))
    assert idle.battery_life_years == approx(10)
    assert worked.battery_life_years < 5


def test_a_long_run_uses_little_memory():
    row = next(run(make_site(), SUNNY, 3600))
    tracemalloc.start()
    try:
        total_run(repeat(row, 2400), 3600)
        assert tracemalloc.get_traced_memory()[1] < 600_000
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("step_s", [0.1, 60, 3600])
@pytest.mark.parametrize("zone", [None, timezone(timedelta(hours=5, minutes=30))])
def test_the_trace_writes_times_in_iso_8601_and_no_minus_zero(step_s, zone):
    start, file = datetime(2024, 2, 28, 23, 59, 58, tzinfo=zone), io.StringIO()
    row = next(run(make_site(), SUNNY, 3600))
    row = replace(row, flow=replace(row.flow, battery_kw=-1e-9))
    list(traced((replace(row, now=Now(index * step_s, step_s, 0)) for index in range(60)), start, file))
    lines = [line.split(",") for line in islice(file.getvalue().splitlines(), 1, None)]
    assert [line[0] for line in lines] == [(start + timedelta(seconds=i * step_s)).isoformat() for i in range(60)]
    assert {line[6] for line in lines} == {"0.0000"}
