"""Records that the broker has yet to acknowledge: on the disk, or in memory while the disk fails.

A number that cannot be saved could be given out again after a restart. So memory has an epoch of its own, and the
disk's count goes on unbroken once the disk works again.
"""

import logging
import sqlite3
from collections.abc import Container, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from controller.telemetry.database import NewerFormat, is_damage, open_database, set_aside
from controller.telemetry.mqtt.messages import Record
from controller.telemetry.mqtt.spool import MIGRATIONS, STREAMS, QueuedRecord, Spool, Stream

log = logging.getLogger(__name__)

MEMORY_BYTES = 2e6
MOVED_AT_ONCE = 100


class Outbox:
    """For one thread, though any may read `backlog`, `dropped` and `problem`. No fault of the disk raises."""

    def __init__(self, path: Path, largest_mb: float) -> None:
        self._path, self._largest_bytes = path, largest_mb * 1e6
        self._disk: Spool | None = None  # opened by the first `add`
        self._memory = Spool.in_memory(min(MEMORY_BYTES, self._largest_bytes))
        self._unrecorded = 0  # drops that neither spool has counted
        self.problem: str | None = None

    @property
    def backlog(self) -> int:
        return sum(spool.backlog for spool in self._spools())

    @property
    def dropped(self) -> int:
        return self._unrecorded + sum(spool.dropped for spool in self._spools())

    def add(self, records: Sequence[Record] = ()) -> None:
        """Number and keep the records. Earlier removals are written to the disk too."""
        with self._guarded():
            disk = self._disk = self._disk or self._open()
            self._move_memory_to(disk)
            disk.add(records)
            if self.problem:
                log.info("The outbox is on the disk again")
            self.problem = None
            return
        self._memory.add(records)

    def count_drops(self, count: int) -> None:
        self._unrecorded += count

    def newest(self, stream: Stream) -> list[QueuedRecord]:
        with self._guarded():
            return self._memory.newest(stream) or (self._disk.newest(stream) if self._disk else [])
        return []

    def oldest(self, stream: Stream, count: int, but: Container[object] = ()) -> list[QueuedRecord]:
        found: list[QueuedRecord] = []
        for spool in self._spools():
            with self._guarded():
                found += spool.oldest(stream, count - len(found), but)
        return found

    def remove(self, queued: QueuedRecord) -> None:
        for spool in self._spools():
            if spool.epoch == queued.spool:
                with self._guarded():
                    spool.remove(queued)

    def close(self) -> None:
        self.add()
        for spool in self._spools():
            spool.close()

    def _spools(self) -> list[Spool]:
        return [spool for spool in (self._disk, self._memory) if spool]

    def _open(self) -> Spool:
        # FULL, because a number that a power cut took back would be given out twice.
        database = open_database(self._path, MIGRATIONS, "FULL")
        try:
            return Spool(database, self._largest_bytes)
        except sqlite3.Error:
            database.close()
            raise

    def _move_memory_to(self, disk: Spool) -> None:
        memory = self._memory
        while memory.backlog or memory.dropped or self._unrecorded:
            queued_records = [queued for stream in STREAMS for queued in memory.oldest(stream, MOVED_AT_ONCE)]
            disk.adopt(queued_records, memory.dropped + self._unrecorded)
            memory.dropped = self._unrecorded = 0
            for queued in queued_records:
                memory.remove(queued)

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, OSError, NewerFormat) as error:
            if not self.problem:
                log.warning("The outbox %s cannot be used, so records wait in memory: %s", self._path, error)
            self.problem = f"(outbox: {getattr(error, 'strerror', None) or error})"
            with suppress(sqlite3.Error, OSError):
                if is_damage(error):
                    self._start_afresh()
                elif self._disk:
                    self._disk.fold_log()

    def _start_afresh(self) -> None:
        if disk := self._disk:
            self._disk = None
            self._unrecorded += disk.backlog + disk.dropped
            disk.close()
        log.warning("The damaged outbox is kept as %s", set_aside(self._path))
