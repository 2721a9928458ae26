"""The simulated grid: its outages, its physics and its bill."""

import csv
import json
from itertools import groupby, islice
from math import inf
from statistics import mean

import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace
from pytest import approx

from clinicgrid.main import main
from controller.core.inputs.power_balance import to_dc_kw
from controller.core.values import Commands
from sim.config.outages import Outages
from sim.models.grid import GridModel, availability, grid_notes, supply_periods
from sim.models.plant import Plant
from tests.support import ROOT
from tests.support.plants import make_site

CONFIG = ROOT / "config"
TAKING = replace(Commands(), charge_limit_a=50, dump_load=True)


def grid_site(grid=None, **outages):
    return make_site(grid=grid or {}, simulation={"grid": {"present_pct": 100} | outages})


def volts(site, step_s, count, seed=0):
    model = GridModel(site, site.grid, step_s, seed)
    return [model.move_to(index * step_s) or model.volts for index in range(count)]


def hour_of(site, powers, **commands):
    plant = Plant(site, 3600)
    plant.begin_step(*powers)
    return plant.advance(replace(TAKING, **commands)), plant.sense()


def simulate(folder, outages, *arguments, tables="[grid]"):
    (folder / "site.toml").write_text(
        f"{(CONFIG / 'simulation.toml').read_text()}[simulation.grid]\n{outages}\n{tables}"
    )
    command = ["simulate", folder / "site.toml", "--series", CONFIG / "two-days.csv", *arguments]
    return CliRunner().invoke(main, list(map(str, command)), catch_exceptions=False)


@pytest.mark.parametrize(("present_pct", "spell_h"), [(41, 4.5), (90, 20)])
def test_supply_periods_have_the_share_and_length_asked_for(present_pct, spell_h):
    found = list(islice(supply_periods(Outages(present_pct=present_pct, spell_h=spell_h)), 20_000))
    lengths_s = [until_s - from_s for from_s, until_s in found]
    assert mean(lengths_s) / 3600 == approx(spell_h, rel=0.03)
    assert 100 * sum(lengths_s) / found[-1][1] == approx(present_pct, abs=1)


def test_the_grid_can_be_always_present_or_never():
    assert availability(grid_site(), 50) == [True] * 50
    assert availability(grid_site(present_pct=0), 50) == availability(make_site(), 50) == [False] * 50


def test_outages_and_swings_follow_the_seed_and_not_the_step():
    site = grid_site(present_pct=41, lowest_v=160, highest_v=240)
    hourly = volts(site, 3600, 300)
    assert volts(site, 240, 300 * 15)[7::15] == approx(hourly)
    assert volts(site, 3600, 300, seed=1) != hourly
    assert 160 <= min(filter(None, hourly)) < 175 < 225 < max(hourly) <= 240
    assert availability(site, 300) == [each >= 180 for each in hourly]


def test_flicker_comes_only_as_the_grid_returns_and_only_at_short_steps():
    steady, flickering = (grid_site(present_pct=50, spell_h=1, flicker_s=each) for each in (0, 300))
    clean, found = volts(steady, 5, 10_000), volts(flickering, 5, 10_000)
    differing = [index for index in range(61, 10_000) if found[index] != clean[index]]
    assert all(0 in clean[index - 61 : index] and found[index] == 0 for index in differing)
    assert len(list(groupby(found))) > 4 * len(list(groupby(clean)))
    assert volts(flickering, 900, 200) == volts(steady, 900, 200)


def test_the_grid_supplies_what_sun_and_wind_leave_of_the_load_and_the_charge_limit():
    site = grid_site()
    flow, readings = hour_of(site, (1, 0.5, 2))
    assert flow.battery_kw == approx(50 * 48 / 1000)
    assert flow.grid_kw == readings["grid_kw"] == approx(2 + (2.4 - 1.5) / site.inverter.charger_efficiency)
    assert hour_of(site, (0, 0, 2), charge_limit_a=0)[0].battery_kw == approx(0)
    assert hour_of(site, (6, 0, 2))[0].grid_kw == 0


def test_the_battery_makes_up_for_a_weak_connection():
    site = grid_site({"rated_kw": 1})
    flow, _ = hour_of(site, (0, 0, 2))
    assert (flow.grid_kw, flow.battery_kw) == approx((1, -1 / site.inverter.efficiency))


