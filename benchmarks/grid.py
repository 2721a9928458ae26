"""Runs the six reference years with and without an unreliable grid, and one year with a flickering grid.

Usage: python -m benchmarks.grid [--seed N] [--only years|flicker]
"""

from collections.abc import Sequence
from itertools import pairwise

import click
from msgspec.structs import replace

from controller.config.site import Grid, StrategyName
from controller.config.site_file import with_defaults
from sim.config.outages import Outages
from sim.config.site import load_sim_site
from sim.inputs.run_inputs import RunInputs, load_run_inputs
from sim.run.loop import simulate
from sim.run.runner import run_strategy
from sim.run.totals import Totals
from tests.support import REFERENCE

STRATEGIES: tuple[StrategyName, ...] = ("cycle-charging", "forecast")
NIGERIAN = Outages(present_pct=41, spell_h=4.5)
FLICKER_S = 600


def year(name: str, outages: Outages | None, step_s: float, seed: int) -> RunInputs:
    installation = load_sim_site(REFERENCE / f"sites/{name}.toml")
    if outages:
        site = installation.site
        site = with_defaults(replace(site, grid=Grid(), simulation=replace(site.simulation, grid=outages)))
        installation = replace(installation, site=site)
    return load_run_inputs(installation, series=REFERENCE / f"years/{name}.csv", step_s=step_s, seed=seed)


def line(label: str, runs: Sequence[Totals]) -> str:
    return (
        f"{label:<44}{sum(run.fuel_l for run in runs):9.1f} L{sum(run.generator_starts for run in runs):6} starts"
        f"{sum(run.grid.bought_kwh for run in runs if run.grid):8.0f} kWh bought"
        f"{sum(run.unmet_kwh for run in runs):8.2f} kWh unmet"
    )


def compare(names: Sequence[str], seed: int) -> None:
    for strategy in STRATEGIES:
        for outages in None, NIGERIAN:
            label, runs = f"{strategy}, {'grid' if outages else 'no grid'}", []
            for name in names:
                given = year(name, outages, 3600, seed)
                runs.append(run_strategy(given, strategy, None, lambda _: None).totals)
                print(line(f"  {name}", runs[-1:]))
            print(line(label, runs), flush=True)


def flicker(name: str, seed: int) -> None:
    """Count how often the grid returns, and how often the controller closes its input."""
    for flicker_s in 0, FLICKER_S:
        world = year(name, replace(NIGERIAN, flicker_s=flicker_s), 60, seed).world()
        returns = closings = 0
        fuel_l = unmet_kwh = 0.0
        for previous, row in pairwise(simulate(world)):
            returns += bool(row.flow.grid_v) and not previous.flow.grid_v
            closings += row.commands.grid_input and not previous.commands.grid_input
            fuel_l += row.flow.fuel_l
            unmet_kwh += row.flow.unmet_kw / 60
        assert world.plant.generator
        print(
            f"{name}, 1 min steps, {flicker_s} s of flicker: {returns} returns, {closings} closings of the input,"
            f" {world.plant.generator.starts} starts, {fuel_l:.1f} L, {unmet_kwh:.2f} kWh unmet",
            flush=True,
        )


@click.command(help=__doc__.partition("Usage:")[0])
@click.option("--seed", type=int, default=0, show_default=True, help="Picks the outages.")
@click.option("--only", type=click.Choice(["years", "flicker"]), help="Run only this part.")
def main(seed: int, only: str | None) -> None:
    if only != "flicker":
        names = sorted(path.stem for path in (REFERENCE / "years").glob("*.csv"))
        compare(names, seed)
    if only != "years":
        flicker("sokoto", seed)


if __name__ == "__main__":
    main()
