"""Will the diesel last until the next delivery, and if not, what has to do without it?"""

from controller.config.keys import Priority
from controller.config.site import Generator
from controller.core.generator.counters import fuel_pct
from controller.core.state import State
from controller.core.values import Now
from controller.forecast.actions import Choices
from controller.forecast.hourly_history import LearnedHistory

DELIVERY_PCT = 10  # a rise of the level that is no noise
LATE_DAYS = 3  # a lorry is always allowed to be this much later still
RECENT_DAYS = 14
# Circuits are rationed when the tank covers less than this share of the wait.
RATIONED_BELOW: dict[Priority, float] = {"deferrable": 1.0, "essential": 0.5}
RELIEF = 1.2  # and are let off at this many times that


class Tank:
    def __init__(self, engine: Generator, learned: LearnedHistory) -> None:
        self._engine, self._learned = engine, learned
        self._level_pct: float | None = None
        self._daily_l = 0.0
        self.short = False
        self.rationed: tuple[Priority, ...] = ()

    def watch(self, state: State, now: Now) -> None:
        learned = self._learned
        self._level_pct = level_pct = fuel_pct(self._engine, state.generator.counters, state.inputs.readings)
        if level_pct is not None:
            lowest_pct = level_pct if learned.lowest_fuel_pct is None else learned.lowest_fuel_pct
            if level_pct > lowest_pct + DELIVERY_PCT:
                learned.refuelled_s, lowest_pct = now.s, level_pct
            learned.lowest_fuel_pct = min(lowest_pct, level_pct)
        self._judge(now)

    def expect(self, daily_l: float, now: Now) -> None:
        self._daily_l = daily_l
        self._judge(now)

    def _judge(self, now: Now) -> None:
        engine, level_pct = self._engine, self._level_pct
        if level_pct is None:
            return  # a gauge that falls silent has not filled the tank
        cover = float("inf")
        if engine.tank_l and engine.delivery_every_days and self._daily_l:
            due_days = engine.delivery_every_days - (now.s - self._learned.refuelled_s) / 86400
            if due_days < 0 and level_pct > 100 - DELIVERY_PCT:  # a delivery to a full tank goes unseen
                self._learned.refuelled_s, due_days = now.s, engine.delivery_every_days
            cover = level_pct / 100 * engine.tank_l / (self._daily_l * (max(0.0, due_days) + LATE_DAYS))
        self.rationed = tuple(
            priority
            for priority, least in RATIONED_BELOW.items()
            if cover < least * (RELIEF if priority in self.rationed else 1)
        )
        self.short = bool(self.rationed) or level_pct < engine.low_fuel_pct * (RELIEF if self.short else 1)


def daily_l(bare: Choices, span_pct: float) -> float:
    """Return what the recent days would each have burned, with every circuit on and no diesel wasted."""
    alone_pct = bare.pct_per_h[0, -RECENT_DAYS:]
    level_pct, short_pct = span_pct / 2, 0.0
    for change_pct in alone_pct.ravel().tolist():
        level_pct = min(span_pct, level_pct + change_pct)
        if level_pct < 0:
            level_pct, short_pct = 0.0, short_pct - level_pct
    gained_pct = (bare.pct_per_h[-1] - bare.pct_per_h[0]).sum()
    return float(short_pct * bare.l_per_h[-1].sum() / gained_pct / len(alone_pct)) if gained_pct > 0 else 0.0
