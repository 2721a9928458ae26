"""The clearness index and the best tilt, from each month's mean day (Olatomiwa 2016, 3.4.1)."""

from collections.abc import Mapping, Sequence

import numpy as np
from msgspec import Struct
from scipy.interpolate import CubicSpline

from controller.forecast.arrays import Floats
from sim.inputs.weather.daylight import DAYS, daylight_h, extraterrestrial_kwh_m2

TILTS_DEG = np.arange(901) / 10
KNOTS_DEG = range(0, 91, 3)  # the beam changes smoothly with tilt, so it is interpolated between these
SEASONS = {"Oct to Mar": (9, 10, 11, 0, 1, 2), "Apr to Sep": (3, 4, 5, 6, 7, 8)}
MAX_CLEARNESS = 0.8  # where Erbs's correlation ends. Any more is twilight, and has no beam
SHORT_DAY_H = 81.4 * 2 / 15
DARK_KWH_M2 = 0.1  # extraterrestrial. Below this a month has only twilight, and no clearness index


class MeanDay(Struct, frozen=True):
    """A month's mean daily irradiation on a horizontal plane."""

    days: Sequence[int]  # the days of the year that the mean covers
    ghi_kwh_m2: float
    diffuse_kwh_m2: float | None = None


class SunPeriod(Struct, frozen=True):
    ghi_kwh_m2_day: float
    clearness: float | None  # None in a polar night, as are the tilt and its gain
    tilt_deg: float | None
    tilted_kwh_m2_day: float
    gain_pct: float | None  # over level ground


class TiltModel:
    """The irradiation at each tilt towards the equator, in the months that are known. January is 0."""

    def __init__(self, mean_days: Mapping[int, MeanDay], latitude: float, albedo: float) -> None:
        self._toa = {month: extraterrestrial_kwh_m2(latitude, mean_day.days) for month, mean_day in mean_days.items()}
        self._tilted = {month: _tilted_kwh_m2(mean_day, latitude, albedo) for month, mean_day in mean_days.items()}

    def best(self, months: Sequence[int]) -> SunPeriod | None:
        """Return the fixed tilt with the most irradiation over these months, or None if a month is unknown."""
        if not self._tilted.keys() >= {*months}:
            return None
        tilted, toa = self._mean_kwh_m2(months), _by_days([self._toa[month] for month in months], months)
        level, most = float(tilted[0]), float(tilted.max())
        if toa < DARK_KWH_M2 or not level:
            return SunPeriod(level, None, None, level, None)
        return SunPeriod(level, level / float(toa), float(TILTS_DEG[tilted.argmax()]), most, 100 * (most / level - 1))

    def gain_pct(self, tilt_deg: float) -> float:
        """Return the annual gain of a fixed tilt over a horizontal plane."""
        tilted = self._mean_kwh_m2(range(12))
        return 100 * float(np.interp(tilt_deg, TILTS_DEG, tilted) / tilted[0] - 1)

    def adjusted_gain_pct(self, periods: Sequence[Sequence[int]]) -> float:
        """Return the annual gain when the tilt is adjusted for each of these periods."""
        total = sum(self._mean_kwh_m2(months).max() * sum(DAYS[month] for month in months) for months in periods)
        return 100 * float(total / sum(DAYS) / self._mean_kwh_m2(range(12))[0] - 1)

    def _mean_kwh_m2(self, months: Sequence[int]) -> Floats:
        return _by_days([self._tilted[month] for month in months], months)


def _by_days(values: Sequence[float] | Sequence[Floats], months: Sequence[int]) -> Floats:
    return np.asarray(np.average(np.array(values), axis=0, weights=[DAYS[month] for month in months]))


def _tilted_kwh_m2(mean_day: MeanDay, latitude: float, albedo: float) -> Floats:
    """Add the beam, Hay and Davies's diffuse light, and the ground's reflection."""
    toa = extraterrestrial_kwh_m2(latitude, mean_day.days)
    if toa < DARK_KWH_M2:
        beam, beam_ratio, circumsolar = 0.0, np.zeros(len(TILTS_DEG)), 0.0
    else:
        beam = _beam_kwh_m2(mean_day, toa, daylight_h(latitude, mean_day.days))
        ratios = [extraterrestrial_kwh_m2(latitude, mean_day.days, tilt_deg) / toa for tilt_deg in KNOTS_DEG]
        beam_ratio = CubicSpline(KNOTS_DEG, ratios)(TILTS_DEG)
        circumsolar = beam / toa
    sky_view: Floats = (1 + np.cos(np.radians(TILTS_DEG))) / 2
    diffuse = (mean_day.ghi_kwh_m2 - beam) * (circumsolar * beam_ratio + (1 - circumsolar) * sky_view)
    return beam * beam_ratio + diffuse + mean_day.ghi_kwh_m2 * albedo * (1 - sky_view)


def _beam_kwh_m2(mean_day: MeanDay, toa: float, day_h: float) -> float:
    """Where the diffuse part was not measured, take it from Erbs's monthly correlation."""
    clearness = min(mean_day.ghi_kwh_m2 / toa, MAX_CLEARNESS)
    if mean_day.diffuse_kwh_m2 is not None:
        return min(max(mean_day.ghi_kwh_m2 - mean_day.diffuse_kwh_m2, 0), clearness * toa)
    terms = (-2.137, 4.189, -3.560, 1.391) if day_h <= SHORT_DAY_H else (-1.821, 3.427, -3.022, 1.311)
    return clearness * toa * max(1 - float(np.polyval(terms, clearness)), 0)
