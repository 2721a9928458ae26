"""Which SOC is used: a device's report while it passes the checks, or else the controller's own."""

from math import inf

from msgspec import field
from msgspec.structs import replace

from controller.config.site import Site, StartCondition
from controller.core.battery.chemistry import CHEMISTRIES
from controller.core.battery.soc_filter import (
    HIGHEST_PCT,
    RESPONDS_PCT,
    SocFilter,
    counted_pct,
    restarted,
    update_filter,
)
from controller.core.battery.voltage import low_voltage_soc_pct, rate_pct_per_h, soc_from_voltage_pct
from controller.core.frozen import Frozen
from controller.core.inputs.power_balance import PowerBalance
from controller.core.inputs.validation import SOC, Readings, ValidatedReadings, sources_of
from controller.core.values import Event, Now

JUMP_PCT = 10.0
MOVED_PCT = 3.0
STUCK_PCT = 10.0  # counted while the reported SOC does not move
STUCK_MEMORY_S = 86400  # so that self-discharge, or a shunt's offset, never adds up to that
DRIFT_PCT, DRIFT_ERRORS = 20.0, 3.0  # the two SOCs may differ by this, plus so many times the filter's error
UNCHECKED_DRIFT_PCT = 25.0  # where no voltage corrects our own
DRIFT_S = 1800
AGREES_PCT = 10.0
FOLLOW_S = 12 * 3600  # with no voltage to go by, the count follows an accepted report this slowly
WELL_CHARGED_PCT = 70.0  # a SOC above this cannot go with a low voltage, nor one below it with a full battery
RESTED_EMPTY_PCT = 30.0  # what the voltage of an empty lead-acid battery can suggest, once it has rested
FULL_PCT = 99.5
NEARLY_FULL_PCT = 90.0
VOLTAGE_GUESS_AFTER_S = 120  # a BMS gets this long to wake before the voltage is used
LOW_VOLTAGE_CONDITIONS: tuple[StartCondition, ...] = ("voltage", "cell")

# What can wait to be confirmed. These values are stored.
FIRST_REPORT, JUMP, LOW_VOLTAGE, DRIFT = "first", "jump", "sag", "drift"


class SocEstimate(Frozen, frozen=True, kw_only=True):
    pct: float | None = field(default=None, name="soc_pct")
    estimated: bool = False  # it is the controller's own, and not a device's report
    own: SocFilter = SocFilter()  # kept at all times
    known_s: float = 0.0  # when the SOC was last known
    last_full_s: float = field(default=0.0, name="full_s")
    anchor_pct: float | None = None  # the reported SOC when it last moved
    counted_pct: float | None = None  # the anchor, plus the coulomb count since then
    pending_anomaly: str | None = field(default=None, name="odd")
    anomaly_since_s: float = field(default=0.0, name="odd_s")
    disputed: bool = False  # the report is far below our own SOC. It is still used, as the safer of the two
    rejected: dict[str, float] = field(default_factory=dict, name="doubted")  # by source, its report when it last moved


class Evidence(Frozen, frozen=True):
    """What the checks look at."""

    site: Site
    previous: SocEstimate
    own: SocFilter
    change_pct: float  # counted in this tick
    readings: Readings
    flows: PowerBalance
    now: Now

    def since_s(self, anomaly: str | None) -> float:
        return self.previous.anomaly_since_s if self.previous.pending_anomaly == anomaly else self.now.s

    def confirms(self, anomaly: str, timer_s: float) -> bool:
        return self.now.lasted(self.since_s(anomaly), timer_s)


class Verdict(Frozen, frozen=True):
    """What a check makes of the reported SOC."""

    pct: float  # the SOC to use
    counted_pct: float
    anchor_pct: float | None  # None if the report is rejected
    anomaly: str | None = None
    afresh: bool = False  # the report does not follow from the last one


def _accept(reported_pct: float, anomaly: str | None = None, afresh: bool = False) -> Verdict:
    return Verdict(reported_pct, reported_pct, anchor_pct=reported_pct, anomaly=anomaly, afresh=afresh)


def _reject(true_pct: float) -> Verdict:
    return Verdict(true_pct, true_pct, anchor_pct=None)


