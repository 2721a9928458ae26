"""Resamples rows of power to the simulation's step."""

from collections.abc import Iterable, Iterator
from itertools import chain, repeat
from math import isclose

from sim.inputs.series import Powers


def divides(part_s: float, whole_s: float) -> bool:
    return isclose(whole_s / part_s, round(whole_s / part_s), rel_tol=1e-12)


def resample(rows: Iterable[Powers], row_s: float, step_s: float) -> Iterable[Powers]:
    """Return each whole step's mean powers. A row is read only when a step needs it."""
    if row_s == step_s:
        return rows
    if divides(step_s, row_s):
        return chain.from_iterable(repeat(row, round(row_s / step_s)) for row in rows)
    return _means(rows, row_s / step_s)


def _means(rows: Iterable[Powers], row_steps: float) -> Iterator[Powers]:
    room = 1.0  # what is left of the step
    pv = wind = load = 0.0
    for pv_kw, wind_kw, load_kw in rows:
        left = row_steps
        while left > room - 1e-9:
            yield pv + room * pv_kw, wind + room * wind_kw, load + room * load_kw
            left, room = max(0.0, left - room), 1.0
            pv = wind = load = 0.0
        pv, wind, load, room = pv + left * pv_kw, wind + left * wind_kw, load + left * load_kw, room - left
