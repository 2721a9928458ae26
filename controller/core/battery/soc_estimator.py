"""The state of charge: a device's report, checked against voltage and current, or else a coulomb count."""

from math import sqrt

from msgspec import field
from msgspec.structs import replace

from controller.config.site import Site, StartCondition
from controller.core.battery.voltage import at_tail_current, low_voltage_soc_pct, soc_from_voltage_pct
from controller.core.frozen import Frozen
from controller.core.inputs.power_balance import PowerBalance
from controller.core.inputs.validation import SOC, SOC_MOVED_PCT, Readings, ValidatedReadings, sources_of
from controller.core.values import Event, Now

JUMP_PCT = 10.0
STUCK_PCT = 10.0  # counted while the reported SOC does not move
WELL_CHARGED_PCT = 70.0  # a SOC above this cannot go with a low voltage, nor one below it with a tail current
RESTED_EMPTY_PCT = 30.0  # what the voltage of an empty lead-acid battery can suggest, once it has rested
FULL_PCT = 99.5
NEARLY_FULL_PCT = 97.0
HIGHEST_COUNT_PCT = 99  # a count stops here, so that charging goes on until the voltage shows a full battery
TAIL_S = 600
VOLTAGE_GUESS_AFTER_S = 120  # a BMS gets this long to wake before the voltage is used
LOW_VOLTAGE_CONDITIONS: tuple[StartCondition, ...] = ("voltage", "cell")

# What can wait to be confirmed. These values are stored.
FIRST_REPORT, JUMP, LOW_VOLTAGE, TAIL_CURRENT = "first", "jump", "sag", "tail"


class SocEstimate(Frozen, frozen=True, kw_only=True):
    pct: float | None = field(default=None, name="soc_pct")
    estimated: bool = False  # counted here, and not reported by a device
    counted_pct: float | None = None  # the coulomb count, from the anchor
    known_s: float = 0.0  # when the SOC was last known
    last_full_s: float = field(default=0.0, name="full_s")
    anchor_pct: float | None = None  # the reported SOC when it last moved
    pending_anomaly: str | None = field(default=None, name="odd")
    anomaly_since_s: float = field(default=0.0, name="odd_s")
    rejected: dict[str, float] = field(default_factory=dict, name="doubted")  # by source, the SOC that was false


class Evidence(Frozen, frozen=True):
    """What the checks look at."""

    site: Site
    previous: SocEstimate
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


def _accept(reported_pct: float, anomaly: str | None = None) -> Verdict:
    return Verdict(reported_pct, counted_pct=reported_pct, anchor_pct=reported_pct, anomaly=anomaly)


def _reject(true_pct: float) -> Verdict:
    return Verdict(true_pct, counted_pct=true_pct, anchor_pct=None)


def update_soc(
    site: Site, previous: SocEstimate, inputs: ValidatedReadings, flows: PowerBalance, now: Now, events: list[Event]
) -> SocEstimate:
    """Use the reported SOC while the coulomb count and the voltage agree with it. Otherwise use the count."""
    evidence = Evidence(site, previous, inputs.readings, flows, now)
    counted_pct = _coulomb_count_pct(evidence)
    if (reported_pct := inputs.readings.get(SOC)) is None:
        return replace(_estimate(evidence, counted_pct), rejected=_still_rejected(previous, inputs))

    verdict = _check_against_count(evidence, reported_pct, counted_pct, events)
    if verdict.anchor_pct is not None and verdict.anomaly != JUMP:
        verdict = _check_against_voltage(evidence, verdict)
    if verdict.anchor_pct is None:
        return SocEstimate(
            pct=verdict.pct,
            estimated=True,
            counted_pct=verdict.counted_pct,
            known_s=now.s,
            last_full_s=previous.last_full_s,
            rejected=previous.rejected | dict.fromkeys(sources_of(site, inputs.accepted, SOC), reported_pct),
        )
    return SocEstimate(
        pct=verdict.pct,
        counted_pct=verdict.counted_pct,
        known_s=now.s,
        last_full_s=now.s if _is_full(evidence, verdict.pct) else previous.last_full_s,
        anchor_pct=verdict.anchor_pct,
        pending_anomaly=verdict.anomaly,
        anomaly_since_s=evidence.since_s(verdict.anomaly),
        rejected=previous.rejected and _still_rejected(previous, inputs),
    )


