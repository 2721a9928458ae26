"""Pylontech's low-voltage RS485 protocol, after the maker's V3.3 document.

A reply does not name its command. So each decoder takes only its own exact layout, and gives None for any other.
"""

import re
import struct
from collections.abc import Iterator
from typing import NamedTuple

MEASUREMENTS, LIMITS = 0x42, 0x92
GOOD = 0x00
LONGEST_FRAME_BYTES = 4113
ZERO_C = 2731  # in tenths of a kelvin
CHARGE_ALLOWED, DISCHARGE_ALLOWED, CHARGE_NOW, FULL_CHARGE_WANTED = 0x80, 0x40, 0x30, 0x08

_VERSION, _BATTERY = 0x20, 0x46
_FRAME = re.compile(rb"~((?:[0-9A-F]{2}){6,2053})([0-9A-F]{4})\r")


class Frame(NamedTuple):
    address: int
    code: int  # a request's command, or a reply's return code
    info: bytes


class Pack(NamedTuple):
    cells_v: tuple[float, ...]
    temperatures_c: tuple[float, ...]  # the board, four groups of cells, and on some models the MOSFETs
    current_a: float
    voltage_v: float
    remaining_ah: float
    full_ah: float
    cycles: int


class Limits(NamedTuple):
    charge_v: float
    discharge_v: float
    charge_a: float
    discharge_a: float  # of either sign, as models differ
    charge_allowed: bool
    discharge_allowed: bool
    charge_now: bool
    full_charge_wanted: bool


class Alarms(NamedTuple):
    """A state is 0 when all is well. The five status bytes are bit fields."""

    cell_states: bytes
    temperature_states: bytes
    pack_states: bytes
    status: bytes


class Thresholds(NamedTuple):
    """Where the pack trips, which is beyond its live limits."""

    cell_v: tuple[float, ...]  # high, low, under
    pack_v: tuple[float, ...]
    charge_c: tuple[float, ...]  # high, low
    discharge_c: tuple[float, ...]
    charge_a: float
    discharge_a: float


class System(NamedTuple):
    voltage_v: float
    current_raw: int  # sources disagree on its scale
    soc_pct: int
    health_pct: int
    cell_max_v: float
    cell_min_v: float
    mean_temp_c: float


def encode(address: int, code: int, info: bytes) -> bytes:
    text = (struct.pack(">4BH", _VERSION, address, _BATTERY, code, _length(info)) + info).hex().upper().encode()
    return b"~%s%04X\r" % (text, _checksum(text))


def request(address: int, command: int) -> bytes:
    return encode(address, command, bytes([address]))


def frames(received: bytes) -> Iterator[Frame]:
    """Yield the sound frames among whatever was heard."""
    for text, checksum in _FRAME.findall(received):
        body = bytes.fromhex(text.decode())
        (version, address, kind, code, length), info = struct.unpack_from(">4BH", body), body[6:]
        if (version, kind, length, int(checksum, 16)) == (_VERSION, _BATTERY, _length(info), _checksum(text)):
            yield Frame(address, code, info)


def find_pack(address: int, received: bytes) -> Pack | None:
    for info in _replies(address, received):
        if (packs := decode_packs(info)) and len(packs) == 1 and info[1] == address:
            return packs[0]
    return None


def find_limits(address: int, received: bytes) -> Limits | None:
    for info in _replies(address, received):
        if (limits := decode_limits(info[1:])) and info[0] == address:
            return limits
    return None


def decode_packs(info: bytes) -> list[Pack] | None:
    """Decode the reply to 0x42: a flag, the address or else the count of packs, and then each pack."""
    fields, packs = _Fields(info[2:]), []
    try:
        while fields.left:
            cells_mv, temperatures = fields.counted("h"), fields.counted("h")
            current, voltage_mv, remaining_mah, items, full_mah, cycles = fields.take("hHHBHH")
            if not cells_mv or items not in (2, 4):
                return None
            if items == 4:
                remaining_mah, full_mah = (int.from_bytes(fields.take("3B")) for _ in range(2))
            scaled = current / 10, *_thousandths(voltage_mv, remaining_mah, full_mah)
            packs.append(Pack._make((_thousandths(*cells_mv), _celsius(*temperatures), *scaled, cycles)))
    except struct.error:
        return None
    return packs or None


def decode_limits(info: bytes) -> Limits | None:
    """Decode the reply to 0x63, or that to 0x92 after its address."""
    if len(info) != 9:
        return None
    high_mv, low_mv, charge, discharge, flags = struct.unpack(">HHhhB", info)
    requests = (bool(flags & mask) for mask in (CHARGE_ALLOWED, DISCHARGE_ALLOWED, CHARGE_NOW, FULL_CHARGE_WANTED))
    return Limits(high_mv / 1000, low_mv / 1000, charge / 10, discharge / 10, *requests)


def decode_alarms(info: bytes) -> Alarms | None:
    """Decode the reply to 0x44."""
    fields = _Fields(info[2:])
    try:
        alarms = Alarms(*map(bytes, (fields.counted("B"), fields.counted("B"), fields.take("3B"), fields.take("5B"))))
    except struct.error:
        return None
    return None if fields.left else alarms


def decode_thresholds(info: bytes) -> Thresholds | None:
    """Decode the reply to 0x47."""
    if len(info) != 25:
        return None
    words = struct.unpack(">x6h3H3h", info)
    volts = _thousandths(*words[:3]), _thousandths(*words[6:9])
    return Thresholds(*volts, _celsius(*words[3:5]), _celsius(*words[9:11]), words[5] / 10, words[11] / 10)


def decode_system(info: bytes) -> System | None:
    """Decode the reply to 0x61."""
    if len(info) != 49:
        return None
    voltage_mv, current, soc_pct, health_pct, high_mv, low_mv, mean = struct.unpack_from(">HhB4xBxH2xH2xH", info)
    return System(voltage_mv / 1000, current, soc_pct, health_pct, high_mv / 1000, low_mv / 1000, *_celsius(mean))


class _Fields:
    """Takes fields from the front of some bytes, and raises struct.error when they run out."""

    def __init__(self, data: bytes) -> None:
        self.left = data

    def take(self, layout: str) -> tuple[int, ...]:
        size = struct.calcsize(f">{layout}")
        taken, self.left = self.left[:size], self.left[size:]
        return struct.unpack(f">{layout}", taken)

    def counted(self, kind: str) -> tuple[int, ...]:
        (count,) = self.take("B")
        return self.take(f"{count}{kind}")


def _replies(address: int, received: bytes) -> Iterator[bytes]:
    return (frame.info for frame in frames(received) if (frame.address, frame.code) == (address, GOOD))


def _length(info: bytes) -> int:
    characters = 2 * len(info)
    return (-sum(characters >> shift & 0xF for shift in (0, 4, 8)) & 0xF) << 12 | characters


def _checksum(text: bytes) -> int:
    return -sum(text) & 0xFFFF


def _thousandths(*words: int) -> tuple[float, ...]:
    return tuple(word / 1000 for word in words)


def _celsius(*words: int) -> tuple[float, ...]:
    return tuple((word - ZERO_C) / 10 for word in words)
