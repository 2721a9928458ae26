"""Hourly sun from monthly means, by Graham's method: first each day's clearness, then each hour's.

The clearness index is the share of the extraterrestrial irradiance that reaches the ground.
"""

import numpy as np
from scipy.special import betaincinv, ndtr

from controller.forecast.arrays import Floats
from sim.config.climate import Climate
from sim.inputs.weather.shaping import Counts, ar1_noise, block_means, safe_ratio, scale_to_means

MIN_DAILY_SHARE = 0.05  # of a cloudless day
HOURLY_CORRELATION = 0.54


def daily_w_m2(
    random: np.random.Generator, climate: Climate, monthly_w_m2: Floats, clear_w_m2: Floats, days: Counts
) -> Floats:
    """Return each day's mean irradiance, given that of a cloudless day."""
    quantiles = np.split(ndtr(ar1_noise(random, len(clear_w_m2), climate.sun_autocorrelation)), days.cumsum()[:-1])
    monthly_shares = safe_ratio(monthly_w_m2, block_means(clear_w_m2, days))
    shares = np.concatenate(
        [_daily_shares(mean, quantile) for mean, quantile in zip(monthly_shares, quantiles, strict=True)]
    )
    shares += (1 - climate.sun_spread) * (monthly_shares.repeat(days) - shares)
    return scale_to_means(monthly_w_m2, shares * clear_w_m2, days, clear_w_m2)


def _daily_shares(mean: float, quantiles: Floats) -> Floats:
    """Return these quantiles of Hollands and Huget's distribution, (1 - x) exp(tilt x), with this mean."""
    shares = np.linspace(MIN_DAILY_SHARE, 1, 200)
    tilts = np.sinh(np.linspace(-5, 5, 101))
    densities = (1 - shares) * np.exp(np.outer(tilts, shares))
    tilt = np.interp(mean, densities @ shares / densities.sum(axis=1), tilts)
    density = (1 - shares) * np.exp(tilt * shares)
    below = density.cumsum() - density / 2
    return np.interp(quantiles, below / below[-1], shares)


def hourly_w_m2(
    random: np.random.Generator, day_w_m2: Floats, toa_w_m2: Floats, cos_zenith: Floats, limit: Floats
) -> Floats:
    """Share each day's sun among its hours. The trend is Olatomiwa's (2016) equations 2.20 to 2.23."""
    hours, up = np.full(len(day_w_m2), 24), toa_w_m2 > 0
    day = safe_ratio(day_w_m2, block_means(toa_w_m2, hours)).repeat(24)[up].clip(0.02, 0.85)
    air_mass = 1 / cos_zenith[up].clip(0.03)
    trend = day - 1.167 * day**3 * (1 - day) + 0.979 * (1 - day) * np.exp(-1.141 * (1 - day) / day * air_mass)
    spread = 0.16 * np.sin(np.pi * day / 0.9)

    # The scatter about the trend follows a beta distribution, between darkness and a cloudless sky.
    mean = (trend / limit[up]).clip(0.02, 0.98)
    weight = (mean * (1 - mean) / (spread / limit[up]) ** 2 - 1).clip(2)
    quantiles = ndtr(ar1_noise(random, len(toa_w_m2), HOURLY_CORRELATION))[up]
    shares = np.zeros(len(toa_w_m2))
    shares[up] = betaincinv(mean * weight, (1 - mean) * weight, quantiles)
    clear_w_m2 = limit * toa_w_m2
    return scale_to_means(day_w_m2, shares * clear_w_m2, hours, clear_w_m2)
