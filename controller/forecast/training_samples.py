"""Turns the past days into samples of the coming days: fills gaps, restores curtailed PV and removes the season."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from controller.forecast.arrays import Floats
from controller.forecast.hourly_history import Day, Hour

PV, OTHER, LOAD, GRID = range(4)
SEASON_DAYS = 30  # the width of the window that gives a day's seasonal mean
MAX_SCALING = 2
DAYLIGHT = 0.01  # of the strongest hour
ARC_POWER = 1.3  # sunlight on a panel is more peaked than a sine
UNKNOWN = (np.nan,) * 5


class TrainingSamples:
    def __init__(self) -> None:
        self._rows: dict[int, tuple[Day, Floats]] = {}  # by the day's identity, since turning it into an array is slow

    def samples(self, days: Sequence[Day]) -> Floats:
        """Return the flows by kind, day and hour, as they would be in the present season."""
        self._rows = {id(day): self._rows.get(id(day)) or (day, rows_of(day)) for day in days}
        *flows, curtailed = np.array([self._rows[id(day)][1] for day in days]).transpose(2, 0, 1)
        flows[PV] = restore_curtailed(flows[PV], curtailed == 1)
        pv, other, load, grid_share = map(_filled, flows)
        wind = np.maximum(other, 0)
        other += np.minimum(wind * _to_this_season(wind), wind.max()) - wind
        return np.array([pv * _to_this_season(pv), other, load, grid_share])


def rows_of(hours: Sequence[Hour | None]) -> Floats:
    """Return each hour's flows, and last whether PV was curtailed. A missing hour is NaN."""
    return np.array(
        [UNKNOWN if h is None else (h.pv_kw, h.other_kw, h.load_kw, h.grid_share, h.curtailed) for h in hours], float
    )


def restore_curtailed(pv_kw: Floats, curtailed: NDArray[np.bool_]) -> Floats:
    """Return the available PV. A curtailed hour gets the brightness of that day's uncurtailed hours."""
    uncurtailed = ~curtailed & ~np.isnan(pv_kw)
    seen = np.where(uncurtailed, pv_kw, 0.0)
    arc = _daylight_shape(pv_kw)
    if not (curtailed.any() and (uncurtailed * arc).any()):
        return pv_kw
    # Each hour is the day's brightness times a shape. With few uncurtailed hours, both tend to the typical value.
    shape = arc
    for _ in range(3):
        typical = seen.sum() / (uncurtailed * shape).sum()
        brightness = (seen.sum(1) + 0.1 * typical) / (uncurtailed @ shape + 0.1)
        shape = (seen.sum(0) + 3 * typical * arc) / (brightness @ uncurtailed + 3 * typical + 1e-9)
    return np.where(curtailed, np.fmax(pv_kw, np.outer(brightness, shape)), pv_kw)


def _daylight_shape(pv_kw: Floats) -> Floats:
    """Return the shape of a day's sunlight, from first and last light. Curtailment changes neither."""
    most = np.nan_to_num(pv_kw).max(0)
    lit = most > DAYLIGHT * most.max()
    turn = np.exp(2j * np.pi * np.arange(24) / 24)
    from_noon_h = np.angle(turn * np.conj(turn @ lit)) * 12 / np.pi
    return np.asarray(lit * np.cos(np.clip(from_noon_h / max(1, lit.sum()), -0.49, 0.49) * np.pi) ** ARC_POWER)


def _filled(kw: Floats) -> Floats:
    """Fill each hour's gaps with its mean. An hour with no data at all is interpolated."""
    known = ~np.isnan(kw)
    hours = np.flatnonzero(known.any(0))
    means = np.interp(np.arange(24), hours, np.nanmean(kw[:, hours], 0), period=24)
    return np.where(known, kw, means)


def _to_this_season(kw: Floats) -> Floats:
    days = np.arange(len(kw))
    near = np.exp(-0.5 * ((days[:, None] - days) / SEASON_DAYS) ** 2)
    season = near @ kw.sum(1) / near.sum(1) + 1e-9
    return np.asarray(np.clip(season[-1] / season, 1 / MAX_SCALING, MAX_SCALING)[:, None])
