"""Compares the realistic battery's voltage with measured plants, by driving the model with the logged current.

The recordings are third-party data. FOLDER holds NAME.csv and NAME.toml for each, with a row for each minute.

Usage: python -m benchmarks.battery_voltage FOLDER [--fit]
"""

from pathlib import Path
from typing import Any, Literal

import click
import numpy as np
import pandas as pd
from msgspec.structs import replace
from scipy.optimize import least_squares

from controller.forecast.arrays import Floats
from sim.config.site import SimSite, load_sim_site
from sim.models.charger import ChargerModel
from sim.models.chemistry import LEAD_ACID, LIFEPO4, Chemistry
from sim.models.kinetic_battery import KineticBattery
from tests.support import REFERENCE

Part = Literal["all", "first half", "second half"]
FITTED_ON: tuple[tuple[str, Part], ...] = (("studer1", "all"), ("pylontech-mar", "first half"))
TRIED_ON: tuple[tuple[str, Part], ...] = (
    ("studer3", "all"),
    ("studer1-winter", "all"),
    ("pylontech-mar", "second half"),
)
# The fitted parameters, with their bounds. Points of `rest_v` are fitted too, within REST_RANGE_V of where they are.
FITTED = {
    "sag_v": (0.002, 0.06),
    "rise_v": (0.002, 0.2),
    "rate_exponent": (0.4, 1.0),
    "knee_exponent": (0.4, 4.0),
    "surface_share": (0.0, 0.6),
    "surface_pct": (0.2, 10.0),
    "surface_h": (0.5, 8.0),  # neither plant rests for long enough to show this
    "fill_h": (0.1, 1.5),
}
FITTED_FOR_LEAD_ACID = {
    "gassing_pct_per_h": (0.05, 1.0),
    "charge_efficiency": (0.9, 1.0),
    "finish_pct_per_h": (0.05, 0.5),
    "fill_h": (0.25, 1.5),  # a shorter time makes the charge depend on the length of the step
}
REST_RANGE_V = 0.08
FIT_MINUTES = 10


def recording(folder: Path, name: str, part: Part, minutes: int = 1) -> tuple[SimSite, pd.DataFrame]:
    site = load_sim_site(folder / f"{name}.toml").site
    log = pd.read_csv(folder / f"{name}.csv", index_col="time", parse_dates=True)
    log = log[: len(log) // 2] if part == "first half" else log[len(log) // 2 :] if part == "second half" else log
    model: Any = "lifepo4" if site.battery.chemistry == "lifepo4" else "kinetic"
    simulation = replace(site.simulation, battery_model=model, initial_soc_pct=float(log["battery_soc_pct"].iloc[0]))
    return replace(site, simulation=simulation), log.resample(f"{minutes}min").mean().dropna(subset="battery_a")


def errors_v(site: SimSite, log: pd.DataFrame, minutes: int = 1, chemistry: Chemistry | None = None) -> Floats:
    """Return the model's voltage less the logged one. The model counts its own SOC from the first row."""
    battery, ours_v = KineticBattery(site.battery, site.simulation, chemistry=chemistry), []
    temps_c = log["battery_temp_c"].ffill().round()
    for amps, temp_c in zip(log["battery_a"].tolist(), temps_c.tolist(), strict=True):
        if temp_c != battery.temp_c:
            battery.set_temperature(temp_c)
        volts = battery.volts
        for _ in range(3):  # the model takes a power
            volts = battery.volts_at(amps * volts / 1000)
        battery.advance(amps * volts / 1000, minutes / 60)
        ours_v.append(volts)
    return np.asarray(ours_v - log["battery_v"].to_numpy())


def published_errors(chemistry: Chemistry) -> list[float]:
    """Lead-acid must also keep the Guzamala day, and the usual voltages below studer1's lowest SOC of 54 %."""
    site = load_sim_site(REFERENCE / "sites/guzamala.toml").site
    day, published = (pd.read_csv(REFERENCE / f"days/guzamala{each}.csv") for each in ("", ".expected"))
    battery, errors = KineticBattery(site.battery, site.simulation, 1.0, chemistry), []
    charger = ChargerModel(battery, site.simulation)
    for spare_kw, soc_pct in zip(
        day["pv_kw"] + day["wind_kw"] - day["load_kw"] / site.inverter.efficiency, published["soc_pct"], strict=True
    ):
        most_kw = charger.most_kw(1.0)
        battery.advance(min(spare_kw, most_kw), 1.0)
        charger.update(spare_kw >= most_kw, 1.0)
        errors.append(battery.soc_pct - soc_pct)
    for soc_pct, volts in (30, 47.0), (17.5, 46.0):  # at C/20
        battery = KineticBattery(site.battery, replace(site.simulation, initial_soc_pct=soc_pct + 10), 0.0, chemistry)
        for _ in range(20):
            battery.advance(-battery.capacity_ah / 20 * battery.volts / 1000, 0.1)
        errors.append(battery.volts - volts)
    return errors


def fit(site: SimSite, log: pd.DataFrame) -> dict[str, Any]:
    lead_acid = site.simulation.battery_model == "kinetic"
    start, bounds = (LEAD_ACID, FITTED | FITTED_FOR_LEAD_ACID) if lead_acid else (LIFEPO4, FITTED)
    kept = 1 if lead_acid else 3  # points of rest_v, at an SOC that the recording never reaches

    def changes(values: Floats) -> dict[str, Any]:
        rest_v = (*start.rest_v[:kept], *sorted(values[len(bounds) :].tolist()))
        return dict(zip(bounds, values.tolist(), strict=False)) | {"rest_v": rest_v}

    def residuals(values: Floats) -> Floats:
        chemistry = replace(start, **changes(values))
        published = 25 * np.array(published_errors(chemistry) if lead_acid else [])
        return np.concatenate([errors_v(site, log, FIT_MINUTES, chemistry), published])

    ranges = np.array([*bounds.values(), *((v - REST_RANGE_V, v + REST_RANGE_V) for v in start.rest_v[kept:])])
    first = [*(getattr(start, name) for name in bounds), *start.rest_v[kept:]]
    return changes(least_squares(residuals, first, bounds=ranges.T, x_scale=np.ptp(ranges, axis=1), max_nfev=25).x)


@click.command(help=__doc__.partition("Usage:")[0])
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--fit", "refit", is_flag=True, help="Fit the parameters again, and print them.")
def main(folder: Path, refit: bool) -> None:
    if refit:
        for name, part in FITTED_ON:
            print(name, fit(*recording(folder, name, part, FIT_MINUTES)))
        return
    print(f"{'Error in volts':44} mean  bias   95 %  charging  discharging")
    for use, recordings in ("fitted", FITTED_ON), ("tried", TRIED_ON):
        for name, part in recordings:
            site, log = recording(folder, name, part)
            error_v, charging = errors_v(site, log), log["battery_a"].to_numpy() > 0
            size_v = abs(error_v)
            print(
                f"{f'{name}, {part} ({use})':44} {size_v.mean():4.2f} {error_v.mean():+5.2f}"
                f" {np.quantile(size_v, 0.95):6.2f} {size_v[charging].mean():9.2f} {size_v[~charging].mean():12.2f}"
            )


if __name__ == "__main__":
    main()
