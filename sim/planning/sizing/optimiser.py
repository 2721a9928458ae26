"""Size a plant: search with the screen, decide with the real step, and weigh the winner."""

from collections.abc import Iterator, Sequence
from typing import Literal

from msgspec import Struct

from drivers.files import InputError
from sim.config.site import SimSite
from sim.inputs.first_year import FirstYear
from sim.planning.design import Design
from sim.planning.economics.business_case import Case, business_case
from sim.planning.economics.prices import price_notes
from sim.planning.sizing.candidates import Goal, Ledger, Limits
from sim.planning.sizing.problem import Problem
from sim.planning.sizing.search import Advance, exhaust, refine, search
from sim.planning.sizing.search_space import DIESEL_ALONE, Points, Space, carrying
from sim.planning.sizing.sensitivity import Change, Level, fuel_goals, reliability, reliability_goals, sensitivity
from sim.planning.sizing.verification import Finalist, finalist, hold_finals
from sim.planning.sizing.workers import Mapper, in_turn
from sim.report.design_text import parts_of, share_pct

Method = Literal["exhaustive", "heuristic"]
QUICK = 8000  # designs: about as many as the heuristic would screen
MOST_EXHAUSTIVE = 2_000_000
MOST_WIDENINGS = 2


class Sized(Struct, frozen=True, kw_only=True):
    site: SimSite
    sources: dict[str, str]
    limits: Limits
    space: Space
    method: Method
    evaluated: int
    designs: list[Finalist]  # within the limits in the real step, cheapest first
    rejected: list[Finalist]  # passed by the screen, but not by the real step
    diesel_alone: Finalist
    case: Case
    reliability: list[Level]
    sensitivity: list[Change]
    notes: list[str]

    @property
    def winner(self) -> Finalist:
        return self.designs[0]

    @property
    def best_of_each_kind(self) -> list[Finalist]:
        return [each for each in self.designs if each is next(one for one in self.designs if one.kind == each.kind)]


def size(
    problem: Problem, method: Method | None = None, mapper: Mapper = in_turn, advance: Advance = lambda share: None
) -> Sized:
    """Raise InputError if no design is within the limits."""
    site, year, limits = problem.site, problem.year, problem.limits
    ledger = Ledger(site, year, problem.space, mapper)
    searching = 0.9 if method == "exhaustive" and problem.space.count > 10 * QUICK else 0.45  # its share of the time
    used = explore(ledger, limits, method, problem.inputs.seed, lambda share: advance(searching * share))

    def advance_half_the_rest(share: float) -> None:
        advance((1 - searching) / 2 * share)

    tried = hold_finals(ledger, limits, advance_half_the_rest, problem.installation.wiring)
    rows = sorted((row for row in tried if tried[row].meets(limits)), key=lambda row: tried[row].cost.npc)
    rejected = [each for each in tried.values() if not each.meets(limits)]
    if not rows:
        raise InputError(_impossible(site, limits, rejected))
    designs = [tried[row] for row in rows]
    winner, diesel = designs[0], next((each for each in designs if each.kind == DIESEL_ALONE), None)
    diesel = diesel or finalist(site, year, Design(0.0, 0.0, 0.0, carrying(year), 0.0, 0.0))
    priced = {part for kind in ledger.space.kinds for part, present in kind._asdict().items() if present}
    return Sized(
        site=site,
        sources=year.sources,
        limits=limits,
        space=ledger.space,
        method=used,
        evaluated=len(ledger),
        designs=designs,
        rejected=rejected,
        diesel_alone=diesel,
        case=business_case(site, winner.design, winner.use, (diesel.design, diesel.use)),
        reliability=reliability(ledger, limits),
        sensitivity=sensitivity(problem, ledger, rows[0], advance_half_the_rest),
        notes=[
            *problem.notes,
            *price_notes(site, priced | {"generator", "grid"}),
            *_unranked_notes(ledger, limits, designs),
            *_edge_notes(ledger.space, ledger.points[rows[0]]),
            *_margin_notes(winner.design, year),
        ],
    )


