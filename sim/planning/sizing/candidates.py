"""Every design that has been screened, with what it costs and how well it serves."""

from collections.abc import Mapping, Sequence

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from sim.config.site import SimSite
from sim.inputs.first_year import FirstYear
from sim.planning.design import Design, Floats, N, Use
from sim.planning.economics.costs import cost
from sim.planning.sizing.correction import Bias, corrected
from sim.planning.sizing.fast_estimate import screen, screen_together
from sim.planning.sizing.search_space import Kind, Points, Space, kind_codes
from sim.planning.sizing.workers import Mapper, in_turn

_ROUNDING = 1e-9  # of the year's load


class Limits(Struct, frozen=True):
    max_unserved_pct: float
    min_renewable_pct: float

    @property
    def on_unserved(self) -> str:
        return f"at most {pct:g} % of the load unserved" if (pct := self.max_unserved_pct) else "no load unserved"

    def missed_by(self, unserved: N, renewable: N) -> tuple[Floats, Floats]:
        """Return how far each share is outside its limit, or 0."""
        over, under = unserved - self.max_unserved_pct / 100, self.min_renewable_pct / 100 - renewable
        return np.where(over > _ROUNDING, np.round(over, 9), 0), np.where(under > _ROUNDING, np.round(under, 9), 0)

    def allow(self, unserved: N, renewable: N) -> NDArray[np.bool_]:
        return np.asarray(~np.any(self.missed_by(unserved, renewable), axis=0))


class Goal(Struct, frozen=True):
    """The cheapest design within these limits, of one kind or of any."""

    limits: Limits
    kind: Kind | None = None
    fuel_factor: float = 1.0  # on the price of diesel


def shares(use: Use[N]) -> tuple[Floats, Floats]:
    """Return the share of the load that went unserved, and the renewable fraction as `simulate` reckons it."""
    served_kwh = np.maximum(use.load_kwh - use.unmet_kwh, _ROUNDING)
    renewable = np.maximum(0.0, 1 - (use.generator_kwh + use.bought_kwh) / served_kwh)
    return np.asarray(use.unmet_kwh / use.load_kwh), np.asarray(renewable)


class Ledger:
    """A design's row is its place in the order that they were screened.

    Its figures are the real step's if it has been run, and otherwise the screen's, corrected by those that have.
    """

    def __init__(self, site: SimSite, year: FirstYear, space: Space, mapper: Mapper = in_turn) -> None:
        self.site, self.year, self.space, self.mapper = site, year, space, mapper
        self.points: Points = np.empty((0, len(space.axes)), dtype=np.int64)
        self.figures: Floats = np.empty((4, 0))  # as `_figures` gives them
        self.screened = self.figures  # uncorrected
        self._kinds = kind_codes(self.points)
        self._biases: list[Bias] = []
        self._real: dict[int, Floats] = {}

    def in_weather(self, year: FirstYear) -> "Ledger":
        """Return an empty ledger that corrects its figures as this one does."""
        other = Ledger(self.site, year, self.space, self.mapper)
        other._biases = list(self._biases)
        return other

    def __len__(self) -> int:
        return len(self.points)

    @property
    def unserved(self) -> Floats:
        return self.figures[0, :]

    @property
    def renewable(self) -> Floats:
        return self.figures[1, :]

    def npc(self, fuel_factor: float = 1.0) -> Floats:
        return self.figures[2, :] + (fuel_factor - 1) * self.figures[3, :]

    def allowed(self, limits: Limits) -> NDArray[np.bool_]:
        return limits.allow(self.unserved, self.renewable)

    def screen(self, points: Points) -> int:
        """Screen those that are in the space and new, in one call, and return how many they were."""
        new = self.unseen(points)
        self.enter(new, self.weigh(new))
        return len(new)

    def unseen(self, points: Points) -> Points:
        """Return, once each, those that are in the space and not yet in the ledger."""
        known = np.vstack([self.points, points[self.space.holds(points)]])
        _, firsts = np.unique(np.ravel_multi_index(tuple(known.T), tuple(self.space.last + 1)), return_index=True)
        return known[firsts[firsts >= len(self)]]

    def weigh(self, points: Points) -> Floats:
        designs = self.space.designs(points)
        return _figures(self.site, designs, screen(self.site, self.year, designs, self.mapper))

    def enter(self, points: Points, screened: Floats) -> None:
        self.points, self.screened = np.vstack([self.points, points]), np.hstack([self.screened, screened])
        self.figures = np.hstack([self.figures, corrected(points, screened, self._biases)])
        self._kinds = kind_codes(self.points)

    def learn(self, uses: Mapping[int, Use[float]]) -> None:
        """Take in what the real step made of these rows."""
        for row, use in uses.items():
            self._real[row] = _figures(self.site, self.space.design(self.points[row]), use)
            self._biases.append(Bias(self.points[row], self.screened[:, row], self._real[row]))
        self.figures = corrected(self.points, self.screened, self._biases)
        for row, real in self._real.items():
            self.figures[:, row] = real

    def row(self, point: Points) -> int:
        return int(np.flatnonzero((self.points == point).all(axis=1))[0])

    def ranked(self, goal: Goal) -> NDArray[np.intp]:
        """Return rows, best first. Those outside the limits follow by how near they come, serving the load first."""
        rows = np.arange(len(self))
        if goal.kind:
            rows = rows[self._kinds == kind_codes(np.array(goal.kind))]
        over, under = goal.limits.missed_by(self.unserved[rows], self.renewable[rows])
        return rows[np.lexsort((self.npc(goal.fuel_factor)[rows], under, over))]

    def cheapest(self, goal: Goal) -> int | None:
        """Return the best row, if it is within the limits."""
        return next((int(row) for row in self.ranked(goal)[:1] if self.allowed(goal.limits)[row]), None)

    def leaders(self, limits: Limits) -> dict[Kind, int]:
        """Return the best row of each kind that has one within the limits, cheapest first."""
        rows = {kind: row for kind in self.space.kinds if (row := self.cheapest(Goal(limits, kind))) is not None}
        npc = self.npc()
        return dict(sorted(rows.items(), key=lambda each: npc[each[1]]))


def screen_in_step(ledgers: Sequence[Ledger], points: Sequence[Points]) -> None:
    """Screen each ledger's points in one call. The ledgers differ only in their sun and wind."""
    site, space, mapper = ledgers[0].site, ledgers[0].space, ledgers[0].mapper
    new = [ledger.unseen(each) for ledger, each in zip(ledgers, points, strict=True)]
    designs = [space.designs(each) for each in new]
    uses = screen_together(site, [ledger.year for ledger in ledgers], designs, mapper)
    for place, ledger in enumerate(ledgers):
        ledger.enter(new[place], _figures(site, designs[place], uses[place]))


def _figures(site: SimSite, designs: Design[N], use: Use[N]) -> Floats:
    """Return each design's unserved share, its renewable fraction, its NPC and the fuel's part of that."""
    costs = cost(site, designs, use)
    return np.array([*shares(use), costs.npc, costs.fuel])
