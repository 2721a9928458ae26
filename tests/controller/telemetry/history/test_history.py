import sqlite3
from contextlib import ExitStack, closing

import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.telemetry.history import file as history_file
from controller.telemetry.history.query import Point, StoredEvent
from controller.telemetry.history.recorder import keeping_history
from controller.telemetry.history.rows import Minute, merged
from tests.support import DATA
from tests.support.bench import eventually
from tests.support.history import DAY_S, HOUR_S, NEW_YEAR_S, Recorder
from tests.support.rigs import Rig

SMALL = "[web]", "[history]\nlargest_mb = 1\n\n[web]"


@pytest.fixture
def clinic(tmp_path):
    return Recorder(tmp_path)


def test_a_daemons_readings_outlive_it(tmp_path):
    with ExitStack() as stack:
        rig = Rig(tmp_path, stack, ())
        rig.start()
        with keeping_history(rig.daemon, rig.installation):
            rig.run(1)
        rig.restart()
        with keeping_history(rig.daemon, rig.installation) as history:
            assert history.points(0, 2 * NEW_YEAR_S, 60) == [
                Point(NEW_YEAR_S, 0, None, 0, 1, pytest.approx(60), grid_kw=0)
            ]


def test_an_observer_has_charts_but_writes_nothing(tmp_path):
    with ExitStack() as stack:
        rig = Rig(tmp_path, stack, ())
        rig.start(observe=True)
        with keeping_history(rig.daemon, rig.installation) as history:
            rig.run(1)
        assert [point.load_kw for point in history.points(0, 2 * NEW_YEAR_S, 60)] == [1]
        assert not (rig.state_dir / "history.db").exists()


def test_what_is_written_and_what_waits_are_each_found_once(clinic):
    clinic.run(60, say=["first"], load_kw=1)
    clinic.run(60, load_kw=1)
    clinic.history.write()
    clinic.run(60, say=["second", "third"], load_kw=4)
    assert clinic.loads() == [2]
    assert clinic.loads(NEW_YEAR_S + 60, NEW_YEAR_S + 120, 60) == [1]
    assert clinic.messages() == ["third", "second", "first"]
    assert clinic.messages(1) == ["third"]


def test_an_event_is_written_without_waiting_for_the_batch(clinic):
    with clinic.history.writing():
        clinic.run(60)
        eventually(lambda: clinic.export().exit_code == 0)
        clinic.run(60, say=["started"])
        eventually(lambda: clinic.column("events", "message") == ["started"])


def test_unknown_is_not_zero(clinic):
    clinic.run(30, tick_s=1, load_kw=2)
    clinic.run(90, tick_s=1)
    assert clinic.loads(span_s=60) == [2, None]
    assert clinic.loads() == [2]
    clinic.stop()
    assert clinic.column("readings", "load_kw") == ["2", ""]
    (day,) = clinic.table("energy")
    assert (day["load_kwh"], day["load_known_h"], day["pv_kwh"], day["pv_known_h"]) == ("0.017", "0.008", "", "0")


def test_a_stall_adds_no_energy(clinic):
    clinic.run(60, load_kw=6)
    clinic.now_s += HOUR_S
    clinic.wall_s += HOUR_S
    clinic.run(60, load_kw=6)
    clinic.stop()
    assert clinic.column("energy", "load_kwh") == ["0.2"]


def test_energy_follows_the_local_day_and_adds_up_across_restarts(tmp_path):
    clinic = Recorder(tmp_path, ('name = "bench"', 'name = "bench"\ntimezone = "Asia/Kathmandu"'))
    for amps in (20, -10):
        clinic.restart()
        clinic.run(12 * HOUR_S, load_kw=2, battery_v=50, battery_a=amps)
        clinic.stop()
    assert [
        (day["day"], day["load_kwh"], day["charge_kwh"], day["discharge_kwh"]) for day in clinic.table("energy")
    ] == [
        ("2026-01-01", "36.5", "12", "3.125"),
        ("2026-01-02", "11.5", "0", "2.875"),
    ]


