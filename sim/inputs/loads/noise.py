"""Random variation of a load from day to day and from hour to hour."""

import calendar
from datetime import date, timedelta
from math import log1p, sqrt

import numpy as np
from msgspec import Struct

from controller.forecast.arrays import Floats

_STREAM = int.from_bytes(b"load")  # so that the weather, on the same seed, draws other numbers


class Noise(Struct, frozen=True):
    """Standard deviations, as shares of the load."""

    daily_pct: float = 0.0
    hourly_pct: float = 0.0

    def factors(self, first: date, days: int, seed: int) -> Floats:
        """Return a factor for each hour of these days. It depends on its date, and not on where the run starts."""
        last = first + timedelta(days=days - 1)
        years = np.concatenate([self._year(year, seed) for year in range(first.year, last.year + 1)])
        return years[first.timetuple().tm_yday - 1 :][:days].ravel()

    def _year(self, year: int, seed: int) -> Floats:
        """Log-normal, so never negative. Each hour of the day averages 1 over the year, so energy is kept."""
        random = np.random.default_rng([_STREAM, year, seed % 2**64])
        days = 365 + calendar.isleap(year)
        daily = random.lognormal(sigma=_sigma(self.daily_pct), size=(days, 1))
        factors = daily * random.lognormal(sigma=_sigma(self.hourly_pct), size=(days, 24))
        return np.asarray(factors / factors.mean(axis=0))


def _sigma(deviation_pct: float) -> float:
    return sqrt(log1p((deviation_pct / 100) ** 2))
