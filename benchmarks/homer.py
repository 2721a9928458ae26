"""Six clinics' synthetic years beside HOMER's results: python -m benchmarks.homer ../shared/reference/homer.csv"""

import argparse
import csv
from pathlib import Path

from msgspec.structs import replace

from sim.config.site import load_sim_site
from sim.inputs.run_inputs import load_run_inputs
from sim.run.loop import simulate
from sim.run.totals import add_up

COLUMNS = {"pv_kwh": "PV kWh", "wind_kwh": "Wind kWh", "diesel_hours": "Diesel h", "fuel_l": "Fuel L"}


def yearly(
    site_file: Path, years: int, seed: int = 0, series: Path | None = None, kinetic: bool = False
) -> dict[str, float]:
    """Return a mean year under cycle charging, by HOMER's column names."""
    given = load_run_inputs(load_sim_site(site_file), series=series, years=years, seed=seed)
    site = replace(given.site, dispatch=replace(given.site.dispatch, strategy="cycle-charging"))
    if kinetic:
        site = replace(site, simulation=replace(site.simulation, battery_model="kinetic"))
    totals = add_up(simulate(given.world(site)), given.step_s)
    sums = (totals.pv_kwh, totals.wind_kwh, totals.generator_hours, totals.fuel_l, totals.unmet_kwh)
    return {column: whole / years for column, whole in zip((*COLUMNS, "unmet_kwh"), sums, strict=True)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("results", type=Path, help="homer.csv, with the site files in sites/ beside it")
    parser.add_argument("--years", type=int, default=10)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument(
        "--scaled", action="store_true", help="run years/ instead, which has HOMER's PV and wind energy"
    )
    parser.add_argument("--kinetic", action="store_true", help="use the kinetic battery, as HOMER does")
    options = parser.parse_args()
    folder = options.results.parent
    print(f"| Site | {' | '.join(f'{title}: ours, HOMER' for title in COLUMNS.values())} | Unserved kWh |")
    print("|---" * (len(COLUMNS) + 2) + "|")
    for homer in csv.DictReader(options.results.read_text().splitlines()):
        name = homer["site"]
        series = folder / "years" / f"{name}.csv" if options.scaled else None
        ours = yearly(folder / "sites" / f"{name}.toml", options.years, options.seed, series, options.kinetic)
        cells = (_beside(ours[column], float(homer[column])) for column in COLUMNS)
        print(f"| {name} | {' | '.join(cells)} | {ours['unmet_kwh']:.1f} |", flush=True)


def _beside(ours: float, homer: float) -> str:
    return f"{ours:,.0f}, {homer:,.0f}" + (f" ({100 * (ours / homer - 1):+.1f} %)" if homer else "")


if __name__ == "__main__":
    main()