def test_the_grid_has_priority_over_the_generator():
    alone, _ = hour_of(grid_site(), (0, 0, 2), generator_run=True)
    helped, _ = hour_of(grid_site({"rated_kw": 1}), (0, 0, 2), generator_run=True)
    assert (alone.generator_kw, helped.grid_kw) == (0, 1)
    assert helped.generator_kw == approx(alone.grid_kw - 1)
    assert 0 < alone.fuel_l < helped.fuel_l


@pytest.mark.parametrize(
    ("grid_v", "stabiliser", "closed", "taken"),
    [
        (230, None, False, False),
        (120, None, True, True),
        (80, None, True, False),
        (290, None, True, False),
        (140, {}, True, False),
        (155, {}, True, True),
        (290, {"low_v": 150, "high_v": 300}, True, True),
    ],
)
def test_the_grid_voltage_is_measured_whether_or_not_the_grid_is_used(grid_v, stabiliser, closed, taken):
    site = grid_site(lowest_v=grid_v, highest_v=grid_v, stabiliser=stabiliser)
    flow, readings = hour_of(site, (0, 0, 1), grid_input=closed)
    assert (readings["grid_v"], flow.grid_kw > 0, flow.battery_kw > 0) == (grid_v, taken, taken)


def test_surplus_is_sold_with_the_input_open_or_closed_but_never_into_an_outage():
    site = grid_site(sell_per_kwh=0.05)
    flow, _ = hour_of(site, (5, 0, 1), grid_input=False)
    assert (flow.grid_kw, flow.dump_kw) == approx((1 - (5 - 2.4) * site.inverter.efficiency, 0))
    assert hour_of(site, (20, 0, 1))[0].grid_kw == approx(1 - site.inverter.rated_kw)
    assert hour_of(grid_site(sell_per_kwh=0.05, present_pct=0), (5, 0, 1))[0].grid_kw == 0


@settings(max_examples=150, derandomize=True, deadline=None)
@given(
    st.tuples(*[st.floats(0, 9)] * 3),
    st.tuples(*[st.booleans()] * 4),
    st.sampled_from([0, 30, inf]),
    st.sampled_from([1, 8]),
)
def test_the_bus_balances(powers, switches, limit_a, rated_kw):
    closed, running, dumping, selling = switches
    site = grid_site({"rated_kw": rated_kw}, sell_per_kwh=0.05 if selling else None)
    flow, _ = hour_of(site, powers, grid_input=closed, generator_run=running, dump_load=dumping, charge_limit_a=limit_a)
    pv_kw, wind_kw, load_kw = powers
    spare_kw = flow.generator_kw + flow.grid_kw - load_kw + flow.unmet_kw
    assert pv_kw + wind_kw + to_dc_kw(site.inverter, spare_kw) == approx(flow.battery_kw + flow.dump_kw, abs=1e-9)
    assert -rated_kw * selling <= flow.grid_kw <= rated_kw * closed
    if flow.grid_kw < -1e-9:
        assert flow.battery_kw >= -1e-9
        assert flow.unmet_kw == approx(0, abs=1e-9)


def test_voltage_limits_narrower_than_the_stabilisers_are_noted():
    assert "150 to 260 V" in grid_notes(grid_site(stabiliser={}))[0]
    assert grid_notes(grid_site({"low_v": 150}, stabiliser={})) == grid_notes(grid_site()) == ()
    assert "no [grid]" in grid_notes(make_site(simulation={"grid": {"spell_h": 2}}))[0]


def test_a_grid_that_would_never_be_used_is_noted():
    assert "at 230 V, but" in grid_notes(grid_site({"low_v": 100, "high_v": 130}))[0]
    assert "at 140 to 170 V, but" in grid_notes(grid_site(lowest_v=140, highest_v=170))[0]
    assert "present 0.41 %" in grid_notes(grid_site(present_pct=0.41))[0]
    assert availability(grid_site(present_pct=1e-320), 5) == [False] * 5


