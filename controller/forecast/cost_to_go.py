"""The diesel that is still to be burned, by time of day, kind of day, SOC and whether the engine runs.

It is stochastic dynamic programming, backwards through the past days. Each hour of each day is followed by
the next hour of any day that was like it.
"""

import numpy as np
from numpy.typing import NDArray

from controller.forecast.actions import Choices
from controller.forecast.analog_days import Likeness
from controller.forecast.constraints import Terms
from controller.forecast.training_samples import Floats

LEVELS = 50
IDLE_LEVELS = 3  # a margin, since today is none of the past days
FIRST_SWEEPS, SWEEPS = 6, 2  # through the day; later ones go on from where the last ended
FORBIDDEN_L = 1e5
QUIET_RATIO = 3  # running or starting in quiet hours counts this many times
STOPPED, RUNNING = 0, 1

Singles = NDArray[np.float32]


class Prospects:
    def __init__(self, terms: Terms, options: Choices, likeness: Likeness, earlier: "Prospects | None") -> None:
        """`options` is by choice, day and hour."""
        self.terms, self.options = terms, options
        self.levels_pct = np.linspace(min(terms.floor_pct), terms.ceiling_pct, LEVELS)
        count, days, _ = options.pct_per_h.shape
        # What is still to come after each slot, by the engine's state, the next slot's day, and level.
        self._next_l = np.empty((len(terms.quiet), 2, days, LEVELS), np.float32)
        self._successors = [likeness.successors(hour).astype(np.float32) for hour in range(24)]
        # Where each choice's and day's levels begin in a slot of that table.
        self.rows = LEVELS * (np.arange(days) + days * np.minimum(np.arange(count), RUNNING)[:, None])[..., None]
        self.idle_above_pct: list[float] = []  # by slot: no past day would have started the engine there
        self._midnight_l: Singles = earlier._midnight_l if earlier else np.zeros((2, 1, LEVELS), np.float32)
        self._solve(SWEEPS if earlier else FIRST_SWEEPS)

    def weigh(self, slot: int, weights: Floats, soc_pct: float, running: bool, now: Choices, hours: float) -> Floats:
        """Return what each of the present choices would come to in the end. `weights` are those of the next slot."""
        terms, ahead_l = self.terms, weights @ self._next_l[slot]
        after_pct, spent_l = soc_pct + now.pct_per_h * hours, now.l_per_h * hours
        total_l = spent_l + (0 if running else terms.prices.start_l)
        if terms.quiet[slot]:
            total_l = QUIET_RATIO * total_l + (0 if running else FORBIDDEN_L / 2)
        total_l += np.interp(after_pct, self.levels_pct, ahead_l[RUNNING])
        total_l[0] = spent_l[0] + np.interp(after_pct[0], self.levels_pct, ahead_l[STOPPED])
        total_l[0] += FORBIDDEN_L * now.overloaded
        # Where no choice ends above the floor, the one that comes nearest wins.
        short_pct = terms.floor_pct[slot] - after_pct
        return np.asarray(total_l + FORBIDDEN_L * (short_pct > 1e-6) * (1 + short_pct))

    def rehearse(self, slot: int, soc_pct: float, run: bool) -> NDArray[np.bool_]:
        """Return, for each of the next day's slots and each past day, whether the engine would run."""
        slots, days = len(self._next_l), np.arange(self._next_l.shape[2])
        at_pct, runs = np.full(len(days), soc_pct), np.full((slots, len(days)), run)
        for ahead in range(slots):
            past_midnight, then = divmod(slot + ahead, slots)
            day = (days - past_midnight) % len(days)  # the sample whose path this is
            move = _Move(self, then // self.terms.slots_per_h, at_pct[day, None])
            total_l = self._totals_l(then, move)[..., 0]
            best = 1 + total_l[1:].argmin(0)
            if ahead:
                start_l = self._start_l(then) * ~runs[ahead - 1, day]
                runs[ahead, day] = total_l[best, days] + start_l < total_l[0]
            at_pct[day] = np.minimum(move.after_pct[best * runs[ahead, day], days, 0], self.terms.ceiling_pct)
        return runs

    def _solve(self, sweeps: int) -> None:
        per_h = self.terms.slots_per_h
        moves = [_Move(self, hour, self.levels_pct) for hour in range(24)]
        value_l = np.broadcast_to(self._midnight_l, self._next_l.shape[1:]).copy()
        starts = np.empty((24 * per_h, *value_l.shape[1:]), bool)
        for slot in list(range(24 * per_h))[::-1] * sweeps:
            self._next_l[slot] = value_l
            total_l = self._totals_l(slot, moves[slot // per_h])
            off_l, run_l = total_l[0], total_l[1:].min(0)
            np.minimum(off_l, run_l, out=value_l[RUNNING])
            if self.terms.quiet[slot]:  # it starts only if it must
                value_l[STOPPED] = np.where(off_l < FORBIDDEN_L, off_l, run_l + QUIET_RATIO * self.terms.prices.start_l)
            else:
                np.minimum(off_l, run_l + self.terms.prices.start_l, out=value_l[STOPPED])
            np.less(value_l[STOPPED], off_l, out=starts[slot])
        highest = (starts.any(1) * np.arange(LEVELS)).max(1)
        self.idle_above_pct = self.levels_pct[np.minimum(highest + IDLE_LEVELS, LEVELS - 1)].tolist()
        self._midnight_l = value_l.mean(1, keepdims=True) - value_l.mean(1).min()

    def _start_l(self, slot: int) -> float:
        return FORBIDDEN_L / 2 if self.terms.quiet[slot] else self.terms.prices.start_l

    def _totals_l(self, slot: int, move: "_Move") -> Singles:
        """Return what each choice comes to in the end, apart from a start."""
        next_l, per_h = self._next_l[slot], self.terms.slots_per_h
        ahead_l = (next_l if (slot + 1) % per_h else self._successors[slot // per_h] @ next_l).ravel()
        total_l: Singles = ahead_l.take(move.below)
        total_l += move.part * (ahead_l[1:].take(move.below) - total_l) + move.spent_l
        if self.terms.quiet[slot]:
            total_l[1:] += (QUIET_RATIO - 1) * move.spent_l[1:]
        # Only the engine's most may let the battery drain below the floor, and that is dear.
        total_l[-1] += move.shortfall_l
        np.copyto(total_l[:-1], FORBIDDEN_L, where=move.drained_pct < self.terms.floor_pct[slot] - 1e-4)
        return total_l


class _Move:
    """Where one slot of an hour leads from these SOCs, by choice, day and SOC."""

    def __init__(self, prospects: Prospects, hour: int, soc_pct: Floats) -> None:
        options, levels_pct, per_h = prospects.options, prospects.levels_pct, prospects.terms.slots_per_h
        change_pct = (options.pct_per_h[..., hour, None] / per_h).astype(np.float32)
        self.spent_l = (options.l_per_h[..., hour, None] / per_h).astype(np.float32)
        if (taper := prospects.terms.taper) is not None:
            change_pct = np.minimum(change_pct, taper * (100 - soc_pct), dtype=np.float32)
        self.after_pct = soc_pct.astype(np.float32) + change_pct
        self.drained_pct = np.where(change_pct[:-1] < 0, self.after_pct[:-1], np.float32(np.inf))
        self.drained_pct[0, options.overloaded[:, hour] > 0.5] = -np.inf
        shortfall_pct = np.maximum(0, float(levels_pct[0]) - self.after_pct[-1])
        self.shortfall_l = prospects.terms.shortfall_l_per_pct * shortfall_pct
        place = (self.after_pct - float(levels_pct[0])) / float(levels_pct[1] - levels_pct[0])
        below = np.floor(place.clip(0, LEVELS - 1.001, out=place))
        self.below, self.part = below.astype(np.intp) + prospects.rows, place - below
