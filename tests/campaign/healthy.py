"""Fault-free years on the example sites, with noisy sensors. A healthy plant must raise no alarm of a failure.

Usage: python -m tests.campaign.healthy [--years 10] [--seed N]
"""

from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from random import Random

import click
from msgspec.structs import replace

from controller.config.site import Load
from sim.run.loop import simulate
from sim.run.world import World
from sim.scenario.file import ScenarioEvent
from tests.campaign.weeks import random_weather
from tests.sweep.trial import SITES, STEP_S, example

NOISE = {
    "load_kw": 0.03, "pv_kw": 0.03, "wind_kw": 0.03, "generator_kw": 0.03, "grid_kw": 0.03, "battery_v": 0.1,
    "battery_a": 0.5, "battery_soc_pct": 0.5, "battery_temp_c": 0.5, "fuel_pct": 2, "load_v": 5, "grid_v": 1,
}  # fmt: skip
ROUTINE = {"service_due"}


def alarms_of(seed: int, weeks: int = 52) -> Counter[str]:
    """Return how often each alarm was raised. The seeds take the example sites in turn."""
    installation, rng = example(SITES[seed % len(SITES)]), Random(seed)
    site = installation.site
    site = replace(
        site,
        loads=site.loads or (Load("clinic", 1.3),),
        generator=replace(site.generator, tank_l=None),
    )
    steps = (powers for _ in range(weeks) for powers in random_weather(rng, site, STEP_S))
    world = World(site, installation.wiring, steps, STEP_S, [ScenarioEvent(noise=NOISE)], seed=seed)
    return Counter(event.alarm for row in simulate(world) for event in row.events if event.code == "alarm")


@click.command(help=__doc__.partition("Usage:")[0])
@click.option("--years", type=click.IntRange(1), default=10, show_default=True)
@click.option("--seed", type=int, default=0, show_default=True)
def main(years: int, seed: int) -> None:
    seeds, unexpected = range(seed, seed + years), False
    with ProcessPoolExecutor(2) as pool:
        for each, alarms in zip(seeds, pool.map(alarms_of, seeds), strict=True):
            click.echo(f"{SITES[each % len(SITES)]}, seed {each}: {dict(alarms) or 'no alarm'}")
            unexpected |= not alarms.keys() <= ROUTINE
    raise SystemExit(unexpected)


if __name__ == "__main__":
    main()
