"""The daemon's only source of time, so that the demo and the tests can bring their own."""

import ctypes
import time
from pathlib import Path
from threading import Event

STEP_S = 5  # the wall clock has been set if it moves this far against the monotonic one
TIME_ERROR = 5  # adjtimex: the clock is not synchronised


class Clock:
    def __init__(self, speed: float = 1.0, wall_s: float | None = None) -> None:
        """A clock that is given its wall time keeps a calendar of its own, at its own speed."""
        self._speed = speed
        self._own_offset_s = None if wall_s is None else wall_s - self.monotonic_s()

    def monotonic_s(self) -> float:
        return time.monotonic() * self._speed

    def wall_s(self) -> float:
        return time.time() if self._own_offset_s is None else self.monotonic_s() + self._own_offset_s

    def synchronised(self) -> bool:
        """Return whether the system reports its wall clock as synchronised."""
        if self._own_offset_s is not None or Path("/run/systemd/timesync/synchronized").exists():
            return True
        adjtimex = getattr(ctypes.CDLL(None), "adjtimex", None)
        return adjtimex is not None and adjtimex(ctypes.create_string_buffer(512)) not in (-1, TIME_ERROR)

    def boot_id(self) -> str:
        """Name this run of the monotonic clock, or give "" where that cannot be told."""
        try:
            return Path("/proc/sys/kernel/random/boot_id").read_text().strip() if self._speed == 1 else ""
        except OSError:
            return ""

    def wait(self, event: Event, seconds: float) -> bool:
        """Wait that long by this clock, or until the event is set. Return whether it was."""
        return event.wait(max(0.0, seconds) / self._speed)


class WallClock:
    """The wall clock, and whether it can be trusted. A Pi has no battery clock, and boots at a stale date."""

    def __init__(self, clock: Clock, trusted: bool) -> None:
        self._clock, self._trusted = clock, trusted
        self._synchronised = False
        self._offset_s = 0.0  # against the monotonic clock
        self._asked_s = float("-inf")

    def read(self) -> tuple[float, bool]:
        """Return the time, and whether it is trusted. Once trusted it stays so offline, until the clock is set."""
        wall_s, now_s = self._clock.wall_s(), self._clock.monotonic_s()
        stepped = abs(wall_s - now_s - self._offset_s) > STEP_S
        self._offset_s = wall_s - now_s
        if stepped or now_s - self._asked_s > 60:
            self._asked_s = now_s
            self._synchronised = self._trusted or (self._synchronised and not stepped) or self._clock.synchronised()
        return wall_s, self._synchronised
