"""The state of charge: a device's word, checked against voltage and current, or else our own count."""

from itertools import pairwise
from math import inf, sqrt

from msgspec import Struct

from controller.config.site import Battery, NeedName, Site
from controller.core.inputs.power_balance import Balance
from controller.core.inputs.validation import SOC, SOC_MOVED_PCT, Readings, Sight, origin
from controller.core.values import LONG_STEP_S, Event, Now

JUMP_PCT = 10.0
SAG_NEEDS: tuple[NeedName, ...] = ("voltage", "cell")
STUCK_PCT = 10.0  # counted while the reported SOC stands still
HEALTHY_PCT = 70.0  # a SOC that cannot go with a low voltage
SPENT_GUESS_PCT = 30.0  # what a spent lead-acid battery can pass for, once it has rested
FULL_PCT = 99.5
UNPROVEN_PCT = 99  # a count stops here, so that charging goes on until the voltage shows a full battery
NEARLY_FULL_PCT = 97.0
TAIL_RATE = 0.01  # of the capacity, per hour
TAIL_S = 600
GUESS_AFTER_S = 120  # a BMS gets this long to wake before the voltage is asked
# Resting voltage as a share of the nominal, against SOC. Rough, and LiFePO4 errs low on its plateau.
RESTING = {
    "lead-acid": ((0.95, 0), (1.06, 95)),
    "lifepo4": ((0.94, 5), (1.0, 10), (1.02, 25), (1.035, 50), (1.06, 70)),
}


class Charge(Struct, frozen=True, gc=False):
    soc_pct: float | None = None
    estimated: bool = False
    counted_pct: float | None = None  # from the last anchor
    known_s: float = 0.0  # when the SOC was last known
    full_s: float = 0.0  # when the battery was last full
    anchor_pct: float | None = None  # the reported SOC when it last moved
    odd: str | None = None  # a sign that is waiting to be confirmed
    odd_s: float = 0.0
    doubted: dict[str, float] = {}  # by source, the SOC at which it was caught out


def follow_charge(site: Site, was: Charge, sight: Sight, flows: Balance, now: Now, events: list[Event]) -> Charge:
    battery, counted = site.battery, was.counted_pct
    if counted is not None and was.soc_pct is not None and flows.net_kw is not None:
        since_s, longest_s = now.s - was.known_s, site.control.stale_after_s + now.tick_s
        counted = _count(battery, counted, flows.net_kw, since_s if since_s < longest_s else longest_s)
    doubted = was.doubted and {
        source: pct for source, pct in was.doubted.items() if SOC not in sight.believed.get(source, ())
    }
    reported = sight.readings.get(SOC)
    if reported is None:
        return _estimate(site, was, counted, doubted, sight.readings, flows, now)

    soc_pct, anchor, odd = reported, was.anchor_pct, None
    if now.tick_s >= LONG_STEP_S:
        anchor = counted = reported
    elif anchor is None or counted is None or was.soc_pct is None:
        anchor, counted, odd = reported, reported, "first"
    elif abs(reported - was.soc_pct) > JUMP_PCT + abs(counted - (was.counted_pct or 0.0)):
        # A gauge's first word has nothing to bear it out, so a low one is not held against the next.
        woke_low = was.odd == "first" and reported > was.soc_pct
        if woke_low or _confirmed(was, "jump", site.control.soc_jump_confirm_s, now):
            if reported > was.soc_pct and _spent(battery, was.soc_pct, sight.readings, flows):
                return _doubt(site, was, sight, counted, now)
            events.append(Event("soc_jump", f"The battery's charge jumped from {was.soc_pct:.0f} to {reported:.0f} %."))
            anchor = counted = reported
        else:
            soc_pct, odd = was.soc_pct, "jump"
    elif abs(reported - anchor) >= SOC_MOVED_PCT:
        anchor = counted = reported
    elif abs(counted - anchor) > STUCK_PCT:
        return _doubt(site, was, sight, counted, now)
    elif was.odd == "first" and not _confirmed(was, "first", site.control.stale_after_s, now):
        odd = "first"
    if soc_pct > HEALTHY_PCT and odd != "jump" and (most_pct := flat_pct(battery, sight.readings, flows)) is not None:
        if _confirmed(was, "sag", _sag_s(site), now):
            return _doubt(site, was, sight, most_pct, now)
        odd = "sag"
    elif soc_pct < HEALTHY_PCT and odd != "jump" and _brimming(battery, sight.readings, flows):
        if _confirmed(was, "tail", TAIL_S, now):  # no count could expose this gauge, and the engine would never stop
            return _doubt(site, was, sight, 100.0, now)
        odd = "tail"
    full = soc_pct >= FULL_PCT or (soc_pct >= NEARLY_FULL_PCT and _tailing_off(battery, sight.readings, flows))
    full_s, odd_s = now.s if full else was.full_s, was.odd_s if was.odd == odd else now.s
    return Charge(soc_pct, False, counted, now.s, full_s, anchor, odd, odd_s, doubted)


