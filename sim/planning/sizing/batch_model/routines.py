"""Routine generator runs: the periodic full charge and the exercise run."""

import numpy as np

from controller.core.battery.soc_estimator import FULL_PCT
from controller.core.dispatch.routine_runs import LONGEST_FULL_CHARGE_S, ROUTINE_HOURS, SUN_GRACE_DAYS
from controller.forecast.arrays import Floats
from sim.planning.sizing.batch_model.plants import Flags, Plants


class RoutineRuns:
    """Times are hours of the record."""

    def __init__(self, plants: Plants) -> None:
        self._plants, self._days = plants, plants.site.dispatch.full_charge_every_days
        self._full_h = np.where(plants.has_battery & (self._days > 0), 0.0, np.inf)
        self._full_pct = np.where(plants.has_battery, FULL_PCT, np.inf)
        self._topped_up_h = np.where(plants.has_generator, 0.0, np.inf)
        self._ran_h = self._topped_up_h.copy()
        self._charging = self._exercising = np.zeros(plants.count, bool)
        self._active = False

    def update(self, hour: int, soc_pct: Floats) -> None:
        if self._days:
            np.putmask(self._full_h, soc_pct >= self._full_pct, hour)

    def full_charge_due(self, hour: int) -> Flags:
        return self._full_h < hour - self._days * 24

    def running(self, hour: int, clock_h: float, ran: Flags, grid_suffices: Flags | None) -> Flags | None:
        """Return which generators are on a routine run, or None if none is. `ran` has a row for each recent hour."""
        generator = self._plants.generator
        if generator.exercise_every_days:
            np.putmask(self._ran_h, ran[-2], hour - 1)
        daytime = ROUTINE_HOURS[0] <= clock_h < ROUTINE_HOURS[1]
        if not (self._active or daytime):
            return None
        quiet, charging, exercising = generator.is_quiet(clock_h), self._charging, self._exercising
        if grid_suffices is not None:
            charging = charging & ~grid_suffices
        busy = charging | exercising
        if self._active:
            over = charging & (quiet | ~self.full_charge_due(hour) | _has_run_for(ran, LONGEST_FULL_CHARGE_S))
            np.putmask(self._topped_up_h, over, hour)
            charging = charging ^ over
            if generator.exercise_every_days:
                exercising = exercising & ~(quiet | _has_run_for(ran, generator.exercise_s))
        if daytime and not quiet:
            ready = (ran[-1] == ran[-2]) & ~busy
            late = np.maximum(self._full_h, self._topped_up_h) < hour - (self._days + SUN_GRACE_DAYS) * 24
            charging = charging | (ready & late if grid_suffices is None else ready & late & ~grid_suffices)
            if generator.exercise_every_days:
                exercising = exercising | (ready & ~late & (self._ran_h < hour - generator.exercise_every_days * 24))
        self._charging, self._exercising, running = charging, exercising, charging | exercising
        self._active = bool(np.count_nonzero(running))
        return running if self._active else None


def _has_run_for(ran: Flags, run_s: float) -> Flags:
    """The controller first sees a generator on load after two steps, so no run is shorter."""
    return np.logical_and.reduce(ran[-max(2, int(np.ceil(run_s / 3600))) :])  # type: ignore[no-any-return]