def _still_rejected(previous: SocEstimate, inputs: ValidatedReadings) -> dict[str, float]:
    return {source: pct for source, pct in previous.rejected.items() if SOC not in inputs.accepted.get(source, ())}


def _coulomb_count_pct(evidence: Evidence) -> float | None:
    previous, battery, now, kw = evidence.previous, evidence.site.battery, evidence.now, evidence.flows.net_kw
    if previous.counted_pct is None or previous.pct is None or kw is None:
        return previous.counted_pct
    seconds = min(now.s - previous.known_s, evidence.site.control.stale_after_s + now.tick_s)
    one_way = sqrt(battery.round_trip_efficiency)
    pct = previous.counted_pct + (kw * one_way if kw > 0.0 else kw / one_way) * seconds / 36.0 / battery.capacity_kwh
    return min(max(pct, 0.0), 100.0)


def _check_against_count(
    evidence: Evidence, reported_pct: float, counted_pct: float | None, events: list[Event]
) -> Verdict:
    """Catch a reported SOC that jumps, or that stands still while charge flows."""
    previous = evidence.previous
    if previous.anchor_pct is None or counted_pct is None or previous.pct is None:
        return _accept(reported_pct, FIRST_REPORT)
    if abs(reported_pct - previous.pct) > JUMP_PCT + abs(counted_pct - (previous.counted_pct or 0.0)):
        unchanged = Verdict(previous.pct, counted_pct, previous.anchor_pct, JUMP)
        return _check_jump(evidence, reported_pct, unchanged, events)
    if abs(reported_pct - previous.anchor_pct) >= SOC_MOVED_PCT:
        return _accept(reported_pct)
    if abs(counted_pct - previous.anchor_pct) > STUCK_PCT:
        return _reject(counted_pct)
    return Verdict(reported_pct, counted_pct, previous.anchor_pct, FIRST_REPORT if _just_woke(evidence) else None)


def _just_woke(evidence: Evidence) -> bool:
    waking = evidence.previous.pending_anomaly == FIRST_REPORT
    return waking and not evidence.confirms(FIRST_REPORT, evidence.site.control.stale_after_s)


def _check_jump(evidence: Evidence, reported_pct: float, unchanged: Verdict, events: list[Event]) -> Verdict:
    upward = reported_pct > unchanged.pct
    # Nothing confirms a monitor's first report, so a low one does not delay the next.
    woke_low = upward and evidence.previous.pending_anomaly == FIRST_REPORT
    if not (woke_low or evidence.confirms(JUMP, evidence.site.control.soc_jump_confirm_s)):
        return unchanged
    if upward and _voltage_confirms_empty(evidence, unchanged.pct):
        return _reject(unchanged.counted_pct)
    events.append(Event("soc_jump", f"The battery's charge jumped from {unchanged.pct:.0f} to {reported_pct:.0f} %."))
    return _accept(reported_pct)


def _voltage_confirms_empty(evidence: Evidence, soc_pct: float) -> bool:
    """An empty lead-acid battery that gives no current recovers to above its low voltage."""
    battery, volts = evidence.site.battery, evidence.readings.get("battery_v")
    if battery.chemistry != "lead-acid" or soc_pct > battery.empty_pct or volts is None:
        return False
    return soc_from_voltage_pct(battery, volts, evidence.flows) < RESTED_EMPTY_PCT


