"""What the real step shows of the screen's errors. A design is taken to err as the nearest finalist of its kind did."""

from collections.abc import Iterator, Sequence

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from sim.planning.design import Floats
from sim.planning.sizing.search_space import Points, kind_codes

MOST_RATIO = 3.0  # between the real unserved energy and the screen's. Beyond it, one odd hour is the likely cause


class Bias(Struct, frozen=True):
    """One design's figures twice over: its unserved share, its renewable fraction, its NPC and the fuel's part."""

    point: Points
    screened: Floats
    real: Floats


def corrected(points: Points, screened: Floats, biases: Sequence[Bias]) -> Floats:
    """Return the screen's figures, a column for each point, with the unserved share scaled and the rest shifted."""
    figures = screened.copy()
    for rows, bias in _nearest(points, [bias for bias in biases if bias.screened[0]]):
        figures[0, rows] *= np.clip(bias.real[0] / bias.screened[0], 1 / MOST_RATIO, MOST_RATIO)
    for rows, bias in _nearest(points, biases):
        figures[1:, rows] += (bias.real - bias.screened)[1:, None]
    figures[:2] = np.clip(figures[:2], 0.0, 1.0)
    return figures


def _nearest(points: Points, biases: Sequence[Bias]) -> Iterator[tuple[NDArray[np.intp], Bias]]:
    """Yield each bias with the rows that it speaks for. Twice the size is as far at any size."""
    kinds, owners, distances = kind_codes(points), np.full(len(points), -1), np.full(len(points), np.inf)
    for place, bias in enumerate(biases):
        rows = np.flatnonzero(kinds == kind_codes(bias.point))
        away = np.abs(np.log1p(points[rows]) - np.log1p(bias.point)).sum(axis=1)
        owners[rows[away < distances[rows]]] = place
        distances[rows] = np.minimum(away, distances[rows])
    return ((np.flatnonzero(owners == place), bias) for place, bias in enumerate(biases))
