"""Which readings are fresh and plausible? The rest are unknown, and unknown is never zero."""

from collections.abc import Collection, Container, Mapping, Sequence

from msgspec import field

from controller.config.site import Site
from controller.core.frozen import Frozen
from controller.core.values import Now, Report

Readings = Mapping[str, float]
BySource = dict[str, Readings]
Reported = tuple[str, str]  # a source, and one of its readings

SOC = "battery_soc_pct"
BATTERY_PREFIXES = ("battery_", "bms_", "cell_")
# How far another source's reading must move to show that an unchanged one is frozen.
CROSS_CHECK_CHANGES = {"load_kw": 0.3, "battery_a": 10.0}
WHOLLY_STUCK_S = 300  # with a stuck battery reading, and no change in any other, the whole device is frozen
BY_INPUT_LABEL = ["generator_kw", "generator_connected", "generator_running"]


class FreezeTracker(Frozen, frozen=True):
    """What a source has reported since it last changed."""

    values: Readings
    since_s: float
    # By source and reading, what the other sources first reported meanwhile.
    others: dict[tuple[str, str], float] = field(default_factory=dict)
    frozen: bool = False


class ValidatedReadings(Frozen, frozen=True, kw_only=True):
    readings: Readings = field(default_factory=dict)  # one value for each reading that is known
    accepted: BySource = field(default_factory=dict)  # the least trusted source first
    freeze_trackers: dict[str, FreezeTracker] = field(default_factory=dict)  # for each source that is not silent
    frozen: tuple[str, ...] = ()  # sources
    implausible: tuple[Reported, ...] = ()

    @property
    def voltages(self) -> dict[str, float]:
        """The battery's voltage, by source."""
        return {source: values["battery_v"] for source, values in self.accepted.items() if "battery_v" in values}

    @property
    def lowest_v(self) -> float | None:
        """The lowest battery voltage that is credible: the trusted source's, or that of half the sources."""
        volts = self.readings.get("battery_v")
        return volts if volts is None or len(self.accepted) < 2 else min(volts, lower_median(self.voltages.values()))

    def last_reported(self, source: str, name: str) -> float | None:
        """Return what a source says, whether or not it is accepted."""
        tracker = self.freeze_trackers.get(source)
        return None if tracker is None or tracker.frozen else tracker.values.get(name)


def validate_readings(
    site: Site,
    previous: ValidatedReadings,
    rejected_soc: Container[str],
    reports: Sequence[Report],
    now: Now,
    stuck: Mapping[Reported, float] | None = None,
) -> ValidatedReadings:
    """Drop what is stale, frozen or implausible. Then take each reading from the most trusted source that has it.

    The reports come in order of trust. `rejected_soc` has the sources whose SOC was shown to be false, and
    `stuck` the readings that the cross-check has blamed.
    """
    fresh = _fresh_by_source(site, reports, now)
    trackers, accepted, frozen, implausible = {}, {}, [], []
    for source, values in fresh.items():
        blamed = _blamed(source, values, stuck) if stuck else []
        trackers[source] = _track_freeze(site, source, previous.freeze_trackers.get(source), fresh, blamed, now)
        if trackers[source].frozen:
            frozen.append(source)
            continue
        dropped = _implausible(site, values)
        for name in dropped:
            implausible.append((source, name))
        dropped += _not_used(site, values, source in rejected_soc)
        accepted[source] = _without(values, dropped, blamed) if dropped or blamed else values
    return ValidatedReadings(
        readings=_merge(site, accepted),
        accepted=accepted,
        freeze_trackers=trackers,
        frozen=tuple(frozen),
        implausible=tuple(implausible),
    )


