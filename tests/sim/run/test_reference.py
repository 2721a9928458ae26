"""The published day, and the yardstick years, through the command line."""

import csv
import json
import subprocess
import sys

import pytest
from click.testing import CliRunner

from clinicgrid.main import main

SITES = ["iseyin", "sokoto", "maiduguri", "jos", "enugu", "port-harcourt"]


def rows(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def audited_run(shared, tmp_path, name, series, *options):
    site, trace = shared / "reference/sites" / f"{name}.toml", tmp_path / "trace.csv"
    arguments = ["simulate", site, "--series", series, "--trace", trace, "--json", *options]
    result = CliRunner().invoke(main, map(str, arguments), catch_exceptions=False)
    audit = subprocess.run([sys.executable, shared / "tools/audit_trace.py", site, series, trace], capture_output=True)
    assert audit.returncode == 0, audit.stdout
    return json.loads(result.stdout), trace


def test_the_nembe_day_reproduces(shared, tmp_path):
    _, trace = audited_run(shared, tmp_path, "nembe", shared / "reference/days/nembe.csv")
    for ours, published in zip(rows(trace), rows(shared / "reference/days/nembe.expected.csv"), strict=True):
        for column, tolerance in (("generator_kw", 0.005), ("battery_kw", 0.005), ("soc_pct", 0.02)):
            assert float(ours[column]) == pytest.approx(float(published[column]), abs=tolerance)
    assert next(row["time"] for row in rows(trace) if row["mode"] == "4") == "2025-07-15T21:00:00"


@pytest.mark.parametrize("strategy", ["cycle-charging", "load-following"])
@pytest.mark.parametrize("step", ["15min", "1min", "10s"])
@pytest.mark.parametrize("day", ["nembe", "guzamala"])
def test_finer_steps_keep_the_limits(shared, tmp_path, day, step, strategy):
    series = shared / f"reference/days/{day}.csv"
    totals, _ = audited_run(shared, tmp_path, day, series, "--step", step, "--strategy", strategy)
    assert totals["unmet_kwh"] == 0


@pytest.mark.parametrize("strategy", ["cycle-charging", "load-following"])
@pytest.mark.parametrize("name", SITES)
def test_a_year_burns_what_the_yardstick_says(shared, tmp_path, name, strategy):
    series = shared / f"reference/years/{name}.csv"
    totals, _ = audited_run(shared, tmp_path, name, series, "--strategy", strategy)
    yardstick = next(row for row in rows(shared / "reference/yardsticks.csv") if row["site"] == name)
    rule = strategy.replace("-", "_")
    assert totals["fuel_l"] == pytest.approx(float(yardstick[f"{rule}_l"]), rel=0.005)
    assert totals["generator_starts"] == pytest.approx(float(yardstick[f"{rule}_starts"]), rel=0.03)
    assert totals["unmet_kwh"] == 0
    assert sum(totals["mode_hours"].values()) == 8760


def test_the_forecast_passes_the_audit_and_saves_a_quarter(shared, tmp_path):
    totals, _ = audited_run(shared, tmp_path, "enugu", shared / "reference/years/enugu.csv", "--strategy", "forecast")
    yardstick = next(row for row in rows(shared / "reference/yardsticks.csv") if row["site"] == "enugu")
    assert float(yardstick["perfect_foresight_l"]) < totals["fuel_l"] < 0.75 * float(yardstick["cycle_charging_l"])
    assert totals["unmet_kwh"] == 0
