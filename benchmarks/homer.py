"""Compares six clinics' synthetic years with HOMER's published results.

Usage: python -m benchmarks.homer [--years N] [--seed N] [--scaled] [--kinetic]
"""

import csv
from pathlib import Path

import click
from msgspec.structs import replace

from sim.config.site import load_sim_site
from sim.inputs.run_inputs import load_run_inputs
from sim.run.loop import simulate
from sim.run.totals import total_run
from tests.support import REFERENCE

COLUMNS = {"pv_kwh": "PV kWh", "wind_kwh": "Wind kWh", "diesel_hours": "Generator h", "fuel_l": "Fuel L"}


def yearly(
    site_file: Path, years: int, seed: int = 0, series: Path | None = None, kinetic: bool = False
) -> dict[str, float]:
    """Return a mean year under cycle charging, by HOMER's column names."""
    given = load_run_inputs(load_sim_site(site_file), series=series, years=years, seed=seed)
    site = replace(given.site, dispatch=replace(given.site.dispatch, strategy="cycle-charging"))
    if kinetic:
        site = replace(site, simulation=replace(site.simulation, battery_model="kinetic"))
    totals = total_run(simulate(given.world(site)), given.step_s)
    sums = (totals.pv_kwh, totals.wind_kwh, totals.generator_hours, totals.fuel_l, totals.unmet_kwh)
    return {column: total / years for column, total in zip((*COLUMNS, "unmet_kwh"), sums, strict=True)}


@click.command(help=__doc__.partition("Usage:")[0])
@click.option("--years", type=click.IntRange(1), default=10, show_default=True, help="Years to average.")
@click.option("--seed", type=click.IntRange(0), default=0, show_default=True, help="Picks the synthetic years.")
@click.option("--scaled", is_flag=True, help="Run the reference years instead, which have HOMER's PV and wind energy.")
@click.option("--kinetic", is_flag=True, help="Use the kinetic battery, as HOMER does.")
def main(years: int, seed: int, scaled: bool, kinetic: bool) -> None:
    print(f"| Site | {' | '.join(f'{title}: ours, HOMER' for title in COLUMNS.values())} | Unserved kWh |")
    print("|---" * (len(COLUMNS) + 2) + "|")
    for homer in csv.DictReader((REFERENCE / "homer.csv").read_text().splitlines()):
        name = homer["site"]
        series = REFERENCE / "years" / f"{name}.csv" if scaled else None
        ours = yearly(REFERENCE / "sites" / f"{name}.toml", years, seed, series, kinetic)
        cells = (_comparison(ours[column], float(homer[column])) for column in COLUMNS)
        print(f"| {name} | {' | '.join(cells)} | {ours['unmet_kwh']:.1f} |", flush=True)


def _comparison(ours: float, homer: float) -> str:
    return f"{ours:,.0f}, {homer:,.0f}" + (f" ({100 * (ours / homer - 1):+.1f} %)" if homer else "")


if __name__ == "__main__":
    main()
