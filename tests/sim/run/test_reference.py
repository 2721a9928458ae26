"""The published days and the reference years. These tests hold the figures that the manual quotes."""

import csv
import json
import subprocess
import sys

import pytest
from click.testing import CliRunner
from pytest import approx

from benchmarks import grid
from clinicgrid.main import main
from controller.config.durations import HOUR_S
from sim.run.runner import run_strategy
from tests.support import AUDIT_TOOL, REFERENCE

# Litres and starts under the forecast strategy.
FORECAST = {
    "iseyin": (360.2, 86),
    "sokoto": (92.4, 65),
    "maiduguri": (44.7, 27),
    "jos": (34.8, 30),
    "enugu": (65.3, 35),
    "port-harcourt": (528.5, 120),
}
SITES = list(FORECAST)


def rows(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def yardstick(name):
    row = next(row for row in rows(REFERENCE / "yardsticks.csv") if row["site"] == name)
    return {column: float(value) for column, value in row.items() if column != "site"}


def simulate(site, series, trace, *options):
    arguments = ["simulate", site, "--series", series, "--trace", trace, "--json", *options]
    return json.loads(CliRunner().invoke(main, map(str, arguments), catch_exceptions=False).stdout)


def audited_run(tmp_path, name, folder, *options):
    site, series, trace = REFERENCE / f"sites/{name}.toml", REFERENCE / folder / f"{name}.csv", tmp_path / "trace.csv"
    totals = simulate(site, series, trace, *options)
    audit = subprocess.run([sys.executable, AUDIT_TOOL, site, series, trace], capture_output=True)
    assert audit.returncode == 0, audit.stdout
    return totals, trace


def largest_error(trace, day, column):
    pairs = zip(rows(trace), rows(REFERENCE / f"days/{day}.expected.csv"), strict=True)
    return max(abs(float(ours[column]) - float(published[column])) for ours, published in pairs)


def test_the_nembe_day_reproduces(tmp_path):
    _, trace = audited_run(tmp_path, "nembe", "days")
    assert largest_error(trace, "nembe", "generator_kw") <= 0.005
    assert largest_error(trace, "nembe", "battery_kw") <= 0.005
    assert largest_error(trace, "nembe", "soc_pct") <= 0.01
    assert next(row["time"] for row in rows(trace) if row["mode"] == "4") == "2025-07-15T21:00:00"


@pytest.mark.parametrize(("model", "error_pct"), [("kinetic", 0.17), ("ideal", 0.94)])
def test_the_guzamala_day_reproduces(tmp_path, model, error_pct):
    site, trace = tmp_path / "site.toml", tmp_path / "trace.csv"
    site.write_text((REFERENCE / "sites/guzamala.toml").read_text().replace('"ideal"', f'"{model}"'))
    simulate(site, REFERENCE / "days/guzamala.csv", trace)
    assert round(largest_error(trace, "guzamala", "soc_pct"), 2) == error_pct


@pytest.mark.parametrize("strategy", ["cycle-charging", "load-following"])
@pytest.mark.parametrize("step", ["15min", "1min", "10s"])
@pytest.mark.parametrize("day", ["nembe", "guzamala"])
def test_finer_steps_keep_the_limits(tmp_path, day, step, strategy):
    totals, _ = audited_run(tmp_path, day, "days", "--step", step, "--strategy", strategy)
    assert totals["unmet_kwh"] == 0


@pytest.mark.parametrize("strategy", ["cycle-charging", "load-following"])
@pytest.mark.parametrize("name", SITES)
def test_a_fixed_strategy_matches_the_yardstick_to_a_tenth_of_a_litre(tmp_path, name, strategy):
    totals, _ = audited_run(tmp_path, name, "years", "--strategy", strategy)
    expected, column = yardstick(name), strategy.replace("-", "_")
    assert round(totals["fuel_l"], 1) == expected[f"{column}_l"]
    assert totals["generator_starts"] == expected[f"{column}_starts"]
    assert totals["unmet_kwh"] == 0
    assert sum(totals["mode_hours"].values()) == 8760


def test_the_forecast_beats_both_fixed_strategies_at_every_site_and_saves_24_pct_in_total(tmp_path, subtests):
    """One test for all sites, so that each year runs once even when the tests are spread over processes."""
    runs = {name: audited_run(tmp_path, name, "years", "--strategy", "forecast")[0] for name in SITES}
    for name, totals in runs.items():
        with subtests.test(name):
            expected = yardstick(name)
            assert totals["unmet_kwh"] == 0
            assert totals["fuel_l"] > expected["perfect_foresight_l"]
            assert totals["fuel_l"] < expected["cycle_charging_l"]
            assert totals["fuel_l"] < expected["load_following_l"]
            assert (totals["fuel_l"], totals["generator_starts"]) == approx(FORECAST[name], rel=0.01)
    fuel_l, starts = (sum(totals[key] for totals in runs.values()) for key in ("fuel_l", "generator_starts"))
    cycle_charging_l = sum(yardstick(name)["cycle_charging_l"] for name in SITES)
    assert (round(fuel_l), starts) == (1126, 363)
    assert (round(cycle_charging_l), round(100 * (1 - fuel_l / cycle_charging_l))) == (1489, 24)


@pytest.mark.parametrize(
    ("strategy", "fuel_l", "starts", "bought_kwh"), [("cycle-charging", 74, 17, 5256), ("forecast", 28, 32, 5357)]
)
def test_an_unreliable_grid_replaces_most_of_the_fuel(strategy, fuel_l, starts, bought_kwh):
    years = (grid.year(name, grid.NIGERIAN, HOUR_S, seed=0) for name in SITES)
    runs = [run_strategy(year, strategy, None, lambda _: None).totals for year in years]
    assert round(sum(run.fuel_l for run in runs)) == fuel_l
    assert sum(run.generator_starts for run in runs) == starts
    assert round(sum(run.grid.bought_kwh for run in runs)) == bought_kwh
    assert [run.unmet_kwh for run in runs] == [0] * len(SITES)
