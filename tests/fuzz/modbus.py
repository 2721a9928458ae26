"""The Modbus reply matcher, fed any bytes in any pieces. What it hands up must have stood in a sound frame."""

from typing import cast

from pymodbus.framer import FramerRTU

from drivers.errors import DeviceError
from drivers.family import SerialSettings
from drivers.modbus.client import ModbusLink, Peer
from drivers.transport.connection import parse_connection
from drivers.transport.stream import Wire

_MOST_TAKEN_BYTES = 1024 + 128  # the matcher's bound, and one piece

# The first byte chooses the framing and the size of the pieces.
SEEDS = [
    bytes.fromhex("10" + "01040401310222" + "2ace"),
    bytes.fromhex("02" + "010400010002200b" + "00" + "01040401310222" + "2ace"),
    bytes.fromhex("10" + "018402c2c1"),
    bytes.fromhex("11" + "000100000007" + "01040401310222"),
]


class _Replay:
    """Stands in for the wire, so that nothing is opened and nothing waits."""

    byte_time_s = 0.0

    def __init__(self, data: bytes, piece: int) -> None:
        self._data, self._piece, self.taken = data, piece, 0

    def send(self, data: bytes, timeout_s: float) -> None:
        self.sent = data

    def receive(self, timeout_s: float) -> bytes:
        piece = self._data[self.taken : self.taken + self._piece]
        self.taken += len(piece)
        return piece

    def close(self) -> None:
        self._data = b""


def one_input(data: bytes) -> None:
    if not data:
        return
    rtu, received = data[0] % 2 == 0, data[1:]
    wire = _Replay(received, data[0] // 2 + 1)
    link = ModbusLink(parse_connection(f"{'rtu+tcp' if rtu else 'tcp'}://127.0.0.1:1"), SerialSettings())
    link._wire = cast(Wire, wire)
    try:
        image = link.read(Peer(1, 0, 0), "input", range(1, 3))
    except DeviceError:
        pass
    else:
        frame = b"\x01\x04\x04" + image[1].to_bytes(2) + image[2].to_bytes(2)
        frame += FramerRTU.compute_CRC(frame).to_bytes(2) if rtu else b""
        assert frame in received or frame in received.replace(wire.sent, b"", 1)
    assert wire.taken <= _MOST_TAKEN_BYTES
