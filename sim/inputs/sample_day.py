"""A synthetic day for the bench: a still dawn, a bright noon, a windy evening and a long night."""

from collections.abc import Iterator
from itertools import count
from math import cos, pi, sin

from sim.config.site import SimSite

START_HOUR = 4.0


def sample_days(site: SimSite, step_s: float, start_hour: float = START_HOUR) -> Iterator[tuple[float, float, float]]:
    """Yield PV, wind and load without end, scaled to the site's ratings."""
    pv_kw = site.pv.rated_kw if site.pv else 0.0
    wind_kw = site.wind.rated_kw if site.wind else 0.0
    peak_kw = sum(load.rated_kw for load in site.loads) or 0.4 * site.inverter.rated_kw
    for index in count():
        hour = (start_hour + index * step_s / 3600) % 24
        sun = max(0.0, sin(pi * (hour - 6.5) / 12)) ** 1.5
        wind_share = 0.03 + 0.6 * _raised_cosine(hour, 16.5, 5.5) * (0.9 + 0.1 * sin(9 * hour))
        load_share = 0.55 + 0.45 * _raised_cosine(hour, 12, 6) + 0.25 * _raised_cosine(hour, 20, 3)
        yield 0.75 * pv_kw * sun, wind_kw * wind_share, peak_kw * load_share * (0.98 + 0.02 * sin(23 * hour))


def _raised_cosine(hour: float, peak_hour: float, half_width_h: float) -> float:
    """Rise from 0 to 1 at the peak, and fall again."""
    away = abs(hour - peak_hour) / half_width_h
    return (1 + cos(pi * away)) / 2 if away < 1 else 0.0
