"""The cells of a weather file, however it was saved: its preamble, its times and its numbers."""

import re
from array import array
from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC, datetime
from itertools import chain
from pathlib import Path

import numpy as np

from controller.forecast.arrays import Floats
from drivers.files import InputError, error_at, quoted
from sim.inputs.cells import BadCell, decimal_mark, parse_readings, parse_times
from sim.inputs.table import (
    HEADER_WITHIN_LINES,
    SUMMARY_ROW,
    TOO_MANY_CELLS,
    Row,
    best_header,
    join_dates_and_times,
    read_rows,
)
from sim.inputs.weather.headers import parse_header, time_part

LIMIT_ROWS = 2_000_000
_LIMIT_COLUMNS = 500
_NUMBER = re.compile(r"[-+\N{MINUS SIGN}]?[.,]?\d")


def find_header(path: Path, text: str) -> tuple[int, str]:
    """Return the line and the delimiter that name a time and the most weather."""
    if not (best := best_header(text, _score) or best_header(text, _score_unnamed_time)):
        raise InputError(
            f"{path}: this is not a PVGIS, EPW, TMY3 or NASA POWER file, and none of its first "
            f"{HEADER_WITHIN_LINES} lines names a time column. Put a line on top such as time,ghi,air_c,wind_m_s."
        )
    return best


def _score(cells: list[str]) -> int:
    headers = [cell for cell in cells if not _NUMBER.match(cell)][:_LIMIT_COLUMNS]
    times = sum(time_part(header) is not None for header in headers)
    return times and times + 10 * sum(parse_header(header) is not None for header in headers)


def _score_unnamed_time(cells: list[str]) -> int:
    """pandas leaves the header of its times blank."""
    return 0 if cells[0].strip() else _score(["time", *cells[1:]]) - 1


class Sheet:
    """Rows count from 0, and columns are known by their index."""

    def __init__(self, path: Path, text: str, header_line: int, delimiter: str) -> None:
        self.path = path
        self._header_line, self._delimiter = header_line, delimiter
        self._rows: Iterator[Row] = read_rows(path, text, header_line, delimiter)
        self._names = next(self._rows)[1]
        self.headers = self._names[:_LIMIT_COLUMNS]
        self.lines = array("L")
        self._cells: dict[int, list[str]] = {}
        for line, cells in self._rows:
            if any(map(_NUMBER.match, cells)):
                self._rows = chain([(line, cells)], self._rows)
                break
            for index, unit in enumerate(cells[: len(self.headers)]):  # a row of units, or of Avg and Max
                self.headers[index] = f"{self.headers[index]} {unit}".strip()
        self.time_columns: dict[str, int] = {}
        for index, name in enumerate(self._names[:_LIMIT_COLUMNS]):
            if part := time_part(name):
                self.time_columns.setdefault(part, index)
        self.time_columns = self.time_columns or {"time": 0}

    def error(self, row: int | None, problem: str) -> InputError:
        """Return the error for a row, or for the header if `row` is None."""
        return error_at(self.path, self._header_line if row is None else self.lines[row], problem)

    def load(self, columns: Iterable[int]) -> None:
        """Keep these columns and the times. A legend or a total below the rows is left out."""
        self._cells = {index: [] for index in (*self.time_columns.values(), *columns)}
        width, rows_above_footer = len(self._names), 0
        for line, cells in self._rows:
            if cells == self._names:  # two downloads joined
                continue
            if len(self.lines) == LIMIT_ROWS:
                raise error_at(self.path, line, f"the file is over the limit of {LIMIT_ROWS:,} rows. Shorten it.")
            is_data = cells[0][:1].isdigit() or not _is_footer(cells)
            if is_data and any(cells[width:]):
                raise error_at(self.path, line, TOO_MANY_CELLS)
            cells += [""] * (width - len(cells))
            self.lines.append(line)
            for index, column in self._cells.items():
                column.append(cells[index])
            if is_data:
                rows_above_footer = len(self.lines)
        del self.lines[rows_above_footer:]
        for column in self._cells.values():
            del column[rows_above_footer:]
        if len(self.lines) < 2:
            raise self.error(None, "there are too few rows below the header. Give at least a day of weather.")

    def numbers(self, index: int) -> Floats:
        """Return a column, with NaN where it is blank or has a word for missing."""
        cells = self._cells[index]
        marks = map(
            decimal_mark, (cells, *(self._cells[i] for i in self._cells if i not in self.time_columns.values()))
        )
        mark = next(filter(None, marks), "," if self._delimiter == ";" and "," in "".join(cells) else ".")
        try:
            return np.array(parse_readings(cells, mark))
        except BadCell as bad:
            raise self.error(bad.row, f"{quoted(self.headers[index])} {bad.problem}") from None

    def times(self) -> list[datetime]:
        """Return each row's time. It has a UTC offset if the cells or their header give one."""
        try:
            times = parse_times(self._time_texts())
        except BadCell as bad:
            raise self.error(bad.row, f"the time {bad.problem}") from None
        header = " ".join(self.headers[index] for index in self.time_columns.values())
        zone = re.search(r"(?i)(?<![a-z])(?:utc|gmt)(?![a-z]) ?([-+]\d\d?(?::?\d\d)?)?", header)
        if zone and times[0].tzinfo is None:
            try:
                offset = parse_times([f"2000-01-01 0:00 {zone[1]}"])[0].tzinfo if zone[1] else UTC
            except BadCell:
                raise self.error(None, f"{quoted(zone[0])} is not a UTC offset. Write it like UTC+01:00.") from None
            return [time.replace(tzinfo=offset) for time in times]
        return times

    def _time_texts(self) -> Sequence[str]:
        parts = {part: self._cells[index] for part, index in self.time_columns.items()}
        for part in parts.keys() - {"date", "time"}:  # pandas may have saved 2024 as 2024.0
            parts[part] = [cell.removesuffix(".0") for cell in parts[part]]
        clocks = parts.get("time")
        if clocks and "date" not in parts and not re.fullmatch(r"(?i)\d\d?([:h.]\d\d){0,2} ?([ap]m)?", clocks[0]):
            return clocks
        if not clocks and "hour" in parts:
            minutes = parts.get("minute", [""] * len(self.lines))
            clocks = [h if ":" in h or not m else f"{h}:{m:0>2}" for h, m in zip(parts["hour"], minutes, strict=True)]
        dates = parts.get("date")
        if not dates and parts.keys() >= {"year", "month", "day"}:
            dates = list(map("-".join, zip(parts["year"], parts["month"], parts["day"], strict=True)))
        if not dates:
            raise self.error(None, "the rows have no date. Add a time column, written like 2025-07-15 14:30.")
        return join_dates_and_times(dates, clocks) if clocks else dates


def _is_footer(cells: list[str]) -> bool:
    if SUMMARY_ROW.fullmatch(cells[0]):
        return True
    return not any(re.fullmatch(r"[-+]?[\d.,]+", cell) for cell in cells[1:])
