"""Correlated noise, and ways to adjust a series so that each block of it has a given mean."""

import numpy as np
from numpy.typing import NDArray
from scipy.signal import lfilter

from controller.forecast.arrays import Floats

Counts = NDArray[np.int64]  # the lengths of the blocks of a series: months, days or hours


def random_streams(count: int, seed: int, *purpose: int) -> list[np.random.Generator]:
    """Return a random generator for each quantity, so that leaving one out does not change the others."""
    return np.random.default_rng(np.random.SeedSequence(seed % 2**64, spawn_key=purpose)).spawn(count)


def ar1_noise(random: np.random.Generator, count: int, correlation: float) -> Floats:
    """Return first-order autoregressive noise with a standard normal distribution."""
    shocks = random.standard_normal(count)
    shocks[1:] *= np.sqrt(1 - correlation**2)
    values: Floats = lfilter([1], [1, -correlation], shocks)
    return values


def block_means(values: Floats, blocks: Counts) -> Floats:
    return np.add.reduceat(values, blocks.cumsum() - blocks) / blocks


def safe_ratio(above: Floats, below: Floats) -> Floats:
    """Divide, with zero where there is nothing to divide by."""
    quotient: Floats = np.divide(above, below, out=np.zeros(len(above)), where=below > 1e-9)
    return quotient


def scale_to_means(wanted: Floats, values: Floats, blocks: Counts, upper_limit: Floats | None = None) -> Floats:
    """Scale each block to its wanted mean. The excess over the limit is spread over the rest of the block."""
    values = values * safe_ratio(wanted, block_means(values, blocks)).repeat(blocks)
    if upper_limit is None:
        return values
    values = np.minimum(values, upper_limit)
    room = upper_limit - values
    values += room * safe_ratio(wanted - block_means(values, blocks), block_means(room, blocks)).clip(0, 1).repeat(
        blocks
    )
    return values


def interpolate(levels: Floats, blocks: Counts) -> Floats:
    """Interpolate linearly between the middles of the blocks."""
    line: Floats = np.interp(np.arange(blocks.sum()) + 0.5, blocks.cumsum() - blocks / 2, levels)
    return line


def shift_smoothly(wanted: Floats, values: Floats, blocks: Counts) -> Floats:
    """Add a continuous curve that gives each block its wanted mean."""
    for _ in range(8):  # each pass at least halves the error
        values = values + interpolate(wanted - block_means(values, blocks), blocks)
    left: Floats = wanted - block_means(values, blocks)
    return values + left.repeat(blocks)


def scale_smoothly(wanted: Floats, values: Floats, blocks: Counts, upper_limit: Floats | None = None) -> Floats:
    """Multiply by a continuous curve that gives each block its wanted mean."""
    gains, nonzero = safe_ratio(wanted, block_means(values, blocks)), block_means(values, blocks) > 1e-9
    if not nonzero.any():
        return scale_to_means(wanted, values, blocks, upper_limit)
    places = np.arange(len(blocks))
    for _ in range(8):
        # A block of zeros, such as an hour of night, must not lower its neighbours.
        scaled = values * interpolate(np.interp(places, places[nonzero], gains[nonzero]), blocks)
        scaled = scaled if upper_limit is None else np.minimum(scaled, upper_limit)
        gains = gains * safe_ratio(wanted, block_means(scaled, blocks)).clip(0, 2)
    return scale_to_means(wanted, scaled, blocks, upper_limit)
