"""Compare synthetic weather with a measured year that has the same monthly means, and time the synthesis.

Usage: python -m benchmarks.synthesis WEATHER_FILE

WEATHER_FILE holds the hourly readings of the World Bank/ESMAP station at Bauchi, Nigeria (2021 to 2022).
"""

from itertools import groupby
from pathlib import Path
from time import process_time

import click
import numpy as np
import pandas as pd
from msgspec.structs import replace

from controller.config.site import Place
from controller.forecast.arrays import Floats
from sim.config.climate import Climate
from sim.config.site import SimSite, load_sim_site
from sim.inputs.sites import FOLDER
from sim.inputs.weather.record import Weather
from sim.inputs.weather.refine import refine
from sim.inputs.weather.shaping import block_means
from sim.inputs.weather.sun import extraterrestrial_w_m2
from sim.inputs.weather.synthesis import DAYS, EACH_DAY, HOURS, synthesise
from sim.inputs.years import Years
from sim.models.pv import pv_per_kw
from sim.run.loop import simulate
from sim.run.world import World

BAUCHI = Place("bauchi", 10.285, 9.851, "Africa/Lagos", 597)
YEARS = 30
PLANTS = ("iseyin", "maiduguri", "port-harcourt")


def lagged(values: Floats) -> float:
    return float(np.corrcoef(values[:-1], values[1:])[0, 1])


def describe(weather: Weather, sun_peaks: Floats, wind_peaks: Floats) -> dict[str, float]:
    """The peaks are each hour's highest minute."""
    ghi, wind, air = weather.ghi_w_m2, weather.wind_m_s, weather.air_c
    assert ghi is not None and wind is not None and air is not None
    top, _ = extraterrestrial_w_m2(weather.location, weather.start, 3600, len(weather))
    day_kwh = block_means(ghi, EACH_DAY) * 24 / 1000
    daily = block_means(ghi, EACH_DAY) / block_means(top, EACH_DAY)
    anomaly = daily - block_means(daily, DAYS).repeat(DAYS)
    high = top > 400
    hourly = ghi[high] / top[high]
    dull = day_kwh < 0.75 * block_means(day_kwh, DAYS).repeat(DAYS)
    return {
        "daily clearness, sd about the month's": anomaly.std(),
        "daily clearness, correlation": lagged(anomaly),
        "hourly clearness, sd": hourly.std(),
        "hourly clearness, sd about the day's": (hourly - daily.repeat(24)[high]).std(),
        "hourly clearness, correlation": lagged(hourly),
        "days under 75 % of the month's mean": dull.sum(),
        "longest run of them": max(sum(run) for _, run in groupby(dull)),
        "darkest day, kWh/m2": day_kwh.min(),
        "darkest 3 days, kWh/m2 a day": np.convolve(day_kwh, np.ones(3) / 3, "valid").min(),
        "darkest 7 days, kWh/m2 a day": np.convolve(day_kwh, np.ones(7) / 7, "valid").min(),
        "brightest minute over its hour": sun_peaks[high].sum() / ghi[high].sum(),
        "wind, sd over mean": wind.std() / wind.mean(),
        "wind, correlation": lagged(wind),
        "windiest minute over its hour": wind_peaks.sum() / wind.sum(),
        "daily range of temperature, C": np.ptp(air.reshape(-1, 24), axis=1).mean(),
    }


def fuel_l(name: str, weathers: list[Weather]) -> float:
    """Return a built-in plant's mean yearly fuel, always with the same load, and with no turbine."""
    installation = load_sim_site(FOLDER / f"{name}.toml")
    site, load_kw = installation.site, Years(installation, None, None, 0).year(0, 3600).load_kw
    assert site.pv
    burned_l = 0.0
    for weather in weathers:
        pv_kw = site.pv.rated_kw * pv_per_kw(weather, site.pv)
        steps = [(pv, 0.0, load) for pv, load in zip(pv_kw.tolist(), load_kw.tolist(), strict=True)]
        burned_l += sum(row.flow.fuel_l for row in simulate(World(site, installation.wiring, steps, 3600)))
    return burned_l / len(weathers)


def measured_year(path: Path) -> tuple[SimSite, Weather, dict[str, float]]:
    """Return a site with the station's monthly means, the station's own hours, and their statistics."""
    table = pd.read_csv(path, index_col="Timestamp", parse_dates=True).iloc[:8760]
    table = table.iloc[np.argsort(pd.DatetimeIndex(table.index).day_of_year, kind="stable")]  # January first
    names = ("GHI_MEAN", "WS_MEAN", "Tamb_MEAN", "GHI_MAX", "WS_MAX")
    ghi, wind, air, sun_peaks, wind_peaks = (table[name].to_numpy(float).clip(0) for name in names)
    climate = Climate(
        None,
        tuple(block_means(ghi, HOURS) * 24 / 1000),
        tuple(block_means(wind, HOURS)),
        tuple(block_means(air, HOURS)),
    )
    site = replace(load_sim_site(FOLDER / "jos.toml").site, site=BAUCHI, climate=climate)
    weather = replace(synthesise(site, 0), ghi_w_m2=ghi, wind_m_s=wind, air_c=air)
    return site, weather, describe(weather, sun_peaks, wind_peaks)


@click.command(help=__doc__)
@click.argument("weather_file", type=click.Path(exists=True, dir_okay=False, path_type=Path))
def main(weather_file: Path) -> None:
    site, real, measured = measured_year(weather_file)
    assert site.climate
    years, spent_s = [], []
    for year in range(YEARS):
        began_s = process_time()
        hours = synthesise(site, 0, year)
        made_s = process_time()
        minutes = refine(hours, 60, year)
        spent_s.append((made_s - began_s, process_time() - made_s))
        assert minutes.ghi_w_m2 is not None and minutes.wind_m_s is not None
        peaks = (column.reshape(-1, 60).max(axis=1) for column in (minutes.ghi_w_m2, minutes.wind_m_s))
        years.append(describe(hours, *peaks))
    summary = pd.DataFrame(years).agg(["mean", "min", "max"]).T.assign(measured=pd.Series(measured))
    print(summary.round(3).to_string())
    print("a year of hours {:.3f} s, refined to minutes {:.2f} s".format(*np.median(spent_s, axis=0)))

    cases = {"measured": [real]}
    for spread in (1, 0.65):
        narrowed = replace(site, climate=replace(site.climate, sun_spread=spread))
        cases[f"sun_spread {spread}"] = [synthesise(narrowed, 0, year) for year in range(YEARS)]
    litres = {case: {name: fuel_l(name, weathers) for name in PLANTS} for case, weathers in cases.items()}
    print("litres a year", pd.DataFrame(litres).round().to_string(), sep="\n")


if __name__ == "__main__":
    main()
