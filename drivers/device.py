"""Opening a device."""

from drivers.errors import DeviceError, FailureKind
from drivers.family import Driver, Link, Profile, Tap
from drivers.transport.connection import Connection

__all__ = ["DeviceError", "Driver", "FailureKind", "Link", "open_device", "open_link"]


def open_link(connection: Connection, profile: Profile, tap: Tap | None = None) -> Link:
    return profile.link(connection, tap)


def open_device(link: Link, profile: Profile, unit: int | None) -> Driver:
    """Return the driver for a unit, by default the profile's."""
    return profile.driver(link, profile.unit if unit is None else unit)
