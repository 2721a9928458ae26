"""The receiver's SQLite file: every record once, and each clinic's latest status."""

import fcntl
import sqlite3
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from math import isfinite
from pathlib import Path
from typing import Any

import msgspec

from controller.remote.latest_status import LatestStatus, after_record, after_status, new_clinic
from controller.remote.message_validation import ValidMessage, unix_s
from controller.remote.sequence_ranges import add_sequence_number
from controller.telemetry.database import NewerFormat, is_damage, open_database, open_read_only
from controller.telemetry.history.query import Point, StoredEvent
from controller.telemetry.mqtt.messages import Event, Status, Telemetry
from drivers.files import InputError

MOST_CLINICS = 20_000
PRUNED_AT_ONCE = 2000

MIGRATIONS = (
    """
    CREATE TABLE records (
        site TEXT NOT NULL,
        stream TEXT NOT NULL,
        epoch TEXT NOT NULL,
        seq INTEGER NOT NULL,
        time REAL NOT NULL,
        payload TEXT NOT NULL,
        received REAL NOT NULL,
        shown_at REAL,
        UNIQUE (site, stream, epoch, seq)
    );
    CREATE INDEX records_by_time ON records (site, stream, shown_at);
    CREATE INDEX records_by_age ON records (received);
    CREATE TABLE runs (
        site TEXT, stream TEXT, epoch TEXT, first INTEGER, last INTEGER NOT NULL,
        PRIMARY KEY (site, stream, epoch, first)
    ) WITHOUT ROWID;
    CREATE VIEW gaps AS SELECT * FROM (
        SELECT site, stream, epoch,
            lag(last, 1, 0) OVER (PARTITION BY site, stream, epoch ORDER BY first) + 1 AS first, first - 1 AS last
        FROM runs
    ) WHERE first <= last;
    CREATE TABLE clinics (site TEXT PRIMARY KEY, present TEXT NOT NULL)
    """,
)


class Store:
    """One thread writes. `latest_by_site` is replaced and never changed, so any thread may read it."""

    def __init__(self, path: Path, db: sqlite3.Connection, most_clinics: int) -> None:
        self.path, self._db, self._most_clinics = path, db, most_clinics
        self.latest_by_site: dict[str, LatestStatus] = {
            site: msgspec.json.decode(latest, type=LatestStatus)
            for site, latest in db.execute("SELECT site, present FROM clinics")
        }

    def add(self, messages: Sequence[ValidMessage]) -> Counter[str]:
        """Store them durably and count what became of them, or raise sqlite3.Error having changed nothing."""
        counts: Counter[str] = Counter()
        latest_by_site = dict(self.latest_by_site)
        with self._db:
            for message in messages:
                if message.site not in latest_by_site and len(latest_by_site) >= self._most_clinics:
                    counts["refused"] += 1
                    continue
                latest = latest_by_site.get(message.site) or new_clinic(message.site)
                if isinstance(message.content, Status):
                    latest_by_site[message.site] = after_status(latest, message, message.content)
                    continue
                position = add_sequence_number(
                    self._db, (message.site, message.stream, message.content.epoch), message.content.seq
                )
                if position.new:
                    self._insert(message, message.content, position.highest)
                latest_by_site[message.site] = after_record(latest, message, position)
                counts["stored" if position.new else "duplicate"] += 1
            changed = [
                site
                for site in {each.site for each in messages}
                if latest_by_site.get(site) != self.latest_by_site.get(site)
            ]
            self._db.executemany(
                "INSERT INTO clinics VALUES (?, ?) ON CONFLICT (site) DO UPDATE SET present = excluded.present",
                ((site, msgspec.json.encode(latest_by_site[site]).decode()) for site in changed),
            )
        self.latest_by_site = latest_by_site
        return counts

    def prune(self, before_s: float) -> bool:
        """Delete some of the records received before then. Return whether there may be more."""
        with self._db:
            old = "SELECT rowid FROM records WHERE received < ? LIMIT ?"
            deleted = self._db.execute(f"DELETE FROM records WHERE rowid IN ({old})", (before_s, PRUNED_AT_ONCE))
        return deleted.rowcount == PRUNED_AT_ONCE

    def _insert(self, message: ValidMessage, record: Telemetry | Event, highest: bool) -> None:
        # If the clinic's clock is wrong, its newest telemetry is shown at arrival time, and its backlog is not shown.
        shown_at_s = message.clinic_time_s or (message.received_s if highest or isinstance(record, Event) else None)
        key = (message.site, message.stream, record.epoch, record.seq)
        self._db.execute(
            "INSERT OR IGNORE INTO records VALUES (?, ?, ?, ?, ?, ?, ?, ?)",
            (*key, unix_s(record.time), message.payload, message.received_s, shown_at_s),
        )


