"""Size a plant.

1. Search the designs with the fast estimate.
2. Verify the best of them by full simulation.
3. Calculate the best design's business case, and how reliability, weather and fuel price affect the choice.
"""

from collections.abc import Iterator, Sequence
from typing import Literal

from msgspec import Struct

from drivers.files import InputError
from sim.config.site import SimSite
from sim.inputs.first_year import FirstYear
from sim.planning.design import Design
from sim.planning.economics.business_case import BusinessCase, business_case
from sim.planning.economics.prices import price_notes
from sim.planning.sizing.candidates import CandidateTable, Goal, Limits
from sim.planning.sizing.problem import Problem
from sim.planning.sizing.search import Advance, refine, search, search_exhaustively
from sim.planning.sizing.search_space import DIESEL_ALONE, Points, Space, peak_rating_kw
from sim.planning.sizing.sensitivity import (
    ReliabilityLevel,
    SensitivityCase,
    fuel_goals,
    reliability,
    reliability_goals,
    sensitivity,
)
from sim.planning.sizing.verification import SimulatedDesign, evaluate_design, verify_best
from sim.planning.sizing.workers import Mapper, serial_map
from sim.report.design_text import parts_of, share_pct

Method = Literal["exhaustive", "heuristic"]
DEFAULT_EXHAUSTIVE_UP_TO = 8000  # designs: about as many as the heuristic search would evaluate
MAX_EXHAUSTIVE = 2_000_000
MAX_WIDENINGS = 2


class SizingResult(Struct, frozen=True, kw_only=True):
    site: SimSite
    sources: dict[str, str]
    limits: Limits
    space: Space
    method: Method
    evaluated: int
    designs: list[SimulatedDesign]  # within the limits in the full simulation, cheapest first
    rejected: list[SimulatedDesign]  # outside the limits in the full simulation
    diesel_alone: SimulatedDesign
    case: BusinessCase
    reliability: list[ReliabilityLevel]
    sensitivity: list[SensitivityCase]
    notes: list[str]

    @property
    def best(self) -> SimulatedDesign:
        return self.designs[0]

    @property
    def best_of_each_type(self) -> list[SimulatedDesign]:
        return [
            each
            for each in self.designs
            if each is next(one for one in self.designs if one.system_type == each.system_type)
        ]


def size(
    problem: Problem, method: Method | None = None, mapper: Mapper = serial_map, advance: Advance = lambda share: None
) -> SizingResult:
    """Raise InputError if no design is within the limits."""
    site, year, limits = problem.site, problem.year, problem.limits
    table = CandidateTable(site, year, problem.space, mapper)
    search_share = (
        0.9 if method == "exhaustive" and problem.space.count > 10 * DEFAULT_EXHAUSTIVE_UP_TO else 0.45
    )  # of the progress bar
    used = explore(table, limits, method, problem.inputs.seed, lambda share: advance(search_share * share))

    def advance_half_the_rest(share: float) -> None:
        advance((1 - search_share) / 2 * share)

    tried = verify_best(table, limits, advance_half_the_rest, problem.installation.wiring)
    rows = sorted((row for row in tried if tried[row].meets(limits)), key=lambda row: tried[row].cost.npc)
    rejected = [each for each in tried.values() if not each.meets(limits)]
    if not rows:
        raise InputError(_no_design_message(site, limits, rejected))
    designs = [tried[row] for row in rows]
    best, diesel = designs[0], next((each for each in designs if each.system_type == DIESEL_ALONE), None)
    diesel = diesel or evaluate_design(site, year, Design(0.0, 0.0, 0.0, peak_rating_kw(year), 0.0, 0.0))
    priced = {
        part for system_type in table.space.system_types for part, present in system_type._asdict().items() if present
    }
    return SizingResult(
        site=site,
        sources=year.sources,
        limits=limits,
        space=table.space,
        method=used,
        evaluated=len(table),
        designs=designs,
        rejected=rejected,
        diesel_alone=diesel,
        case=business_case(site, best.design, best.use, (diesel.design, diesel.use)),
        reliability=reliability(table, limits),
        sensitivity=sensitivity(problem, table, rows[0], advance_half_the_rest),
        notes=[
            *problem.notes,
            *price_notes(site, priced | {"generator", "grid"}),
            *_unranked_notes(table, limits, designs),
            *_edge_notes(table.space, table.points[rows[0]]),
            *_margin_notes(best.design, year),
        ],
    )


