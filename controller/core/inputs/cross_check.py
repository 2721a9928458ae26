"""No single reading decides. Readings that cannot all be true are in dispute, and one that stands still is stuck."""

from math import inf

from msgspec import field

from controller.config.site import Site
from controller.core.battery.soc_filter import SocFilter, voltage_stuck
from controller.core.frozen import Frozen
from controller.core.inputs.power_balance import NOISE_KW, PowerBalance, reports_output_off
from controller.core.inputs.validation import Readings, Reported, ValidatedReadings, lower_median, sources_of
from controller.core.values import Now

STUCK_S, STUCK_TICKS = 300, 3
UNSETTLED_S = 1800
VOLTAGE_RATIO = 0.04  # cables and meters account for less
BALANCE_KW, BALANCE_RATIO = 0.15, 0.25  # of the largest flow
DC_LOAD_RATIO = 0.1  # of the inverter's rating: a smaller drain that nothing explains is no alarm
LIGHT_LOAD_RATIO = 0.4  # of the inverter's rating
CHARGED_PCT = 95.0
SUPPLIES = ("generator_kw", "grid_kw", "pv_kw", "wind_kw")
# The subjects that have no reading of their own.
GAIN, LOSS = "power that no meter shows", "a drain that no meter shows"


class Dispute(Frozen, frozen=True):
    since_s: float
    values: dict[Reported, float]  # of the readings that take part, the most suspect first
    unchanged: tuple[Reported, ...]
    moved_s: float = -inf  # when one of them last changed

    def live(self, now: Now) -> bool:
        """Whether a reading that moves bears witness against the others. A flag's witness is not listed."""
        return len(self.values) == 1 or not now.lasted(self.moved_s, _stuck_s(now))


class CrossCheck(Frozen, frozen=True, kw_only=True):
    disputes: dict[str, Dispute] = field(default_factory=dict)  # by subject
    stuck: dict[Reported, float] = field(default_factory=dict)  # each is left out until it changes
    unsettled: tuple[str, ...] = ()  # the subjects that have been in dispute for long


def cross_check(
    site: Site, previous: CrossCheck, inputs: ValidatedReadings, flows: PowerBalance, own_soc: SocFilter, now: Now
) -> CrossCheck:
    """Follow each dispute. After some minutes, blame the most suspect of the readings that have not moved."""
    found = _flag_disputes(site, inputs, flows) | _balance_dispute(site, inputs, flows) | _voltage_dispute(inputs)
    if voltage_stuck(own_soc, site.battery):
        found["still voltage"] = _parties(site, inputs, "battery_v")
    if not (found or previous.disputes or previous.stuck):
        return previous
    stuck = {key: value for key, value in previous.stuck.items() if _still_stuck(inputs, key, value)}
    disputes = {}
    for subject, parties in found.items():
        dispute = _follow(previous.disputes.get(subject), parties, inputs, now)
        if (key := _blamed(dispute, now)) is None:
            disputes[subject] = dispute
        else:
            stuck[key] = dispute.values[key]
    return CrossCheck(disputes=disputes, stuck=stuck, unsettled=_unsettled(site, disputes, flows, now))


def _stuck_s(now: Now) -> float:
    return max(STUCK_S, STUCK_TICKS * now.tick_s)


def _blamed(dispute: Dispute, now: Now) -> Reported | None:
    decided = dispute.unchanged and dispute.live(now) and now.lasted(dispute.since_s, _stuck_s(now))
    return dispute.unchanged[0] if decided else None


def _unsettled(site: Site, disputes: dict[str, Dispute], flows: PowerBalance, now: Now) -> tuple[str, ...]:
    small_drain = -(flows.unexplained_kw or 0.0) < DC_LOAD_RATIO * site.inverter.rated_kw
    return tuple(
        subject
        for subject, dispute in disputes.items()
        if now.lasted(dispute.since_s, UNSETTLED_S)
        and (subject == "battery_v" or dispute.live(now))
        and not (subject == LOSS and small_drain)
    )