def _check_against_voltage(evidence: Evidence, verdict: Verdict) -> Verdict:
    """Catch a high SOC on a flat battery, and a low SOC on a full one, for which the generator would never stop."""
    if verdict.pct > WELL_CHARGED_PCT:
        most_pct = low_voltage_soc_pct(evidence.site.battery, evidence.readings, evidence.flows)
        if most_pct is not None:
            confirmed = evidence.confirms(LOW_VOLTAGE, _low_voltage_confirm_s(evidence.site))
            return _reject(most_pct) if confirmed else replace(verdict, anomaly=LOW_VOLTAGE)
    elif verdict.pct < WELL_CHARGED_PCT and _charging_at_tail_current(evidence):
        return _reject(100.0) if evidence.confirms(TAIL_CURRENT, TAIL_S) else replace(verdict, anomaly=TAIL_CURRENT)
    return verdict


def _charging_at_tail_current(evidence: Evidence) -> bool:
    """A BMS that has disconnected the chargers would look the same, so it must not be forbidding charge."""
    readings, flows = evidence.readings, evidence.flows
    charging = (flows.net_kw or 0.0) >= 0.0 and readings.get("bms_charge_allowed") != 0
    return charging and at_tail_current(evidence.site.battery, readings, flows)


def _low_voltage_confirm_s(site: Site) -> float:
    """The generator that a low voltage starts would hide it. So wait no longer than the start delay."""
    confirm_s, generator = site.control.soc_jump_confirm_s, site.generator
    return min(confirm_s, *map(generator.delay_for_s, LOW_VOLTAGE_CONDITIONS)) if generator else confirm_s


def _is_full(evidence: Evidence, soc_pct: float) -> bool:
    if soc_pct < NEARLY_FULL_PCT:
        return False
    return soc_pct >= FULL_PCT or at_tail_current(evidence.site.battery, evidence.readings, evidence.flows)


def _estimate(evidence: Evidence, counted_pct: float | None) -> SocEstimate:
    """No device reports a SOC that can be accepted."""
    previous, flows, now = evidence.previous, evidence.flows, evidence.now
    counted_pct = _count_or_guess_pct(evidence, counted_pct)
    # With no reading from the battery itself, nothing could ever correct a count.
    measured = "battery_v" in evidence.readings or flows.battery_kw is not None
    if counted_pct is None or flows.net_kw is None or not measured:
        return SocEstimate(counted_pct=counted_pct, known_s=previous.known_s, last_full_s=previous.last_full_s)
    counted_pct, anomaly, full = _correct_by_voltage(evidence, counted_pct)
    last_full_s = now.s if full else previous.last_full_s
    if last_full_s < now.s:
        counted_pct = min(counted_pct, max(HIGHEST_COUNT_PCT, previous.counted_pct or 0.0))
    return SocEstimate(
        pct=counted_pct,
        estimated=True,
        counted_pct=counted_pct,
        known_s=now.s,
        last_full_s=last_full_s,
        pending_anomaly=anomaly,
        anomaly_since_s=evidence.since_s(anomaly),
    )


def _count_or_guess_pct(evidence: Evidence, counted_pct: float | None) -> float | None:
    site, previous, now = evidence.site, evidence.previous, evidence.now
    if previous.pct is None and now.lasted(previous.known_s, site.control.blind_after_s):
        counted_pct = None  # too much has flowed uncounted
    volts = evidence.readings.get("battery_v")
    if counted_pct is None and volts is not None and now.lasted(previous.known_s, VOLTAGE_GUESS_AFTER_S):
        return soc_from_voltage_pct(site.battery, volts, evidence.flows)
    return counted_pct


def _correct_by_voltage(evidence: Evidence, counted_pct: float) -> tuple[float, str | None, bool]:
    """Return the count, what the voltage shows, and whether that confirms a full battery."""
    battery, readings, flows = evidence.site.battery, evidence.readings, evidence.flows
    if (most_pct := low_voltage_soc_pct(battery, readings, flows)) is not None:
        confirmed = evidence.confirms(LOW_VOLTAGE, _low_voltage_confirm_s(evidence.site))
        return min(counted_pct, most_pct) if confirmed else counted_pct, LOW_VOLTAGE, False
    if at_tail_current(battery, readings, flows):
        full = evidence.confirms(TAIL_CURRENT, TAIL_S)
        return 100.0 if full else counted_pct, TAIL_CURRENT, full
    return counted_pct, None, False