def test_the_bill_follows_from_the_trace(tmp_path):
    outages = """present_pct = 70
        stabiliser = { efficiency = 0.9 }
        price_per_kwh = 0.2
        tariffs = [{ from_hour = 22, to_hour = 3, price_per_kwh = 0.5 }]
        fixed_per_year = 365
        sell_per_kwh = 0.1
        co2_kg_per_kwh = 0.6"""
    arguments = "--step", "5min", "--trace", tmp_path / "t.csv", "--json"
    found = json.loads(simulate(tmp_path, outages, *arguments, tables="[grid]\nkeep_pct = 60").stdout)
    rows = list(csv.DictReader((tmp_path / "t.csv").read_text().splitlines()))
    flows = [(int(row["time"][11:13]), float(row["grid_kw"]) / 12) for row in rows]
    bought_kwh, sold_kwh = sum(max(0, kwh) for _, kwh in flows) / 0.9, sum(max(0, -kwh) for _, kwh in flows) * 0.9
    cost = sum(max(0, kwh) / 0.9 * (0.2 if 3 <= hour < 22 else 0.5) for hour, kwh in flows)
    grid = found["grid"]
    assert sold_kwh > 0 and 0.2 * bought_kwh < cost < 0.5 * bought_kwh
    assert (grid["bought_kwh"], grid["sold_kwh"]) == approx((bought_kwh, sold_kwh), abs=0.01)
    assert grid["net_cost"] == approx(cost + 2 - 0.1 * sold_kwh, abs=0.01)
    assert grid["present_hours"] == approx(sum(float(row["grid_v"]) > 0 for row in rows) / 12)
    assert 0 < grid["mode_4_hours"]["grid"] == approx(sum(row["source"] == "grid" for row in rows) / 12)
    assert sum(grid["mode_4_hours"].values()) == approx(found["mode_hours"]["4"])
    assert found["co2_kg"] == approx(2.68 * found["fuel_l"] + 0.6 * bought_kwh, abs=0.01)
    assert found["renewable_fraction"] == approx(
        1 - (found["generator_kwh"] + bought_kwh) / found["load_kwh"], abs=0.001
    )


def test_the_seed_reaches_the_outages_and_the_strategy_does_not(tmp_path):
    both = "--strategy", "cycle-charging", "--strategy", "load-following", "--json"
    runs = [json.loads(simulate(tmp_path, "", "--seed", seed, *both).stdout)["runs"] for seed in (0, 1)]
    (first, second), (other, _) = ([run["grid"]["present_hours"] for run in each] for each in runs)
    assert first == second != other


def test_a_site_without_a_grid_shows_no_grid_results(tmp_path):
    result = simulate(tmp_path, "", "--trace", tmp_path / "t.csv", "--json", tables="")
    assert "grid" not in result.stdout + (tmp_path / "t.csv").read_text()


@pytest.mark.parametrize(
    ("outages", "words"),
    [
        ("lowest_v = 160", "both lowest_v and highest_v"),
        ("lowest_v = 240\nhighest_v = 160", "Swap them"),
        ("stabiliser = { low_v = 250, high_v = 200 }", "not below high_v"),
        ("stabiliser = { low_v = 270 }", "both low_v and high_v"),
        ("spell_h = 0", "spell_h"),
        ("tariffs = [{ from_hour = 5, to_hour = 5, price_per_kwh = 1 }]", "whole day"),
        (f"tariffs = [{'{ from_hour = 23, to_hour = 1, price_per_kwh = 1 },' * 2}]", "from 00:00"),
    ],
)
def test_a_grid_that_makes_no_sense_is_refused(tmp_path, outages, words):
    result = simulate(tmp_path, outages)
    assert result.exit_code == 2
    assert all(each in " ".join(result.stderr.split()) for each in ("site.toml", "simulation.grid", words))


def test_the_forecasts_report_brings_its_own_baseline_and_shows_the_grid(tmp_path):
    command = ["simulate", str(CONFIG / "grid.toml"), "--series", str(CONFIG / "two-days.csv")]
    alone = json.loads(CliRunner().invoke(main, [*command, "--json"]).stdout)
    assert "runs" not in alone and alone["notes"] == []
    assert 0 < alone["fallback_hours"] <= 48
    outputs = "--report", str(tmp_path / "r.html"), "--trace", str(tmp_path / "t.csv")
    shown = CliRunner().invoke(main, [*command, *outputs], catch_exceptions=False).stdout
    for words in "Saved vs cycle-charging", "fell back on cycle charging", "4 Grid", "Net cost":
        assert words in (tmp_path / "r.html").read_text() and words in " ".join(shown.split())
    assert sorted(path.name for path in tmp_path.iterdir()) == ["r.html", "t.csv"]
