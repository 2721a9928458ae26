"""Compares the yearly cost of fuel and wear under each strategy, with the realistic lead-acid battery.

The plants and years are the six references, with routine full charges as a site has them by default. A number is
cycle charging to that stop SOC.

Usage: python -m benchmarks.running_costs [--step SECONDS] [--seed N]
"""

from pathlib import Path

import click
from msgspec.structs import replace

from controller.config.site_file import FULL_CHARGE_DAYS
from sim.config.site import load_sim_site
from sim.inputs.run_inputs import load_run_inputs
from sim.inputs.sites import find_site
from sim.run.runner import run_strategy
from sim.run.totals import Totals
from tests.support import REFERENCE

CLINICS = ("iseyin", "sokoto", "maiduguri", "jos", "enugu", "port-harcourt")
STOPS_PCT = (40, 50, 60, 70, 80)  # the last is the baseline


def year(name: str, stop_pct: float | None, step_s: float | None = None, seed: int | None = None) -> Totals:
    """Run cycle charging to `stop_pct`, or with None the forecast. A seed gives a synthetic year."""
    installation = load_sim_site(REFERENCE / f"sites/{name}.toml" if seed is None else find_site(Path(name)))
    site = installation.site
    days = FULL_CHARGE_DAYS[site.battery.chemistry]
    site = replace(
        site,
        dispatch=replace(site.dispatch, full_charge_every_days=days, stop_soc_pct=stop_pct or STOPS_PCT[-1]),
        simulation=replace(site.simulation, battery_model="kinetic"),
    )
    series = REFERENCE / f"years/{name}.csv" if seed is None else None
    given = load_run_inputs(replace(installation, site=site), series=series, step_s=step_s, seed=seed or 0)
    return run_strategy(given, "cycle-charging" if stop_pct else "forecast", None, lambda _: None).totals


def row(label: str, runs: list[Totals]) -> str:
    costs = [run.yearly_cost for run in runs if run.yearly_cost]
    parts = (sum(getattr(each, part) for each in costs) for part in ("total", "fuel", "generator_wear", "battery_wear"))
    return (
        f"{label:8}{''.join(f'{part:10,.0f}' for part in parts)}{sum(run.fuel_l for run in runs):8,.0f}"
        f"{sum(run.generator_starts for run in runs):8}{sum(run.unmet_kwh for run in runs):7.1f}"
        f"  {' '.join(f'{each.total:,.0f}' for each in costs)}"
    )


@click.command(help=__doc__.partition("Usage:")[0])
@click.option("--step", "step_s", type=click.FloatRange(1, 3600), help="In seconds, instead of an hour.")
@click.option("--seed", type=click.IntRange(0), help="Use the built-in sites' synthetic years of this seed.")
def main(step_s: float | None, seed: int | None) -> None:
    print(f"USD          total      fuel generator   battery  litres  starts  unmet  {', '.join(CLINICS)}")
    for stop_pct in (*STOPS_PCT, None):
        print(row(str(stop_pct or "forecast"), [year(name, stop_pct, step_s, seed) for name in CLINICS]), flush=True)


if __name__ == "__main__":
    main()