def _still_stuck(inputs: ValidatedReadings, key: Reported, value: float) -> bool:
    tracker = inputs.freeze_trackers.get(key[0])
    return tracker is not None and tracker.values.get(key[1]) == value


def _follow(previous: Dispute | None, parties: list[Reported], inputs: ValidatedReadings, now: Now) -> Dispute:
    values = {(source, name): inputs.accepted[source][name] for source, name in parties}
    if previous is None:
        return Dispute(now.s, values, tuple(values))
    moved = [key for key, value in values.items() if previous.values.get(key, value) != value]
    unchanged = tuple(key for key in values if key in previous.unchanged and key not in moved)
    return Dispute(previous.since_s, values, unchanged, now.s if moved else previous.moved_s)


def _parties(site: Site, inputs: ValidatedReadings, *names: str) -> list[Reported]:
    return [(source, name) for name in names for source in sources_of(site, inputs.accepted, name)]


def _flag_disputes(site: Site, inputs: ValidatedReadings, flows: PowerBalance) -> dict[str, list[Reported]]:
    """Find the flags that a measurement contradicts."""
    readings, peak_kw, found = inputs.readings, flows.peak_kw or 0.0, {}
    if readings.get("inverter_overload") and NOISE_KW < peak_kw < LIGHT_LOAD_RATIO * site.inverter.rated_kw:
        found["inverter_overload"] = _parties(site, inputs, "inverter_overload")
    if readings.get("bms_wants_charge") and readings.get("battery_soc_pct", 0.0) >= CHARGED_PCT:
        found["bms_wants_charge"] = _parties(site, inputs, "bms_wants_charge")
    if peak_kw > NOISE_KW and reports_output_off(readings):
        name = "inverter_on" if readings.get("inverter_on") == 0 else "load_v"
        found[name] = _parties(site, inputs, name)
    return found


def _balance_dispute(site: Site, inputs: ValidatedReadings, flows: PowerBalance) -> dict[str, list[Reported]]:
    """The shunt must show what the other meters leave over."""
    if (kw := flows.unexplained_kw) is None or -BALANCE_KW <= kw <= BALANCE_KW:
        return {}
    readings = inputs.readings
    largest_kw = max(abs(flows.battery_kw or 0.0), *(abs(readings.get(name, 0.0)) for name in ("load_kw", *SUPPLIES)))
    if abs(kw) <= BALANCE_KW + BALANCE_RATIO * largest_kw:
        return {}
    suspects = _suspect_supplies(readings, flows, gain=kw > 0.0)
    return {GAIN if kw > 0.0 else LOSS: _parties(site, inputs, "battery_a", "load_kw", *suspects)}


def _suspect_supplies(readings: Readings, flows: PowerBalance, gain: bool) -> list[str]:
    """A zero is usual for a supply, so it comes last. It can explain only a gain."""
    giving = [name for name in SUPPLIES if readings.get(name)]
    may_give = {"generator_kw": flows.generator_on, "grid_kw": flows.grid_live}
    return giving + [name for name in SUPPLIES if gain and readings.get(name) == 0 and may_give.get(name, True)]


def _voltage_dispute(inputs: ValidatedReadings) -> dict[str, list[Reported]]:
    # Behind an open charge switch, the chargers rightly see more than the BMS.
    if len(inputs.accepted) < 2 or inputs.readings.get("bms_charge_allowed") == 0:
        return {}
    volts = inputs.voltages
    if not volts or max(volts.values()) <= (1.0 + VOLTAGE_RATIO) * min(volts.values()):
        return {}
    middle_v = lower_median(volts.values())
    furthest_first = sorted(volts, key=lambda source: -abs(volts[source] - middle_v))
    return {"battery_v": [(source, "battery_v") for source in furthest_first]}
