"""What the history holds, and how ticks add up to it."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import datetime
from itertools import groupby
from zoneinfo import ZoneInfo

from msgspec import Struct

from drivers.readings import READINGS

MINUTE_S = 60

MEANS = tuple(name for name, reading in READINGS.items() if reading.stored)
EXTREMES = {"fridge_min_c": min, "fridge_max_c": max, "mode": max}  # a mean would hide these
COLUMNS = (*MEANS, *EXTREMES)
FLOWS = ("pv", "wind", "generator", "grid", "load", "charge", "discharge")


class Row(Struct, frozen=True):
    """The readings over one span of the wall clock."""

    time_s: float  # the span's start
    span_s: float
    recorded_s: float  # how much of it the daemon saw
    synchronised: bool
    values: tuple[float | None, ...]  # in the order of COLUMNS

    def value(self, name: str) -> float | None:
        return self.values[COLUMNS.index(name)]


class Energy(Struct, frozen=True):
    """One flow's energy, over the part of a local day for which its power was known."""

    day: str
    synchronised: bool
    flow: str
    kwh: float
    known_s: float


class Minute:
    """Adds up the ticks of one minute."""

    def __init__(self, time_s: float, synchronised: bool) -> None:
        self.time_s, self.synchronised = time_s, synchronised
        self._recorded_s = 0.0
        self._sums: dict[str, float] = {}  # of value times seconds
        self._known_s: dict[str, float] = {}
        self._extremes: dict[str, float] = {}

    def add(self, readings: Mapping[str, float | None], mode: int, seconds: float) -> None:
        self._recorded_s += seconds
        for name in MEANS:
            if (value := readings.get(name)) is not None:
                self._count(name, value, seconds)
        volts, amps = readings.get("battery_v"), readings.get("battery_a")
        if volts is not None and amps is not None:
            self._count("charge_kw", max(0.0, volts * amps / 1000), seconds)
            self._count("discharge_kw", max(0.0, -volts * amps / 1000), seconds)
        fridge_c = readings.get("fridge_temp_c")
        for (name, pick), value in zip(EXTREMES.items(), (fridge_c, fridge_c, mode), strict=True):
            if value is not None:
                self._extremes[name] = pick(value, self._extremes.get(name, value))

    def row(self) -> Row:
        means = (self._sums[name] / self._known_s[name] if name in self._sums else None for name in MEANS)
        values = (*means, *map(self._extremes.get, EXTREMES))
        return Row(self.time_s, MINUTE_S, self._recorded_s, self.synchronised, values)

    def energy(self, zone: ZoneInfo) -> list[Energy]:
        day = datetime.fromtimestamp(self.time_s, zone).date().isoformat()
        return [
            Energy(day, self.synchronised, flow, self._sums[name] / 3600, self._known_s[name])
            for flow in FLOWS
            if (name := f"{flow}_kw") in self._sums
        ]

    def _count(self, name: str, value: float, seconds: float) -> None:
        self._sums[name] = self._sums.get(name, 0.0) + value * seconds
        self._known_s[name] = self._known_s.get(name, 0.0) + seconds


def merged(rows: Sequence[Row], time_s: float, span_s: float) -> Row:
    """Return one row that stands for these. Each reading comes only from the rows that know it."""
    weights_s = [row.recorded_s for row in rows]
    values: list[float | None] = []
    for name, column in zip(COLUMNS, zip(*(row.values for row in rows), strict=True), strict=True):
        known = [(value, seconds) for value, seconds in zip(column, weights_s, strict=True) if value is not None]
        if not known:
            values.append(None)
        elif name in EXTREMES:
            values.append(EXTREMES[name](value for value, _ in known))
        else:
            values.append(sum(value * seconds for value, seconds in known) / sum(seconds for _, seconds in known))
    return Row(time_s, span_s, sum(weights_s), all(row.synchronised for row in rows), tuple(values))


def by_span(rows: Iterable[Row], span_s: float) -> Iterator[Row]:
    """Merge rows, given in order of time, into one a span. Rows with a synchronised clock come first."""
    for index, group in groupby(rows, lambda row: row.time_s // span_s):
        found = list(group)
        chosen = [row for row in found if row.synchronised] or found
        yield merged(chosen, index * span_s, max(span_s, *(row.span_s for row in chosen)))
