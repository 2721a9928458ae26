"""How much to keep in the battery for the next outage, learned from the last ones."""

from itertools import accumulate
from math import ceil, exp, sqrt

from msgspec import Struct
from msgspec.structs import replace

from controller.core.context import Situation

PRIOR_H = 24.0  # a new site is taken to have just had an outage this long
OUTAGE_MEMORY_H = 14 * 24
DRAW_MEMORY_DAYS = 7
COVER = 1.5  # times the typical outage: if they end at random, 19 in 20 are shorter
SHORTEST_COVER_H, LONGEST_COVER_H = 3, 72
MARGIN_PCT = 10.0  # above the level that starts the engine
HELD_RATIO = 0.9  # of the charge limit: a battery that takes this much may be turning sun away


class Experience(Struct, frozen=True, gc=False):
    """What outages have been like, and what they ask of the battery. It is stored."""

    # The sums of the outages' lengths and of their squares, both fading with age.
    dark_h: float = PRIOR_H
    dark_h2: float = PRIOR_H**2
    outage_h: float = 0.0  # of the one in progress
    draws_kw: dict[int, float] = {}  # what sun and wind leave to the battery, by hour of the day
    clock_h: float = 0.0  # the hour at which monotonic time began, to go on by while the clock cannot be trusted

    @property
    def typical_h(self) -> float:
        """The length of the outage that a moment without mains lies in, so that flicker counts for little."""
        return self.dark_h2 / (self.dark_h + 1.0)


class Keep(Struct, frozen=True, gc=False):
    known: Experience = Experience()
    kwh: float | None = None  # as worked out when this hour began
    hour: int = 0
    # This hour so far.
    seen_h: float = 0.0
    drawn_kwh: float = 0.0
    held: bool = False


def follow_keep(was: Keep, at: Situation, usable: bool | None) -> Keep:
    now, flows, known = at.now, at.flows, was.known
    tick_h, draw_kw = now.tick_s / 3600, flows.worst_deficit_kw
    if usable is False:
        known = replace(known, outage_h=known.outage_h + tick_h)
    elif usable and (length_h := known.outage_h):
        known = replace(known, dark_h=known.dark_h + length_h, dark_h2=known.dark_h2 + length_h**2, outage_h=0.0)

    hour = int(now.s / 3600 + known.clock_h if now.hour is None else now.hour) % 24
    if hour != was.hour or was.kwh is None or was.seen_h >= 1:
        known = _learn(known, was)
        if now.hour is not None:
            known = replace(known, clock_h=(now.hour - now.s / 3600) % 24)
        was = Keep(known, _needed_kwh(known, at, hour), hour)
    if draw_kw is None:
        return replace(was, known=known)
    held = was.held or flows.net_kw is None or flows.net_kw >= HELD_RATIO * at.limits.charge_a * flows.kw_per_a
    return Keep(known, was.kwh, hour, was.seen_h + tick_h, was.drawn_kwh + draw_kw * tick_h, held)


def level_pct(keep: Keep, at: Situation) -> float:
    """Return the SOC from which the battery would see an outage out without the engine."""
    battery = at.site.battery
    if keep.kwh is None:
        return 100.0
    stored_pct = 100 * keep.kwh / battery.capacity_kwh / sqrt(battery.round_trip_efficiency)
    return max(battery.soc_min_pct + at.site.dispatch.reserve_pct, at.plan.reserve_pct) + MARGIN_PCT + stored_pct


def _learn(known: Experience, past: Keep) -> Experience:
    """Take in the hour that has ended."""
    if not past.seen_h:
        return known
    kw, fade = past.drawn_kwh / past.seen_h, exp(-past.seen_h / OUTAGE_MEMORY_H)
    usual_kw = known.draws_kw.get(past.hour, kw)
    if past.held and kw <= 0:
        kw = min(kw, usual_kw)  # curtailed sun is not weak sun
    usual_kw += (kw - usual_kw) * min(1.0, past.seen_h) / DRAW_MEMORY_DAYS
    draws_kw = known.draws_kw | {past.hour: usual_kw}
    return replace(known, dark_h=known.dark_h * fade, dark_h2=known.dark_h2 * fade, draws_kw=draws_kw)


def _needed_kwh(known: Experience, at: Situation, hour: int) -> float | None:
    """Return what a long outage would take from the battery, if it began now."""
    site, flows = at.site, at.flows
    if not known.draws_kw and flows.worst_deficit_kw is None:
        return None
    # An hour that has not been seen yet is taken to be sunless, and as busy as any.
    unseen_kw = max([*known.draws_kw.values(), flows.need_kw or flows.deficit_kw or 0.0])
    day_kw = [known.draws_kw.get((hour + ahead) % 24, unseen_kw) for ahead in range(24)]
    day_kw = [kw if kw > 0 else kw * site.battery.round_trip_efficiency for kw in day_kw]
    typical_h = known.typical_h * (1 if site.generator else 2)  # with no engine, the load is at stake
    cover_h = min(max(ceil(COVER * typical_h), SHORTEST_COVER_H), LONGEST_COVER_H)
    deepest_kwh = max(accumulate((day_kw[ahead % 24] for ahead in range(cover_h)), initial=0.0))
    # On top, one with no sun: the sun may fail, and the next spell of mains be too short to make up for it.
    drawing_kw = [kw for kw in day_kw if kw > 0]
    return deepest_kwh + typical_h * sum(drawing_kw) / max(1, len(drawing_kw))
