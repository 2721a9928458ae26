"""When each row of a log was really taken, and where the log has gaps."""

from collections.abc import Sequence
from datetime import UTC, datetime, tzinfo
from itertools import pairwise
from zoneinfo import ZoneInfo

HOUR_S = 3600
LONGEST_INTERVAL_S = 1.1 * HOUR_S  # hourly rows may come a little late
SHORTEST_GAP_S = 60
GAP_RATIO = 2.5  # of the usual interval, so that one late or lost row is no gap
NEIGHBOURS = 10  # intervals on each side
CLOCK_CHANGE_HOURS = (23, 0, 1, 2, 3)


def is_newest_first(times: Sequence[datetime]) -> bool:
    return sum((after < before) - (after > before) for before, after in pairwise(times)) > 0


def local_times(times: Sequence[datetime], zone: ZoneInfo) -> Sequence[datetime]:
    """UTC is the default zone of a site file, so there the log's own offsets are the better guide."""
    if times[0].tzinfo is None or zone.key == "UTC":
        return times
    return [time.astimezone(zone) for time in times]


def instants_s(times: Sequence[datetime], rows: Sequence[object], zone: ZoneInfo) -> tuple[list[float], int]:
    """Return each time on a clock that never changes, and how often the logger's clock went back by an hour.

    `rows` tells an hour that the clock repeats from an hour that was pasted twice.
    """
    if times[0].tzinfo:
        return [time.timestamp() for time in times], 0
    # A logger that writes the hour that summer time skips does not follow summer time.
    clock: tzinfo = UTC if any(_fold_s(time, zone) < 0 for time in times) else zone
    instants: list[float] = []
    shift_s, changes = 0, 0
    for index, time in enumerate(times):
        at_s = time.replace(tzinfo=clock).timestamp() + shift_s
        if instants and at_s <= instants[-1]:
            pasted = _pasted_twice(times, rows, index)
            if (fold_s := _fold_s(time, clock)) and not pasted:
                at_s += fold_s
            elif not pasted and _clock_went_back(times, index):
                at_s, shift_s, changes = at_s + HOUR_S, shift_s + HOUR_S, changes + 1
        instants.append(at_s)
    return instants, changes


def _fold_s(time: datetime, zone: tzinfo) -> float:
    """Positive for a local time that occurs twice, and negative for one that is skipped."""
    first, second = zone.utcoffset(time), zone.utcoffset(time.replace(fold=1))
    return 0.0 if first is None or second is None else (first - second).total_seconds()


def _pasted_twice(times: Sequence[datetime], rows: Sequence[object], index: int) -> bool:
    if times[index].hour not in CLOCK_CHANGE_HOURS:
        return False  # no clock changes now, so the search is needless
    for earlier in range(index - 1, max(-1, index - HOUR_S - 2), -1):
        if times[earlier] == times[index]:
            return rows[earlier] == rows[index]
    return False


def _clock_went_back(times: Sequence[datetime], index: int) -> bool:
    """The rows go on at their usual interval, but an hour earlier."""
    if times[index].hour not in CLOCK_CHANGE_HOURS or index + 1 == len(times) or times[index] >= times[index - 1]:
        return False
    interval_s = (times[index + 1] - times[index]).total_seconds()
    step_s = (times[index] - times[index - 1]).total_seconds() + HOUR_S
    return 0 < interval_s < HOUR_S and interval_s / GAP_RATIO < step_s < interval_s * GAP_RATIO


def covered_s(instants: Sequence[float], spans_s: Sequence[float | None]) -> list[float]:
    """Return how long each row stands: up to the next row, or less if a gap follows. `instants` must rise."""
    intervals = [after - before for before, after in pairwise(instants)]
    covered = []
    for index, (interval_s, span_s) in enumerate(zip(intervals, spans_s, strict=False)):
        usual_s = span_s or _usual_s(intervals, index)
        longest_s = span_s * 1.5 if span_s else max(GAP_RATIO * usual_s, SHORTEST_GAP_S)
        covered.append(interval_s if interval_s <= min(longest_s, LONGEST_INTERVAL_S) else min(usual_s, HOUR_S))
    return [*covered, min(spans_s[-1] or (covered[-1] if covered else SHORTEST_GAP_S), HOUR_S)]


def _usual_s(intervals: Sequence[float], index: int) -> float:
    """Return the upper quartile of the intervals nearby, because a logger may be irregular or change its rate."""
    nearby = sorted([*intervals[max(0, index - NEIGHBOURS) : index], *intervals[index + 1 : index + 1 + NEIGHBOURS]])
    return nearby[(len(nearby) - 1) * 3 // 4] if nearby else intervals[index]
