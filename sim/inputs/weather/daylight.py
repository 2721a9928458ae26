"""Daily extraterrestrial irradiation in closed form (Olatomiwa 2016, equations 3.1 to 3.5 and 3.26).

pvlib has no daily integral, and the monthly correlations were fitted on this one. `check` also uses it at a clinic,
where pvlib is not installed. sun.py gives the sun's position during the day.
"""

from collections.abc import Sequence
from math import acos, cos, degrees, pi, radians, sin, tan
from statistics import fmean

DAYS = (31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31)
MEAN_DAYS = (17, 47, 75, 105, 135, 162, 198, 228, 258, 288, 318, 344)
MEAN_DAY_LIMIT_DEG = 55  # of latitude. Nearer the pole, no one day stands for a winter month
SOLAR_CONSTANT_KW_M2 = 1.367


def days_for(month: int, latitude: float) -> Sequence[int]:
    """Return the days of the year that represent a month. January is month 0."""
    if abs(latitude) <= MEAN_DAY_LIMIT_DEG:
        return (MEAN_DAYS[month],)
    return range(sum(DAYS[:month]) + 1, sum(DAYS[: month + 1]) + 1)


def daylight_h(latitude: float, days: Sequence[int]) -> float:
    return fmean(degrees(_sunset(radians(latitude), _declination(day))) * 2 / 15 for day in days)


def extraterrestrial_kwh_m2(latitude: float, days: Sequence[int], tilt_deg: float = 0.0) -> float:
    """Return the mean daily irradiation on a plane that is tilted towards the equator."""
    # Such a plane lies parallel to the level ground of another latitude.
    parallel = latitude - tilt_deg if latitude >= 0 else latitude + tilt_deg
    return fmean(_day_kwh_m2(radians(latitude), radians(parallel), day) for day in days)


def _day_kwh_m2(latitude: float, parallel: float, day: int) -> float:
    declination = _declination(day)
    sunset = min(_sunset(latitude, declination), _sunset(parallel, declination))
    height = cos(parallel) * cos(declination) * sin(sunset) + sunset * sin(parallel) * sin(declination)
    return 24 / pi * SOLAR_CONSTANT_KW_M2 * (1 + 0.033 * cos(2 * pi * day / 365)) * max(0.0, height)


def _declination(day: int) -> float:
    return 0.409 * sin(2 * pi * (284 + day) / 365)


def _sunset(latitude: float, declination: float) -> float:
    """Return the hour angle: 0 in a polar night, and pi under the midnight sun."""
    return acos(min(max(-tan(latitude) * tan(declination), -1), 1))
