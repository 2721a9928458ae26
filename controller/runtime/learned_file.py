"""What the planner has learned, kept in the state folder. Losing it costs a few days of cycle charging."""

import logging
from contextlib import suppress
from pathlib import Path

from msgspec.structs import replace

from controller.forecast.hourly_history import LearnedHistory
from controller.runtime.state_file import UNREADABLE, seal, unseal, write_atomically

log = logging.getLogger(__name__)

VERSION = 1
FILE_NAME = "learned.json"


class LearnedFile:
    def __init__(self, folder: Path, read_only: bool = False) -> None:
        self._path, self._read_only = folder / FILE_NAME, read_only
        self.problem: str | None = None  # with the last write

    def load(self, now_s: float) -> LearnedHistory:
        """Return what is stored. An unreadable file is set aside, for the engineer."""
        try:
            learned = unseal(self._path, LearnedHistory, VERSION)
            if any(len(day) != 24 for day in (*learned.days, learned.today)) or not 0 <= learned.hour < 24:
                raise ValueError("its days do not have 24 hours")
        except (FileNotFoundError, NotADirectoryError):
            return LearnedHistory()
        except UNREADABLE as error:
            log.error("%s cannot be read, so learning starts again: %s", self._path, error)
            if not self._read_only:
                with suppress(OSError):
                    self._path.replace(self._path.with_suffix(".damaged"))
            return LearnedHistory()
        # The step's time starts again from 0 when the saved state is lost.
        return _shifted(learned, min(0.0, now_s - learned.seen_s))

    def save(self, learned: LearnedHistory) -> None:
        if self._read_only:
            return
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            write_atomically(self._path, seal(learned, VERSION))
        except OSError as error:
            self.problem = f"({self._path.parent}: {error.strerror or error})"
        else:
            self.problem = None


def _shifted(learned: LearnedHistory, by_s: float) -> LearnedHistory:
    clock_faults_s = learned.clock_faults_s and (learned.clock_faults_s[0] + by_s, learned.clock_faults_s[1] + by_s)
    return replace(
        learned, seen_s=learned.seen_s + by_s, refuelled_s=learned.refuelled_s + by_s, clock_faults_s=clock_faults_s
    )
