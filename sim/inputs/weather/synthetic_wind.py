"""Hourly wind from monthly means, as HOMER makes it (Olatomiwa 2016, 2.8.2.1)."""

from math import cos, gamma, pi, sqrt

import numpy as np
from scipy.special import log_ndtr

from controller.forecast.arrays import Floats
from sim.config.climate import Climate
from sim.inputs.weather.shaping import Counts, ar1_noise, scale_to_means

MAX_DAILY_SHARE = 0.8


def hourly_m_s(
    random: np.random.Generator, climate: Climate, monthly_m_s: Floats, solar_hour: Floats, hours: Counts
) -> Floats:
    """Add a daily pattern to correlated normal noise, and map the sum onto a Weibull distribution."""
    k = climate.weibull_k
    variation = sqrt(gamma(1 + 2 / k) / gamma(1 + 1 / k) ** 2 - 1)  # standard deviation over mean
    # The pattern takes a share of the variance and brings correlation of its own. The noise supplies the rest of each.
    share = min((climate.wind_daily_swing / variation) ** 2 / 2, MAX_DAILY_SHARE)
    correlation = (climate.wind_autocorrelation - share * cos(2 * pi / 24)) / (1 - share)
    pattern = np.cos(2 * pi * (solar_hour - climate.wind_peak_hour) / 24)
    noise = ar1_noise(random, len(solar_hour), min(max(correlation, 0), 0.995))
    normal = sqrt(2 * share) * pattern + sqrt(1 - share) * noise
    return scale_to_means(monthly_m_s, (-log_ndtr(-normal)) ** (1 / k), hours)
