"""Fuel rationing: decides whether the fuel lasts until the next delivery, and which circuits must do without."""

from controller.config.durations import DAY_S
from controller.config.keys import Priority
from controller.config.site import Generator
from controller.core.generator.counters import fuel_pct
from controller.core.state import State
from controller.core.values import Now
from controller.forecast.actions import Actions
from controller.forecast.hourly_history import LearnedHistory

DELIVERY_PCT = 10  # a larger rise of the fuel level is a delivery
LATE_DAYS = 3  # a delivery is always assumed to come this much late
RECENT_DAYS = 14
# Circuits are rationed when the tank covers less than this share of the time until the delivery.
RATIONED_BELOW: dict[Priority, float] = {"deferrable": 1.0, "essential": 0.5}
HYSTERESIS = 1.2  # rationing ends at this multiple of the threshold


class FuelRationing:
    def __init__(self, generator: Generator, learned: LearnedHistory) -> None:
        self._generator, self._learned = generator, learned
        self._level_pct: float | None = None
        self._daily_l = 0.0
        self.short = False
        self.rationed: tuple[Priority, ...] = ()

    def update(self, state: State, now: Now) -> None:
        learned = self._learned
        self._level_pct = level_pct = fuel_pct(self._generator, state.generator.counters, state.inputs.readings)
        if level_pct is not None:
            lowest_pct = level_pct if learned.lowest_fuel_pct is None else learned.lowest_fuel_pct
            if level_pct > lowest_pct + DELIVERY_PCT:
                learned.refuelled_s, lowest_pct = now.s, level_pct
            learned.lowest_fuel_pct = min(lowest_pct, level_pct)
        self._update_rationing(now)

    def set_daily_use(self, daily_l: float, now: Now) -> None:
        self._daily_l = daily_l
        self._update_rationing(now)

    def _update_rationing(self, now: Now) -> None:
        generator, level_pct = self._generator, self._level_pct
        if level_pct is None:
            return  # a missing fuel reading does not end rationing
        coverage = float("inf")
        if generator.tank_l and generator.delivery_every_days and self._daily_l:
            due_days = generator.delivery_every_days - (now.s - self._learned.refuelled_s) / DAY_S
            if due_days < 0 and level_pct > 100 - DELIVERY_PCT:  # a delivery to a full tank shows no rise
                self._learned.refuelled_s, due_days = now.s, generator.delivery_every_days
            coverage = level_pct / 100 * generator.tank_l / (self._daily_l * (max(0.0, due_days) + LATE_DAYS))
        self.rationed = tuple(
            priority
            for priority, threshold in RATIONED_BELOW.items()
            if coverage < threshold * (HYSTERESIS if priority in self.rationed else 1)
        )
        self.short = bool(self.rationed) or level_pct < generator.low_fuel_pct * (HYSTERESIS if self.short else 1)


def daily_l(fuel_only: Actions, span_pct: float) -> float:
    """Return the mean daily fuel that the recent days needed, with every circuit on and no fuel wasted."""
    changes_pct = fuel_only.pct_per_h[0, -RECENT_DAYS:]
    level_pct, short_pct = span_pct / 2, 0.0
    for change_pct in changes_pct.ravel().tolist():
        level_pct = min(span_pct, level_pct + change_pct)
        if level_pct < 0:
            level_pct, short_pct = 0.0, short_pct - level_pct
    gained_pct = (fuel_only.pct_per_h[-1] - fuel_only.pct_per_h[0]).sum()
    return float(short_pct * fuel_only.l_per_h[-1].sum() / gained_pct / len(changes_pct)) if gained_pct > 0 else 0.0
