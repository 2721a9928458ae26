"""Reads a plant's log: a CSV table of times and readings."""

from collections.abc import Sequence
from datetime import datetime
from math import isnan
from pathlib import Path
from zoneinfo import ZoneInfo

from msgspec import Struct

from controller.telemetry.history.rows import EXTREMES
from drivers.files import quoted
from drivers.readings import NAMED_READINGS
from sim.inputs.table import POWER_UNITS, Column, Table
from sim.replay import timeline

YEARS = range(1970, 2200)
# Further headers, in small letters and without spaces.
OTHER_NAMES = {
    "battery_v": ("batteryvoltage", "batteryvoltagev"),
    "battery_a": ("batterycurrent", "batterycurrenta"),
    "battery_soc_pct": ("batterysoc", "soc", "socpct"),
    "battery_temp_c": ("batterytemperaturec",),
}
# What `clinicgrid export` writes beside the readings.
SPAN, RECORDED, SYNCHRONISED = "span_s", "recorded_s", "clock_synchronised"


class LogRow(Struct, frozen=True, gc=False):
    time: datetime  # local
    s: float  # since the first row
    covered_s: float  # how long it stands. 0 if an earlier row has the same time
    readings: dict[str, float]  # a blank cell is left out
    synchronised: bool  # the time of day can be trusted


class Log(Struct, frozen=True):
    path: Path
    readings: tuple[str, ...]  # that have a value in some row
    rows: list[LogRow]  # in order of time
    notes: list[str]


def read_log(path: Path, zone: ZoneInfo) -> Log:
    """Raises InputError."""
    table = Table(path, [_column(name) for name in (*NAMED_READINGS, SPAN, RECORDED, SYNCHRONISED)])
    times = table.times()
    for row, time in enumerate(times):
        if time.year not in YEARS:
            raise table.error(row, f"the year {time.year} cannot be right. Correct the time, or remove the row.")
    columns = {name: table.numbers(name, gaps=True) for name in NAMED_READINGS if name in table}
    names = tuple(name for name, column in columns.items() if not all(map(isnan, column)))
    if not names:
        raise table.error(
            None, "no column holds a reading. Name the columns like battery_v, battery_a and battery_soc_pct."
        )
    readings = [{name: value for name in names if not isnan(value := columns[name][row])} for row in range(len(table))]

    notes = []
    if unread := [header for header in table.unread if header not in EXTREMES]:
        notes.append(f"Columns that are not readings were left out: {', '.join(map(quoted, unread[:20]))}.")
    return Log(path, names, _in_order(table, times, readings, zone, notes), notes)


def _column(name: str) -> Column:
    if name.endswith("_kw"):
        return Column(name, (name.removesuffix("_kw"),), POWER_UNITS, required=False)
    joined, unit = name.replace("_", ""), name.rpartition("_")[2]  # a row of units may repeat the unit
    return Column(name, (joined, joined + unit, *OTHER_NAMES.get(name, ())), required=False)


def _in_order(
    table: Table, times: Sequence[datetime], readings: list[dict[str, float]], zone: ZoneInfo, notes: list[str]
) -> list[LogRow]:
    rows = range(len(table))[:: -1 if timeline.is_newest_first(times) else 1]
    instants, changes = timeline.instants_s([times[row] for row in rows], [readings[row] for row in rows], zone)
    at_s = dict(zip(rows, instants, strict=True))
    synchronised = [flag != 0 for flag in _optional(table, SYNCHRONISED)]
    ordered = sorted(rows, key=lambda row: (at_s[row], not synchronised[row], not readings[row]))
    distinct = [row for index, row in enumerate(ordered) if not index or at_s[row] != at_s[ordered[index - 1]]]
    spans_s = list(map(_span_s, _optional(table, SPAN), _optional(table, RECORDED)))
    covered = timeline.covered_s([at_s[row] for row in distinct], [spans_s[row] for row in distinct])
    covered_s = dict(zip(distinct, covered, strict=True))

    if changes:
        notes.append(f"Times that the logger's clock went back by an hour: {changes}. Both hours were replayed.")
    if instants != sorted(instants):
        notes.append("Some rows were out of order, and were sorted by time.")
    if repeats := len(ordered) - len(distinct):
        notes.append(f"Rows that repeat the time of another row, and were not replayed: {repeats}.")
    if unsynchronised := synchronised.count(False):
        notes.append(f"Rows timed by an unsynchronised clock: {unsynchronised}.")
    local, first_s = timeline.local_times(times, zone), at_s[ordered[0]]
    return [
        LogRow(local[row], at_s[row] - first_s, covered_s.get(row, 0.0), readings[row], synchronised[row])
        for row in ordered
    ]


def _optional(table: Table, key: str) -> Sequence[float | None]:
    if key not in table:
        return [None] * len(table)
    return [None if isnan(value) else value for value in table.numbers(key, gaps=True)]


def _span_s(span_s: float | None, recorded_s: float | None) -> float | None:
    """An exported row says how long it lasts. If the daemon saw little of that time, the rest is a gap."""
    if span_s is None or span_s <= 0:
        return None
    return recorded_s if recorded_s and 0 < recorded_s < span_s / 2 else span_s