def _estimate(
    site: Site,
    was: Charge,
    counted: float | None,
    doubted: dict[str, float],
    readings: Readings,
    flows: Balance,
    now: Now,
) -> Charge:
    battery, volts = site.battery, readings.get("battery_v")
    if was.soc_pct is None and now.lasted(was.known_s, site.control.blind_after_s):
        counted = None  # too much has flowed uncounted
    if counted is None and volts is not None and now.lasted(was.known_s, GUESS_AFTER_S):
        counted = _guess_pct(battery, volts, flows)
    # With no sight of the battery itself, nothing could ever put a count right.
    if counted is None or flows.net_kw is None or (volts is None and flows.battery_kw is None):
        return Charge(None, False, counted, was.known_s, was.full_s, doubted=doubted)

    odd, full_s = None, was.full_s
    if (most_pct := flat_pct(battery, readings, flows)) is not None:
        odd = "sag"
        if _confirmed(was, odd, _sag_s(site), now):
            counted = min(counted, most_pct)
    elif _tailing_off(battery, readings, flows):
        odd = "tail"
        if _confirmed(was, odd, TAIL_S, now):
            counted, full_s = 100.0, now.s
    if full_s < now.s:
        counted = min(counted, max(UNPROVEN_PCT, was.counted_pct or 0.0))
    return Charge(counted, True, counted, now.s, full_s, None, odd, _since(was, odd, now), doubted)


def _doubt(site: Site, was: Charge, sight: Sight, soc_pct: float, now: Now) -> Charge:
    doubted = was.doubted | dict.fromkeys(origin(site, sight, SOC), sight.readings[SOC])
    return Charge(soc_pct, True, soc_pct, now.s, was.full_s, doubted=doubted)


def _count(battery: Battery, soc_pct: float, kw: float, seconds: float) -> float:
    one_way = sqrt(battery.round_trip_efficiency)
    soc_pct += (kw * one_way if kw > 0.0 else kw / one_way) * seconds / 36.0 / battery.capacity_kwh
    return 0.0 if soc_pct < 0.0 else 100.0 if soc_pct > 100.0 else soc_pct


def _tailing_off(battery: Battery, readings: Readings, flows: Balance) -> bool:
    """Return whether the battery takes only a trickle at its charging voltage, as a full one does."""
    trickle = flows.net_kw is not None and flows.net_kw < TAIL_RATE * battery.capacity_kwh
    return trickle and readings.get("battery_v", -inf) >= battery.full_voltage_v


def _spent(battery: Battery, soc_pct: float, readings: Readings, flows: Balance) -> bool:
    """Return whether the voltage bears out an empty battery. One that gives nothing no longer sags."""
    volts = readings.get("battery_v")
    if battery.chemistry != "lead-acid" or soc_pct > battery.empty_pct or volts is None:
        return False
    return _guess_pct(battery, volts, flows) < SPENT_GUESS_PCT


def _brimming(battery: Battery, readings: Readings, flows: Balance) -> bool:
    """Return whether it tails off on charge. A BMS that has shut the chargers out would look the same."""
    charging = (flows.net_kw or 0.0) >= 0.0
    return charging and _tailing_off(battery, readings, flows) and readings.get("bms_charge_allowed") != 0


def flat_pct(battery: Battery, readings: Readings, flows: Balance) -> float | None:
    """Return the most that the SOC can be, if a low voltage or a low cell shows a flat battery."""
    volts = readings.get("battery_v", inf)
    if volts >= battery.low_voltage_v and readings.get("cell_min_v", inf) >= battery.low_cell_v:
        return None
    if flows.net_kw is not None and -flows.net_kw > battery.max_discharge_a * flows.kw_per_a:
        return None  # such a current would pull down a healthy one
    return min(battery.soc_min_pct, _guess_pct(battery, volts, flows))


def _sag_s(site: Site) -> float:
    """Return how long a sag must last. The engine that it calls would hide it, so no longer than the call takes."""
    confirm_s, engine = site.control.soc_jump_confirm_s, site.generator
    if engine is None:
        return confirm_s
    return min(confirm_s, *(engine.start_delays_s.get(need, engine.start_delay_s) for need in SAG_NEEDS))


def _guess_pct(battery: Battery, volts: float, flows: Balance) -> float:
    # Charging lifts the voltage by about 2.5 % at a tenth of the capacity, and a load lowers it as much.
    share = volts / battery.nominal_v - 0.25 * (flows.net_kw or 0.0) / battery.capacity_kwh
    curve = RESTING[battery.chemistry]
    for (low, low_pct), (high, high_pct) in pairwise(curve):
        if share < high:
            return low_pct + (high_pct - low_pct) * max(0.0, share - low) / (high - low)
    return curve[-1][1]


def _since(was: Charge, odd: str | None, now: Now) -> float:
    return was.odd_s if was.odd == odd else now.s


def _confirmed(was: Charge, odd: str, timer_s: float, now: Now) -> bool:
    return now.lasted(_since(was, odd, now), timer_s)
