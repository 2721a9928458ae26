"""The same weather at a finer step, with passing clouds and gusts. Each original interval keeps its means."""

from datetime import timedelta
from math import exp, expm1, isclose, sqrt

import numpy as np
from msgspec.structs import replace

from drivers.files import InputError
from sim.inputs.weather.record import Floats, Weather
from sim.inputs.weather.shaping import Counts, bent_to, joined, means, ratio, shifted_to, streams, wander
from sim.inputs.weather.sun import above_the_air, clearest

MOST_STEPS = 6_400_000  # a year at 5 s, which takes about 1 GB
CLOUD_S, CLOUD_DEPTH = 300, 0.45
GUST_S, GUSTIEST = 240, 0.3
CLOUD_EDGE = 1.15  # a cloud's bright edge briefly adds to a clear sun
STREAM = 2


def refine(weather: Weather, step_s: float, seed: int) -> Weather:
    parts = _parts(weather, step_s)
    if parts == 1:
        return weather
    runs = np.full(len(weather), parts)
    cloud_random, gust_random = streams(2, seed, STREAM)

    def smooth(column: Floats | None) -> Floats | None:
        return None if column is None else shifted_to(column, np.zeros(runs.sum()), runs)

    fine = replace(
        weather,
        step_s=step_s,
        air_c=smooth(weather.air_c),
        pressure_pa=smooth(weather.pressure_pa),
        # Irradiance that was taken off the middle of its interval stays that far off the clock.
        sun_at=0.5 + (weather.sun_at - 0.5) * parts,
    )
    if weather.wind_m_s is not None:
        fine = replace(fine, wind_m_s=_wind_m_s(gust_random, weather.wind_m_s, step_s, runs))
    if weather.ghi_w_m2 is not None:
        ghi_w_m2, dni_w_m2, dhi_w_m2 = _sun(cloud_random, weather, weather.ghi_w_m2, step_s, runs)
        fine = replace(fine, ghi_w_m2=ghi_w_m2, dni_w_m2=dni_w_m2, dhi_w_m2=dhi_w_m2)
    return fine


def _parts(weather: Weather, step_s: float) -> int:
    parts = round(weather.step_s / step_s) if step_s > 0 else 0
    if not isclose(parts * step_s, weather.step_s):
        raise InputError(
            f"A step of {step_s:g} s does not divide the weather's step of {weather.step_s:g} s. Choose one that does."
        )
    if parts > 1 and parts * len(weather) > MOST_STEPS:
        raise InputError(
            f"A step of {step_s:g} s cuts this weather into {parts * len(weather):,} steps, "
            f"over the limit of {MOST_STEPS:,}. Choose a longer step, or a shorter weather file."
        )
    return parts


def _averaged(step_s: float, lasts_s: float) -> float:
    """Return the share of a flutter's standard deviation that is left in means over a step."""
    span = step_s / lasts_s
    return sqrt(2 * (span + expm1(-span))) / span


def _wind_m_s(random: np.random.Generator, coarse_m_s: Floats, step_s: float, runs: Counts) -> Floats:
    # A strong wind is steadier: this is the normal turbulence of IEC 61400-1, class C.
    turbulence = joined(np.minimum(0.12 * (0.75 + 5.6 / coarse_m_s.clip(1)), GUSTIEST), runs)
    gusts = turbulence * _averaged(step_s, GUST_S) * wander(random, len(turbulence), exp(-step_s / GUST_S))
    return bent_to(coarse_m_s, np.exp(gusts), runs)


def _sun(
    random: np.random.Generator, weather: Weather, coarse_w_m2: Floats, step_s: float, runs: Counts
) -> tuple[Floats, Floats | None, Floats | None]:
    """Return the global, direct and diffuse irradiance."""
    start = weather.start + timedelta(seconds=(weather.sun_at - 0.5) * weather.step_s)
    top_w_m2, extra_w_m2 = above_the_air(weather.spot, start, step_s, runs.sum())
    cos_zenith = top_w_m2 / extra_w_m2
    clear_w_m2 = clearest(weather.spot, cos_zenith) * top_w_m2

    # A clear sky and an overcast one are both steady. In between, the sun is either in or out.
    clearness = joined(ratio(coarse_w_m2, means(clear_w_m2, runs)), runs)
    depth = CLOUD_DEPTH * _averaged(step_s, CLOUD_S) * np.exp(-(((clearness - 0.55) / 0.25) ** 2))
    clouds = 1 + depth * np.tanh(1.5 * wander(random, len(depth), exp(-step_s / CLOUD_S)))
    ghi_w_m2 = bent_to(coarse_w_m2, clouds * clear_w_m2, runs, np.minimum(CLOUD_EDGE * clear_w_m2, top_w_m2))

    # A file may hold more light than so low a sun can give. It is twilight, and is kept as diffuse light.
    missing_w_m2 = coarse_w_m2 - means(ghi_w_m2, runs)
    twilight_w_m2 = np.where(missing_w_m2 > 1e-6, missing_w_m2, 0).repeat(runs)
    if weather.dhi_w_m2 is None:
        return ghi_w_m2 + twilight_w_m2, None, None

    # Clouds take the beam and leave the sky's light steady.
    sky_w_m2 = bent_to((weather.dhi_w_m2 - missing_w_m2).clip(0), clear_w_m2, runs, ghi_w_m2)
    dni_w_m2 = ratio(ghi_w_m2 - sky_w_m2, cos_zenith).clip(0, clearest(weather.spot, cos_zenith) * extra_w_m2)
    ghi_w_m2 = ghi_w_m2 + twilight_w_m2
    return ghi_w_m2, dni_w_m2, (ghi_w_m2 - dni_w_m2 * cos_zenith).clip(0)
