"""What the site has seen, hour by hour. This is all that the planner learns from, and all that it stores."""

from msgspec import Struct, field
from msgspec.structs import astuple, replace

from controller.config.site import Battery, Site
from controller.core.grid.backup_reserve import CURTAILING_RATIO
from controller.core.loads.shedding import remaining_share
from controller.core.state import State
from controller.core.values import Now

KEPT_DAYS = 90
FEWEST_HOURS = 18  # in a day that is worth keeping
FEWEST_S = 900  # in an hour
HELD_KW = 0.05
ABSORBING = 0.99  # of full_voltage_v
HELD_SHARE = 0.1  # of an hour, for its PV to count as curtailed
JUMP_H = 1.5  # more than a change to summer time
DOUBT_S = 86400  # a clock that was caught out has to be right for this long
RELEARN_S = 4 * 86400  # one that stays "wrong" has been set, and the old days no longer fit it
NIGHT_RATIO, DAY_RATIO = 0.01, 0.1  # of the PV's rating


class Hour(Struct, frozen=True, array_like=True, gc=False):
    """Mean powers. A field may be added at the end, with a default."""

    pv_kw: float
    other_kw: float  # on the DC bus: the wind, less any DC loads
    load_kw: float  # AC; in the diary, with the circuits that were shed put back
    held: bool  # the chargers held PV back, so there was at least that much
    mains: float = 0.0  # the share of the hour in which the grid could be used


Day = list[Hour | None]


class LearnedHistory(Struct):
    """Stored. A field may be added but never renamed."""

    days: list[Day] = field(default_factory=list)  # the oldest first; days that were not seen are left out
    today: Day = field(default_factory=lambda: [None] * 24)
    hour: int = 0  # the last that was written
    seen_s: float = 0.0  # and when
    doubted_s: tuple[float, float] | None = None  # when the clock was first and last caught out
    refuelled_s: float = 0.0
    lowest_fuel_pct: float | None = None  # since then
    taper_per_h: float | None = None  # the rate at which a nearly full battery fills the room that is left


def absorbing(battery: Battery, state: State) -> bool:
    return state.inputs.readings.get("battery_v", 0.0) > ABSORBING * battery.full_voltage_v


def glimpse(site: Site, state: State, limit_a: float) -> Hour | None:
    """Return the flows of this moment, under that charge limit. Only their sum has to be known."""
    flows, efficiency = state.flows, site.inverter.efficiency
    if flows.deficit_kw is None:
        return None
    pv_kw = flows.pv_kw or 0.0
    load_kw = max(0.0, flows.deficit_kw + pv_kw) * efficiency if flows.load_kw is None else flows.load_kw
    other_kw = load_kw / efficiency - pv_kw - flows.deficit_kw
    held = (
        flows.net_kw is None
        or flows.net_kw > CURTAILING_RATIO * limit_a * flows.kw_per_a - HELD_KW
        or absorbing(site.battery, state)
    )
    return Hour(pv_kw, other_kw, load_kw, held, 1.0 if state.grid.dependable else 0.0)


def _mean(moments: list[Hour]) -> Hour:
    pv_kw, other_kw, load_kw, held, mains = (
        round(sum(column) / len(moments), 3) for column in zip(*map(astuple, moments), strict=True)
    )
    return Hour(pv_kw, other_kw, load_kw, held > HELD_SHARE, mains)


class Diary:
    def __init__(self, site: Site, learned: LearnedHistory) -> None:
        self._site, self.learned = site, learned
        self.edition = 0  # moves whenever the past days change
        self.latest: Hour | None = None
        self._before: Now | None = None
        self._limit_a = site.battery.max_charge_a
        self._moments: list[Hour] = []  # of the hour in progress

    def trusts_clock(self, now: Now) -> bool:
        doubted_s = self.learned.doubted_s
        return now.hour is not None and (doubted_s is None or now.s - doubted_s[1] > DOUBT_S)

    def watch(self, state: State, now: Now) -> None:
        """Take in one tick."""
        before, self._before = self._before, now
        if now.hour is None:
            self._moments.clear()
        elif before is None or before.hour is None:
            self._turn_to(int(now.hour), now)
        elif int(now.hour) != int(before.hour):
            if abs((now.hour - before.hour - (now.s - before.s) / 3600 + 12) % 24 - 12) > JUMP_H:
                self._doubt(now)
            self._close_hour(before)
            self._turn_to(int(now.hour), now)
        # The readings were taken under the last tick's limit.
        limit_a = state.limits.charge_a
        self.latest = glimpse(self._site, state, limit_a if limit_a < self._limit_a else self._limit_a)
        self._limit_a = limit_a
        if moment := self.latest:
            if off := state.shedding.off:
                moment = replace(moment, load_kw=moment.load_kw / max(0.1, remaining_share(self._site, (), off)))
            self._moments.append(moment)

    def before(self, hour: int) -> Day:
        """Return the 24 hours before that one of today. The hour in progress counts as it has been so far."""
        today = self.learned.today.copy()
        today[self.learned.hour] = _mean(self._moments) if self._moments else None
        return self.learned.days[-1][hour:] + today[:hour]

    def _close_hour(self, now: Now) -> None:
        moments, self._moments = self._moments, []
        if len(moments) * now.tick_s < FEWEST_S:
            return
        hour = _mean(moments)
        if self._sun_at_night(hour.pv_kw):
            self._doubt(now)
        if self.trusts_clock(now):
            self.learned.today[self.learned.hour] = hour

    def _turn_to(self, hour: int, now: Now) -> None:
        learned = self.learned
        if hour < learned.hour - 1 or now.s - learned.seen_s > 86400:
            if sum(each is not None for each in learned.today) >= FEWEST_HOURS:
                learned.days = [*learned.days, learned.today][-KEPT_DAYS:]
                self.edition += 1
            learned.today = [None] * 24
        learned.hour, learned.seen_s = hour, now.s

    def _sun_at_night(self, pv_kw: float) -> bool:
        """Return whether the sun shone in an hour that has always been deep in the night."""
        pv, learned = self._site.pv, self.learned
        if pv is None or pv_kw <= DAY_RATIO * pv.rated_kw or not learned.days:
            return False
        nearby = (day[(learned.hour + away) % 24] for day in learned.days[:-8:-1] for away in (0, -1, 1))
        return all(each is not None and each.pv_kw < NIGHT_RATIO * pv.rated_kw for each in nearby)

    def _doubt(self, now: Now) -> None:
        learned = self.learned
        first_s = now.s if learned.doubted_s is None or self.trusts_clock(now) else learned.doubted_s[0]
        learned.today, learned.doubted_s = [None] * 24, (first_s, now.s)
        if now.s - first_s > RELEARN_S:
            learned.days, learned.doubted_s = [], None
            self.edition += 1
