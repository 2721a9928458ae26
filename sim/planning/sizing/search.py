"""Search a lattice of designs for several goals at once.

A call of the screen costs much the same for one design as for a thousand. So the goals advance in step, and each
round is one call. scipy's differential evolution serves one goal a call, which is why it is not used.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import product
from math import ceil

import numpy as np

from sim.planning.sizing.candidates import Goal, Ledger, Limits, screen_in_step
from sim.planning.sizing.search_space import Kind, Points

POPULATION = 24  # for each part whose size is free, beyond the first two
GENERATIONS = 4
CENTRES = 16  # whole engine hours make the cost rough, so the runners-up are polled around too
MOST_POLLS = 10
RIVALS = 4
BRIEF_POLLS = 2
BATCH = 9600

Advance = Callable[[float], None]
"""Takes the share of the job that was done since it was last called."""


def _moves(*parts: str) -> Points:
    """Return every move of at most one step in the sizes of these parts."""
    return np.array(list(product(*((-1, 0, 1) if part in parts else (0,) for part in Kind._fields))))


# PV, turbines and batteries stand in for each other, so they move together.
_NEAR = np.vstack([_moves("pv", "wind", "battery"), _moves("battery", "generator"), _moves("inverter"), _moves("grid")])
_FAR = np.vstack([_NEAR, *(mesh * _moves("pv", "battery") for mesh in (2, 4, 8))])
_WIDE = np.vstack([_FAR, _moves("pv", "wind", "battery", "generator", "inverter"), 2 * _NEAR, 3 * _NEAR])
_STRIDES = np.vstack([_moves("pv", "wind", "battery") * (mesh, mesh // 2, 2 * mesh, 0, 0, 0) for mesh in (2, 4, 6)])


def exhaust(ledger: Ledger, advance: Advance) -> None:
    for points in np.array_split(ledger.space.all_points(), ceil(ledger.space.count / BATCH)):
        ledger.screen(points)
        advance(len(points) / ledger.space.count)


def search(ledger: Ledger, goals: Sequence[Goal], seed: int, advance: Advance) -> None:
    """Evolve within the first goal's limits, then refine for every goal."""
    evolve(ledger, goals[0].limits, seed, lambda share: advance(share / 2))
    refine(ledger, goals, lambda share: advance(share / 2))


def evolve(ledger: Ledger, limits: Limits, seed: int, advance: Advance) -> None:
    """Run differential evolution, with an island for each kind of plant."""
    random, space = np.random.default_rng(seed), ledger.space
    counts = {kind: _population(*space.box(kind)) for kind in space.kinds}
    ledger.screen(np.vstack([_scattered(*space.box(kind), 3 * count, random) for kind, count in counts.items()]))
    for _ in range(GENERATIONS):
        islands = {kind: ledger.points[ledger.ranked(Goal(limits, kind))[:count]] for kind, count in counts.items()}
        ledger.screen(np.vstack([_bred(parents, *space.box(kind), random) for kind, parents in islands.items()]))
        advance(1 / GENERATIONS)


def refine(ledger: Ledger, goals: Sequence[Goal], advance: Advance) -> None:
    """Run a pattern search for each goal, until nothing near its best is left to try. The first is searched hardest."""
    left = 1.0
    for _ in range(MOST_POLLS):
        if not ledger.screen(np.vstack(list(_polled(ledger, goals)))):
            break
        advance(left / 3)
        left -= left / 3
    advance(left)


def follow(ledgers: Sequence[Ledger], limits: Limits, leaders: Points, advance: Advance) -> None:
    """Search briefly in each ledger's weather, from the designs that led in the usual one. They come best first."""
    last = ledgers[0].space.last
    starts = [leaders, leaders[0] + _STRIDES, *(each + _FAR for each in leaders[:RIVALS])]
    screen_in_step(ledgers, [np.clip(np.vstack(starts), 0, last)] * len(ledgers))
    advance(1 / 2)
    for _ in range(BRIEF_POLLS):
        bests = (ledger.points[ledger.ranked(Goal(limits))[0]] for ledger in ledgers)
        screen_in_step(ledgers, [np.clip(best + np.vstack([_FAR, 2 * _NEAR]), 0, last) for best in bests])
        advance(1 / 2 / BRIEF_POLLS)


def _population(low: Points, high: Points) -> int:
    return POPULATION * max(1, int(np.count_nonzero(high > low)) - 2)


def _scattered(low: Points, high: Points, count: int, random: np.random.Generator) -> Points:
    """Return a Latin hypercube, denser among the small sizes, and the largest design: the likeliest to serve."""
    strata = random.permuted(np.tile(np.arange(count), (len(low), 1)), axis=1).T
    shares = ((strata + random.random(strata.shape)) / count) ** 1.5
    return np.vstack([low + (shares * (high - low + 1)).astype(np.int64), high])


def _bred(parents: Points, low: Points, high: Points, random: np.random.Generator) -> Points:
    """Return two children for each parent, by current-to-pbest/1 and binomial crossover. Parents come best first."""
    current = np.tile(parents, (2, 1))
    leaders = parents[random.integers(max(1, len(parents) // 5), size=len(current))]
    one, other = parents[random.integers(len(parents), size=(2, len(current)))]
    mutants = current + random.uniform(0.5, 1.0, (len(current), 1)) * (leaders - current + one - other)
    return np.clip(np.where(random.random(current.shape) < 0.9, np.rint(mutants).astype(np.int64), current), low, high)


def _polled(ledger: Ledger, goals: Sequence[Goal]) -> Iterator[Points]:
    for goal in goals:
        patterns = [_WIDE, *[_NEAR] * (CENTRES - 1)] if goal is goals[0] else [_FAR]
        low, high = ledger.space.box(goal.kind) if goal.kind else (0, ledger.space.last)
        for row, pattern in zip(ledger.ranked(goal), patterns, strict=False):
            yield np.clip(ledger.points[row] + pattern, low, high)
