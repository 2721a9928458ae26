"""The Weibull distribution, power density and capacity factor of the wind (Olatomiwa 2016, 3.4.2)."""

from bisect import bisect_left
from collections.abc import Sequence
from math import gamma, sqrt

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from controller.config.renewables import Wind
from sim.config.climate import Climate
from sim.inputs.weather.daylight import DAYS
from sim.inputs.weather.gaps import Mask
from sim.inputs.weather.record import Weather
from sim.models.wind import STANDARD_AIR_KG_M3, wind_per_kw

JUSTUS = 1.086
MIN_K, MAX_K = 1.0, 10.0  # the range in which Justus's formula holds
QUANTILES = (np.arange(2000) + 0.5) / 2000  # at which a distribution is sampled
# The Pacific Northwest Laboratory's classes, by the power density at 10 m.
CLASS_HEIGHT_M = 10
CLASS_LIMITS_W_M2 = (100, 150, 200, 250, 300, 400)
CLASS_NAMES = ("poor", "marginal", "fair", "good", "excellent", "outstanding", "superb")


class WindPeriod(Struct, frozen=True):
    """At the anemometer's height, apart from the capacity factor."""

    mean_m_s: float
    k: float | None  # None in a dead calm, as is the scale
    c_m_s: float | None
    power_density_w_m2: float  # in standard air
    capacity_factor: float  # at the hub, in the site's air


def shape(mean_m_s: float, sd_m_s: float) -> float:
    """Return k, by Justus's formula."""
    k: float = (mean_m_s / max(sd_m_s, 1e-9)) ** JUSTUS
    return min(max(k, MIN_K), MAX_K)


def monthly_shapes(climate: Climate) -> tuple[Sequence[float], str]:
    """Return each month's k, and the key that it comes from."""
    if climate.wind_m_s and climate.wind_sd_m_s:
        return list(map(shape, climate.wind_m_s, climate.wind_sd_m_s)), "wind_sd_m_s"
    if climate.monthly_weibull_k:
        return climate.monthly_weibull_k, "monthly_weibull_k"
    return [climate.weibull_k] * 12, "weibull_k"


def measured(weather: Weather, turbine: Wind, rows: Sequence[Mask]) -> list[WindPeriod]:
    """Fit each set of a record's rows. Power and yield come from the readings themselves, and not from the fit."""
    assert weather.wind_m_s is not None
    shares, periods = wind_per_kw(weather, turbine), []
    for each in rows:
        speeds_m_s = weather.wind_m_s[each]
        mean_m_s, cube = float(speeds_m_s.mean()), float(np.mean(speeds_m_s**3))
        periods.append(_period(mean_m_s, shape(mean_m_s, float(speeds_m_s.std())), cube, float(shares[each].mean())))
    return periods


def fitted(mean_m_s: float, k: float, air_c: float | None, like: Weather, turbine: Wind) -> WindPeriod:
    """Describe a Weibull wind, measured at the place and height of `like`."""
    c_m_s = mean_m_s / gamma(1 + 1 / k)
    speeds_m_s = c_m_s * (-np.log1p(-QUANTILES)) ** (1 / k)
    air = None if air_c is None else np.full(len(QUANTILES), air_c)
    sample = replace(like, ghi_w_m2=None, wind_m_s=speeds_m_s, air_c=air, pressure_pa=None)
    return _period(mean_m_s, k, c_m_s**3 * gamma(1 + 3 / k), float(wind_per_kw(sample, turbine).mean()))


def whole_year(months: Sequence[WindPeriod]) -> WindPeriod:
    """Combine twelve months. The annual variance is the variance within the months plus that between them."""

    def mean(values: Sequence[float]) -> float:
        return float(np.average(values, weights=DAYS))

    mean_m_s = mean([each.mean_m_s for each in months])
    within = mean([each.mean_m_s**2 * each.k ** (-2 / JUSTUS) if each.k else 0.0 for each in months])
    between = mean([(each.mean_m_s - mean_m_s) ** 2 for each in months])
    cube = mean([2 * each.power_density_w_m2 / STANDARD_AIR_KG_M3 for each in months])
    k = shape(mean_m_s, sqrt(within + between))
    return _period(mean_m_s, k, cube, mean([each.capacity_factor for each in months]))


def power_class(density_10m_w_m2: float) -> int:
    return bisect_left(CLASS_LIMITS_W_M2, density_10m_w_m2) + 1


def _period(mean_m_s: float, k: float, mean_cube: float, capacity_factor: float) -> WindPeriod:
    if not mean_m_s:
        return WindPeriod(0.0, None, None, 0.0, capacity_factor)
    return WindPeriod(mean_m_s, k, mean_m_s / gamma(1 + 1 / k), STANDARD_AIR_KG_M3 / 2 * mean_cube, capacity_factor)
