"""The set-up of a Victron GX, as far as its registers show it. Commissioning reads this, and the daemon does not.

Sources: attributes.csv of Victron's dbus_modbustcp, and relay.py of its dbus_generator.
"""

from contextlib import closing
from dataclasses import dataclass

from drivers.family import Profile
from drivers.modbus.client import ModbusLink, Peer, Refusal
from drivers.modbus.driver import ModbusProfile
from drivers.transport.connection import Connection

VENUS_OS = "venus-os"

ACTIVE_SOURCE = 826  # the label of the AC input in use
INPUT_LABELS = (2711, 2712)
UNUSED, GRID, GENERATOR, SHORE, NOT_CONNECTED = 0, 1, 2, 3, 240
MANUAL_START, START_REASON, RUNTIME, GENERATOR_STATE, AUTOSTART = 3500, 3501, 3502, 3506, 3509
UNMAPPED = 0  # Victron's map begins at 3


@dataclass(frozen=True)
class StartStop:
    """One of the GX's generator start/stop services."""

    autostart: bool
    in_use: bool  # some value is not 0, so this cannot be a placeholder


@dataclass(frozen=True)
class Setup:
    labels: tuple[int, ...]  # of the AC inputs; none on firmware from before 2023
    active_source: int | None
    relay_service: StartStop | None  # it exists only while relay 1 has the function "generator start/stop"
    own_service: StartStop | None  # the one that the profile's `generator_run` writes to


def is_gx(profile: Profile) -> bool:
    return isinstance(profile, ModbusProfile) and profile.firmware == VENUS_OS


def counts_ac_pv(profile: Profile) -> bool:
    """Return whether this is a GX whose pv_kw includes the PV inverters that it sees."""
    blocks = profile.blocks if isinstance(profile, ModbusProfile) and is_gx(profile) else ()
    return any(block.adds and "pv_kw" in block.readings for block in blocks)


def read_setup(connection: Connection, profile: Profile, unit: int) -> Setup:
    """Read one register at a time, since a firmware may lack any of them. Raises DeviceError."""
    assert isinstance(profile, ModbusProfile)
    with closing(ModbusLink(connection, profile.serial)) as link:

        def word(address: int, unit: int = unit) -> int | None:
            try:
                peer = Peer(unit, profile.timeout_s, profile.gap_s)
                return link.read(peer, "holding", range(address, address + 1))[address]
            except Refusal as refusal:
                if refusal.absent:
                    return None
                raise

        def service(unit: int) -> StartStop | None:
            words = {at: word(at, unit) for at in (MANUAL_START, START_REASON, RUNTIME, GENERATOR_STATE, AUTOSTART)}
            in_use = any(words.values())
            # Zeros prove nothing behind a gateway that answers every address.
            exists = in_use or (words[MANUAL_START] is not None and word(UNMAPPED, unit) is None)
            return StartStop(words[AUTOSTART] == 1, in_use) if exists else None

        own_units = [it for block in profile.blocks if "generator_run" in block.controls for it in block.units]
        return Setup(
            labels=tuple(label for address in INPUT_LABELS if (label := word(address)) is not None),
            active_source=word(ACTIVE_SOURCE),
            relay_service=service(unit),  # its device instance is 0, like that of the system
            own_service=service(own_units[0]) if own_units else None,
        )
