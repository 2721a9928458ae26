"""Gaps in weather: short ones are filled and reported, and long ones are refused."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from drivers.files import InputError
from sim.inputs.weather.headers import Quantity
from sim.inputs.weather.readings import NAMES, Columns, moment
from sim.inputs.weather.record import Floats

LIMIT_GAP_H = 6
LIMIT_FILLED = 0.1
_LOW_SUN = 0.1  # below this height, a reading says little of the sky's clearness
_TOP_W_M2 = 1400  # above the air

Mask = NDArray[np.bool_]


def fill_gaps(
    path: Path, columns: Columns, clock_s: Floats, sun: Floats, needed: set[Quantity]
) -> tuple[Columns, list[str]]:
    """Return whole columns and notes. One that cannot be filled is left out, unless it is needed."""
    step_h = (clock_s[1] - clock_s[0]) / 3600
    whole: Columns = {}
    notes, filled = [], dict[str, list[str]]()
    for quantity, values in columns.items():
        missing = np.isnan(values)
        is_light = quantity in ("ghi", "dni", "dhi")
        counted = missing & (sun > 0) if is_light else missing
        if problem := _too_much(missing, counted, clock_s):
            if quantity in needed:
                raise InputError(
                    f"{path}: {NAMES[quantity]} {problem}. Fill it in from another source, or use a part of "
                    "the record without the gap."
                )
            notes.append(f"The file's {NAMES[quantity]} is not used: it {problem}.")
            continue
        if missing.any():
            values = _by_clearness(quantity, values, sun) if is_light else _by_line(values, ~missing)
            gaps = len(_runs(missing))
            where = f"{gaps} gaps, the first from" if gaps > 1 else "a gap from"
            extent = f"{where} {moment(clock_s[missing.argmax()])}, {round(missing.sum() * step_h, 2):g} h in all"
            filled.setdefault(extent, []).append(NAMES[quantity])
        whole[quantity] = values
    return whole, notes + [f"Filled {extent}: {', '.join(names)}." for extent, names in filled.items()]


def _too_much(missing: Mask, counted: Mask, clock_s: Floats) -> str | None:
    step_s = clock_s[1] - clock_s[0]
    so_far_h = np.concatenate(([0], np.cumsum(counted))) * step_s / 3600
    runs = _runs(missing)
    for first, after in runs[so_far_h[runs[:, 1]] - so_far_h[runs[:, 0]] > LIMIT_GAP_H]:
        return (
            f"is missing from {moment(clock_s[first])} to {moment(clock_s[after - 1] + step_s)}, "
            f"and only gaps of up to {LIMIT_GAP_H} hours are filled"
        )
    if so_far_h[-1] > LIMIT_GAP_H and counted.mean() > LIMIT_FILLED:
        return (
            f"is missing {counted.mean():.0%} of the time, first at {moment(clock_s[counted.argmax()])}, "
            f"and at most {LIMIT_FILLED:.0%} is filled"
        )
    return None


def _runs(missing: Mask) -> NDArray[np.intp]:
    """Return the first row of each gap and the row after it."""
    return np.flatnonzero(np.diff(missing, prepend=False, append=False)).reshape(-1, 2)


def _by_line(values: Floats, known: Mask) -> Floats:
    rows = np.arange(len(values))
    return np.interp(rows, rows[known], values[known]) if known.any() else np.zeros(len(values))


def _by_clearness(quantity: Quantity, values: Floats, sun: Floats) -> Floats:
    """Carry the sky across the gap, and let the sun go on rising or setting."""
    shape = np.minimum(sun / (3 * _LOW_SUN), 1) if quantity == "dni" else sun
    clearness = _by_line(values / np.maximum(shape, _LOW_SUN), ~np.isnan(values) & (sun > _LOW_SUN))
    return np.where(np.isnan(values), np.minimum(clearness, _TOP_W_M2) * shape, values)
