import csv
import io
import json
import time

import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st

from clinicgrid.main import main
from tests.support.history import DAY_S, HOUR_S, NEW_YEAR_S, Recorder


@pytest.fixture
def clinic(tmp_path):
    return Recorder(tmp_path, ('name = "bench"', 'name = "bench"\ntimezone = "Europe/Lisbon"'))


def replay(clinic):
    """Return the simulated hours and energies, and what the export said."""
    clinic.stop()
    path = clinic.site_file.with_name("series.csv")
    notes = clinic.export("--what", "series", "--output", path).stderr
    result = CliRunner().invoke(main, ["simulate", str(clinic.site_file), "--series", str(path), "--json"])
    assert result.exit_code == 0, result.output
    totals = json.loads(result.stdout)
    return pytest.approx((totals["hours"], totals["pv_kwh"], totals["load_kwh"])), notes


def test_numbers_stay_numbers_while_the_daemon_runs(clinic):
    clinic.run(120, battery_a=-12.5, load_kw=100, pv_kw=-0.0001)
    clinic.history.write()
    assert clinic.export().stdout.splitlines()[1:] == ["2026-01-01T00:00:00+00:00,60,60,0,,,,100,,-12.5,,,,,,,3,1"]


@pytest.mark.parametrize(
    ("message", "cell"),
    [
        ("=1+1", "'=1+1"),
        ("\t@SUM(A1)", "' @SUM(A1)"),
        ("-2+3", "'-2+3"),
        ("fans;=1+1", "fans;'=1+1"),
        ('Salle "é", 2\r\n+1', 'Salle "é", 2  +1'),
        ("a\udcffb", "a?b"),
    ],
)
def test_text_stays_text(clinic, message, cell):
    clinic.run(60, say=[message])
    clinic.stop()
    assert clinic.column("events", "message") == [cell]


@settings(max_examples=5)
@given(st.lists(st.text("=+-@;,\"' \t\r\na", max_size=8), min_size=20, max_size=40))
def test_no_cell_is_a_formula_whichever_separator_a_spreadsheet_takes(tmp_path_factory, messages):
    clinic = Recorder(tmp_path_factory.mktemp("clinic"))
    clinic.run(60, say=messages)
    clinic.stop()
    text = clinic.export("--what", "events").stdout
    assert text.count("\n") == len(messages) + 1
    for separator in ",;\t":
        cells = [cell for row in csv.reader(io.StringIO(text), delimiter=separator) for cell in row]
        assert [cell for cell in cells if cell.lstrip().startswith(tuple("=+-@"))] == []


def test_since_counts_back_from_now(clinic):
    for days_ago in (10, 3):
        clinic.wall_s = time.time() - days_ago * DAY_S
        clinic.run(60, say=[f"{days_ago} days ago"], load_kw=60 * days_ago)
    clinic.stop()
    assert clinic.column("readings", "load_kw", "--since", "7d") == ["180"]
    assert clinic.column("events", "message", "--since", "7d") == ["3 days ago"]
    assert clinic.column("energy", "load_kwh", "--since", "7d") == ["3"]
    assert clinic.column("energy", "load_kwh", "--since", "99999y") == ["10", "3"]
    assert clinic.table("readings", "--since", "1h") == []


def test_a_series_replays_through_a_restart_and_the_end_of_summer_time(clinic):
    clinic.wall_s = NEW_YEAR_S + 297 * DAY_S  # 25 October
    clinic.run(HOUR_S + 30, tick_s=30, pv_kw=2, load_kw=1)
    clinic.stop()
    clinic.restart()
    clinic.run(HOUR_S - 30, tick_s=30, pv_kw=2, load_kw=1)
    totals, notes = replay(clinic)
    assert totals == (2, 4, 2)
    assert "as delivered, not as available" in notes
    assert "Gaps" not in notes
    assert {time[-6:] for time in clinic.column("series", "time")} == {"+01:00", "+00:00"}


def test_a_series_replays_across_gaps(clinic):
    clinic.run(HOUR_S, pv_kw=-0.2, load_kw=1)
    clinic.run(HOUR_S, pv_kw=3)  # the load is unknown
    clinic.run(HOUR_S, pv_kw=1, load_kw=2)
    clinic.wall_s += HOUR_S - 60
    clinic.run(60, pv_kw=1, load_kw=2)
    totals, notes = replay(clinic)
    assert totals == (4, 2, 6)
    assert "Gaps add up to 1 h 59 min" in notes


def test_a_series_leaves_out_a_boot_in_1970(clinic):
    clinic.wall_s, clinic.synchronised = 0, False
    clinic.run(120, pv_kw=0, load_kw=3)
    clinic.wall_s, clinic.synchronised = NEW_YEAR_S, True
    clinic.run(HOUR_S, pv_kw=0, load_kw=1)
    totals, notes = replay(clinic)
    assert totals == (1, 0, 1)
    assert "from the rest: 2" in notes


def test_what_cannot_be_exported_is_refused_in_words(clinic, tmp_path):
    def refusal(*options):
        result = clinic.export(*options)
        assert (result.exit_code, result.stdout) == (2, "")
        return result.stderr

    assert "no history" in refusal()
    assert not clinic.path.parent.exists()
    clinic.run(60, load_kw=1)
    clinic.stop()
    assert "needs pv_kw and load_kw" in refusal("--what", "series")
    assert "would be overwritten" in refusal("--output", clinic.path)
    assert "cannot be written" in refusal("--output", tmp_path / "absent" / "out.csv")