class StoredHistory:
    """One clinic's `HistoryQuery`. Each query has a connection of its own, so none holds up the writer."""

    def __init__(self, path: Path, site: str) -> None:
        self._path, self._site = path, site

    def points(self, from_s: float, until_s: float, span_s: float) -> list[Point]:
        means = ", ".join(f"avg(json_extract(payload, '$.readings.{name}'))" for name in Point.__struct_fields__[1:])
        rows = self._rows(
            f"SELECT CAST(shown_at / ? AS INTEGER) AS span, {means} FROM records"
            " WHERE site = ? AND stream = 'telemetry' AND shown_at >= ? AND shown_at < ? GROUP BY span ORDER BY span",
            (span_s, self._site, from_s, until_s),
        )
        return [Point(span * span_s, *(_finite(mean) for mean in row)) for span, *row in rows]

    def events(self, most: int) -> list[StoredEvent]:
        rows = self._rows(
            "SELECT shown_at, payload, shown_at = time FROM records WHERE site = ? AND stream = 'event'"
            " ORDER BY shown_at DESC, seq DESC LIMIT ?",
            (self._site, most),
        )
        events = ((at_s, msgspec.json.decode(payload), bool(synchronised)) for at_s, payload, synchronised in rows)
        return [
            StoredEvent(at_s, it.get("code", ""), it.get("message", ""), synchronised)
            for at_s, it, synchronised in events
        ]

    def _rows(self, query: str, values: tuple[object, ...]) -> list[Any]:
        try:
            with closing(open_read_only(self._path, len(MIGRATIONS))) as db:
                return db.execute(query, values).fetchall()
        except (sqlite3.Error, NewerFormat):
            return []


def _finite(mean: float | None) -> float | None:
    return mean if mean is not None and isfinite(mean) else None


@contextmanager
def open_store(path: Path, most_clinics: int = MOST_CLINICS) -> Iterator[Store]:
    """Open or create the store, for this process alone to write."""
    with ExitStack() as stack:
        try:
            if path.is_dir():
                raise InputError(f"{path} is a folder. Give --store a file, such as {path / 'remote.db'}.")
            lock = Path(f"{path.resolve()}.lock")
            lock.parent.mkdir(parents=True, exist_ok=True)
            fcntl.flock(stack.enter_context(lock.open("a")), fcntl.LOCK_EX | fcntl.LOCK_NB)
            _refuse_another_kind(path)
            db = stack.enter_context(closing(open_database(path, MIGRATIONS, "FULL")))
            db.execute("PRAGMA cache_size = -2000")  # in KiB: a fleet writes all over its index
            store = Store(path, db, most_clinics)
        except BlockingIOError:
            raise InputError(f"another receiver is using {path}. Stop it, or choose another --store.") from None
        except NewerFormat as error:
            raise InputError(f"{error}.") from None
        except (OSError, RuntimeError, sqlite3.Error, msgspec.DecodeError) as error:
            why = error.strerror if isinstance(error, OSError) else error
            fix = "Restore it from a backup" if is_damage(error) else "Check its disk and permissions"
            raise InputError(f"{path} cannot be used as the store ({why}). {fix}, or choose another --store.") from None
        yield store


def _refuse_another_kind(path: Path) -> None:
    if path.exists():
        with closing(open_read_only(path, len(MIGRATIONS))) as db:
            names = {name for (name,) in db.execute("SELECT name FROM sqlite_master")}
        if names and not names >= {"records", "runs", "clinics"}:
            raise InputError(f"{path} is a database, but not a receiver's. Choose another --store.")
