"""The `simulate` command: its options, output files and progress."""

import csv
import json
import os
import shutil
import signal
import subprocess
import sys
from itertools import count
from pathlib import Path

import pytest
from click.testing import CliRunner
from pytest import approx

from clinicgrid import progress
from clinicgrid.main import main
from sim.run import runner
from tests.support import ROOT

CONFIG = ROOT / "config"
TWO_DAYS = "site.toml", "--series", "days.csv"
BOTH = "--strategy", "load-following", "--strategy", "cycle-charging"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    shutil.copy(CONFIG / "simulation.toml", tmp_path / "site.toml")
    shutil.copy(CONFIG / "two-days.csv", tmp_path / "days.csv")
    monkeypatch.chdir(tmp_path)
    return tmp_path


def simulate(*arguments):
    return CliRunner().invoke(main, ["simulate", *arguments], catch_exceptions=False, env={"COLUMNS": "80"})


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_a_built_in_site_runs_a_year_with_no_files_and_says_what_it_assumed():
    found = json.loads(simulate("iseyin", "--seed", "3", "--json").stdout)
    assert (found["hours"], len(found["months"]), found["strategy"]) == (8760, 12, "cycle-charging")
    assert "seed 3" in found["inputs"]["Weather"]
    assert any("ten-bed" in note for note in found["notes"])
    assert sum(each["load_kwh"] for each in found["priorities"].values()) == approx(found["load_kwh"])
    assert "runs" not in found


def test_each_strategy_runs_as_it_would_alone_and_has_its_own_trace():
    found = json.loads(simulate(*TWO_DAYS, *BOTH, "--strategy", "load-following", "--trace", "t.csv", "--json").stdout)
    following, cycling = found["runs"]
    assert following.items() <= found.items()
    assert following["fuel_saved_l"] == approx(cycling["fuel_l"] - following["fuel_l"])
    assert following["fuel_saved_l"] != 0
    for run, name in ((following, "t.csv"), (cycling, "t-cycle-charging.csv")):
        assert (
            run["fuel_l"] == json.loads(simulate(*TWO_DAYS, "--strategy", run["strategy"], "--json").stdout)["fuel_l"]
        )
        assert sum(float(row["fuel_l"]) for row in csv.DictReader(Path(name).read_text().splitlines())) == approx(
            run["fuel_l"]
        )


def test_the_summary_has_a_column_for_each_strategy_in_80_columns():
    found = json.loads(simulate(*TWO_DAYS, *BOTH, "--json").stdout)
    table = simulate(*TWO_DAYS, *BOTH).stdout.split("\n\n")[1].splitlines()
    assert max(map(len, table)) <= 80
    assert table[0].split() == ["load-following", "cycle-charging"]
    assert ["Fuel", *(f"{run['fuel_l']:.1f}" for run in found["runs"]), "L"] in [line.split() for line in table]


def test_a_scenario_is_checked_under_each_strategy(folder):
    (folder / "s.toml").write_text('version = 1\nduration = "1min"\n[[expect]]\nalarm = "fridge_hot"\n')
    result = simulate("site.toml", "--scenario", "s.toml", *BOTH)
    assert result.exit_code == 1, result.stderr
    assert "MISSED  load-following: " in result.stdout
    assert "MISSED  cycle-charging: " in result.stdout


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--report", "site.toml"], "overwritten"),
        (["--trace", "measured.csv"], "overwritten"),
        (["--trace", "out", "--report", "./out"], "two outputs"),
        ([*BOTH, "--trace", "t", "--report", "t-cycle-charging"], "two outputs"),
        (["--trace", "t.csv", "--report", "nowhere/r.html"], "cannot be written"),
        (["--report", "."], "cannot be written"),
        (["--trace", "x" * 300], "cannot be written"),
        ([*BOTH, "--trace", "."], "several strategies"),
        (["--scenario", "s.toml", "--years", "2"], "Leave out"),
        (["--weather", "w.csv", "--trace", "t.csv"], "Leave out"),
        (["--years", "0"], "--years"),
        (["--seed", "-1"], "--seed"),
    ],
)
def test_bad_options_are_refused_before_the_run_and_touch_nothing(folder, monkeypatch, options, words):
    monkeypatch.setattr(runner, "simulate", None)
    (folder / "measured.csv").write_text("precious")
    (folder / "site.toml").write_text((folder / "site.toml").read_text() + '[demand]\nfile = "measured.csv"\n')
    before = contents(folder)
    result = simulate(*TWO_DAYS, *options)
    assert (result.exit_code, result.stdout) == (2, "")
    assert words in result.stderr
    assert contents(folder) == before


@pytest.mark.parametrize(("number", "code"), [(signal.SIGINT, 1), (signal.SIGTERM, 143)])
def test_an_interrupted_run_leaves_the_old_files_and_no_others(folder, monkeypatch, number, code):
    def interrupted(*arguments, real=runner.simulate):
        yield next(real(*arguments))
        if number == signal.SIGINT:
            raise KeyboardInterrupt
        signal.getsignal(number)(number, None)

    monkeypatch.setattr(runner, "simulate", interrupted)
    (folder / "t.csv").write_text("old")
    before = contents(folder)
    assert simulate(*TWO_DAYS, "--trace", "t.csv", "--report", "r.html").exit_code == code
    assert contents(folder) == before


def test_only_a_long_run_shows_progress_and_never_on_standard_output(monkeypatch):
    monkeypatch.setattr(runner, "BATCH_STEPS", 2)
    assert simulate(*TWO_DAYS, "--json").stderr == ""
    monkeypatch.setattr(progress, "monotonic", count(0, 10).__next__)
    result = simulate(*TWO_DAYS, "--json")
    assert json.loads(result.stdout)["hours"] == 48
    assert 3 < result.stderr.count("Simulating: ") <= 10


def test_a_terminal_gets_a_bar(monkeypatch):
    screen, terminal = os.openpty()
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(progress, "monotonic", count(0, 10).__next__)
    with os.fdopen(screen, "rb", 0) as shown, os.fdopen(terminal, "w") as stderr, monkeypatch.context() as patch:
        patch.setattr(sys, "stderr", stderr)
        with progress.progress("Simulating", 4) as advance:
            advance(1)
        seen = b""
        while b"\x1b[?25h" not in seen:  # the cursor is back
            seen += shown.read(4096)
    assert b"25%" in seen


@pytest.mark.parametrize(("strategy", "needed"), [("cycle-charging", set()), ("forecast", {"numpy"})])
def test_a_series_needs_none_of_the_heavy_libraries(strategy, needed):
    script = "import sys, clinicgrid.main as m; m.main(sys.argv[1:], standalone_mode=False); print(*sys.modules)"
    command = [sys.executable, "-c", script, "simulate", *TWO_DAYS, "--strategy", strategy]
    loaded = subprocess.check_output(command, text=True).split()
    assert "sim.run.totals" in loaded
    assert {"numpy", "pandas", "matplotlib", "pvlib", "scipy"}.intersection(loaded) == needed
