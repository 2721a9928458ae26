"""Which circuits are on? The lowest go first and come back last, one at a time. Critical ones never go."""

from enum import Enum, auto
from math import inf

from msgspec import Struct
from msgspec.structs import replace

from controller.config.site import Load, Site
from controller.core.battery.autonomy import energy_above_kwh
from controller.core.context import Situation
from controller.core.debounce import Switch
from controller.core.generator.feedback import output_kw
from controller.core.inputs.power_balance import relief_kw
from controller.core.values import Event

RESTORE_BAND_PCT = 5
RESTORE_HEADROOM = 0.9
RELAPSE_S = 1800  # a circuit that must go again within this waits twice as long the next time
LONGEST_WAIT_S = 4 * 3600
BLIND_ESSENTIAL_S = 3600  # with no SOC and no engine, an essential circuit is carried this long


class Diesel(Enum):
    """What the loads may expect of the engine."""

    GIVING = auto()
    FLAGGING = auto()  # it gives, but less than its plate says
    COMING = auto()  # or would, if it were called
    LATER = auto()  # it rests, or the site has none
    GONE = auto()
    MISSED = auto()  # gone, and wanted


COMING = Diesel.COMING  # a member is slow to look up, and most steps ask for this one


class Shedding(Struct, frozen=True, gc=False):
    off: tuple[str, ...] = ()
    strain: Switch = Switch()
    ease: Switch = Switch()
    restored_s: float | None = None
    wait_s: float = 0.0  # before a restore, where longer than the site's delay
    sagged_at_pct: float = 0.0  # the SOC at which the voltage gave way, which a rebound does not undo


def follow_shedding(was: Shedding, at: Situation, diesel: Diesel, events: list[Event]) -> Shedding:
    settled = was.strain.turning_s is None and was.ease.turning_s is None and not was.ease.on
    if diesel is COMING and settled and not (was.off or at.plan.rationed):
        return was
    site, now = at.site, at.now
    on = [load for load in site.sheddable if load.name not in was.off]
    strain = _strain(at, diesel, on[0], 0.0) if on else None
    if strain:
        strained = was.strain.follow(True, now, site.control.shed_delay_s)
        if not strained.on:
            return replace(was, strain=strained, ease=Switch())
        return _shed(was, at, diesel, on, strain, events)

    last = next((load for load in reversed(site.sheddable) if load.name in was.off), None)
    easy = last is not None and _has_room(was, at, diesel, last)
    ease = was.ease.follow(easy, now, max(was.wait_s, site.control.restore_delay_s))
    if last is not None and ease.on:
        events.append(Event("load_restored", f'"{last.name}" is switched on again.'))
        off = tuple(name for name in was.off if name != last.name)
        return Shedding(off, restored_s=now.s, wait_s=was.wait_s, sagged_at_pct=was.sagged_at_pct if off else 0.0)
    return was if ease is was.ease and was.strain.turning_s is None else replace(was, strain=Switch(), ease=ease)


def kept_share(site: Site, before: tuple[str, ...], after: tuple[str, ...]) -> float:
    """Return the share of the present load that stays on, going by the circuits' ratings."""
    return 1.0 if after is before else min(1.0, _connected_kw(site, after) / _connected_kw(site, before))


def _connected_kw(site: Site, off: tuple[str, ...]) -> float:
    return sum(load.rated_kw for load in site.loads if load.name not in off) or 1e-9


def _shed(was: Shedding, at: Situation, diesel: Diesel, on: list[Load], strain: str, events: list[Event]) -> Shedding:
    site, now, off = at.site, at.now, was.off
    why = strain
    for load, following in zip(on, [*on[1:], None], strict=True):
        off += (load.name,)
        events.append(Event("load_shed", f'"{load.name}" is switched off, because {why}.'))
        # A real tick sheds one and looks again. A long step has no second look, and must estimate.
        freed_kw = (at.flows.load_kw or 0.0) * (1 - kept_share(site, was.off, off))
        if following is None or now.rounded(site.control.shed_delay_s):
            break
        if not (why := _strain(at, diesel, following, -freed_kw) or ""):
            break
    wait_s = was.wait_s if was.off else 0.0
    if was.restored_s is not None and now.s - was.restored_s < RELAPSE_S + was.wait_s:
        wait_s = min(LONGEST_WAIT_S, 2 * max(was.wait_s, site.control.restore_delay_s))
    sagged_at_pct = (at.charge.soc_pct or 0.0) if _sagging(at) else was.sagged_at_pct
    return Shedding(off, wait_s=wait_s, sagged_at_pct=sagged_at_pct)


