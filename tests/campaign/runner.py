"""The fault campaign: runs random plants, weather and faults, and checks each week against the oracle.

Usage: python -m tests.campaign [--weeks 1000] [--seed N] [--log]
"""

from collections import Counter, defaultdict
from collections.abc import Iterable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from math import inf
from random import Random
from time import monotonic
from typing import get_args

import click
import msgspec
from msgspec import Struct

from controller.config.durations import HOUR_S, WEEK_S
from controller.config.site import StrategyName
from controller.core.state import State
from controller.core.values import Commands, Event, Now, Report
from sim.run.fault_injection import DaemonWithFaults
from sim.run.loop import simulate
from sim.run.world import World
from tests.campaign.breaches import Finding
from tests.campaign.optional_features import optional_feature_faults
from tests.campaign.oracle import Oracle
from tests.campaign.plants import random_plant, with_expiring_limits
from tests.campaign.weeks import random_faults, random_history, random_weather

COARSE_S, FINE_S = 60, 5
EXPIRING_EVERY = 3  # seeds
FINE_EVERY = 50  # seeds


class Week(Struct, frozen=True):
    seed: int
    step_s: float
    findings: list[Finding]
    counts: Counter[str]
    slowest_s: dict[str, float]
    seconds: Counter[tuple[str, str | None]]  # of each rule's breaches, by exemption

    @property
    def violations(self) -> list[Finding]:
        return [finding for finding in self.findings if finding.exemption is None]


class Daemon(DaemonWithFaults):
    """The learned history has a file of its own, so here it survives three in four losses of the saved state."""

    def step(self, state: State, reports: list[Report], now: Now) -> tuple[State, Commands, list[Event]]:
        planned, outcome = self._planned, super().step(state, reports, now)
        lost = any(event.fault == "state_lost" for event in self._world.new_events)
        if planned and lost and Random(now.s).random() < 0.75:
            self._planned = planned.restarted()
        return outcome


def stage_week(seed: int, strategy: str | None = None) -> World:
    """A seed gives the same plant, weather and faults under every strategy."""
    rng, features_rng, step_s = Random(seed), Random(f"extras {seed}"), COARSE_S if seed % FINE_EVERY else FINE_S
    installation = random_plant(rng, features_rng, step_s, strategy)
    site = installation.site
    faults = [*random_faults(rng, installation), *optional_feature_faults(features_rng, site)]
    wiring = with_expiring_limits(installation.wiring) if seed % EXPIRING_EVERY == 0 else installation.wiring
    return World(site, wiring, random_weather(rng, site, step_s), step_s, faults, seed=seed)


def run_week(seed: int, strategy: str | None = None, log: bool = False) -> Week:
    world = stage_week(seed, strategy)
    site, oracle, counts = world.site, Oracle(world), Counter[str]()
    learned = random_history(Random(f"diary {seed}"), site) if site.has_planner else None
    for row in simulate(world, faults=Daemon(world, learned)):
        oracle.check(row)
        for event in world.new_events:
            counts["commands" if event.command else "kills" if event.fault == "daemon_killed" else "faults"] += 1
        counts["down_s"] += round(world.step_s) * world.daemon_down
        if row.state.plan.fallback is None:
            counts["planned_s"] += round(world.step_s)
            counts["rationed_s"] += round(world.step_s) * bool(row.state.plan.rationed)
        if log:
            _print_log(world, row.events)
    counts.update(forecast=int(site.has_planner), grid=int(site.grid is not None))
    counts.update(no_gx=int("gx" not in world.wiring.devices))
    breaches = oracle.breaches
    return Week(
        seed, world.step_s, breaches.findings, oracle.counts + counts, dict(breaches.slowest_s), breaches.seconds
    )


def report(weeks: list[Week]) -> Iterable[str]:
    counts = sum((week.counts for week in weeks), Counter[str]())
    yield f"{len(weeks):,} weeks, {sum(week.step_s == FINE_S for week in weeks):,} of them in steps of {FINE_S} s"
    yield ", ".join(f"{counts[name]:,} {name}" for name in ("faults", "kills", "commands", "cranks"))
    if forecast_s := counts["forecast"] * WEEK_S:
        planned, rationed = (f"{100 * counts[name] / forecast_s:.0f} %" for name in ("planned_s", "rationed_s"))
        yield f"{counts['forecast']:,} weeks of forecast: a plan held for {planned} of it, and rationed for {rationed}"
    yield f"{counts['grid']:,} weeks with a grid, whose input closed {counts['transfers']:,} times"
    yield f"{counts['no_gx']:,} weeks with no GX; the daemon was down for {counts['down_s'] / HOUR_S:,.0f} h"
    blackout_weeks = sum(week.counts["blackout_s"] > 0 for week in weeks)
    yield f"blackout for {counts['blackout_s'] / HOUR_S:,.1f} h, in {blackout_weeks:,} weeks"
    seconds = sum((week.seconds for week in weeks), Counter[tuple[str, str | None]]())
    exemptions: dict[str, Counter[str | None]] = defaultdict(Counter)
    for finding in (finding for week in weeks for finding in week.findings):
        exemptions[finding.rule][finding.exemption] += 1
    for rule in sorted(exemptions.keys() | {rule for week in weeks for rule in week.slowest_s}):
        slowest = (
            f"{max((week.slowest_s.get(rule, 0) for week in weeks if week.step_s == step_s), default=0):.0f} s"
            for step_s in (FINE_S, COARSE_S)
        )
        hours = {why: each / HOUR_S for (name, why), each in seconds.most_common() if name == rule and why}
        counted = {why: f"{count} times" for why, count in exemptions[rule].most_common() if why}
        exempted = ", ".join(
            f"{why} {amount}" for why, amount in ({why: f"{h:,.1f} h" for why, h in hours.items()} or counted).items()
        )
        violations = exemptions[rule][None]
        yield f"{rule}: {violations} violations; slowest {' and '.join(slowest)}; exempt: {exempted or 'none'}"


def _print_log(world: World, events: list[Event]) -> None:
    if world.at_s == 0:
        click.echo(world.site)
    injected = [
        str({key: value for key, value in msgspec.to_builtins(each).items() if value}) for each in world.new_events
    ]
    for line in injected + [event.message for event in events]:
        click.echo(f"{world.at_s:7.0f}s {world.plant.battery.soc_pct:5.1f} %  {line}")


@click.command(help=__doc__.partition("Usage:")[0])
@click.option("--weeks", type=click.IntRange(1), default=20, show_default=True)
@click.option("--seed", type=int, default=1, show_default=True, help="Of the first week. The others count up.")
@click.option("--strategy", type=click.Choice(get_args(StrategyName)), help="Default: drawn for each week.")
@click.option("--processes", type=click.IntRange(1), default=2, show_default=True)
@click.option("--minutes", type=click.FloatRange(0), default=inf, help="Report on the weeks that are done by then.")
@click.option("--log", is_flag=True, help="Print each week's site, injected faults and events.")
def main(weeks: int, seed: int, strategy: str | None, processes: int, minutes: float, log: bool) -> None:
    results, until_s = [], monotonic() + 60 * minutes
    with ProcessPoolExecutor(1 if log else processes) as pool:
        for week in pool.map(partial(run_week, strategy=strategy, log=log), range(seed, seed + weeks)):
            results.append(week)
            for finding in week.violations:
                click.echo(f"VIOLATION in seed {week.seed} at {finding.at_s:.0f}s: {finding.rule}")
            if monotonic() > until_s:
                pool.shutdown(cancel_futures=True)
                break
    click.echo("\n".join(report(results)))
    raise SystemExit(any(week.violations for week in results))