def update_soc(
    site: Site,
    previous: SocEstimate,
    inputs: ValidatedReadings,
    flows: PowerBalance,
    near_maximum: bool,
    now: Now,
    events: list[Event],
) -> SocEstimate:
    """Keep the controller's own SOC, and check any reported SOC against it.

    A report is rejected if it sticks, jumps up or drifts up, or if the voltage contradicts it. It then stays
    rejected until a full charge. One that slides down is only disputed, because our own SOC may be the wrong one.
    """
    if near_maximum and _may_be_held_back(site, inputs.readings):
        previous = replace(previous, own=replace(previous.own, full_progress=0.0))
    evidence = _gather(site, previous, inputs.readings, flows, now)
    rejected = previous.rejected and _still_rejected(evidence, inputs)
    if (reported_pct := inputs.readings.get(SOC)) is None:
        return _use_own(_after_recovery(evidence, inputs, rejected), rejected)

    verdict = _check_against_count(evidence, reported_pct, events)
    if verdict.anchor_pct is not None and verdict.anomaly != JUMP:
        verdict = _check_against_battery(evidence, verdict)
    if verdict.anchor_pct is None:
        rejected = rejected | dict.fromkeys(sources_of(site, inputs.accepted, SOC), reported_pct)
        return _own_soc(evidence, replace(evidence.own, pct=verdict.pct), rejected)
    own = _follow_report(evidence, verdict)
    return SocEstimate(
        pct=verdict.pct,
        own=own,
        known_s=now.s,
        last_full_s=now.s if _is_full(own, verdict.pct) else previous.last_full_s,
        anchor_pct=verdict.anchor_pct,
        counted_pct=verdict.counted_pct,
        pending_anomaly=verdict.anomaly,
        anomaly_since_s=evidence.since_s(verdict.anomaly),
        disputed=_disputed(evidence, verdict),
        rejected=rejected,
    )


def without_verdicts(soc: SocEstimate) -> SocEstimate:
    """A voltage or a current has proved stuck. So what was concluded from it is withdrawn."""
    own = replace(soc.own, full_progress=0.0, flowed_while_still_pct=RESPONDS_PCT, still_v=None)
    return SocEstimate(pct=soc.pct, own=restarted(own, soc.pct), known_s=soc.known_s, last_full_s=soc.last_full_s)


def _may_be_held_back(site: Site, readings: Readings) -> bool:
    """At a maximum SOC below 100 %, our own limit makes the current small. That must not pass for float."""
    return site.battery.soc_max_pct < 100.0 and readings.get("battery_v", 0.0) < site.battery.full_voltage_v


def _gather(site: Site, previous: SocEstimate, readings: Readings, flows: PowerBalance, now: Now) -> Evidence:
    own, gap_s = previous.own, now.s - previous.known_s
    if previous.pct is None and now.lasted(previous.known_s, site.control.blind_after_s):
        own = restarted(own, None)  # too much has flowed uncounted
    if flows.net_kw is None:
        return Evidence(site, previous, own, 0.0, readings, flows, now)
    seconds = 0.0 if previous.pct is None else min(gap_s, site.control.stale_after_s + now.tick_s)
    rate = rate_pct_per_h(site.battery, flows)
    change_pct = counted_pct(site.battery, own, rate, seconds)
    own = update_filter(own, site.battery, readings, rate, change_pct, seconds)
    return Evidence(site, previous, own, change_pct, readings, flows, now)


def _still_rejected(evidence: Evidence, inputs: ValidatedReadings) -> dict[str, float]:
    """Return each source that has not recovered, with its report when that last moved."""
    rejected = {}
    for source, false_pct in evidence.previous.rejected.items():
        if (reported_pct := inputs.last_reported(source, SOC)) is None:
            rejected[source] = false_pct
        elif not _recovered(evidence.own, reported_pct, abs(reported_pct - false_pct)):
            rejected[source] = reported_pct if abs(reported_pct - false_pct) >= MOVED_PCT else false_pct
    return rejected


def _recovered(own: SocFilter, reported_pct: float, moved_pct: float) -> bool:
    """A full charge puts a battery monitor right. With no voltage to show one, it must jump, or move and agree."""
    if own.voltage_responds or own.full:
        return own.full and reported_pct >= NEARLY_FULL_PCT
    agrees = own.pct is None or abs(reported_pct - own.pct) < DRIFT_PCT
    return moved_pct > JUMP_PCT + MOVED_PCT or (agrees and (moved_pct >= MOVED_PCT or (own.pct or 0.0) >= HIGHEST_PCT))


def _after_recovery(evidence: Evidence, inputs: ValidatedReadings, rejected: dict[str, float]) -> Evidence:
    """With no voltage, our own SOC is no better than the false report that it began from."""
    for source in evidence.previous.rejected:
        if source not in rejected and not (evidence.own.voltage_responds or evidence.own.full):
            return replace(evidence, own=restarted(evidence.own, inputs.last_reported(source, SOC)))
    return evidence


