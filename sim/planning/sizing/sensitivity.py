"""How the choice would stand with other weather, another price of fuel, or a looser limit: the ledger's estimates."""

from collections.abc import Iterator

from msgspec import Struct

from sim.inputs.first_year import FirstYear
from sim.planning.design import Design
from sim.planning.sizing.candidates import Goal, Ledger, Limits, screen_in_step
from sim.planning.sizing.problem import Problem
from sim.planning.sizing.search import Advance, follow
from sim.planning.sizing.search_space import Points

FACTORS = (0.8, 1.2)
UNSERVED_PCT = (0.0, 0.1, 0.5, 1.0, 2.0, 5.0, 10.0)
FEW = 1000  # designs: as quick to screen again as to search


class Screened(Struct, frozen=True):
    design: Design[float]
    npc: float
    unserved: float
    renewable: float
    within_limits: bool


class Change(Struct, frozen=True):
    what: str
    change_pct: int
    winner: Screened
    best: Screened | None  # None if no design was found within the limits


class Level(Struct, frozen=True):
    max_unserved_pct: float
    best: Screened


def reliability_goals(limits: Limits) -> list[Goal]:
    return [Goal(Limits(pct, limits.min_renewable_pct)) for pct in sorted({*UNSERVED_PCT, limits.max_unserved_pct})]


def fuel_goals(limits: Limits) -> list[Goal]:
    return [Goal(limits, fuel_factor=factor) for factor in FACTORS]


def reliability(ledger: Ledger, limits: Limits) -> list[Level]:
    bests = ((goal.limits.max_unserved_pct, _best(ledger, goal)) for goal in reliability_goals(limits))
    return [Level(pct, best) for pct, best in bests if best]


def sensitivity(problem: Problem, ledger: Ledger, winner: int, advance: Advance) -> list[Change]:
    """Return the case as given, and then each change to something that a design in the space depends on."""
    space, limits, point = ledger.space, problem.limits, ledger.points[winner]
    changes = [_change("as given", 1.0, ledger, Goal(limits), point)]
    others = {(what, factor): ledger.in_weather(year) for what, factor, year in _weathers(problem)}
    if ledgers := list(others.values()):
        if space.count <= FEW:
            screen_in_step(ledgers, [space.all_points()] * len(ledgers))
        else:
            follow(ledgers, limits, ledger.points[[winner, *ledger.leaders(limits).values()]], advance)
    changes += [_change(what, factor, other, Goal(limits), point) for (what, factor), other in others.items()]
    if any(kind.generator for kind in space.kinds):
        changes += [_change("fuel price", goal.fuel_factor, ledger, goal, point) for goal in fuel_goals(limits)]
    return changes


def _weathers(problem: Problem) -> Iterator[tuple[str, float, FirstYear]]:
    if any(kind.pv for kind in problem.space.kinds):
        yield from (("sun", factor, problem.with_sun(factor)) for factor in FACTORS)
    if any(kind.wind for kind in problem.space.kinds):
        what = "wind power" if problem.inputs.series else "wind speed"
        yield from ((what, factor, problem.with_wind(factor)) for factor in FACTORS)


def _change(what: str, factor: float, ledger: Ledger, goal: Goal, winner: Points) -> Change:
    return Change(what, round(100 * (factor - 1)), _screened(ledger, goal, ledger.row(winner)), _best(ledger, goal))


def _best(ledger: Ledger, goal: Goal) -> Screened | None:
    row = ledger.cheapest(goal)
    return None if row is None else _screened(ledger, goal, row)


def _screened(ledger: Ledger, goal: Goal, row: int) -> Screened:
    return Screened(
        ledger.space.design(ledger.points[row]),
        float(ledger.npc(goal.fuel_factor)[row]),
        float(ledger.unserved[row]),
        float(ledger.renewable[row]),
        bool(ledger.allowed(goal.limits)[row]),
    )
