"""Each circuit's share of the demand, and the power that shedding or a blackout leaves unserved."""

from collections.abc import Callable, Mapping
from typing import get_args

from controller.config.keys import Priority
from sim.config.site import SimSite

PRIORITIES: tuple[Priority, ...] = get_args(Priority)

Mix = Callable[[float], Mapping[Priority, float]]
"""Maps a time in the run, in seconds, to each priority's share of the demand. The shares add up to 1."""


class Circuits:
    """Circuits of one priority divide its demand by their ratings. With no mix, all circuits divide the total."""

    def __init__(self, site: SimSite, mix: Mix | None = None) -> None:
        self._loads = site.loads
        self._rated_kw = {
            each: sum(load.rated_kw for load in site.loads if load.priority == each) for each in PRIORITIES
        }
        total_kw = sum(self._rated_kw.values())
        by_rating: Mapping[Priority, float] = (
            {each: kw / total_kw for each, kw in self._rated_kw.items()} if total_kw else {"critical": 1.0}
        )
        self.mix: Mix = mix or (lambda _: by_rating)

    def shed_shares(self, shed: tuple[str, ...], at_s: float) -> dict[Priority, float]:
        """Return, by priority, the share of the whole demand that these circuits would draw."""
        mix, shares = self.mix(at_s), dict.fromkeys(PRIORITIES, 0.0)
        for load in self._loads:
            if load.name in shed and load.rated_kw:
                shares[load.priority] += mix.get(load.priority, 0.0) * load.rated_kw / self._rated_kw[load.priority]
        return shares

    def unmet_kw(self, shed: tuple[str, ...], at_s: float, load_kw: float, blackout_kw: float) -> dict[Priority, float]:
        """Return the unserved power by priority. A blackout affects all connected circuits in proportion."""
        mix, off = self.mix(at_s), self.shed_shares(shed, at_s)
        connected = 1 - sum(off.values())
        blackout_kw = blackout_kw / connected if connected > 1e-12 else 0.0
        return {each: load_kw * off[each] + blackout_kw * (mix.get(each, 0.0) - off[each]) for each in PRIORITIES}