def _check_against_count(evidence: Evidence, reported_pct: float, events: list[Event]) -> Verdict:
    """Catch a reported SOC that jumps, or that stands still while charge flows."""
    previous = evidence.previous
    if previous.anchor_pct is None or previous.counted_pct is None or previous.pct is None:
        # Our own SOC may have begun from the report that was rejected.
        return _accept(reported_pct, FIRST_REPORT, afresh=bool(previous.rejected) or not previous.estimated)
    forgotten_pct = (previous.counted_pct - previous.anchor_pct) * evidence.now.tick_s / STUCK_MEMORY_S
    counted = min(max(previous.counted_pct + evidence.change_pct - forgotten_pct, 0.0), 100.0)
    if abs(reported_pct - previous.pct) > JUMP_PCT + abs(evidence.change_pct):
        return _check_jump(evidence, reported_pct, Verdict(previous.pct, counted, previous.anchor_pct, JUMP), events)
    if abs(reported_pct - previous.anchor_pct) >= MOVED_PCT:
        return _accept(reported_pct)
    if abs(counted - previous.anchor_pct) > STUCK_PCT:
        return _reject(_own_pct(evidence.own, counted))
    return Verdict(reported_pct, counted, previous.anchor_pct, FIRST_REPORT if _just_woke(evidence) else None)


def _own_pct(own: SocFilter, counted: float) -> float:
    return own.pct if own.voltage_responds and own.pct is not None else counted


def _just_woke(evidence: Evidence) -> bool:
    waking = evidence.previous.pending_anomaly == FIRST_REPORT
    return waking and not evidence.confirms(FIRST_REPORT, evidence.site.control.stale_after_s)


def _check_jump(evidence: Evidence, reported_pct: float, unchanged: Verdict, events: list[Event]) -> Verdict:
    """A jump down is the safe error, so it is accepted. A jump up must fit the voltage."""
    upward = reported_pct > unchanged.pct
    # Nothing confirms a monitor's first report, so a low one does not delay the next.
    woke_low = upward and evidence.previous.pending_anomaly == FIRST_REPORT
    if not (woke_low or evidence.confirms(JUMP, evidence.site.control.soc_jump_confirm_s)):
        return unchanged
    if upward and _jump_is_false(evidence, unchanged.pct, reported_pct):
        return _reject(_own_pct(evidence.own, unchanged.counted_pct))
    events.append(Event("soc_jump", f"The battery's charge jumped from {unchanged.pct:.0f} to {reported_pct:.0f} %."))
    return _accept(reported_pct, afresh=True)


def _jump_is_false(evidence: Evidence, from_pct: float, reported_pct: float) -> bool:
    own, battery = evidence.own, evidence.site.battery
    if _voltage_confirms_empty(evidence, from_pct) or _too_far(own, reported_pct, checked=True):
        return True
    # A monitor goes to 100 % by itself only at a charging voltage. Otherwise it has been reset.
    below_float = evidence.readings.get("battery_v", inf) < CHEMISTRIES[battery.chemistry].float_v * battery.cells
    return reported_pct >= FULL_PCT and below_float and own.voltage_responds and (own.pct or 0.0) < 100.0 - DRIFT_PCT


def _voltage_confirms_empty(evidence: Evidence, soc_pct: float) -> bool:
    """An empty lead-acid battery that gives no current recovers to above its low voltage."""
    battery, readings = evidence.site.battery, evidence.readings
    if battery.chemistry != "lead-acid" or soc_pct > battery.empty_pct or "battery_v" not in readings:
        return False
    return soc_from_voltage_pct(battery, readings, evidence.flows) < RESTED_EMPTY_PCT


def _too_far(own: SocFilter, reported_pct: float, checked: bool = False) -> bool:
    """With `checked`, only an own SOC that the voltage has corrected counts."""
    if own.pct is None or abs(reported_pct - own.pct) <= DRIFT_PCT:
        return False
    if own.voltage_responds:
        return abs(reported_pct - own.pct) > DRIFT_PCT + DRIFT_ERRORS * own.error_pct
    return not checked and abs(reported_pct - own.pct) > UNCHECKED_DRIFT_PCT


