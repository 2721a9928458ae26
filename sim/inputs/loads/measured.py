"""A measured load in a CSV file: a dated record, or the hours of a typical day."""

import re
from collections.abc import Sequence
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from controller.config.durations import DAY_S, HOUR_S
from controller.forecast.arrays import Floats
from sim.inputs.cells import BadCell, parse_times
from sim.inputs.loads.appliances import unread_notes
from sim.inputs.loads.pattern import A_MONDAY, YEAR_DAYS, Pattern
from sim.inputs.series import LIMIT_KW, LIMIT_YEARS
from sim.inputs.table import POWER_UNITS, Column, Table
from sim.models.circuits import PRIORITIES

LONGEST_GAP_H = 3
MAX_FILLED_PCT = 25

_LOAD = Column("load_kw", ("load", "loads", "demand", "consumption", "loaddemand"), POWER_UNITS, required=False)
_BARE_POWER = Column("load_kw", ("power", "", "active", "real"), POWER_UNITS, required=False)
_PARTS = tuple(
    Column(f"{each}_kw", (each, f"{each}load", f"{each}loads", f"load{each}"), POWER_UNITS, required=False)
    for each in PRIORITIES
)
_CLOCK_ALONE = re.compile(r"(?i)\d\d?([:.h]\d\d){0,2} ?([ap]\.?m\.?)?")
_DRIFT_KW = 0.05  # how far a meter may be out at no load
_GAP_STEPS = 1.5  # a row that comes sooner than this is merely late


