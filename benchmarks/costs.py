"""Compare our cost of HOMER's six plants with the published cost, and time `cost`.

Usage: python -m benchmarks.costs
"""

import csv
from math import sqrt
from time import process_time

import click
import numpy as np
from msgspec.structs import replace

from sim.config.site import SimSite, load_sim_site
from sim.inputs.run_inputs import load_run_inputs
from sim.planning.design import AnnualUse, Design
from sim.planning.economics.costs import cost
from sim.run.loop import simulate
from tests.support import REFERENCE

LOAD_KWH = 21.9 * 365


def beside_homer(name: str, homer: dict[str, float]) -> tuple[SimSite, list[str]]:
    """HOMER's battery throughput was not published, so it comes from our run of the reference year."""
    given = load_run_inputs(
        load_sim_site(REFERENCE / "sites" / f"{name}.toml"), series=REFERENCE / "years" / f"{name}.csv"
    )
    site = given.site
    given_kwh = sum(max(0.0, -row.flow.battery_kw) for row in simulate(given.world(site))) * given.step_s / 3600
    drawn_kwh = given_kwh / sqrt(site.battery.round_trip_efficiency)
    design = Design(homer["pv_kw"], homer["turbines"], 2 * homer["batteries"], 5.0, 5.0, 0.0)
    use = AnnualUse(
        LOAD_KWH, 0.0, homer["fuel_l"], homer["diesel_hours"], 0.0, homer["diesel_kwh"], drawn_kwh, 0.0, 0.0, 0.0
    )
    npc, published = cost(site, design, use).npc, homer["npc_usd"]
    tries_kwh = range(0, 8000, 10)
    closing_kwh = min(tries_kwh, key=lambda kwh: abs(cost(site, design, replace(use, drawn_kwh=kwh)).npc - published))
    gap = f"{100 * (npc / published - 1):+.1f} %"
    return site, [name, f"{npc:,.0f}", f"{published:,.0f}", gap, f"{drawn_kwh:,.0f}", f"{closing_kwh:,}"]


def seconds_for(site: SimSite, designs: int) -> float:
    random = np.random.default_rng(0)
    design, use = Design(*random.uniform(0, 50, (6, designs))), AnnualUse(*random.uniform(0, 5000, (10, designs)))
    began_s = process_time()
    cost(site, design, use)
    return process_time() - began_s


@click.command(help=__doc__)
def main() -> None:
    print("| Site | NPC, $ | HOMER's | Gap | kWh drawn a year | kWh that would close the gap |\n" + "|---" * 6 + "|")
    for row in csv.DictReader((REFERENCE / "homer.csv").read_text().splitlines()):
        name = row.pop("site")
        site, cells = beside_homer(name, {column: float(text) for column, text in row.items()})
        print(f"| {' | '.join(cells)} |", flush=True)
    print(f"\n100,000 designs: {seconds_for(site, 100_000):.2f} s")


if __name__ == "__main__":
    main()
