"""Are the mains there, and fit to be used?"""

from math import inf

from msgspec import Struct
from msgspec.structs import replace

from controller.config.grid import Grid
from controller.core.context import Situation
from controller.core.generator.feedback import GIVING_KW
from controller.core.values import LONG_STEP_S, Now

BAND = 0.02  # of the inverter's voltage: mains that have just been dropped must come this far back inside
STEADY_S = 1800  # a shorter spell is flicker
BACKOFF_S = 60
LONGEST_BACKOFF_S = 900
SURE_TICKS = 10  # a slow tick sees few of the drops, so mains that are known to blink must be seen this often


class Window(Struct, frozen=True, gc=False):
    inside_s: float | None = None  # since when
    settled_s: float | None = None
    dropped_s: float = -inf
    flickers: int = 0
    blinked: bool = False  # as they last came back

    @property
    def found_inside(self) -> bool:
        """Whether the mains are there, and have not been seen to drop since this daemon started."""
        return self.inside_s is not None and self.dropped_s == -inf

    def wait_s(self, timer_s: float) -> float:
        """Return a timer's length, stretched for mains that keep dropping."""
        return max(timer_s, min(LONGEST_BACKOFF_S, BACKOFF_S * 2.0**self.flickers)) if self.flickers else timer_s


def follow_window(was: Window, at: Situation, grid: Grid, inside: bool | None, pressed: bool, hurry: bool) -> Window:
    """`pressed` is a need that drains the battery, and `hurry` a clinic that is going dark."""
    now = at.now
    if inside is None and was.inside_s is not None and not now.lasted(was.inside_s, at.site.control.stale_after_s):
        return was  # after a restart, the voltmeter gets its time to answer
    if not inside:
        if was.inside_s is None:
            return replace(was, flickers=0) if was.flickers and now.lasted(was.dropped_s, 2 * STEADY_S) else was
        return _dropped(was, was.inside_s, now)
    if was.settled_s is not None:
        return was
    inside_s = now.s if was.inside_s is None else was.inside_s
    sure_s = min(SURE_TICKS * now.tick_s, LONGEST_BACKOFF_S) if was.blinked and not pressed else 0.0
    settled = now.lasted(inside_s, grid.settle_s if hurry else max(was.wait_s(grid.settle_s), sure_s))
    return replace(was, inside_s=inside_s, settled_s=now.s if settled else None)


def _dropped(was: Window, inside_s: float, now: Now) -> Window:
    if now.tick_s >= LONG_STEP_S:
        return Window(dropped_s=now.s)
    if was.settled_s is None:
        return Window(dropped_s=now.s, flickers=was.flickers, blinked=True)
    if not now.lasted(was.settled_s, STEADY_S):
        return Window(dropped_s=now.s, flickers=min(was.flickers + 1, 10), blinked=True)
    return Window(dropped_s=now.s, blinked=inside_s - was.dropped_s < STEADY_S)


def present(was: Window, at: Situation, grid: Grid) -> bool | None:
    """Return whether the mains are inside the window, or None if nothing tells."""
    site, flows, volts = at.site, at.flows, at.readings.get("grid_v")
    if not site.switches_grid and flows.grid_kw is not None and abs(flows.grid_kw) > GIVING_KW:
        return True  # the inverter has a window of its own, and has accepted them
    if volts is not None:
        wary = was.settled_s is None and at.now.tick_s < LONG_STEP_S and not at.now.lasted(was.dropped_s, STEADY_S)
        band_v = min(BAND * site.inverter.ac_v, (grid.high_v - grid.low_v) / 4) if wary else 0.0
        return grid.low_v + band_v <= volts <= grid.high_v - band_v
    if site.switches_grid or flows.grid_kw is None:
        return None
    # No power shows an outage only if some would have been drawn.
    return False if called_for_kw(at, grid) > 2 * GIVING_KW else was.inside_s is not None


def called_for_kw(at: Situation, grid: Grid) -> float:
    """Return the least that connected mains should be giving."""
    return min(grid.rated_kw, max(0.0, (at.flows.deficit_kw or 0.0) * at.site.inverter.efficiency, overload_kw(at)))


def overload_kw(at: Situation) -> float:
    """Return the load that no sun can carry, since it is too much for the inverter."""
    return max(0.0, (at.flows.load_kw or 0.0) - at.site.inverter.rated_kw)