def read_measured(path: Path) -> Pattern:
    """Read a CSV of `time,load_kw`, or of a column for each priority, or raise InputError."""
    table = Table(path, (_LOAD, *_PARTS))
    priorities = tuple(each for each in PRIORITIES if f"{each}_kw" in table)
    if not priorities and _LOAD.key not in table:
        table = Table(path, (_BARE_POWER,))
    keys = [f"{each}_kw" for each in priorities] or [_LOAD.key]
    if keys[0] not in table:
        fix = "Name one load_kw or load_w. A list of appliances needs name, watts and hours."
        raise table.error(None, f"there is no column of load. {fix}")
    origin, edges_s, dated = _edges(table)
    kw = np.array([_powers_kw(table, key) for key in keys])
    if priorities and _LOAD.key in table:
        _check_parts_add_up(table, kw)
    edges_s, kw, gap_notes = _filled(table, edges_s, kw, dated)
    days = int((edges_s[-1] + np.median(np.diff(edges_s)) / 2) // DAY_S)
    if not days:
        raise table.error(len(table) - 1, f"the record ends after {edges_s[-1] / HOUR_S:.3g} h. Give a whole day.")
    rows = np.searchsorted(edges_s[:-1], days * DAY_S)
    edges_s, kw = np.append(edges_s[:rows], days * DAY_S), kw[:, :rows]
    return Pattern(origin, edges_s, kw, priorities, (_repeat_note(days), *gap_notes, *unread_notes(table)))


def _edges(table: Table) -> tuple[datetime, Floats, bool]:
    """Return the start, the seconds at which each row starts and the last one ends, and whether rows have dates."""
    key = "time" if "time" in table else "hour"
    cells = table.texts(key) if key in table and "date" not in table else [""]
    cells = [cell.removesuffix(".0") for cell in cells]  # pandas may have saved 7 as 7.0
    if cells[0] in ("0", "1") and len(cells) > 1 and cells[1] == str(int(cells[0]) + 1):
        return _counted_hours(table, key, cells)
    dated = not _CLOCK_ALONE.fullmatch(cells[0])
    try:
        times = table.times() if dated else parse_times([f"{A_MONDAY:%F} {_with_minutes(cell)}" for cell in cells])
    except BadCell as bad:
        raise table.cell_error(bad.row, key, "Write a time of day like 14:30, or give every row a date.") from None
    offsets_s = np.array([(time - times[0]).total_seconds() for time in times])
    for row in np.flatnonzero(np.diff(offsets_s) <= 0)[:1] + 1:
        fix = "Sort the rows oldest first and remove repeats. If the clocks went back, give every time its UTC offset."
        raise table.error(row, f"this time is not later than the row above. {fix}")
    if offsets_s[-1] > LIMIT_YEARS * 366 * DAY_S:
        raise table.error(len(table) - 1, f"the record is over {LIMIT_YEARS} years long. Check the years.")
    if dated:
        step_s = np.median(np.diff(offsets_s)) if len(table) > 1 else HOUR_S
        return times[0], np.append(offsets_s, offsets_s[-1] + step_s), True
    if times[0] > A_MONDAY and times[-1] == A_MONDAY + timedelta(days=1):  # 01:00 to 24:00 mark the ends
        return A_MONDAY, np.append(0.0, offsets_s + (times[0] - A_MONDAY).total_seconds()), False
    if len(table) > 2 and DAY_S - offsets_s[-1] > max(_GAP_STEPS * np.diff(offsets_s).max(), LONGEST_GAP_H * HOUR_S):
        raise table.error(len(table) - 1, "the day stops here. Add rows for the rest of its 24 hours.")
    return times[0], np.append(offsets_s, DAY_S), False


def _with_minutes(clock: str) -> str:
    return f"{clock}:00" if clock.isdigit() else clock


def _counted_hours(table: Table, key: str, cells: Sequence[str]) -> tuple[datetime, Floats, bool]:
    """Read hours numbered from 0 or 1, of a day, a week from Monday or a year from 1 January."""
    for row, cell in enumerate(cells):
        if cell != str(int(cells[0]) + row):
            raise table.cell_error(row, key, f"It should be {int(cells[0]) + row}. Give each hour one row, in order.")
    year = 2024 if len(cells) == 366 * 24 else 2018  # both start on a Monday
    return datetime(year, 1, 1), np.arange(len(cells) + 1.0) * HOUR_S, False


def _powers_kw(table: Table, key: str) -> Floats:
    """Return a column, with NaN where the meter gave nothing."""
    kw: Floats = np.array(table.numbers(key, gaps=True))
    for row in np.flatnonzero(kw < -_DRIFT_KW)[:1]:
        raise table.cell_error(row, key, "A load cannot be negative. Correct it, or leave the cell blank.")
    for row in np.flatnonzero(kw > LIMIT_KW)[:1]:
        raise table.cell_error(row, key, f"That is over {LIMIT_KW} kW. Check the unit in the header.")
    return np.maximum(kw, 0.0)


def _check_parts_add_up(table: Table, parts_kw: Floats) -> None:
    whole_kw, sum_kw = _powers_kw(table, _LOAD.key), parts_kw.sum(axis=0)
    for row in np.flatnonzero(abs(whole_kw - sum_kw) > _DRIFT_KW + 0.05 * whole_kw)[:1]:
        fix = "Give a column for each priority, or only the whole load."
        raise table.cell_error(row, _LOAD.key, f"The priorities add up to {sum_kw[row]:.3g} kW. {fix}")


def _filled(table: Table, edges_s: Floats, kw: Floats, dated: bool) -> tuple[Floats, Floats, tuple[str, ...]]:
    """Give each gap, of blank cells or absent rows, the mean of the readings on its two sides."""
    rows = np.flatnonzero(~np.isnan(kw).any(axis=0))
    if not rows.size:
        raise table.error(0, "no row has all its readings. Fill them in, or remove the empty column.")
    spans_s = np.diff(edges_s)
    step_s = np.median(spans_s)
    held_s = np.where(dated & (spans_s > _GAP_STEPS * step_s), edges_s[:-1] + step_s, edges_s[1:])
    # Gap n lies before good row n, and one more follows the last.
    opens_s, closes_s = np.append(0.0, held_s[rows]), np.append(edges_s[rows], edges_s[-1])
    gaps_s = closes_s - opens_s
    for gap in np.flatnonzero(gaps_s > LONGEST_GAP_H * HOUR_S)[:1]:
        raise table.error(
            rows[gap - 1] + 1 if gap else 0,
            f"{gaps_s[gap] / HOUR_S:.4g} h of readings are missing here, and at most {LONGEST_GAP_H} h are filled in."
            " Fill the gap, or keep only the rows on one side of it.",
        )
    if (filled_pct := 100 * gaps_s.sum() / edges_s[-1]) > MAX_FILLED_PCT:
        problem = f"{filled_pct:.0f} % of the readings are missing, and at most {MAX_FILLED_PCT} % are filled in."
        raise table.error(None, f"{problem} Give a row with a reading every {step_s / 60:g} min.")
    gaps, kw = np.flatnonzero(gaps_s), kw[:, rows]
    between_kw = (kw[:, np.maximum(gaps - 1, 0)] + kw[:, np.minimum(gaps, rows.size - 1)]) / 2
    note = f"Gaps in the measured load are filled in: {gaps.size}, of {gaps_s.sum() / HOUR_S:.3g} h in all."
    edges_s, kw = np.insert(closes_s, gaps, opens_s[gaps]), np.insert(kw, gaps, between_kw, axis=1)
    return edges_s, kw, (note,) if gaps.size else ()


def _repeat_note(days: int) -> str:
    if days >= YEAR_DAYS:
        return f"The measured load has {days} whole days, which are matched to the run by calendar date."
    if days >= 7:
        return f"The measured load has {days} whole days, which repeat through the run on their own weekdays."
    return f"The measured load has {days} whole day{'s' * (days > 1)}, repeated through the run."
