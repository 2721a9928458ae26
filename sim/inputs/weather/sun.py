"""The sun's position, calculated quickly enough for a year of minutes.

pvlib's SPA gives the declination and right ascension once a day. They change slowly, so they are interpolated. Only
the Earth's rotation is calculated for every step.
"""

from datetime import datetime
from math import ceil

import numpy as np
from msgspec import Struct
from pvlib import irradiance, solarposition, spa

from controller.config.durations import DAY_S
from controller.forecast.arrays import Floats
from sim.inputs.weather.record import Location, Weather

SAMPLE_S = 300  # a longer interval's mean is taken from samples this far apart
DELTA_T_S = 69  # terrestrial time less universal time


class Sun(Struct, frozen=True):
    zenith_deg: Floats  # without refraction
    azimuth_deg: Floats  # clockwise from north
    extra_w_m2: Floats  # above the atmosphere, facing the sun


def sun_position(weather: Weather) -> Sun:
    """Return the sun at the moment when each interval's irradiance was taken."""
    unix_s = weather.start.timestamp() + (np.arange(len(weather), dtype=np.float64) + weather.sun_at) * weather.step_s
    declination, hour, extra_w_m2 = _orbit(weather.location, unix_s)
    zenith = _zenith(weather.location, declination, hour)
    azimuth = solarposition.solar_azimuth_analytical(np.radians(weather.location.latitude), hour, declination, zenith)
    return Sun(np.degrees(zenith), np.degrees(azimuth), extra_w_m2)


def cos_zenith_at(location: Location, unix_s: Floats) -> Floats:
    """Return the cosine of the zenith angle, or 0 at night."""
    return np.maximum(np.cos(_zenith(location, *_orbit(location, unix_s)[:2])), 0)


def hour_angle(location: Location, unix_s: Floats) -> Floats:
    """Return the radians since solar noon."""
    return _orbit(location, unix_s)[1]


def extraterrestrial_w_m2(location: Location, start: datetime, step_s: float, count: int) -> tuple[Floats, Floats]:
    """Return each interval's mean extraterrestrial irradiance: on a horizontal plane, and normal to the sun."""
    samples = ceil(step_s / SAMPLE_S)
    unix_s = start.timestamp() + (np.arange(count * samples) + 0.5) * step_s / samples
    declination, hour, extra_w_m2 = _orbit(location, unix_s)
    level_w_m2 = extra_w_m2 * np.cos(_zenith(location, declination, hour)).clip(0)
    return level_w_m2.reshape(count, samples).mean(axis=1), extra_w_m2[samples // 2 :: samples]


def max_clearness(location: Location, cos_zenith: Floats) -> Floats:
    """Return the clearness index of the cleanest, driest air."""
    return 0.6 + 0.25 * np.sqrt(cos_zenith) + 0.02 * max(location.elevation_m, 0) / 1000


def _orbit(location: Location, unix_s: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the declination and the hour angle in radians, and the sun's strength in W/m2."""
    days = unix_s / DAY_S
    midnights = np.arange(np.floor(np.nanmin(days)), np.floor(np.nanmax(days)) + 2)
    sidereal, ascension, declination = spa.solar_position(midnights * DAY_S, 0, 0, 0, 0, 0, DELTA_T_S, 0, sst=True)
    at_midnight_deg = np.interp(days, midnights, (sidereal - ascension) % 360)  # near 180, so it never wraps
    dates = midnights.astype(np.int64).astype("datetime64[D]")
    day_of_year = (dates - dates.astype("datetime64[Y]")).astype(np.int64) + 1
    return (
        np.radians(np.interp(days, midnights, declination)),
        np.radians((at_midnight_deg + 360 * (days % 1) + location.longitude + 180) % 360 - 180),
        np.interp(days, midnights, irradiance.get_extra_radiation(day_of_year)),
    )


def _zenith(location: Location, declination: Floats, hour: Floats) -> Floats:
    return np.asarray(solarposition.solar_zenith_analytical(np.radians(location.latitude), hour, declination))