def explore(table: CandidateTable, limits: Limits, method: Method | None, seed: int, advance: Advance) -> Method:
    """Fill the table, and widen a default range while the best design is at its top. Return the method used."""
    if method == "exhaustive" and table.space.count > MAX_EXHAUSTIVE:
        raise InputError(
            f"{table.space.count:,} designs are past the limit of {MAX_EXHAUSTIVE:,} for an exhaustive search."
            " Narrow the ranges under [sizing], or leave out --search."
        )
    of_types = (Goal(limits, system_type) for system_type in table.space.system_types)
    goals = [Goal(limits), *of_types, *reliability_goals(limits), *fuel_goals(limits)]
    for widenings in range(MAX_WIDENINGS + 1):
        used = method or ("exhaustive" if table.space.count <= DEFAULT_EXHAUSTIVE_UP_TO else "heuristic")
        if used == "exhaustive":
            search_exhaustively(table, advance)
        elif widenings:
            refine(table, goals, advance)  # continue from the top of the old range
        else:
            search(table, goals, seed, advance)
        wider = table.space.widened(table.points[table.ranked(Goal(limits))[0]])
        too_wide = method == "exhaustive" and wider.count > MAX_EXHAUSTIVE
        if wider.count == table.space.count or too_wide or widenings == MAX_WIDENINGS:
            break
        table.space, advance = wider, lambda share: None
    return used


def _unranked_notes(table: CandidateTable, limits: Limits, designs: Sequence[SimulatedDesign]) -> Iterator[str]:
    ranked, npc, best_rows = {each.system_type for each in designs}, table.npc(), table.best_by_type(limits)
    if others := [
        f"{system_type.name} {npc[row]:,.0f}" for system_type, row in best_rows.items() if system_type not in ranked
    ]:
        yield (
            "These system types had no full simulation, or failed it."
            f" Their NPC by the fast estimate: {'; '.join(others)}."
        )


def _edge_notes(space: Space, best: Points) -> Iterator[str]:
    for axis in space.edges(best):
        yield (
            f"The best design has the largest {axis.key} that was tried, {axis.sizes[-1]:,g}."
            " A larger size might cost less."
            f" Give a wider range as {axis.key} under [sizing]."
        )


def _margin_notes(best: Design[float], year: FirstYear) -> Iterator[str]:
    peak_kw = float(year.load_kw.max())
    yield f"The sizes fit one year, whose highest hour is {peak_kw:,.1f} kW. They allow nothing for surges or growth."
    if 0 < best.generator_kw < peak_kw:
        yield (
            f"The best design's {best.generator_kw:,g} kW generator is smaller than that peak, so it cannot carry the"
            " whole load if the battery or inverter fails. For one that can, set"
            f" generator_kw = {peak_rating_kw(year):g} under [sizing]."
        )


def _no_design_message(site: SimSite, limits: Limits, tried: Sequence[SimulatedDesign]) -> str:
    """Name the limit that cannot be met. The limit on unserved load comes first."""
    nearest = min(
        tried, key=lambda each: (*map(float, limits.violations(each.unserved, each.renewable)), each.cost.npc)
    )
    if limits.violations(nearest.unserved, nearest.renewable)[0]:
        return (
            f"no design was found with {limits.unserved_text} (max_unserved_pct). The nearest leaves"
            f" {share_pct(nearest.unserved, up=True)} % unserved: {parts_of(site, nearest.design)}."
            " Allow larger sizes under [sizing], or raise the limit with --max-unserved."
        )
    return (
        f"no design was found with a renewable fraction of {limits.min_renewable_pct:g} % (min_renewable_pct) and"
        f" {limits.unserved_text}. The nearest reaches {share_pct(nearest.renewable, up=False)} %:"
        f" {parts_of(site, nearest.design)}. Allow more PV, turbines or batteries under [sizing],"
        " or lower the limit with --min-renewable."
    )
