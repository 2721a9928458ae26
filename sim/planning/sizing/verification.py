"""The screen's best designs, run through the real control step."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from controller.config.wiring import Wiring
from sim.config.site import SimSite
from sim.inputs.first_year import FirstYear
from sim.planning.design import Design, Use
from sim.planning.economics.costs import Cost, cost
from sim.planning.sizing.candidates import Goal, Ledger, Limits, shares
from sim.planning.sizing.full_simulation import NO_WIRING, trial
from sim.planning.sizing.search import Advance, refine
from sim.planning.sizing.search_space import DIESEL_ALONE, Kind, kind_codes, kind_of

MOST_KINDS, MOST_KINDS_IF_PLANNED = 8, 6
RUNNERS_UP = 2
MOST_ROUNDS = 7
# A year of the forecast's planning takes as long as six others. The runs are limited only once a design holds.
MOST_PLANNED_KINDS, MOST_PLANNED_RUNS = 2, 4
# Each time that a kind's design fails, the next must cost this much more. Small steps could fail for ever.
PREMIUMS = (0.0, 0.005, 0.02, 0.06, 0.15, 0.4)


class Finalist(Struct, frozen=True):
    design: Design[float]
    use: Use[float]
    cost: Cost[float]
    unserved: float  # as a share of the load
    renewable: float

    @property
    def kind(self) -> Kind:
        return kind_of(self.design)

    def meets(self, limits: Limits) -> bool:
        return bool(limits.allow(self.unserved, self.renewable))


def finalist(site: SimSite, year: FirstYear, design: Design[float], wiring: Wiring = NO_WIRING) -> Finalist:
    use, _ = trial(site, year, design, wiring)
    unserved, renewable = shares(use)
    return Finalist(design, use, cost(site, design, use), float(unserved), float(renewable))


def hold_finals(ledger: Ledger, limits: Limits, advance: Advance, wiring: Wiring = NO_WIRING) -> dict[int, Finalist]:
    """Return all that were run, by their rows. Each round corrects the ledger, which then names the next."""
    finals = _Finals(ledger, limits, wiring)
    rows, share = finals.openers(), 0.8
    for _ in range(MOST_ROUNDS):
        for _ in finals.play(rows):
            advance(share / len(rows))
        if not (rows := finals.next_round()):
            break
        share = 0.2 / MOST_ROUNDS
    return finals.tried


class _Finals:
    def __init__(self, ledger: Ledger, limits: Limits, wiring: Wiring) -> None:
        self.tried: dict[int, Finalist] = {}
        self._ledger, self._limits, self._leaders = ledger, limits, ledger.leaders(limits)
        self._run = partial(finalist, ledger.site, ledger.year, wiring=wiring)
        self._plans = ledger.site.dispatch.strategy == "forecast"
        self._kinds = self._worth_a_trial(list(self._leaders))

    def openers(self) -> list[int]:
        """Return the best designs, or the nearest to the limits, and then the best of each kind."""
        best, *others = self._ledger.ranked(Goal(self._limits))[: 1 if self._plans else 1 + RUNNERS_UP].tolist()
        allowed = self._ledger.allowed(self._limits)
        rows = best, *(row for row in others if allowed[row]), *(self._leaders[kind] for kind in self._kinds)
        return list(dict.fromkeys(rows))

    def play(self, rows: Sequence[int]) -> Iterator[Finalist]:
        ledger = self._ledger
        rows = sorted(rows, key=lambda row: not self._is_slow(self._kind(row)))  # so that the cores end together
        designs = [ledger.space.design(ledger.points[row]) for row in rows]
        for row, result in zip(rows, ledger.mapper(self._run, designs), strict=True):
            self.tried[row] = result
            yield result
        ledger.learn({row: self.tried[row].use for row in rows})

    def next_round(self) -> list[int]:
        """Return the designs that may yet beat the best so far, and a successor for each kind that has only failed."""
        if self._challengers():
            refine(self._ledger, [Goal(self._limits)], lambda share: None)
        successors = (self._successor(kind) for kind in self._failing)
        rows = [*self._challengers(), *(row for row in successors if row is not None)]
        slow = sorted((row for row in rows if self._is_slow(self._kind(row))), key=self._ledger.npc().__getitem__)
        spare = MOST_PLANNED_RUNS - sum(self._is_slow(each.kind) for each in self.tried.values())
        too_slow = slow[max(spare, 0 if self._held else 1) :]
        return [row for row in rows if row not in too_slow]

    @property
    def _held(self) -> list[Finalist]:
        return [each for each in self.tried.values() if each.meets(self._limits)]

    @property
    def _failing(self) -> list[Kind]:
        held = {each.kind for each in self._held}
        return list(dict.fromkeys(each.kind for each in self.tried.values() if each.kind not in held))

    def _kind(self, row: int) -> Kind:
        return Kind(*(self._ledger.points[row] > 0).tolist())

    def _is_slow(self, kind: Kind) -> bool:
        return self._plans and kind.generator and kind.battery

    def _worth_a_trial(self, kinds: Sequence[Kind]) -> list[Kind]:
        """Return the cheapest kinds, and the three that anyone would ask about."""
        off_grid = [kind for kind in kinds if not kind.grid]
        no_engine = [kind for kind in kinds if not kind.generator]
        asked = {*off_grid[:1], *no_engine[:1], DIESEL_ALONE}
        wanted = sorted(kinds, key=lambda kind: kind not in {*kinds[:1], *asked})
        too_slow = list(filter(self._is_slow, wanted))[MOST_PLANNED_KINDS:]
        return [kind for kind in wanted if kind not in too_slow][: MOST_KINDS_IF_PLANNED if self._plans else MOST_KINDS]

    def _hopefuls(self, kind: Kind | None = None) -> NDArray[np.intp]:
        """Return untried rows within the limits, cheapest first. Each has more of something than its failed kin."""
        ledger = self._ledger
        rows = ledger.ranked(Goal(self._limits, kind))
        rows = rows[ledger.allowed(self._limits)[rows] & ~np.isin(rows, list(self.tried))]
        for row, each in self.tried.items():
            if not each.meets(self._limits):
                points, failed = ledger.points[rows], ledger.points[row]
                rows = rows[(points > failed).any(axis=1) | (kind_codes(points) != kind_codes(failed))]
        return rows

    def _challengers(self) -> list[int]:
        rows, failing = self._hopefuls(), np.array(self._failing).reshape(-1, len(Kind._fields))
        rows = rows[~np.isin(kind_codes(self._ledger.points[rows]), kind_codes(failing))]
        cheaper = rows[self._ledger.npc()[rows] < min((each.cost.npc for each in self._held), default=np.inf)]
        return [int(row) for row in cheaper[: 1 if self._plans else RUNNERS_UP]]

    def _successor(self, kind: Kind) -> int | None:
        ledger, rows = self._ledger, self._hopefuls(kind)
        failed = [row for row, each in self.tried.items() if each.kind == kind]
        if not len(rows):
            return None
        # Where the screen saw no loss at all, the engine is most likely too small to carry the load.
        if weak := [row for row in failed if self.tried[row].unserved and not ledger.screened[0, row]]:
            engines_kw = ledger.space.designs(ledger.points[rows]).generator_kw
            stronger = rows[engines_kw > max(self.tried[row].design.generator_kw for row in weak)]
            rows = stronger if len(stronger) else rows
        npc, premium = ledger.npc(), PREMIUMS[min(len(failed), len(PREMIUMS)) - 1]
        dearest = npc[failed].max()
        return int(rows[min(np.searchsorted(npc[rows], dearest + premium * abs(dearest)), len(rows) - 1)])