def _check_against_battery(evidence: Evidence, verdict: Verdict) -> Verdict:
    """Catch a high SOC on a flat battery, a low SOC on a full one, and one that has drifted from our own."""
    own = evidence.own
    if own.full and verdict.pct < WELL_CHARGED_PCT:
        return _reject(100.0)
    if verdict.pct > WELL_CHARGED_PCT and (most_pct := _low_voltage_pct(evidence)) is not None:
        return _reject(most_pct) if _low_voltage_confirmed(evidence) else replace(verdict, anomaly=LOW_VOLTAGE)
    return _check_drift(evidence, verdict)


def _check_drift(evidence: Evidence, verdict: Verdict) -> Verdict:
    own = evidence.own
    if own.pct is None or verdict.afresh or evidence.flows.net_kw is None or not _too_far(own, verdict.pct):
        return verdict
    too_high = verdict.pct > own.pct and evidence.confirms(DRIFT, DRIFT_S)
    return _reject(own.pct) if too_high else replace(verdict, anomaly=DRIFT)


def _disputed(evidence: Evidence, verdict: Verdict) -> bool:
    if evidence.previous.disputed:
        return (evidence.own.pct or 0.0) - verdict.pct > AGREES_PCT
    return verdict.anomaly == DRIFT and evidence.confirms(DRIFT, DRIFT_S)


def _low_voltage_pct(evidence: Evidence) -> float | None:
    return low_voltage_soc_pct(evidence.site.battery, evidence.readings, evidence.flows)


def _low_voltage_confirmed(evidence: Evidence) -> bool:
    """The generator that a low voltage starts would hide it. So wait no longer than the start delay."""
    confirm_s, generator = evidence.site.control.soc_jump_confirm_s, evidence.site.generator
    delays_s = map(generator.delay_for_s, LOW_VOLTAGE_CONDITIONS) if generator else ()
    return evidence.confirms(LOW_VOLTAGE, min([confirm_s, *delays_s]))


def _follow_report(evidence: Evidence, verdict: Verdict) -> SocFilter:
    """An accepted report gives our own SOC its start. After that it is followed only where no voltage helps."""
    own = evidence.own
    if own.pct is None or evidence.flows.net_kw is None or (verdict.afresh and not own.voltage_responds):
        return restarted(own, verdict.pct)
    if own.voltage_responds:
        return own
    return replace(own, pct=own.pct + (verdict.pct - own.pct) * evidence.now.tick_s / FOLLOW_S)


def _is_full(own: SocFilter, reported_pct: float) -> bool:
    """A report of 100 % counts only if our own SOC does not contradict it."""
    return own.full or (reported_pct >= FULL_PCT and (not own.voltage_responds or (own.pct or 0.0) >= HIGHEST_PCT))


def _use_own(evidence: Evidence, rejected: dict[str, float]) -> SocEstimate:
    """No device reports a SOC that can be accepted."""
    own, previous, readings = _with_first_guess(evidence), evidence.previous, evidence.readings
    # With no reading from the battery itself, nothing could ever correct a count.
    measured = "battery_v" in readings or evidence.flows.battery_kw is not None
    if own.pct is None or evidence.flows.net_kw is None or not measured:
        return SocEstimate(own=own, known_s=previous.known_s, last_full_s=previous.last_full_s, rejected=rejected)
    if (most_pct := _low_voltage_pct(evidence)) is None:
        return _own_soc(evidence, own, rejected)
    if _low_voltage_confirmed(evidence):
        own = replace(own, pct=min(own.pct, most_pct))
    return _own_soc(evidence, own, rejected, LOW_VOLTAGE)


def _with_first_guess(evidence: Evidence) -> SocFilter:
    own, previous = evidence.own, evidence.previous
    if previous.counted_pct is not None and not previous.estimated and previous.pct is not None:
        return own if own.voltage_responds else replace(own, pct=previous.counted_pct + evidence.change_pct)
    if (
        own.pct is None
        and "battery_v" in evidence.readings
        and evidence.now.lasted(previous.known_s, VOLTAGE_GUESS_AFTER_S)
    ):
        return restarted(own, soc_from_voltage_pct(evidence.site.battery, evidence.readings, evidence.flows))
    return own


def _own_soc(evidence: Evidence, own: SocFilter, rejected: dict[str, float], anomaly: str | None = None) -> SocEstimate:
    now = evidence.now
    return SocEstimate(
        pct=own.pct,
        estimated=True,
        own=own,
        known_s=now.s,
        last_full_s=now.s if own.full else evidence.previous.last_full_s,
        counted_pct=own.pct,
        pending_anomaly=anomaly,
        anomaly_since_s=evidence.since_s(anomaly),
        rejected=rejected,
    )
