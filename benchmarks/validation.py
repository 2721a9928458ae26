"""Compares the models with a published day and a measured year.

Usage: python -m benchmarks.validation [--weather BAUCHI.csv]
"""

from pathlib import Path

import click
import numpy as np
import pandas as pd
from msgspec.structs import replace

from controller.config.renewables import Pv
from sim.config.site import SimInstallation, load_sim_site
from sim.inputs.run_inputs import load_run_inputs
from sim.inputs.weather.files import read_weather
from sim.models.pv import cell_c, plane_w_m2
from sim.run.loop import simulate
from sim.run.totals import total_run
from tests.support import REFERENCE

DAYLIGHT_W_M2 = 50


def guzamala_day() -> None:
    installation = load_sim_site(REFERENCE / "sites/guzamala.toml")
    given = load_run_inputs(installation, series=REFERENCE / "days/guzamala.csv")
    published_pct = pd.read_csv(REFERENCE / "days/guzamala.expected.csv")["soc_pct"].to_numpy()
    for model in ("ideal", "kinetic"):
        site = replace(given.site, simulation=replace(given.site.simulation, battery_model=model))
        ours_pct = np.array([row.soc_pct for row in simulate(given.world(site))])
        print(f"Guzamala day, {model}: SOC at most {abs(ours_pct - published_pct).max():.2f} percentage points out")


def bauchi_modules(installation: SimInstallation, path: Path) -> None:
    weather, pv = read_weather(path, installation.site), Pv(1)
    measured = pd.read_csv(path)[: len(weather)]
    day = measured["GHI_MEAN"].to_numpy() > DAYLIGHT_W_M2
    ours_w_m2 = plane_w_m2(weather, pv)
    for module in "AB":
        light_w_m2, back_c = (measured[f"{name}{module}_MEAN"].to_numpy() for name in ("Mod", "TMod"))
        rms_w_m2 = np.sqrt(np.mean((ours_w_m2 - light_w_m2)[day] ** 2))
        warmer_c = np.mean((cell_c(weather, pv, light_w_m2) - back_c)[day])
        print(
            f"Bauchi module {module}: light {100 * (ours_w_m2.sum() / light_w_m2.sum() - 1):+.1f} % over the year,"
            f" {rms_w_m2:.0f} W/m2 RMS by day; temperature {warmer_c:+.1f} C by day"
        )


def bauchi_year(where: str, installation: SimInstallation, path: Path) -> None:
    given = load_run_inputs(installation, weather=path, step_s=60)
    world = given.world()
    totals = total_run(simulate(world), given.step_s, given.start, world.plant)
    print(
        f"Bauchi year, {given.step_count:,} minutes, at {where}'s coordinates: PV {totals.pv_kwh:,.0f} kWh,"
        f" wind {totals.wind_kwh:,.0f} kWh, fuel {totals.fuel_l:,.0f} L, lowest SOC {totals.lowest_soc_pct:.1f} %"
    )
    for priority, service in totals.priorities.items():
        print(f"  {priority}: {service.unmet_kwh:.3f} of {service.load_kwh:,.0f} kWh unserved")


@click.command(help=__doc__.partition("Usage:")[0])
@click.option(
    "--weather",
    type=click.Path(exists=True, dir_okay=False, path_type=Path),
    help="The hourly year measured at Bauchi (World Bank/ESMAP).",
)
def main(weather: Path | None) -> None:
    guzamala_day()
    if weather is None:
        print("Skipped the Bauchi year, which is third-party data. Give its file with --weather.")
        return
    iseyin = load_sim_site(REFERENCE / "sites/iseyin.toml")
    station = replace(iseyin.site.site, latitude=10.285, longitude=9.851, elevation_m=597)
    moved = replace(iseyin, site=replace(iseyin.site, site=station))
    bauchi_modules(moved, weather)
    bauchi_year("the station", moved, weather)
    bauchi_year("Iseyin", iseyin, weather)


if __name__ == "__main__":
    main()
