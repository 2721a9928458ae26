"""Learns how the charge current tapers near full charge, where a generator burns much fuel for little charge.

At the absorption voltage, the current is proportional to the capacity still to fill. So one rate describes the taper.
"""

from math import expm1, log1p, sqrt

from controller.config.site import Battery
from controller.core.state import State
from controller.core.values import Now
from controller.forecast.hourly_history import LearnedHistory, absorbing

MIN_HEADROOM_PCT = 5  # nearer to full, the error of the reported SOC is most of what is left
SLOWEST_PER_H = 0.1  # a slower rate comes from a reported SOC that is too low
SMOOTHING = 0.1  # the weight of each new measurement


class ChargeTaper:
    def __init__(self, battery: Battery, learned: LearnedHistory) -> None:
        self._battery, self._learned = battery, learned
        self._pct_per_kwh = 100 * sqrt(battery.round_trip_efficiency) / battery.capacity_kwh

    def update(self, state: State, now: Now) -> None:
        soc_pct, net_kw, known = state.soc.pct, state.flows.net_kw, self._learned.taper_per_h
        if soc_pct is None or net_kw is None or net_kw <= 0 or 100 - soc_pct < MIN_HEADROOM_PCT:
            return
        hours = now.tick_s / 3600
        measured = max(SLOWEST_PER_H, log1p(net_kw * hours * self._pct_per_kwh / (100 - soc_pct)) / hours)
        # Below the absorption voltage the battery could have taken more, so a measurement can only raise the rate.
        if absorbing(self._battery, state) or (known is not None and measured > known):
            self._learned.taper_per_h = round(measured if known is None else known + SMOOTHING * (measured - known), 3)

    def share(self, hours: float) -> float | None:
        """Return the share of the empty capacity that can be filled in `hours`, or None if no taper is known."""
        rate = self._learned.taper_per_h
        return None if rate is None else -expm1(-rate * hours)

    def limit_kw(self, limit_kw: float, soc_pct: float, hours: float) -> float:
        """Return the charge limit, reduced to the mean power that the battery can take for `hours`."""
        share = self.share(hours)
        return limit_kw if share is None else min(limit_kw, share * max(0.0, 100 - soc_pct) / self._pct_per_kwh / hours)
