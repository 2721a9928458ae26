"""Green is earned: a reading that a device once gave, and gives no more, is lost."""

from msgspec import field
from msgspec.structs import replace

from controller.config.site import Site
from controller.core.frozen import Frozen
from controller.core.inputs.validation import Readings, Reported, ValidatedReadings
from controller.core.values import Now
from drivers.readings import NAMED_READINGS

# A sound device may leave these out: a stopped generator has no figures, and a PV inverter sleeps at night.
WHILE_RUNNING = frozenset({"generator_kw", "generator_v", "generator_hz"})
WATCHED = frozenset(NAMED_READINGS) - {"pv_curtailed"}
SUNNY_HOURS = (9, 15)


class ExpectedReadings(Frozen, frozen=True, kw_only=True):
    by_device: dict[str, frozenset[str]] = field(default_factory=dict)  # stored
    lost: tuple[Reported, ...] = ()


def update_expected(
    site: Site, previous: ExpectedReadings, inputs: ValidatedReadings, on_generator: bool, now: Now
) -> ExpectedReadings:
    """A silent device has an alarm of its own, so only those that answer are judged."""
    by_device, lost = previous.by_device, []
    for device in site.devices:
        if (tracker := inputs.freeze_trackers.get(device.name)) is None:
            continue
        given, expected = tracker.values.keys() & WATCHED, by_device.get(device.name, frozenset())
        if given == expected:
            continue
        if not given <= expected:
            by_device = by_device | {device.name: expected.union(given)}
        lost += [
            (device.name, name) for name in sorted(expected - given) if _is_due(name, tracker.values, on_generator, now)
        ]
    unchanged = by_device is previous.by_device and not (lost or previous.lost)
    return previous if unchanged else ExpectedReadings(by_device=by_device, lost=tuple(lost))


def for_site(site: Site, expected: ExpectedReadings) -> ExpectedReadings:
    """Forget the devices that the site file no longer has."""
    names = {device.name for device in site.devices}
    return replace(expected, by_device={name: each for name, each in expected.by_device.items() if name in names})


def _is_due(name: str, values: Readings, on_generator: bool, now: Now) -> bool:
    if name == "pv_kw":
        return now.hour is not None and SUNNY_HOURS[0] <= now.hour < SUNNY_HOURS[1]
    by_inverter = name == "generator_running" and "generator_connected" in values
    if name in WHILE_RUNNING or by_inverter:
        return on_generator and (not by_inverter or bool(values["generator_connected"]))
    return True