def lower_median(values: Collection[float]) -> float:
    return sorted(values)[(len(values) - 1) // 2]


def sources_of(site: Site, accepted: BySource, name: str) -> tuple[str, ...]:
    """Return the source that a reading is taken from, or the several that add up to it."""
    for choice in site.sources.get(name) or reversed(accepted):
        group = (choice,) if isinstance(choice, str) else choice
        if all(name in accepted.get(source, ()) for source in group):
            return group
    return ()


def _blamed(source: str, values: Readings, stuck: Mapping[Reported, float]) -> list[str]:
    return [name for (each, name), value in stuck.items() if each == source and values.get(name) == value]


def _not_used(site: Site, values: Readings, soc_rejected: bool) -> list[str]:
    names = [SOC] if soc_rejected else []
    return names + BY_INPUT_LABEL if site.grid and site.grid.shares_input and "grid_kw" in values else names


def _fresh_by_source(site: Site, reports: Sequence[Report], now: Now) -> BySource:
    oldest_s = now.s - site.control.stale_after_s
    fresh: BySource = {}
    for report in reversed(reports):
        if report.at_s >= oldest_s:
            source = report.source
            fresh[source] = {**fresh[source], **report.values} if source in fresh else report.values
    return fresh


def _track_freeze(
    site: Site, source: str, tracker: FreezeTracker | None, fresh: BySource, blamed: list[str], now: Now
) -> FreezeTracker:
    if tracker is None or tracker.values != fresh[source]:
        return FreezeTracker(fresh[source], now.s)
    if tracker.frozen:
        return tracker
    if any(name.startswith(BATTERY_PREFIXES) for name in blamed) and now.lasted(tracker.since_s, WHOLLY_STUCK_S):
        return FreezeTracker(tracker.values, tracker.since_s, frozen=True)
    others = _cross_checks(source, fresh)
    if not others.keys() <= tracker.others.keys():
        return FreezeTracker(tracker.values, tracker.since_s, others | tracker.others)
    if _contradicted(site, tracker, others, now) or _too_steady(site, tracker, now):
        return FreezeTracker(tracker.values, tracker.since_s, frozen=True)
    return tracker


def _cross_checks(source: str, fresh: BySource) -> dict[tuple[str, str], float]:
    """Return what the other sources report of the quantities that this one measures too."""
    return {
        (other, name): values[name]
        for other, values in fresh.items()
        for name in CROSS_CHECK_CHANGES
        if other != source and name in values and name in fresh[source]
    }


def _contradicted(site: Site, tracker: FreezeTracker, others: dict[tuple[str, str], float], now: Now) -> bool:
    """Another source has seen the quantity move, to a value that this one does not report."""
    return now.lasted(tracker.since_s, site.control.stale_after_s) and any(
        min(abs(value - tracker.others[other, name]), abs(value - tracker.values[name])) > CROSS_CHECK_CHANGES[name]
        for (other, name), value in others.items()
    )


def _too_steady(site: Site, tracker: FreezeTracker, now: Now) -> bool:
    """No real AC load holds to the watt, together with everything else, for this long."""
    return tracker.values.get("load_kw", 0) > 0 and now.lasted(tracker.since_s, site.control.frozen_after_s)


def _implausible(site: Site, values: Readings) -> list[str]:
    ranges, names = site.plausible, []
    for name, value in values.items():
        if name in ranges:
            low, high = ranges[name]
            if not low <= value <= high:
                names.append(name)
    # A monitor with no data often reports 0 %. A battery that holds its nominal voltage off charge is not empty.
    if (
        values.get(SOC) == 0.0
        and values.get("battery_v", 0) >= site.battery.nominal_v
        and values.get("battery_a", 0) <= 0
    ):
        names.append(SOC)
    return names


def _without(values: Readings, names: list[str], blamed: list[str]) -> dict[str, float]:
    # A device that cannot see the battery's voltage knows nothing of the battery.
    prefixes = BATTERY_PREFIXES if "battery_v" in names else ()
    names = names + blamed
    return {name: value for name, value in values.items() if name not in names and not name.startswith(prefixes)}


def _merge(site: Site, accepted: BySource) -> dict[str, float]:
    readings: dict[str, float] = {}
    for values in accepted.values():
        readings.update(values)
    for name in site.sources:
        if group := sources_of(site, accepted, name):
            readings[name] = sum(accepted[source][name] for source in group)
        else:
            readings.pop(name, None)
    return readings
