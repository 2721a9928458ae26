"""Which readings are fresh and believable? The rest are unknown, and unknown is never zero."""

from collections.abc import Mapping, Sequence

from msgspec import Struct

from controller.config.site import Site
from controller.core.values import LONG_STEP_S, Now, Report

Readings = Mapping[str, float]
BySource = dict[str, Readings]

SOC = "battery_soc_pct"
OF_THE_BATTERY = ("battery_", "bms_", "cell_")
# How far another source's reading must move to show that a still one is frozen.
WITNESS_MOVES = {"load_kw": 0.3, "battery_a": 10.0}
NO_WITNESS: dict[tuple[str, str], float] = {}
SOC_MOVED_PCT = 3.0


class Still(Struct, frozen=True, gc=False):
    """What a source has been saying since it last changed."""

    values: Readings
    since_s: float
    others: dict[tuple[str, str], float]  # what the other sources first said meanwhile
    frozen: bool = False


class Sight(Struct, frozen=True, gc=False):
    """What the controller believes, and what it has turned down."""

    readings: Readings = {}
    believed: BySource = {}  # in rising order of trust
    still: dict[str, Still] = {}  # for each source that is not silent
    implausible: tuple[tuple[str, str], ...] = ()  # source and reading


def believe(site: Site, before: Sight, doubted_soc: Mapping[str, float], reports: Sequence[Report], now: Now) -> Sight:
    """Merge the reports, which come in order of trust, into one value for each reading.

    `doubted_soc` has the SOC at which a source was caught out. It is believed again once it moves.
    """
    oldest_s = now.s - site.control.stale_after_s
    heard: BySource = {}
    for report in reports[::-1]:
        if report.at_s >= oldest_s:
            source = report.source
            heard[source] = {**heard[source], **report.values} if source in heard else report.values

    still, believed = {}, {}
    implausible: tuple[tuple[str, str], ...] = ()
    for source in heard:
        values, was = heard[source], before.still.get(source)
        if was is None or was.values != values:
            still[source] = Still(values, now.s, NO_WITNESS)
        else:
            still[source] = _watch_stillness(site, source, was, heard, now)
            if still[source].frozen:
                continue
        if wrong := _implausible(site, values):
            implausible += tuple((source, name) for name in wrong)
            values = _without(values, wrong)
        if source in doubted_soc and abs(values.get(SOC, -100) - doubted_soc[source]) < SOC_MOVED_PCT:
            values = _without(values, [SOC])
        believed[source] = values
    readings = believed[source] if len(heard) == len(believed) == 1 and not site.sources else _merge(site, believed)
    return Sight(readings, believed, still, implausible)


def origin(site: Site, sight: Sight, name: str) -> tuple[str, ...]:
    """Return the source that a reading is taken from, or the several that add up to it."""
    return _choose(site, sight.believed, name)


def _implausible(site: Site, values: Readings) -> list[str]:
    ranges, wrong = site.plausible, []
    for name, value in values.items():
        if name in ranges:
            low, high = ranges[name]
            if not (value >= low and value <= high):
                wrong.append(name)
    # A monitor with nothing to say often says 0 %, which a battery at its nominal voltage is not.
    if (
        values.get(SOC) == 0.0
        and values.get("battery_v", 0) >= site.battery.nominal_v
        and values.get("battery_a", 0) <= 0
    ):
        wrong.append(SOC)
    return wrong


def _without(values: Readings, wrong: list[str]) -> dict[str, float]:
    # A device that cannot see the battery's voltage knows nothing of the battery.
    void = OF_THE_BATTERY if "battery_v" in wrong else ()
    return {name: value for name, value in values.items() if name not in wrong and not name.startswith(void)}


def _watch_stillness(site: Site, source: str, still: Still, heard: BySource, now: Now) -> Still:
    if still.frozen or now.tick_s >= LONG_STEP_S:
        return still
    others = {
        (other, name): values[name]
        for other, values in heard.items()
        for name in WITNESS_MOVES
        if other != source and name in values and name in still.values
    }
    if not others.keys() <= still.others.keys():
        return Still(still.values, still.since_s, others | still.others)
    contradicted = now.lasted(still.since_s, site.control.stale_after_s) and any(
        abs(value - still.others[key]) > WITNESS_MOVES[key[1]]
        and abs(value - still.values[key[1]]) > WITNESS_MOVES[key[1]]
        for key, value in others.items()
    )
    # No real AC load holds to the watt, together with everything else, for this long.
    unnatural = still.values.get("load_kw", 0) > 0 and now.lasted(still.since_s, site.control.frozen_after_s)
    return Still(still.values, still.since_s, NO_WITNESS, True) if contradicted or unnatural else still


def _merge(site: Site, believed: BySource) -> dict[str, float]:
    readings: dict[str, float] = {}
    for values in believed.values():
        readings.update(values)
    for name in site.sources:
        if group := _choose(site, believed, name):
            readings[name] = sum(believed[source][name] for source in group)
        else:
            readings.pop(name, None)
    return readings


def _choose(site: Site, believed: BySource, name: str) -> tuple[str, ...]:
    for choice in site.sources.get(name) or reversed(believed):
        group = (choice,) if isinstance(choice, str) else choice
        for source in group:
            if name not in believed.get(source, ()):
                break
        else:
            return group
    return ()
