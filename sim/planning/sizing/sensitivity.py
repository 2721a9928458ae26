"""Sensitivity to sun, wind and fuel price, and cost against reliability. All come from the corrected fast estimate."""

from collections.abc import Iterator

from msgspec import Struct

from sim.inputs.first_year import FirstYear
from sim.planning.design import Design
from sim.planning.sizing.candidates import CandidateTable, Goal, Limits, evaluate_together
from sim.planning.sizing.problem import Problem
from sim.planning.sizing.search import Advance, search_in_changed_weather
from sim.planning.sizing.search_space import Points

FACTORS = (0.8, 1.2)
UNSERVED_PCT = (0.0, 0.1, 0.5, 1.0, 2.0, 5.0, 10.0)
MAX_EXHAUSTIVE_DESIGNS = 1000  # up to this many, evaluating every design is as quick as a search


class Estimate(Struct, frozen=True):
    design: Design[float]
    npc: float
    unserved: float
    renewable: float
    within_limits: bool


class SensitivityCase(Struct, frozen=True):
    what: str
    change_pct: int
    chosen: Estimate  # the best design of the case as given, under this change
    best: Estimate | None  # None if no design was found within the limits


class ReliabilityLevel(Struct, frozen=True):
    max_unserved_pct: float
    best: Estimate


def reliability_goals(limits: Limits) -> list[Goal]:
    return [Goal(Limits(pct, limits.min_renewable_pct)) for pct in sorted({*UNSERVED_PCT, limits.max_unserved_pct})]


def fuel_goals(limits: Limits) -> list[Goal]:
    return [Goal(limits, fuel_factor=factor) for factor in FACTORS]


def reliability(table: CandidateTable, limits: Limits) -> list[ReliabilityLevel]:
    bests = ((goal.limits.max_unserved_pct, _best(table, goal)) for goal in reliability_goals(limits))
    return [ReliabilityLevel(pct, best) for pct, best in bests if best]


def sensitivity(problem: Problem, table: CandidateTable, chosen: int, advance: Advance) -> list[SensitivityCase]:
    """Return the case as given, and then each change to something that a design in the space depends on."""
    space, limits, point = table.space, problem.limits, table.points[chosen]
    changes = [_change("as given", 1.0, table, Goal(limits), point)]
    others = {(what, factor): table.with_weather(year) for what, factor, year in _weather_cases(problem)}
    if tables := list(others.values()):
        if space.count <= MAX_EXHAUSTIVE_DESIGNS:
            evaluate_together(tables, [space.all_points()] * len(tables))
        else:
            search_in_changed_weather(
                tables, limits, table.points[[chosen, *table.best_by_type(limits).values()]], advance
            )
    changes += [_change(what, factor, other, Goal(limits), point) for (what, factor), other in others.items()]
    if any(system_type.generator for system_type in space.system_types):
        changes += [_change("fuel price", goal.fuel_factor, table, goal, point) for goal in fuel_goals(limits)]
    return changes


def _weather_cases(problem: Problem) -> Iterator[tuple[str, float, FirstYear]]:
    if any(system_type.pv for system_type in problem.space.system_types):
        yield from (("sun", factor, problem.with_sun(factor)) for factor in FACTORS)
    if any(system_type.wind for system_type in problem.space.system_types):
        what = "wind power" if problem.inputs.series else "wind speed"
        yield from ((what, factor, problem.with_wind(factor)) for factor in FACTORS)


def _change(what: str, factor: float, table: CandidateTable, goal: Goal, chosen: Points) -> SensitivityCase:
    return SensitivityCase(
        what, round(100 * (factor - 1)), _estimate(table, goal, table.row(chosen)), _best(table, goal)
    )


def _best(table: CandidateTable, goal: Goal) -> Estimate | None:
    row = table.cheapest(goal)
    return None if row is None else _estimate(table, goal, row)


def _estimate(table: CandidateTable, goal: Goal, row: int) -> Estimate:
    return Estimate(
        table.space.design(table.points[row]),
        float(table.npc(goal.fuel_factor)[row]),
        float(table.unserved[row]),
        float(table.renewable[row]),
        bool(table.allowed(goal.limits)[row]),
    )