def _strain(at: Situation, diesel: Diesel, load: Load, change_kw: float) -> str | None:
    """Return why this circuit should go, with the AC load changed by that much."""
    if at.plan.rationed and _rationed(at, load, 0.0):
        return "the diesel must last until the next delivery"
    if diesel is Diesel.COMING:
        return None
    if change_kw == 0 and at.readings.get("inverter_overload"):
        return "the inverter is overloaded"
    if _inverter_kw(at, diesel, change_kw) > at.site.inverter.rated_kw:
        return "the load is too much for the inverter"
    drain_kw, soc_pct = _drain_kw(at, diesel, change_kw), at.charge.soc_pct
    # An empty battery gives nothing, so there only a surplus shows that the load is being carried.
    empty = soc_pct is not None and soc_pct <= at.site.battery.empty_pct
    if drain_kw is not None and drain_kw <= (-1e-9 if empty else 1e-9):
        return None
    if drain_kw is not None and drain_kw > at.discharge_kw + 1e-9:
        return "the battery cannot give so much"
    if _sagging(at):
        return "the battery's voltage is low"
    if soc_pct is None:
        alone = diesel in (Diesel.GONE, Diesel.MISSED) or at.site.generator is None
        spared = load.priority == "essential" and not at.now.lasted(at.charge.known_s, BLIND_ESSENTIAL_S)
        stretch = at.blind and alone and not spared
    else:
        left_kwh = energy_above_kwh(at.site.battery, soc_pct, _level_pct(at, diesel, load))
        stretch = left_kwh < (drain_kw or 0.0) * at.now.tick_s / 3600 - 1e-9
    return "the battery must be saved for the critical loads" if stretch else None


def _has_room(was: Shedding, at: Situation, diesel: Diesel, load: Load) -> bool:
    site, soc_pct = at.site, at.charge.soc_pct
    if _rationed(at, load, RESTORE_BAND_PCT):
        return False
    # Where the connected circuits draw more than their ratings, so will this one.
    added_kw = load.rated_kw * max(1.0, (at.flows.load_kw or 0.0) / max(_connected_kw(site, was.off), load.rated_kw))
    if diesel is Diesel.COMING and not at.mains_kw:
        # A sound engine stands behind the battery, and will be called if this proves too much.
        return (
            soc_pct is not None and soc_pct >= site.battery.soc_min_pct + site.dispatch.reserve_pct + RESTORE_BAND_PCT
        )
    drain_kw = _drain_kw(at, diesel, added_kw)
    if drain_kw is None or _strain(at, diesel, load, added_kw) or at.readings.get("inverter_overload"):
        return False
    if drain_kw <= 0:
        start_pct = site.battery.soc_min_pct + site.dispatch.reserve_pct
        return diesel is Diesel.GIVING or at.mains_kw > 0 or soc_pct is None or soc_pct >= start_pct
    level_pct = min(
        max(_level_pct(at, diesel, load), was.sagged_at_pct) + RESTORE_BAND_PCT, site.battery.soc_max_pct - 2
    )
    return soc_pct is not None and soc_pct >= level_pct and drain_kw <= RESTORE_HEADROOM * at.discharge_kw


def _rationed(at: Situation, load: Load, band_pct: float) -> bool:
    if at.mains_kw and at.beyond_mains_kw <= 0:
        return False
    return load.priority in at.plan.rationed and (at.charge.soc_pct or 0.0) < at.plan.ration_pct + band_pct


def _level_pct(at: Situation, diesel: Diesel, load: Load) -> float:
    """Return the SOC below which the battery no longer carries this circuit."""
    floor_pct, dispatch = at.site.battery.soc_min_pct, at.site.dispatch
    start_pct, gone = floor_pct + dispatch.reserve_pct, diesel in (Diesel.GONE, Diesel.MISSED)
    if load.priority == "essential":
        return start_pct if gone else floor_pct
    if gone:
        return dispatch.stop_soc_pct if diesel is Diesel.MISSED else (start_pct + dispatch.stop_soc_pct) / 2
    return floor_pct + dispatch.reserve_pct / 2 if at.site.generator else start_pct


def _engine_kw(at: Situation, diesel: Diesel) -> float:
    if diesel is Diesel.FLAGGING:
        return output_kw(at) or 0.0
    return at.site.generator.rated_kw if at.site.generator and diesel is Diesel.GIVING else 0.0


def _inverter_kw(at: Situation, diesel: Diesel, change_kw: float) -> float:
    return (at.flows.load_kw or 0.0) + change_kw - _engine_kw(at, diesel) - at.mains_kw


def _drain_kw(at: Situation, diesel: Diesel, change_kw: float) -> float | None:
    """Return what the battery would give, with the engine and the mains doing their best and the AC load changed."""
    flows, inverter = at.flows, at.site.inverter
    extra_kw, deficit_kw = change_kw / inverter.efficiency, flows.worst_deficit_kw
    if diesel is not Diesel.GIVING and diesel is not Diesel.FLAGGING and not at.mains_kw:
        return None if deficit_kw is None else deficit_kw + extra_kw
    if deficit_kw is None or flows.load_kw is None:
        return None if flows.net_kw is None else extra_kw - flows.net_kw
    ac_kw = _engine_kw(at, diesel) + at.mains_kw
    return deficit_kw + extra_kw - relief_kw(inverter, ac_kw, flows.load_kw + change_kw)


def _sagging(at: Situation) -> bool:
    battery, read = at.site.battery, at.readings.get
    return read("battery_v", inf) < battery.low_voltage_v or read("cell_min_v", inf) < battery.low_cell_v
