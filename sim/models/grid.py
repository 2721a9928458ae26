"""An unreliable grid: when it is there, at what voltage, and whether the plant can use it.

All of it follows from the seed and the time alone, so every step and every strategy meets the same outages.
"""

from collections.abc import Collection, Iterator
from functools import lru_cache
from math import inf
from random import Random

from controller.config.site import Grid
from sim.config.outages import Outages
from sim.config.site import SimSite

# Voltages, as shares of the inverter's own.
INVERTER_RANGE = 90 / 230, 280 / 230
STABILISER_RANGE = 150 / 230, 260 / 230
BROWN_OUT = 140 / 230
SWING_S = 3600  # the voltage drifts to a new level in this time
BLINK_S = 37  # flickering mains come and go once in this time, which no usual step divides


def spells(outages: Outages, seed: int = 0) -> Iterator[tuple[float, float]]:
    """Yield the start and end of each spell of mains, in seconds. Spells and outages are of exponential length."""
    share = outages.present_pct / 100
    if not 1e-9 < share < 1:
        yield (-inf if share == 1 else inf), inf
        return
    dice, spell_s = Random(f"outages {seed}"), outages.spell_h * 3600
    outage_s = spell_s * (1 - share) / share
    from_s = 0.0 if dice.random() < share else dice.expovariate(1 / outage_s)
    while True:
        until_s = from_s + dice.expovariate(1 / spell_s)
        yield from_s, until_s
        from_s = until_s + dice.expovariate(1 / outage_s)


def availability(site: SimSite, hours: int, seed: int = 0) -> list[bool]:
    """Return, for each of the first hours, whether there are mains that the plant and its controller would take."""
    if (grid := site.grid) is None:
        return [False] * hours
    mains, usable = GridModel(site, grid, 3600, seed), []
    for hour in range(hours):
        mains.move_to(hour * 3600)
        usable.append(mains.live and grid.low_v <= mains.volts <= grid.high_v)
    return usable


def usable_range_v(site: SimSite) -> tuple[float, float]:
    """Return the street voltages that get through the stabiliser, or without one into the inverter."""
    ac_v, stabiliser = site.inverter.ac_v, site.simulation.grid.stabiliser
    if stabiliser is None:
        return ac_v * INVERTER_RANGE[0], ac_v * INVERTER_RANGE[1]
    return stabiliser.low_v or ac_v * STABILISER_RANGE[0], stabiliser.high_v or ac_v * STABILISER_RANGE[1]


def grid_notes(site: SimSite) -> tuple[str, ...]:
    """Return what the user should know of how the controller's window fits the street and the stabiliser."""
    grid, outages = site.grid, site.simulation.grid
    if grid is None:
        return () if outages == Outages() else ("[simulation.grid] is not used, since the site has no [grid].",)
    window = f"the controller takes the mains only from {grid.low_v:.0f} to {grid.high_v:.0f} V"
    low_v, high_v = usable_range_v(site)
    lowest_v, highest_v = outages.lowest_v or site.inverter.ac_v, outages.highest_v or site.inverter.ac_v
    notes = []
    if 0 < outages.present_pct < 1:
        notes.append(f"The mains are present {outages.present_pct:g} % of the time. For half of it, write 50.")
    if highest_v < grid.low_v or lowest_v > grid.high_v:
        street = f"{lowest_v:.0f}" if lowest_v == highest_v else f"{lowest_v:.0f} to {highest_v:.0f}"
        notes.append(f"The street is at {street} V, but {window}. Correct the window, or the street's voltage.")
    elif outages.stabiliser and (grid.low_v > low_v + 0.5 or grid.high_v < high_v - 0.5):
        notes.append(
            f"The stabiliser corrects {low_v:.0f} to {high_v:.0f} V, but {window}."
            " Widen grid.low_v and grid.high_v to use it all."
        )
    return tuple(notes)


class GridModel:
    """The mains over one step, as they are in its middle."""

    def __init__(self, site: SimSite, grid: Grid, step_s: float, seed: int = 0) -> None:
        self.outages = outages = site.simulation.grid
        self.volts = 0.0  # in the street, before any stabiliser
        self.live = False  # they reach the inverter, at a voltage that it would take
        self.faults: Collection[str] = ()
        self.efficiency = outages.stabiliser.efficiency if outages.stabiliser else 1.0
        self.most_kw = grid.rated_kw * self.efficiency  # at the inverter
        self.least_kw = 0.0 if outages.sell_per_kwh is None else -grid.rated_kw
        self._ac_v, self._step_s, self._seed = site.inverter.ac_v, step_s, seed
        self._averaged = site.simulation.averages(step_s)
        self._low_v, self._high_v = usable_range_v(site)
        self._spells = spells(outages, seed)
        self._from_s, self._until_s = next(self._spells)

    def move_to(self, at_s: float) -> None:
        """Begin the step that starts at this time. Time only goes forward."""
        middle_s = at_s + self._step_s / 2
        while middle_s >= self._until_s:
            self._from_s, self._until_s = next(self._spells)
        absent = middle_s < self._from_s or "outage" in self.faults or self._blinks(middle_s)
        self.volts = 0.0 if absent else self._street_v(middle_s)
        self.live = self._low_v <= self.volts <= self._high_v

    def _blinks(self, at_s: float) -> bool:
        flickering = at_s < self._from_s + self.outages.flicker_s or "flicker" in self.faults
        if not flickering or self._averaged:
            return False
        blink, part = divmod(at_s / BLINK_S, 1)
        return part < 0.2 + 0.6 * _chance("flicker", self._seed, int(blink))

    def _street_v(self, at_s: float) -> float:
        if "brown_out" in self.faults:
            return self._ac_v * BROWN_OUT
        lowest_v, highest_v = self.outages.lowest_v, self.outages.highest_v
        if lowest_v is None or highest_v is None:
            return self._ac_v
        swing, part = divmod(at_s / SWING_S, 1)
        last, coming = (_chance("swing", self._seed, int(swing) + ahead) for ahead in (0, 1))
        return lowest_v + (highest_v - lowest_v) * (last + (coming - last) * part)


@lru_cache(maxsize=8)
def _chance(kind: str, seed: int, index: int) -> float:
    """Return a number from 0 to 1 that does not depend on which others were asked for."""
    return Random(f"{kind} {seed} {index}").random()
