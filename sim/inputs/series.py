"""A series of PV, wind and load power, and its division into steps."""

import re
from array import array
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from difflib import get_close_matches
from itertools import chain, islice, pairwise, repeat
from pathlib import Path

from msgspec import Struct

from controller.config.durations import DAY_S
from drivers.files import quoted
from sim.inputs.table import POWER_UNITS, Column, Table, header_words

LIMIT_KW = 5000
LIMIT_YEARS = 50

_PV = Column("pv_kw", ("pv", "solar", "solarpv", "photovoltaic", "pvarray"), POWER_UNITS, required=False)
_WIND = Column("wind_kw", ("wind", "turbine", "windturbine"), POWER_UNITS, required=False)
_LOAD = Column("load_kw", ("load", "loads", "demand", "consumption", "loaddemand"), POWER_UNITS)
# Words that show a column to be something other than PV or wind power.
_OTHER_QUANTITY = re.compile(
    r"batt(ery)?|gen(erator|set)?|diesel|fuel|grid|dump|unmet|soc|pct|temp(erature)?|humidity"
    r"|volts?|voltage|current|[vac]|hz|id|index|row|no|mode|year|month|day|notes?|comments?"
)
_LONE_ROW_S = 3600.0
_ROUNDING_STEPS = 1e-6

Powers = tuple[float, float, float]
"""PV, wind and load, in kW."""


class Series(Struct, frozen=True):
    """Rows of power, each of which holds until the next. Times are seconds from `start`."""

    start: datetime  # local time; naive unless the file gave an offset
    offsets_s: Sequence[float]
    end_s: float
    pv_kw: Sequence[float]
    wind_kw: Sequence[float]
    load_kw: Sequence[float]

    @property
    def step_s(self) -> float:
        """The commonest spacing of the rows, and the shortest of those if several tie."""
        counts = Counter(round(b - a, 6) for a, b in pairwise(chain(self.offsets_s, [self.end_s])))
        return min(counts, key=lambda spacing_s: (-counts[spacing_s], spacing_s))

    def steps(self, step_s: float) -> Iterator[Powers]:
        """Yield each whole step's powers: the row's own, or a time-weighted mean where rows meet."""
        return chain.from_iterable(self._runs(step_s))

    def _runs(self, step_s: float) -> Iterator[Iterable[Powers]]:
        """Yield runs of equal steps, so that Python code runs once a row and not once a step."""
        ends_s = chain(islice(self.offsets_s, 1, None), [self.end_s])
        done = 0
        filled = pv = wind = load = 0.0  # how much of the next step earlier rows cover, and their sums
        for end_s, row in zip(ends_s, zip(self.pv_kw, self.wind_kw, self.load_kw, strict=True), strict=True):
            reach = end_s / step_s - done
            whole = int(reach + _ROUNDING_STEPS)
            done += whole
            reach -= whole
            if whole:
                if filled:
                    share = 1 - filled
                    yield ((pv + share * row[0], wind + share * row[1], load + share * row[2]),)
                    whole -= 1
                    filled = pv = wind = load = 0.0
                yield repeat(row, whole)
            if reach > _ROUNDING_STEPS:
                share, filled = reach - filled, reach
                pv, wind, load = pv + share * row[0], wind + share * row[1], load + share * row[2]


def read_series(path: Path) -> Series:
    """Read a CSV of `time,pv_kw,wind_kw,load_kw`, or raise InputError."""
    table = Table(path, (_PV, _WIND, _LOAD))
    times = table.times()
    offsets_s = _offsets_s(table, times)
    last_row_s = offsets_s[-1] - offsets_s[-2] if len(table) > 1 else _LONE_ROW_S
    return Series(
        start=times[0],
        offsets_s=offsets_s,
        end_s=offsets_s[-1] + last_row_s,
        pv_kw=_source_kw(table, _PV),
        wind_kw=_source_kw(table, _WIND),
        load_kw=_within_limits(table, _LOAD.key, table.numbers(_LOAD.key), lowest_kw=0),
    )


def _offsets_s(table: Table, times: Sequence[datetime]) -> Sequence[float]:
    offsets_s = array("d", ((time - times[0]).total_seconds() for time in times))
    for row, (before_s, after_s) in enumerate(pairwise(offsets_s), 1):
        if after_s <= before_s:
            raise table.error(
                row,
                f"{times[row]} is not later than the row above, {times[row - 1]}. Sort the rows oldest first "
                "and remove repeats. If the clocks went back here, give every time its UTC offset.",
            )
        if after_s > LIMIT_YEARS * 366 * DAY_S:
            raise table.error(row, f"{times[row]} is over {LIMIT_YEARS} years after the start. Check the year.")
    return offsets_s


def _source_kw(table: Table, column: Column) -> Sequence[float]:
    if column.key not in table:
        _check_not_misnamed(table, column)
        return array("d", [0.0]) * len(table)
    powers_kw = table.numbers(column.key)
    # An idle charger draws a little, and meters drift.
    return _within_limits(table, column.key, powers_kw, lowest_kw=-max(0.05, 0.02 * max(powers_kw)))


def _check_not_misnamed(table: Table, missing: Column) -> None:
    """Raise an error if a source's column is missing and an unrecognised column could be that source."""
    for header, first_cell in table.unread.items():
        words = header_words(header)
        resembles = any(get_close_matches(word, missing.names, cutoff=0.75) for word in words)
        is_number = re.fullmatch(r"[-+]?[.,]?\d[-+\d.,eE ]*", first_cell)
        may_be_power = is_number or any(word in POWER_UNITS for word in words)
        if resembles or (may_be_power and not any(map(_OTHER_QUANTITY.fullmatch, words))):
            raise table.error(
                None,
                f"there is no {missing.key} column, and {quoted(header)} is not a known one. If it is that "
                f"power in kW, rename it {missing.key}. If not, remove it or add {missing.key} as zeros.",
            )


def _within_limits(table: Table, key: str, powers_kw: Sequence[float], lowest_kw: float) -> Sequence[float]:
    """Return the powers with those from `lowest_kw` to 0 read as 0."""
    if min(powers_kw) >= 0 and max(powers_kw) <= LIMIT_KW:
        return powers_kw
    for row, power_kw in enumerate(powers_kw):
        if power_kw < lowest_kw:
            raise table.cell_error(row, key, "Power cannot be negative. Correct it, or remove the row.")
        if power_kw > LIMIT_KW:
            raise table.cell_error(row, key, f"That is over {LIMIT_KW} kW. Check the unit in the header.")
    return array("d", (max(0.0, power_kw) for power_kw in powers_kw))