def explore(ledger: Ledger, limits: Limits, method: Method | None, seed: int, advance: Advance) -> Method:
    """Fill the ledger, widening a derived range while the best design sits at its end. Return the method used."""
    if method == "exhaustive" and ledger.space.count > MOST_EXHAUSTIVE:
        raise InputError(
            f"{ledger.space.count:,} designs are past the limit of {MOST_EXHAUSTIVE:,} for an exhaustive search."
            " Narrow the ranges under [sizing], or leave out --search."
        )
    of_kinds = (Goal(limits, kind) for kind in ledger.space.kinds)
    goals = [Goal(limits), *of_kinds, *reliability_goals(limits), *fuel_goals(limits)]
    for widenings in range(MOST_WIDENINGS + 1):
        used = method or ("exhaustive" if ledger.space.count <= QUICK else "heuristic")
        if used == "exhaustive":
            exhaust(ledger, advance)
        elif widenings:
            refine(ledger, goals, advance)  # the way on leads from the old end
        else:
            search(ledger, goals, seed, advance)
        wider = ledger.space.widened(ledger.points[ledger.ranked(Goal(limits))[0]])
        too_wide = method == "exhaustive" and wider.count > MOST_EXHAUSTIVE
        if wider.count == ledger.space.count or too_wide or widenings == MOST_WIDENINGS:
            break
        ledger.space, advance = wider, lambda share: None
    return used


def _unranked_notes(ledger: Ledger, limits: Limits, designs: Sequence[Finalist]) -> Iterator[str]:
    ranked, npc, leaders = {each.kind for each in designs}, ledger.npc(), ledger.leaders(limits)
    if others := [f"{kind.name} {npc[row]:,.0f}" for kind, row in leaders.items() if kind not in ranked]:
        yield f"These kinds were not run in the control step, or failed there. The screen's NPC: {'; '.join(others)}."


def _edge_notes(space: Space, winner: Points) -> Iterator[str]:
    for axis in space.edges(winner):
        yield (
            f"The winner has the largest {axis.key} that was tried, {axis.sizes[-1]:,g}, and more might cost less."
            f" Give a wider range as {axis.key} under [sizing]."
        )


def _margin_notes(winner: Design[float], year: FirstYear) -> Iterator[str]:
    peak_kw = float(year.load_kw.max())
    yield f"The sizes fit one year, whose highest hour is {peak_kw:,.1f} kW. They allow nothing for surges or growth."
    if 0 < winner.generator_kw < peak_kw:
        yield (
            f"The winner's {winner.generator_kw:,g} kW generator is smaller than that peak, so it cannot carry the"
            " whole load if the battery or inverter fails. For one that can, set"
            f" generator_kw = {carrying(year):g} under [sizing]."
        )


def _impossible(site: SimSite, limits: Limits, tried: Sequence[Finalist]) -> str:
    """Name the limit that binds. The renewable fraction binds only where the load can be served."""
    nearest = min(tried, key=lambda each: (*map(float, limits.missed_by(each.unserved, each.renewable)), each.cost.npc))
    if limits.missed_by(nearest.unserved, nearest.renewable)[0]:
        return (
            f"no design was found with {limits.on_unserved} (max_unserved_pct). The nearest leaves"
            f" {share_pct(nearest.unserved, up=True)} % unserved: {parts_of(site, nearest.design)}."
            " Allow larger sizes under [sizing], or raise the limit with --max-unserved."
        )
    return (
        f"no design was found with a renewable fraction of {limits.min_renewable_pct:g} % (min_renewable_pct) and"
        f" {limits.on_unserved}. The nearest reaches {share_pct(nearest.renewable, up=False)} %:"
        f" {parts_of(site, nearest.design)}. Allow more PV, turbines or batteries under [sizing],"
        " or lower the limit with --min-renewable."
    )
