"""Field fault 15: the disk is full, read-only, damaged or hung."""

import resource
import sqlite3
from contextlib import ExitStack, closing, contextmanager
from threading import Event

import pytest

from controller.telemetry.database import NewerFormat, format_version, open_database
from controller.telemetry.history import file as history_file
from controller.telemetry.history import recorder
from controller.telemetry.history.recorder import keeping_history
from tests.support.bench import eventually
from tests.support.history import DAY_S, HOUR_S, Recorder
from tests.support.rigs import Rig


@pytest.fixture
def clinic(tmp_path):
    return Recorder(tmp_path)


@contextmanager
def refusing_writes():
    """Have the kernel refuse every write to a file. Unlike permissions, this binds root too."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def test_a_short_failure_loses_nothing_and_counts_nothing_twice(clinic):
    clinic.run(HOUR_S, load_kw=1)
    clinic.history.write()
    for _ in range(2):
        clinic.run(HOUR_S, load_kw=2)
        with refusing_writes():
            clinic.history.write()
        assert list(clinic.history.alarms()) == ["storage_failed"]
    assert clinic.loads() == [1, 2, 2]
    clinic.stop()
    assert clinic.history.alarms() == {}
    assert len(clinic.table("readings")) == 180
    assert clinic.column("energy", "load_kwh") == ["5"]


@pytest.mark.parametrize(("pragma", "words"), [("max_page_count = 1", "full"), ("query_only = 1", "readonly")])
def test_a_long_failure_drops_the_oldest_and_says_how_much(clinic, monkeypatch, pragma, words):
    def hobbled(*arguments, sound=history_file.open_history):
        database = sound(*arguments)
        database.execute(f"PRAGMA {pragma}")
        return database

    with monkeypatch.context() as patch:
        patch.setattr(history_file, "open_history", hobbled)
        for day in range(3):
            clinic.run(DAY_S, say=["flap"], load_kw=day)
            clinic.history.write()
            assert words in clinic.history.alarms()["storage_failed"]
    clinic.history.write()
    clinic.stop()
    assert clinic.loads(span_s=60) == [0] + [1] * 1440 + [2] * 1440  # two days, and the minute under way
    assert clinic.messages(1) == ["While the disk failed, 1439 minutes of readings and 3320 events were lost."]
    assert clinic.column("energy", "load_kwh") == ["0", "24", "48"]


def test_the_daemon_goes_on_with_one_alarm_and_resumes_by_itself(tmp_path):
    with ExitStack() as stack:
        rig = Rig(tmp_path, stack, ())
        rig.start()
        path = rig.state_dir / "history.db"
        path.mkdir()
        with keeping_history(rig.daemon, rig.installation):
            eventually(lambda: rig.run(0) and "storage_failed" in rig.alarms())
            assert rig.run(1)["readings"]["load_kw"] == 1
            path.rmdir()
            rig.clock.now_s += recorder.RETRY_S
            eventually(lambda: rig.run(1) and "storage_failed" not in rig.alarms())
        assert rig.raised().count("storage_failed") == 1
        assert path.is_file()


def test_a_hung_disk_holds_up_neither_tick_nor_page_nor_exit(clinic, monkeypatch):
    stuck, freed = Event(), Event()
    monkeypatch.setattr(history_file, "append", lambda *_: stuck.set() or freed.wait(60))
    for name in ("HUNG_S", "READ_WAIT_S", "SHUTDOWN_S"):
        monkeypatch.setattr(recorder, name, 0.05)
    with clinic.history.writing():
        clinic.run(60, load_kw=1)
        assert stuck.wait(30)
        eventually(clinic.history.alarms)
        clinic.run(HOUR_S, load_kw=1)
        assert clinic.loads() == [1, 1]
    assert "does not answer" in clinic.history.alarms()["storage_failed"]
    freed.set()


@pytest.mark.parametrize("from_byte", [0, 4096])
def test_a_damaged_file_is_set_aside(clinic, from_byte):
    clinic.run(HOUR_S, load_kw=1)
    clinic.stop()
    ruined = clinic.path.read_bytes()[:from_byte].ljust(clinic.path.stat().st_size, b"?")
    clinic.path.write_bytes(ruined)
    assert clinic.export().exit_code == 2
    clinic.restart()
    clinic.run(HOUR_S, load_kw=2)
    clinic.history.write()
    assert (clinic.loads(), clinic.history.alarms()) == ([2], {})
    assert [event.code for event in clinic.history.events(5)] == ["history_damaged"]
    assert clinic.path.with_name("history.db.damaged").read_bytes() == ruined


def test_a_deleted_file_is_started_again(clinic):
    clinic.run(HOUR_S, load_kw=1)
    clinic.history.write()
    clinic.path.unlink()
    clinic.run(HOUR_S, load_kw=2)
    clinic.stop()
    assert clinic.column("readings", "load_kw") == ["1"] + ["2"] * 60


def test_a_later_releases_file_is_left_alone(clinic):
    open_database(clinic.path, [*history_file.MIGRATIONS, "CREATE TABLE later (x)"]).close()
    before = clinic.path.read_bytes()
    clinic.run(HOUR_S, load_kw=1)
    clinic.stop()
    assert "upgrade" in clinic.history.alarms()["storage_failed"]
    assert "upgrade" in clinic.export().stderr
    assert clinic.loads() == [1]
    assert clinic.path.read_bytes() == before


def test_a_migration_happens_wholly_or_not_at_all(tmp_path):
    path, first = tmp_path / "odd ?#% name.db", "CREATE TABLE one (x)"
    with pytest.raises(sqlite3.OperationalError):
        open_database(path, [first, "CREATE TABLE two (x); nonsense"])
    with closing(open_database(path, [first, "CREATE TABLE two (x);"])) as database:
        assert format_version(database) == 2
        assert database.execute("PRAGMA journal_mode").fetchone() == ("wal",)
    with pytest.raises(NewerFormat):
        open_database(path, [first])
