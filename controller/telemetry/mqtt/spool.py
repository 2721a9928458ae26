"""Two numbered streams of records in one SQLite database of limited size."""

import sqlite3
from collections.abc import Container, Iterator, Sequence
from contextlib import closing, contextmanager
from typing import Literal, Self

from msgspec import Struct, json
from msgspec.structs import replace

from controller.telemetry.mqtt.messages import Event, Record

Stream = Literal["event", "telemetry"]
STREAMS: tuple[Stream, ...] = ("event", "telemetry")

MIGRATIONS = (
    """
    CREATE TABLE event (id INTEGER PRIMARY KEY, payload BLOB NOT NULL);
    CREATE TABLE telemetry (id INTEGER PRIMARY KEY, payload BLOB NOT NULL);
    CREATE TABLE ledger (
        epoch TEXT NOT NULL,
        event_seq INTEGER NOT NULL DEFAULT 0,
        event_id INTEGER NOT NULL DEFAULT 0,
        telemetry_seq INTEGER NOT NULL DEFAULT 0,
        telemetry_id INTEGER NOT NULL DEFAULT 0,
        dropped INTEGER NOT NULL DEFAULT 0
    );
    INSERT INTO ledger (epoch) VALUES (lower(hex(randomblob(4))));
    """,
)


class QueuedRecord(Struct, frozen=True):
    """A record as it waits to be sent."""

    spool: str  # the epoch of the spool that holds it
    stream: Stream
    id: int
    payload: bytes


class Spool:
    """Any method may raise sqlite3.Error, and has then changed nothing."""

    def __init__(self, database: sqlite3.Connection, largest_bytes: float) -> None:
        self._database = database
        page_bytes = self._number("PRAGMA page_size")
        pages = int(largest_bytes / page_bytes)
        log_pages = min(256, pages // 8)
        self._largest_pages = pages - 2 * log_pages - 8  # the log, its overshoot and its index count too
        database.execute(f"PRAGMA wal_autocheckpoint = {log_pages}")
        database.execute(f"PRAGMA journal_size_limit = {2 * log_pages * page_bytes}")
        database.execute("PRAGMA secure_delete = OFF")  # or deleting a backlog would write it all again
        database.execute("PRAGMA cache_size = 64")
        self.epoch = str(database.execute("SELECT epoch FROM ledger").fetchone()[0])
        self.dropped = self._number("SELECT dropped FROM ledger")
        self.backlog = sum(self._number(f"SELECT count(*) FROM {stream}") for stream in STREAMS)
        # Delivered rows are deleted with the next write. That spares the card, and lets a read-only one drain.
        self._gone_to = dict.fromkeys(STREAMS, 0)
        self._gone_beyond: dict[Stream, set[int]] = {stream: set() for stream in STREAMS}

    @classmethod
    def in_memory(cls, largest_bytes: float) -> Self:
        database = sqlite3.connect(":memory:", check_same_thread=False)
        database.executescript("".join(MIGRATIONS))
        return cls(database, largest_bytes)

    def add(self, records: Sequence[Record]) -> None:
        """Number the records and store them, in one transaction."""
        with self._writing(len(records)):
            for record in records:
                stream: Stream = "event" if isinstance(record, Event) else "telemetry"
                self._insert(stream, json.encode(replace(record, seq=self._next(f"{stream}_seq"), epoch=self.epoch)))

    def adopt(self, queued_records: Sequence[QueuedRecord], dropped: int) -> None:
        """Take over records that were numbered elsewhere, and a count of those lost there."""
        with self._writing(len(queued_records), dropped):
            for queued in queued_records:
                self._insert(queued.stream, queued.payload)

    def newest(self, stream: Stream) -> list[QueuedRecord]:
        """Return the record added last, if it still waits."""
        return self._waiting(stream, f"id = (SELECT {stream}_id FROM ledger)", 1, ())

    def oldest(self, stream: Stream, count: int, but: Container[object] = ()) -> list[QueuedRecord]:
        return self._waiting(stream, "true", count, but)

    def remove(self, queued: QueuedRecord) -> None:
        stream, gone = queued.stream, self._gone_beyond[queued.stream]
        if not self._waiting(stream, f"id = {queued.id}", 1, ()):
            return  # dropped while it was in flight
        gone.add(queued.id)
        self.backlog -= 1
        while (first := self._number(f"SELECT min(id) FROM {stream} WHERE id > ?", self._gone_to[stream])) in gone:
            gone.remove(first)
            self._gone_to[stream] = first

    def fold_log(self) -> None:
        """Let the next write reuse the log's space, which a full disk would not add to."""
        self._database.execute("PRAGMA wal_checkpoint")

    def close(self) -> None:
        self._database.close()

    def _waiting(self, stream: Stream, condition: str, count: int, but: Container[object]) -> list[QueuedRecord]:
        query, found = (
            f"SELECT id, payload FROM {stream} WHERE id > ? AND {condition} ORDER BY id",
            list[QueuedRecord](),
        )
        with closing(self._database.execute(query, [self._gone_to[stream]])) as rows:
            for row in rows:
                if len(found) >= count:
                    break
                queued = QueuedRecord(self.epoch, stream, *row)
                if queued.id not in self._gone_beyond[stream] and queued not in but:
                    found.append(queued)
        return found

    @contextmanager
    def _writing(self, added: int, dropped_elsewhere: int = 0) -> Iterator[None]:
        with self._database as database:
            for stream, gone in self._gone_beyond.items():
                database.execute(f"DELETE FROM {stream} WHERE id <= ?", [self._gone_to[stream]])
                database.executemany(f"DELETE FROM {stream} WHERE id = ?", zip(gone))
            yield
            trimmed = self._trim()
            dropped = self.dropped + dropped_elsewhere + trimmed
            database.execute("UPDATE ledger SET dropped = ?", [dropped])
        self.backlog, self.dropped = self.backlog + added - trimmed, dropped
        for gone in self._gone_beyond.values():
            gone.clear()

    def _insert(self, stream: Stream, payload: bytes) -> None:
        self._database.execute(f"INSERT INTO {stream} VALUES (?, ?)", [self._next(f"{stream}_id"), payload])

    def _next(self, counter: str) -> int:
        self._database.execute(f"UPDATE ledger SET {counter} = {counter} + 1")
        return self._number(f"SELECT {counter} FROM ledger")

    def _trim(self) -> int:
        """Drop the oldest telemetry, then the oldest events, but never the last of either. Return how many."""
        trimmed = 0
        for stream in reversed(STREAMS):
            oldest = f"id = (SELECT min(id) FROM {stream}) AND id < (SELECT max(id) FROM {stream})"
            while self._overfull() and self._database.execute(f"DELETE FROM {stream} WHERE {oldest}").rowcount:
                trimmed += 1
        return trimmed

    def _overfull(self) -> bool:
        return self._number("PRAGMA page_count") - self._number("PRAGMA freelist_count") > self._largest_pages

    def _number(self, query: str, *values: int) -> int:
        return int(self._database.execute(query, values).fetchone()[0] or 0)
