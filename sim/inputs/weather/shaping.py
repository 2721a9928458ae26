"""Random series, and ways to make them keep given means."""

import numpy as np
from numpy.typing import NDArray
from scipy.signal import lfilter

from sim.inputs.weather.record import Floats

Counts = NDArray[np.int64]  # the lengths of the runs into which a series is cut: months, days or hours


def streams(count: int, seed: int, *purpose: int) -> list[np.random.Generator]:
    """Return a generator for each quantity, so that leaving one out does not change the others."""
    return np.random.default_rng(np.random.SeedSequence(seed % 2**64, spawn_key=purpose)).spawn(count)


def wander(random: np.random.Generator, count: int, correlation: float) -> Floats:
    """Return standard normal values, each correlated with the one before."""
    shocks = random.standard_normal(count)
    shocks[1:] *= np.sqrt(1 - correlation**2)
    values: Floats = lfilter([1], [1, -correlation], shocks)
    return values


def means(values: Floats, runs: Counts) -> Floats:
    return np.add.reduceat(values, runs.cumsum() - runs) / runs


def ratio(above: Floats, below: Floats) -> Floats:
    """Divide, with zero where there is nothing to divide by."""
    quotient: Floats = np.divide(above, below, out=np.zeros(len(above)), where=below > 1e-9)
    return quotient


def scaled_to(wanted: Floats, values: Floats, runs: Counts, ceiling: Floats | None = None) -> Floats:
    """Scale each run to its wanted mean. What a ceiling cuts off goes where the run has room, if it has any."""
    values = values * ratio(wanted, means(values, runs)).repeat(runs)
    if ceiling is None:
        return values
    values = np.minimum(values, ceiling)
    room = ceiling - values
    values += room * ratio(wanted - means(values, runs), means(room, runs)).clip(0, 1).repeat(runs)
    return values


def joined(levels: Floats, runs: Counts) -> Floats:
    """Draw straight lines between the runs' middles."""
    line: Floats = np.interp(np.arange(runs.sum()) + 0.5, runs.cumsum() - runs / 2, levels)
    return line


def shifted_to(wanted: Floats, values: Floats, runs: Counts) -> Floats:
    """Add a curve with no steps in it that gives each run its wanted mean."""
    for _ in range(8):  # each pass at least halves the miss
        values = values + joined(wanted - means(values, runs), runs)
    left: Floats = wanted - means(values, runs)
    return values + left.repeat(runs)


def bent_to(wanted: Floats, values: Floats, runs: Counts, ceiling: Floats | None = None) -> Floats:
    """Multiply by a curve with no steps in it that gives each run its wanted mean."""
    gains, lit = ratio(wanted, means(values, runs)), means(values, runs) > 1e-9
    if not lit.any():
        return scaled_to(wanted, values, runs, ceiling)
    places = np.arange(len(runs))
    for _ in range(8):
        # A run with nothing in it, such as an hour of night, must not drag its neighbours down.
        bent = values * joined(np.interp(places, places[lit], gains[lit]), runs)
        bent = bent if ceiling is None else np.minimum(bent, ceiling)
        gains = gains * ratio(wanted, means(bent, runs)).clip(0, 2)
    return scaled_to(wanted, bent, runs, ceiling)