def test_a_boot_at_a_stale_date_leaves_that_date_alone(clinic):
    clinic.run(HOUR_S, pv_kw=0, load_kw=1)
    clinic.stop()
    clinic.restart()
    clinic.wall_s, clinic.synchronised = NEW_YEAR_S, False
    clinic.run(2 * HOUR_S, say=["adrift"], pv_kw=0, load_kw=5)
    clinic.stop()
    assert clinic.loads() == [1, 5]
    assert not clinic.history.events(1)[0].synchronised
    assert [(day["load_kwh"], day["clock_synchronised"]) for day in clinic.table("energy")] == [("1", "1"), ("10", "0")]
    assert clinic.column("series", "load_kw") == ["1"] * 60 + ["5"] * 60


@pytest.mark.parametrize("synchronised", [True, False])
@pytest.mark.parametrize("step_s", [-HOUR_S, -3 * DAY_S, -NEW_YEAR_S, 3 * DAY_S, 9000 * DAY_S])
def test_a_step_of_the_clock_neither_overwrites_nor_prunes(clinic, step_s, synchronised):
    clinic.run(HOUR_S, load_kw=1)
    clinic.stop()
    clinic.restart()
    clinic.wall_s, clinic.synchronised = clinic.wall_s + step_s, synchronised
    clinic.run(HOUR_S, load_kw=5)
    clinic.stop()
    assert sorted(clinic.column("readings", "load_kw")) == ["1"] * 60 + ["5"] * 60


def test_thinning_keeps_the_means_and_the_fridges_extremes(clinic, monkeypatch):
    monkeypatch.setattr(history_file, "THINNING", ((60, 100, 900), (900, 8, 3600)))
    monkeypatch.setattr(history_file, "THIN_AT_ONCE", 100)
    clinic.run(60, load_kw=61, fridge_temp_c=12)
    clinic.run(8 * HOUR_S - 60, load_kw=1, fridge_temp_c=4)
    clinic.stop()
    rows = clinic.table("readings")
    assert [row["span_s"] for row in rows] == ["3600"] * 4 + ["900"] * 9 + ["60"] * 105
    assert (rows[0]["fridge_min_c"], rows[0]["fridge_max_c"], rows[0]["pv_kw"]) == ("4", "12", "")
    assert clinic.loads() == [2] + [1] * 7


def test_a_flood_of_events_keeps_within_the_cap_and_spares_the_readings(tmp_path):
    clinic = Recorder(tmp_path, SMALL)
    for _ in range(42):
        clinic.run(600, say=["x" * 500] * 10, load_kw=1)
        clinic.history.write()
        assert clinic.bytes_on_disk() <= 1e6
    clinic.run(60, say=["last"], load_kw=1)
    clinic.stop()
    assert clinic.loads() == [1] * 8
    assert clinic.messages(1) == ["last"]


def test_a_lowered_cap_shrinks_the_file(tmp_path):
    clinic = Recorder(tmp_path)
    for _ in range(2):
        clinic.run(1000 * 60, say=["x" * 1000], load_kw=1)
        clinic.stop()
    assert clinic.bytes_on_disk() > 2e6
    clinic = Recorder(tmp_path, SMALL)
    clinic.stop()
    assert 3e5 < clinic.bytes_on_disk() <= 1e6


@given(st.lists(st.tuples(st.floats(-100, 100), st.floats(0.1, 60)), min_size=1, max_size=20), st.integers(1, 5))
def test_a_mean_is_the_same_however_the_ticks_are_grouped(ticks, size):
    rows = []
    for start in range(0, len(ticks), size):
        minute = Minute(0, True)
        for amps, seconds in ticks[start : start + size]:
            minute.add({"battery_a": amps}, 3, seconds)
        rows.append(minute.row())
    mean = sum(amps * seconds for amps, seconds in ticks) / sum(seconds for _, seconds in ticks)
    assert merged(rows, 0, 900).value("battery_a") == pytest.approx(mean, abs=1e-9)


def test_a_version_1_file_is_read_and_added_to(clinic):
    clinic.path.parent.mkdir()
    with closing(sqlite3.connect(clinic.path)) as database:
        database.executescript((DATA / "released/history-v1.sql").read_text())
    clinic.wall_s += HOUR_S
    clinic.run(HOUR_S, load_kw=2)
    clinic.stop()
    assert clinic.history.points(0, NEW_YEAR_S + 60, 60) == [Point(NEW_YEAR_S, 0.5, None, 0, 1.25, 61, 4.5)]
    assert clinic.history.events(5) == [StoredEvent(NEW_YEAR_S + 30, "command", "Told ack at the clinic.", False)]
    assert clinic.column("energy", "load_kwh") == ["3.5"]
