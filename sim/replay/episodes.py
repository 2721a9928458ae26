"""Turns what holds at each row into things that can be counted."""

from collections.abc import Mapping
from datetime import datetime
from math import inf

from controller.core.battery.soc_estimator import SocEstimate
from sim.replay.log import LogRow
from sim.replay.results import Episode

NEW_CHARGE_PCT = 5.0  # the SOC must fall this far between two full charges


class Episodes:
    """A code that comes back within `pause_s` goes on with its last episode."""

    def __init__(self, pause_s: float = 0.0) -> None:
        self.found: list[Episode] = []
        self._pause_s = pause_s
        self._open: dict[str, Episode] = {}
        self._last: dict[str, Episode] = {}
        self._goes_on_until_s: dict[str, float] = {}

    def update(self, messages: Mapping[str, str], row: LogRow, soc_pct: float | None) -> None:
        if messages.keys() == self._open.keys():
            return
        for code in self._open.keys() - messages.keys():
            self._open.pop(code).end = row.time
            self._extend(code, row.s + self._pause_s)
        for code, message in messages.items():
            if code not in self._open and row.s > self._goes_on_until_s.get(code, -inf):
                self._last[code] = Episode(code, message, row.time, None, rounded(soc_pct))
                self.found.append(self._last[code])
            self._open[code] = self._last[code]
            self._open[code].end = None

    def bridge(self, gap_from_s: float, until_s: float) -> None:
        """A restarted controller takes a while to find a cause again. That is no new episode."""
        for code in self._last:
            if code in self._open or self._goes_on_until_s[code] > gap_from_s + self._pause_s:
                self._extend(code, until_s)

    def _extend(self, code: str, until_s: float) -> None:
        self._goes_on_until_s[code] = max(until_s, self._goes_on_until_s.get(code, -inf))


class FullCharges:
    def __init__(self) -> None:
        self.times: list[datetime] = []
        self._last_full_s = 0.0
        self._full_pct: float | None = None  # None once the battery has been discharged

    def update(self, soc: SocEstimate, time: datetime) -> None:
        if soc.last_full_s != self._last_full_s:
            if self._full_pct is None:
                self.times.append(time)
            self._last_full_s, self._full_pct = soc.last_full_s, soc.pct or 100.0
        elif self._full_pct is not None and soc.pct is not None and soc.pct <= self._full_pct - NEW_CHARGE_PCT:
            self._full_pct = None


def rounded(value: float | None, digits: int = 1) -> float | None:
    return None if value is None else round(value, digits)
