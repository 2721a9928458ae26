"""Downscale weather to a finer step, with passing clouds and gusts. Each original interval keeps its means."""

from datetime import timedelta
from math import exp, expm1, isclose, sqrt

import numpy as np
from msgspec.structs import replace

from controller.forecast.arrays import Floats
from drivers.files import InputError
from sim.inputs.weather.record import Weather
from sim.inputs.weather.shaping import (
    Counts,
    ar1_noise,
    block_means,
    interpolate,
    random_streams,
    safe_ratio,
    scale_smoothly,
    shift_smoothly,
)
from sim.inputs.weather.sun import extraterrestrial_w_m2, max_clearness

MAX_STEPS = 6_400_000  # a year at 5 s, which takes about 1 GB
CLOUD_S, CLOUD_DEPTH = 300, 0.45
GUST_S, MAX_TURBULENCE = 240, 0.3
CLOUD_ENHANCEMENT = 1.15  # a cloud's bright edge briefly adds to a clear sun
STREAM = 2


def refine(weather: Weather, step_s: float, seed: int) -> Weather:
    parts = _parts(weather, step_s)
    if parts == 1:
        return weather
    blocks = np.full(len(weather), parts)
    cloud_random, gust_random = random_streams(2, seed, STREAM)

    def smooth(column: Floats | None) -> Floats | None:
        return None if column is None else shift_smoothly(column, np.zeros(blocks.sum()), blocks)

    fine = replace(
        weather,
        step_s=step_s,
        air_c=smooth(weather.air_c),
        pressure_pa=smooth(weather.pressure_pa),
        # Irradiance that was taken off the middle of its interval stays that far off the clock.
        sun_at=0.5 + (weather.sun_at - 0.5) * parts,
    )
    if weather.wind_m_s is not None:
        fine = replace(fine, wind_m_s=_wind_m_s(gust_random, weather.wind_m_s, step_s, blocks))
    if weather.ghi_w_m2 is not None:
        ghi_w_m2, dni_w_m2, dhi_w_m2 = _sun(cloud_random, weather, weather.ghi_w_m2, step_s, blocks)
        fine = replace(fine, ghi_w_m2=ghi_w_m2, dni_w_m2=dni_w_m2, dhi_w_m2=dhi_w_m2)
    return fine


def _parts(weather: Weather, step_s: float) -> int:
    parts = round(weather.step_s / step_s) if step_s > 0 else 0
    if not isclose(parts * step_s, weather.step_s):
        raise InputError(
            f"A step of {step_s:g} s does not divide the weather's step of {weather.step_s:g} s. Choose one that does."
        )
    if parts > 1 and parts * len(weather) > MAX_STEPS:
        raise InputError(
            f"A step of {step_s:g} s cuts this weather into {parts * len(weather):,} steps, "
            f"over the limit of {MAX_STEPS:,}. Choose a longer step, or a shorter weather file."
        )
    return parts


def _sd_after_averaging(step_s: float, lasts_s: float) -> float:
    """Return the share of a fluctuation's standard deviation that is left after averaging over a step."""
    span = step_s / lasts_s
    return sqrt(2 * (span + expm1(-span))) / span


def _wind_m_s(random: np.random.Generator, coarse_m_s: Floats, step_s: float, blocks: Counts) -> Floats:
    # A strong wind is steadier: this is the normal turbulence of IEC 61400-1, class C.
    turbulence = interpolate(np.minimum(0.12 * (0.75 + 5.6 / coarse_m_s.clip(1)), MAX_TURBULENCE), blocks)
    gusts = turbulence * _sd_after_averaging(step_s, GUST_S) * ar1_noise(random, len(turbulence), exp(-step_s / GUST_S))
    return scale_smoothly(coarse_m_s, np.exp(gusts), blocks)


def _sun(
    random: np.random.Generator, weather: Weather, coarse_w_m2: Floats, step_s: float, blocks: Counts
) -> tuple[Floats, Floats | None, Floats | None]:
    """Return the global, direct and diffuse irradiance."""
    start = weather.start + timedelta(seconds=(weather.sun_at - 0.5) * weather.step_s)
    toa_w_m2, extra_w_m2 = extraterrestrial_w_m2(weather.location, start, step_s, blocks.sum())
    cos_zenith = toa_w_m2 / extra_w_m2
    clear_w_m2 = max_clearness(weather.location, cos_zenith) * toa_w_m2

    # Irradiance is steady under a clear or an overcast sky, and varies most under broken cloud.
    clearness = interpolate(safe_ratio(coarse_w_m2, block_means(clear_w_m2, blocks)), blocks)
    depth = CLOUD_DEPTH * _sd_after_averaging(step_s, CLOUD_S) * np.exp(-(((clearness - 0.55) / 0.25) ** 2))
    clouds = 1 + depth * np.tanh(1.5 * ar1_noise(random, len(depth), exp(-step_s / CLOUD_S)))
    ghi_w_m2 = scale_smoothly(
        coarse_w_m2, clouds * clear_w_m2, blocks, np.minimum(CLOUD_ENHANCEMENT * clear_w_m2, toa_w_m2)
    )

    # A file may hold more light than so low a sun can give. It is twilight, and is kept as diffuse light.
    missing_w_m2 = coarse_w_m2 - block_means(ghi_w_m2, blocks)
    twilight_w_m2 = np.where(missing_w_m2 > 1e-6, missing_w_m2, 0).repeat(blocks)
    if weather.dhi_w_m2 is None:
        return ghi_w_m2 + twilight_w_m2, None, None

    # Clouds block the beam, and the diffuse irradiance stays steady.
    sky_w_m2 = scale_smoothly((weather.dhi_w_m2 - missing_w_m2).clip(0), clear_w_m2, blocks, ghi_w_m2)
    dni_w_m2 = safe_ratio(ghi_w_m2 - sky_w_m2, cos_zenith).clip(
        0, max_clearness(weather.location, cos_zenith) * extra_w_m2
    )
    ghi_w_m2 = ghi_w_m2 + twilight_w_m2
    return ghi_w_m2, dni_w_m2, (ghi_w_m2 - dni_w_m2 * cos_zenith).clip(0)
