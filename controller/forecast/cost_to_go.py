"""The expected future cost in litres, by time of day, analogue day, SOC and whether the generator runs.

It is solved by stochastic dynamic programming, backwards through the past days. Each hour of each day leads to the next
hour of every similar day, with the probabilities that analog_days.py gives.
"""

import numpy as np
from numpy.typing import NDArray

from controller.forecast.actions import Actions
from controller.forecast.analog_days import AnalogDays
from controller.forecast.arrays import Floats, Singles
from controller.forecast.constraints import Constraints

LEVELS = 50
IDLE_LEVELS = 3  # a margin, because today differs from every past day
FIRST_SWEEPS, SWEEPS = 6, 2  # value iterations over the day; a later solve starts from the last result
FORBIDDEN_L = 1e5
QUIET_RATIO = 3  # running or starting in quiet hours counts this many times
STOPPED, RUNNING = 0, 1


class CostToGo:
    def __init__(
        self, constraints: Constraints, actions: Actions, analogs: AnalogDays, previous: "CostToGo | None"
    ) -> None:
        """`actions` is by action, day and hour."""
        self.constraints, self.actions = constraints, actions
        self.levels_pct = np.linspace(min(constraints.min_soc_pct), constraints.max_soc_pct, LEVELS)
        count, days, _ = actions.pct_per_h.shape
        # The cost to go after each slot, by the generator's state, the next slot's day, and SOC level.
        self._next_l = np.empty((len(constraints.quiet), 2, days, LEVELS), np.float32)
        self._successors = [analogs.successors(hour).astype(np.float32) for hour in range(24)]
        # Where the SOC levels of each action and day begin in a slot of that table.
        self.rows = LEVELS * (np.arange(days) + days * np.minimum(np.arange(count), RUNNING)[:, None])[..., None]
        self.idle_above_pct: list[float] = []  # by slot: above this, no past day would have started the generator
        self._midnight_l: Singles = previous._midnight_l if previous else np.zeros((2, 1, LEVELS), np.float32)
        self._solve(SWEEPS if previous else FIRST_SWEEPS)

    def action_costs_l(
        self, slot: int, weights: Floats, soc_pct: float, running: bool, current: Actions, hours: float
    ) -> Floats:
        """Return each action's cost now plus its cost to go. `weights` are the days' weights in the next slot."""
        constraints, ahead_l = self.constraints, weights @ self._next_l[slot]
        after_pct = soc_pct + current.pct_per_h * hours
        spent_l = (current.l_per_h + current.deep_l_per_h * (1 - soc_pct / 100)) * hours
        total_l = spent_l + (0 if running else constraints.prices.start_l)
        if constraints.quiet[slot]:
            total_l = QUIET_RATIO * total_l + (0 if running else FORBIDDEN_L / 2)
        total_l += np.interp(after_pct, self.levels_pct, ahead_l[RUNNING])
        total_l[0] = spent_l[0] + np.interp(after_pct[0], self.levels_pct, ahead_l[STOPPED])
        total_l[0] += FORBIDDEN_L * current.overloaded
        # If no action ends above the minimum SOC, the action that comes nearest wins.
        short_pct = constraints.min_soc_pct[slot] - after_pct
        return np.asarray(total_l + FORBIDDEN_L * (short_pct > 1e-6) * (1 + short_pct))

    def simulate_ahead(self, slot: int, soc_pct: float, run: bool) -> NDArray[np.bool_]:
        """Return, for each of the next day's slots and each past day, whether the generator would run."""
        slots, days = len(self._next_l), np.arange(self._next_l.shape[2])
        at_pct, runs = np.full(len(days), soc_pct), np.full((slots, len(days)), run)
        for ahead in range(slots):
            past_midnight, then = divmod(slot + ahead, slots)
            day = (days - past_midnight) % len(days)  # the sample whose path this is
            transition = _Transition(self, then // self.constraints.slots_per_h, at_pct[day, None])
            total_l = self._totals_l(then, transition)[..., 0]
            best = 1 + total_l[1:].argmin(0)
            if ahead:
                start_l = self._start_l(then) * ~runs[ahead - 1, day]
                runs[ahead, day] = total_l[best, days] + start_l < total_l[0]
            at_pct[day] = np.minimum(
                transition.after_pct[best * runs[ahead, day], days, 0], self.constraints.max_soc_pct
            )
        return runs

    def _solve(self, sweeps: int) -> None:
        per_h = self.constraints.slots_per_h
        transitions = [_Transition(self, hour, self.levels_pct) for hour in range(24)]
        value_l = np.broadcast_to(self._midnight_l, self._next_l.shape[1:]).copy()
        starts = np.empty((24 * per_h, *value_l.shape[1:]), bool)
        for slot in list(range(24 * per_h))[::-1] * sweeps:
            self._next_l[slot] = value_l
            total_l = self._totals_l(slot, transitions[slot // per_h])
            off_l, run_l = total_l[0], total_l[1:].min(0)
            np.minimum(off_l, run_l, out=value_l[RUNNING])
            if self.constraints.quiet[slot]:  # the generator starts only if it must
                value_l[STOPPED] = np.where(
                    off_l < FORBIDDEN_L, off_l, run_l + QUIET_RATIO * self.constraints.prices.start_l
                )
            else:
                np.minimum(off_l, run_l + self.constraints.prices.start_l, out=value_l[STOPPED])
            np.less(value_l[STOPPED], off_l, out=starts[slot])
        highest = (starts.any(1) * np.arange(LEVELS)).max(1)
        self.idle_above_pct = self.levels_pct[np.minimum(highest + IDLE_LEVELS, LEVELS - 1)].tolist()
        self._midnight_l = value_l.mean(1, keepdims=True) - value_l.mean(1).min()

    def _start_l(self, slot: int) -> float:
        return FORBIDDEN_L / 2 if self.constraints.quiet[slot] else self.constraints.prices.start_l

    def _totals_l(self, slot: int, transition: "_Transition") -> Singles:
        """Return each action's cost plus its cost to go, without the cost of a start."""
        next_l, per_h = self._next_l[slot], self.constraints.slots_per_h
        ahead_l = (next_l if (slot + 1) % per_h else self._successors[slot // per_h] @ next_l).ravel()
        total_l: Singles = ahead_l.take(transition.below)
        total_l += transition.part * (ahead_l[1:].take(transition.below) - total_l) + transition.spent_l
        if self.constraints.quiet[slot]:
            total_l[1:] += (QUIET_RATIO - 1) * transition.spent_l[1:]
        # Only full output may let the battery drain below the minimum SOC, and that has a penalty.
        total_l[-1] += transition.shortfall_l
        np.copyto(total_l[:-1], FORBIDDEN_L, where=transition.drained_pct < self.constraints.min_soc_pct[slot] - 1e-4)
        return total_l


class _Transition:
    """The SOC after one slot of an hour, by action, day and starting SOC."""

    def __init__(self, cost_to_go: CostToGo, hour: int, soc_pct: Floats) -> None:
        actions, levels_pct, per_h = cost_to_go.actions, cost_to_go.levels_pct, cost_to_go.constraints.slots_per_h
        change_pct = (actions.pct_per_h[..., hour, None] / per_h).astype(np.float32)
        l_per_h = actions.l_per_h[..., hour, None] + actions.deep_l_per_h[..., hour, None] * (1 - soc_pct / 100)
        self.spent_l = (l_per_h / per_h).astype(np.float32)
        if (taper := cost_to_go.constraints.taper) is not None:
            change_pct = np.minimum(change_pct, taper * (100 - soc_pct), dtype=np.float32)
        self.after_pct = soc_pct.astype(np.float32) + change_pct
        self.drained_pct = np.where(change_pct[:-1] < 0, self.after_pct[:-1], np.float32(np.inf))
        self.drained_pct[0, actions.overloaded[:, hour] > 0.5] = -np.inf
        shortfall_pct = np.maximum(0, float(levels_pct[0]) - self.after_pct[-1])
        self.shortfall_l = cost_to_go.constraints.shortfall_l_per_pct * shortfall_pct
        place = (self.after_pct - float(levels_pct[0])) / float(levels_pct[1] - levels_pct[0])
        below = np.floor(place.clip(0, LEVELS - 1.001, out=place))
        self.below, self.part = below.astype(np.intp) + cost_to_go.rows, place - below
