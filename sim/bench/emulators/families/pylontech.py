"""A bank of identical Pylontech packs, which share the plant's current and limits evenly."""

import struct
from collections.abc import Mapping

from drivers.codecs import pylontech as codec
from drivers.families.pylontech import PylontechProfile
from sim.bench.emulators.cells import cells_mv, signed_word, word
from sim.bench.emulators.device import Emulated
from sim.bench.emulators.framed import BaseResponder

_FULL_MAH = 74000  # a US3000
_CHARGE_MV, _DISCHARGE_MV = 53250, 45000
_RATED_A = 37
_BOARD_WARMER_C = 2
_UNKNOWN_COMMAND = 0x04


class Responder(BaseResponder):
    def __init__(self, device: Emulated) -> None:
        super().__init__(device)
        assert isinstance(device.profile, PylontechProfile)
        first = device.profile.unit if device.unit is None else device.unit
        self._addresses = range(first, first + device.profile.packs)
        self._received = b""

    def receive(self, data: bytes) -> bytes:
        whole, end, rest = (self._received + data).rpartition(b"\r")
        self._received = rest[-codec.LONGEST_FRAME_BYTES :]
        return b"".join(self._answer(frame) for frame in codec.frames(whole + end) if frame.address in self._addresses)

    def _answer(self, frame: codec.Frame) -> bytes:
        values, address, packs = self.device.read(), frame.address, len(self._addresses)
        if frame.code not in (codec.MEASUREMENTS, codec.LIMITS):
            return codec.encode(address, _UNKNOWN_COMMAND, b"")
        if frame.info != bytes([address]):
            return b""  # newer packs ignore the request for all of them
        if frame.code == codec.LIMITS:
            return codec.encode(address, codec.GOOD, bytes([address]) + _limits(values, packs))
        return codec.encode(address, codec.GOOD, bytes([0x11, address]) + _measurements(values, packs))


def _measurements(values: Mapping[str, float], packs: int) -> bytes:
    cells, temp_c = cells_mv(values), values.get("battery_temp_c", 25)
    temperatures = [signed_word(10 * each_c + codec.ZERO_C) for each_c in (temp_c + _BOARD_WARMER_C, *[temp_c] * 4)]
    current, voltage = signed_word(10 * values.get("battery_a", 0) / packs), word(1000 * values.get("battery_v", 0))
    remaining_mah = word(values.get("battery_soc_pct", 0) / 100 * _FULL_MAH, highest=_FULL_MAH)
    return (
        struct.pack(f">B{len(cells)}HB5h", len(cells), *cells, len(temperatures), *temperatures)
        + struct.pack(">hHHBHH", current, voltage, 0xFFFF, 4, 0xFFFF, 0)
        + remaining_mah.to_bytes(3)
        + _FULL_MAH.to_bytes(3)
    )


def _limits(values: Mapping[str, float], packs: int) -> bytes:
    if not values.get("battery_v"):
        return bytes(9)  # a pack that is still starting
    charge = signed_word(10 * values.get("bms_charge_limit_a", _RATED_A * packs) / packs)
    discharge = signed_word(-10 * values.get("bms_discharge_limit_a", _RATED_A * packs) / packs)
    flags = (
        codec.CHARGE_ALLOWED * bool(values.get("bms_charge_allowed", 1))
        | codec.DISCHARGE_ALLOWED * bool(values.get("bms_discharge_allowed", 1))
        | codec.CHARGE_NOW * bool(values.get("bms_wants_charge", 0))
    )
    return struct.pack(">HHhhB", _CHARGE_MV, _DISCHARGE_MV, charge, discharge, flags)
