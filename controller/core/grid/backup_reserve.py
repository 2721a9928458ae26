"""How much to keep in the battery for the next outage, learned from the last ones."""

from itertools import accumulate
from math import ceil, exp, sqrt

from msgspec import field
from msgspec.structs import replace

from controller.core.context import Context
from controller.core.frozen import Frozen

PRIOR_H = 24.0  # a new site is taken to have just had an outage this long
OUTAGE_MEMORY_H = 14 * 24
DEFICIT_MEMORY_DAYS = 7
COVER_RATIO = 1.5  # times the typical outage: if outages end at random, 19 in 20 are shorter
SHORTEST_COVER_H, LONGEST_COVER_H = 3, 72
MARGIN_PCT = 10.0  # above the SOC that starts the generator
CURTAILING_RATIO = 0.9  # of the charge limit: when the battery takes this much, PV may be curtailed


class OutageHistory(Frozen, frozen=True, kw_only=True):
    """What outages have been like, and what they ask of the battery. It is stored."""

    # The sums of the outages' lengths and of their squares, both fading with age.
    sum_h: float = field(default=PRIOR_H, name="dark_h")
    sum_h2: float = field(default=PRIOR_H**2, name="dark_h2")
    outage_h: float = 0.0  # of the one in progress
    deficits_kw: dict[int, float] = field(default_factory=dict, name="draws_kw")  # by hour of the day
    clock_h: float = 0.0  # the hour at which monotonic time began, for when the clock cannot be trusted

    @property
    def typical_h(self) -> float:
        """The length of the outage that a moment without grid lies in, so that flicker counts for little."""
        return self.sum_h2 / (self.sum_h + 1.0)


class BackupReserve(Frozen, frozen=True):
    history: OutageHistory = OutageHistory()
    kwh: float | None = None  # as worked out when this hour began
    hour: int = 0
    # This hour so far.
    measured_h: float = 0.0
    deficit_kwh: float = 0.0
    curtailed: bool = False


def update_backup_reserve(previous: BackupReserve, context: Context, usable: bool | None) -> BackupReserve:
    """Time the outages, and add up each hour's deficit. Once an hour, work out what an outage would take."""
    now = context.now
    history = _time_outages(previous.history, usable, now.tick_s / 3600)
    hour = int(now.s / 3600 + history.clock_h if now.hour is None else now.hour) % 24
    if hour == previous.hour and previous.kwh is not None and previous.measured_h < 1:
        return _add_tick(replace(previous, history=history), context)
    history = _learn_hour(history, previous)
    if now.hour is not None:
        history = replace(history, clock_h=(now.hour - now.s / 3600) % 24)
    return _add_tick(BackupReserve(history, kwh=_outage_kwh(history, context, hour), hour=hour), context)


def learned_reserve_pct(reserve: BackupReserve, context: Context) -> float:
    """Return the SOC from which the battery would last an outage without the generator."""
    battery = context.site.battery
    if reserve.kwh is None:
        return 100.0
    stored_pct = 100 * reserve.kwh / battery.capacity_kwh / sqrt(battery.round_trip_efficiency)
    return max(context.site.start_soc_pct, context.plan.reserve_pct) + MARGIN_PCT + stored_pct


def _time_outages(history: OutageHistory, usable: bool | None, tick_h: float) -> OutageHistory:
    if usable is False:
        return replace(history, outage_h=history.outage_h + tick_h)
    if usable and (length_h := history.outage_h):
        return replace(history, sum_h=history.sum_h + length_h, sum_h2=history.sum_h2 + length_h**2, outage_h=0.0)
    return history


def _add_tick(reserve: BackupReserve, context: Context) -> BackupReserve:
    flows, tick_h = context.flows, context.now.tick_s / 3600
    if (deficit_kw := flows.worst_deficit_kw) is None:
        return reserve
    at_limit = flows.net_kw is None or flows.net_kw >= CURTAILING_RATIO * context.limits.room_a * flows.kw_per_a
    return replace(
        reserve,
        measured_h=reserve.measured_h + tick_h,
        deficit_kwh=reserve.deficit_kwh + deficit_kw * tick_h,
        curtailed=reserve.curtailed or at_limit,
    )


def _learn_hour(history: OutageHistory, ended: BackupReserve) -> OutageHistory:
    if not ended.measured_h:
        return history
    kw, fade = ended.deficit_kwh / ended.measured_h, exp(-ended.measured_h / OUTAGE_MEMORY_H)
    usual_kw = history.deficits_kw.get(ended.hour, kw)
    if ended.curtailed and kw <= 0:
        kw = min(kw, usual_kw)  # curtailed PV is not weak sun
    usual_kw += (kw - usual_kw) * min(1.0, ended.measured_h) / DEFICIT_MEMORY_DAYS
    deficits_kw = history.deficits_kw | {ended.hour: usual_kw}
    return replace(history, sum_h=history.sum_h * fade, sum_h2=history.sum_h2 * fade, deficits_kw=deficits_kw)


def _outage_kwh(history: OutageHistory, context: Context, hour: int) -> float | None:
    """Return what a long outage would take from the battery, if it began now."""
    if not history.deficits_kw and context.flows.worst_deficit_kw is None:
        return None
    day_kw = _day_ahead_kw(history, context, hour)
    typical_h = history.typical_h * (1 if context.site.generator else 2)  # with no generator, the load is at stake
    cover_h = min(max(ceil(COVER_RATIO * typical_h), SHORTEST_COVER_H), LONGEST_COVER_H)
    deepest_kwh = max(accumulate((day_kw[ahead % 24] for ahead in range(cover_h)), initial=0.0))
    # Add an outage with no sun: the sun may fail, and the grid may return for too short a time to make up for it.
    draining_kw = [kw for kw in day_kw if kw > 0]
    return deepest_kwh + typical_h * sum(draining_kw) / max(1, len(draining_kw))


def _day_ahead_kw(history: OutageHistory, context: Context, hour: int) -> list[float]:
    """Return what the battery gives in each of the next 24 hours; negative is what it stores."""
    # An hour that has not been measured yet is taken to have no sun, and to be as busy as any.
    unmeasured_kw = max([*history.deficits_kw.values(), context.flows.demand_kw or context.flows.deficit_kw or 0.0])
    day_kw = (history.deficits_kw.get((hour + ahead) % 24, unmeasured_kw) for ahead in range(24))
    return [kw if kw > 0 else kw * context.site.battery.round_trip_efficiency for kw in day_kw]
