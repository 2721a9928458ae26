"""Clearness and the best tilt, from each month's mean day (Olatomiwa 2016, 3.4.1)."""

from collections.abc import Mapping, Sequence

import numpy as np
from msgspec import Struct
from scipy.interpolate import CubicSpline

from sim.inputs.weather.daylight import DAYS, daylight_h, top_kwh_m2
from sim.inputs.weather.record import Floats

TILTS_DEG = np.arange(901) / 10
KNOTS_DEG = range(0, 91, 3)  # the beam changes smoothly with tilt, so it is worked out only at these
SEASONS = {"Oct to Mar": (9, 10, 11, 0, 1, 2), "Apr to Sep": (3, 4, 5, 6, 7, 8)}
CLEAREST = 0.8  # where Erbs's correlation ends. Any more is twilight, and has no beam
SHORT_DAY_H = 81.4 * 2 / 15
DARK_KWH_M2 = 0.1  # above the air. With less, a month's light is twilight, and clearness means nothing


class Sky(Struct, frozen=True):
    """A month's mean day on level ground."""

    days: Sequence[int]  # of the year, which it is the mean of
    ghi_kwh_m2: float
    diffuse_kwh_m2: float | None = None


class SunPeriod(Struct, frozen=True):
    ghi_kwh_m2_day: float
    clearness: float | None  # None in a polar night, as are the tilt and its gain
    tilt_deg: float | None
    tilted_kwh_m2_day: float
    gain_pct: float | None  # over level ground


class Sunlight:
    """The sun at each tilt towards the equator, in the months that are known. January is 0."""

    def __init__(self, skies: Mapping[int, Sky], latitude: float, albedo: float) -> None:
        self._top = {month: top_kwh_m2(latitude, sky.days) for month, sky in skies.items()}
        self._tilted = {month: _tilted_kwh_m2(sky, latitude, albedo) for month, sky in skies.items()}

    def best(self, months: Sequence[int]) -> SunPeriod | None:
        """Return the one tilt that catches most over these months, or None if one of them is unknown."""
        if not self._tilted.keys() >= {*months}:
            return None
        tilted, top = self._mean_kwh_m2(months), _by_days([self._top[month] for month in months], months)
        level, most = float(tilted[0]), float(tilted.max())
        if top < DARK_KWH_M2 or not level:
            return SunPeriod(level, None, None, level, None)
        return SunPeriod(level, level / float(top), float(TILTS_DEG[tilted.argmax()]), most, 100 * (most / level - 1))

    def gain_pct(self, tilt_deg: float) -> float:
        """Return what a tilt that is kept all year adds to the sun on level ground."""
        tilted = self._mean_kwh_m2(range(12))
        return 100 * float(np.interp(tilt_deg, TILTS_DEG, tilted) / tilted[0] - 1)

    def adjusted_gain_pct(self, periods: Sequence[Sequence[int]]) -> float:
        """Return the year's gain when the tilt is set afresh for each of these periods."""
        caught = sum(self._mean_kwh_m2(months).max() * sum(DAYS[month] for month in months) for months in periods)
        return 100 * float(caught / sum(DAYS) / self._mean_kwh_m2(range(12))[0] - 1)

    def _mean_kwh_m2(self, months: Sequence[int]) -> Floats:
        return _by_days([self._tilted[month] for month in months], months)


def _by_days(values: Sequence[float] | Sequence[Floats], months: Sequence[int]) -> Floats:
    return np.asarray(np.average(np.array(values), axis=0, weights=[DAYS[month] for month in months]))


def _tilted_kwh_m2(sky: Sky, latitude: float, albedo: float) -> Floats:
    """Add the beam, Hay and Davies's diffuse light, and the ground's reflection."""
    top = top_kwh_m2(latitude, sky.days)
    if top < DARK_KWH_M2:
        beam, beam_ratio, circumsolar = 0.0, np.zeros(len(TILTS_DEG)), 0.0
    else:
        beam = _beam_kwh_m2(sky, top, daylight_h(latitude, sky.days))
        ratios = [top_kwh_m2(latitude, sky.days, tilt_deg) / top for tilt_deg in KNOTS_DEG]
        beam_ratio = CubicSpline(KNOTS_DEG, ratios)(TILTS_DEG)
        circumsolar = beam / top
    sky_view: Floats = (1 + np.cos(np.radians(TILTS_DEG))) / 2
    diffuse = (sky.ghi_kwh_m2 - beam) * (circumsolar * beam_ratio + (1 - circumsolar) * sky_view)
    return beam * beam_ratio + diffuse + sky.ghi_kwh_m2 * albedo * (1 - sky_view)


def _beam_kwh_m2(sky: Sky, top: float, day_h: float) -> float:
    """Where the diffuse part was not measured, take it from Erbs's monthly correlation."""
    clearness = min(sky.ghi_kwh_m2 / top, CLEAREST)
    if sky.diffuse_kwh_m2 is not None:
        return min(max(sky.ghi_kwh_m2 - sky.diffuse_kwh_m2, 0), clearness * top)
    terms = (-2.137, 4.189, -3.560, 1.391) if day_h <= SHORT_DAY_H else (-1.821, 3.427, -3.022, 1.311)
    return clearness * top * max(1 - float(np.polyval(terms, clearness)), 0)
