"""How slowly does the battery take the last of its charge? An engine that waits for it burns diesel for little.

At the absorption voltage, the current falls in step with the room that is left. One rate says it all.
"""

from math import expm1, log1p, sqrt

from controller.config.site import Battery
from controller.core.state import State
from controller.core.values import Now
from controller.forecast.hourly_history import LearnedHistory, absorbing

LEAST_ROOM_PCT = 5  # nearer to full, the gauge's error is most of the room
SLOWEST_PER_H = 0.1  # no battery that works is slower; a gauge that reads low makes it seem so
STEP = 0.1  # of the way to each new sight of the rate


class Taper:
    def __init__(self, battery: Battery, learned: LearnedHistory) -> None:
        self._battery, self._learned = battery, learned
        self._pct_per_kwh = 100 * sqrt(battery.round_trip_efficiency) / battery.capacity_kwh

    def watch(self, state: State, now: Now) -> None:
        soc_pct, net_kw, known = state.soc.pct, state.flows.net_kw, self._learned.taper_per_h
        if soc_pct is None or net_kw is None or net_kw <= 0 or 100 - soc_pct < LEAST_ROOM_PCT:
            return
        hours = now.tick_s / 3600
        seen = max(SLOWEST_PER_H, log1p(net_kw * hours * self._pct_per_kwh / (100 - soc_pct)) / hours)
        # Below that voltage it would have taken more, so what it took can only raise the rate.
        if absorbing(self._battery, state) or (known is not None and seen > known):
            self._learned.taper_per_h = round(seen if known is None else known + STEP * (seen - known), 3)

    def share(self, hours: float) -> float | None:
        """Return how much of its room the battery can fill in that time, if it has been seen to taper."""
        rate = self._learned.taper_per_h
        return None if rate is None else -expm1(-rate * hours)

    def limit_kw(self, limit_kw: float, soc_pct: float, hours: float) -> float:
        """Return that charge limit, or less if the battery will not take it for so long."""
        share = self.share(hours)
        return limit_kw if share is None else min(limit_kw, share * max(0.0, 100 - soc_pct) / self._pct_per_kwh / hours)
