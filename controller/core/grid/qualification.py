"""Is the grid there, and fit to be used? Its voltage window, reconnect delay and flicker back-off."""

from math import inf

from msgspec.structs import replace

from controller.config.site import Grid
from controller.core.context import Context
from controller.core.frozen import Frozen
from controller.core.inputs.power_balance import NOISE_KW
from controller.core.values import Now

VOLTAGE_HYSTERESIS = 0.02  # of the inverter's voltage: a grid that has just dropped must come this far back inside
STEADY_S = 1800  # a shorter spell is flicker
BACKOFF_S = 60
LONGEST_BACKOFF_S = 900
FLICKER_TICKS = 10  # a slow tick sees few of the drops, so a grid that is known to flicker must be seen this often


class Qualification(Frozen, frozen=True, kw_only=True):
    inside_s: float | None = None  # since when the voltage has been inside the window
    settled_s: float | None = None  # since when the grid has been usable
    dropped_s: float = -inf
    flickers: int = 0
    flickered_on_return: bool = False

    @property
    def never_dropped(self) -> bool:
        """Whether the grid is there, and has been since this daemon first saw it."""
        return self.inside_s is not None and self.dropped_s == -inf

    def backed_off_s(self, timer_s: float) -> float:
        """Return a timer's length, made longer for a grid that keeps dropping."""
        return max(timer_s, min(LONGEST_BACKOFF_S, BACKOFF_S * 2.0**self.flickers)) if self.flickers else timer_s


def in_voltage_window(previous: Qualification, context: Context, settings: Grid) -> bool | None:
    """Return whether the grid is inside its window, or None if nothing tells."""
    site, grid_kw, volts = context.site, context.flows.grid_kw, context.readings.get("grid_v")
    unswitched_and_metered = not site.switches_grid and grid_kw is not None
    if unswitched_and_metered and abs(grid_kw or 0.0) > NOISE_KW:
        return True  # the inverter has a window of its own, and has accepted the grid
    if volts is not None:
        margin_v = _hysteresis_v(previous, context, settings)
        return settings.low_v + margin_v <= volts <= settings.high_v - margin_v
    if not unswitched_and_metered:
        return None
    # No power shows an outage only if some would have been drawn.
    return False if expected_kw(context, settings) > 2 * NOISE_KW else previous.inside_s is not None


def update_qualification(
    previous: Qualification, context: Context, settings: Grid, inside: bool | None, needed: bool, emergency: bool
) -> Qualification:
    """The grid is usable once it has stayed inside the window for `settle_s`, or longer after flicker.

    `needed` is a start condition that drains the battery. In an `emergency`, flicker adds no delay at all.
    """
    now = context.now
    if not inside:
        return _outside(previous, context, unknown=inside is None)
    if previous.settled_s is not None:
        return previous
    wait_s = settings.settle_s if emergency else previous.backed_off_s(settings.settle_s)
    if previous.flickered_on_return and not (needed or emergency):
        wait_s = max(wait_s, min(FLICKER_TICKS * now.tick_s, LONGEST_BACKOFF_S))
    inside_s = now.s if previous.inside_s is None else previous.inside_s
    return replace(previous, inside_s=inside_s, settled_s=now.s if now.lasted(inside_s, wait_s) else None)


def expected_kw(context: Context, settings: Grid) -> float:
    """Return the least that a connected grid should be giving."""
    deficit_ac_kw = (context.flows.deficit_kw or 0.0) * context.site.inverter.efficiency
    return min(settings.rated_kw, max(0.0, deficit_ac_kw, overload_kw(context)))


def overload_kw(context: Context) -> float:
    """Return the load that no PV can carry, since it is too much for the inverter."""
    return max(0.0, (context.flows.load_kw or 0.0) - context.site.inverter.rated_kw)


def _hysteresis_v(previous: Qualification, context: Context, settings: Grid) -> float:
    if previous.settled_s is not None or context.now.lasted(previous.dropped_s, STEADY_S):
        return 0.0
    return min(VOLTAGE_HYSTERESIS * context.site.inverter.ac_v, (settings.high_v - settings.low_v) / 4)


def _outside(previous: Qualification, context: Context, unknown: bool) -> Qualification:
    now = context.now
    if previous.inside_s is None:
        return replace(previous, flickers=0) if now.lasted(previous.dropped_s, 2 * STEADY_S) else previous
    if unknown and not now.lasted(previous.inside_s, context.site.control.stale_after_s):
        return previous  # after a restart, the voltmeter gets its time to answer
    return _dropped(previous, previous.inside_s, now)


def _dropped(previous: Qualification, inside_s: float, now: Now) -> Qualification:
    if previous.settled_s is None:
        return Qualification(dropped_s=now.s, flickers=previous.flickers, flickered_on_return=True)
    if not now.lasted(previous.settled_s, STEADY_S):
        return Qualification(dropped_s=now.s, flickers=min(previous.flickers + 1, 10), flickered_on_return=True)
    return Qualification(dropped_s=now.s, flickered_on_return=inside_s - previous.dropped_s < STEADY_S)
