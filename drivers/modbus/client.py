"""Modbus transactions: the only place where the drivers meet pymodbus.

pymodbus builds, checks and decodes the frames. The waiting is done here, because its clients take any
well-formed frame for the answer, be it an echo or the late reply to another request, and time the wait
by the wall clock.
"""

import logging
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from time import monotonic, sleep

from pymodbus.framer import FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU, ModbusPDU
from pymodbus.pdu.bit_message import ReadCoilsRequest, ReadDiscreteInputsRequest, WriteSingleCoilRequest
from pymodbus.pdu.register_message import (
    ReadHoldingRegistersRequest,
    ReadInputRegistersRequest,
    WriteMultipleRegistersRequest,
    WriteSingleRegisterRequest,
)

from drivers.errors import DeviceError, FailureKind, unanswered
from drivers.family import SerialSettings, Tap
from drivers.modbus.registers import BIT_TABLES, Table
from drivers.transport.connection import Connection
from drivers.transport.stream import Wire

_READS: dict[Table, type[ModbusPDU]] = {
    "coil": ReadCoilsRequest,
    "discrete": ReadDiscreteInputsRequest,
    "holding": ReadHoldingRegistersRequest,
    "input": ReadInputRegistersRequest,
}
_REFUSALS = {
    1: "it does not support that function",
    2: "it has no such address, or does not allow writing there",
    3: "it does not accept that value",
    4: "it has an internal fault",
    6: "it is busy",
    10: "the gateway has no such unit",
    11: "the gateway got no answer from it",
}
_MAX_HEARD_BYTES = 1024  # an echo, a late reply and the answer all fit


def silence_pymodbus() -> None:
    """Keep pymodbus out of the log: each fault is raised, and reported once by whoever catches it."""
    logging.getLogger("pymodbus").setLevel(logging.CRITICAL + 1)


class Refusal(DeviceError):
    """The unit, or its gateway, answered with a Modbus exception."""

    def __init__(self, who: str, purpose: str, code: int) -> None:
        reason = _REFUSALS.get(code, "it gave no known reason")
        super().__init__(f"{who} refused {purpose}: {reason} (exception {code})", FailureKind.REFUSED)
        self.code = code

    @property
    def absent(self) -> bool:
        """Whether the device lacks what was asked for, as opposed to being busy or faulty."""
        return self.code in (1, 2, 3, 10)


@dataclass(frozen=True)
class Peer:
    """One device on a link."""

    unit: int
    timeout_s: float
    gap_s: float


@dataclass(frozen=True)
class _Exchange:
    """A request, and how its answer begins and how long it is, from the function code on."""

    request: ModbusPDU
    prefix: bytes
    size: int
    purpose: str


class _CoilNumberRequest(WriteSingleRegisterRequest):
    """Function 5 with any value, where pymodbus's own can send only on and off."""

    function_code = 5


def _writing(table: Table, image: Mapping[int, int], function: int) -> _Exchange:
    address, words = min(image), [image[at] for at in sorted(image)]
    request: ModbusPDU
    if table == "coil":
        request = WriteSingleCoilRequest(address=address, bits=[bool(words[0])])
    elif function == 6 and len(words) == 1:
        request = WriteSingleRegisterRequest(address=address, registers=words)
    else:
        request = WriteMultipleRegistersRequest(address=address, registers=words)
    return _Exchange(request, bytes([request.function_code]) + address.to_bytes(2), 5, f"writing {table} {address}")


class ModbusLink:
    """One socket or line, used by one thread at a time."""

    def __init__(self, connection: Connection, serial: SerialSettings, tap: Tap | None = None) -> None:
        silence_pymodbus()
        self._connection = connection
        self._wire = Wire(connection, serial, tap)
        self._rtu = connection.scheme != "tcp"
        self._framer = (FramerRTU if self._rtu else FramerSocket)(DecodePDU(is_server=False))
        self._transaction = 0
        self._idle_since = self._quiet_until = float("-inf")
        self._late_units: set[int] = set()  # RTU units that may yet answer a request that timed out

    def read(self, peer: Peer, table: Table, addresses: range) -> dict[int, int]:
        count, bits = len(addresses), table in BIT_TABLES
        request = _READS[table](address=addresses.start, count=count)
        data_bytes = (count + 7) // 8 if bits else 2 * count
        purpose = f"reading {table} {addresses.start}" + (f"-{addresses[-1]}" if count > 1 else "")
        exchange = _Exchange(request, bytes([request.function_code, data_bytes]), 2 + data_bytes, purpose)
        reply = self._transact_in_sync(peer, exchange)
        return dict(zip(addresses, map(int, reply.bits if bits else reply.registers), strict=False))

    def write(self, peer: Peer, table: Table, image: Mapping[int, int], function: int) -> None:
        """Write one coil, or adjacent registers. Only reading back shows that the write took effect."""
        self._transact(peer, _writing(table, image, function))

    def command(self, peer: Peer, image: Mapping[int, int]) -> None:
        """Write registers that cannot be read back, with a command that may safely arrive twice.

        The answer is the only proof, so this uses function 16, whose answer no echo can pass for.
        """
        self._transact_in_sync(peer, _writing("holding", image, 16))

    def pulse(self, peer: Peer, address: int, word: int, function: int = 5) -> None:
        """Start the timer at a coil's or a register's address. The answer must repeat the request."""
        kind, place = (_CoilNumberRequest, "coil") if function == 5 else (WriteSingleRegisterRequest, "holding")
        request = kind(address=address, registers=[word])
        copy = bytes([request.function_code]) + request.encode()
        self._transact(peer, _Exchange(request, copy, len(copy), f"starting the timer at {place} {address}"))

    def close(self) -> None:
        self._wire.close()

    def _transact_in_sync(self, peer: Peer, exchange: _Exchange) -> ModbusPDU:
        if peer.unit in self._late_units:
            # An RTU reply does not say which request it answers, so the first after a silence proves nothing.
            self._ask(peer, exchange)
            self._late_units.remove(peer.unit)
            self._quiet_until = monotonic() + peer.timeout_s
        return self._transact(peer, exchange)

    def _transact(self, peer: Peer, exchange: _Exchange) -> ModbusPDU:
        reply = self._ask(peer, exchange)
        if reply.isError():
            raise Refusal(self._name(peer), exchange.purpose, reply.exception_code)
        return reply

    def _ask(self, peer: Peer, exchange: _Exchange) -> ModbusPDU:
        self._transaction = self._transaction % 0xFFFF + 1
        exchange.request.dev_id, exchange.request.transaction_id = peer.unit, self._transaction
        frame = self._framer.buildFrame(exchange.request)
        gap_s = max(peer.gap_s, 3.5 * self._wire.byte_time_s)
        sleep(max(self._idle_since + gap_s - monotonic(), self._quiet_until - monotonic(), 0))
        self._wire.send(frame, peer.timeout_s)
        deadline = monotonic() + peer.timeout_s + (len(frame) + exchange.size + 3) * self._wire.byte_time_s
        try:
            return self._listen(peer, exchange, frame, deadline)
        except DeviceError:
            if self._connection.scheme != "serial":
                self._wire.close()  # it may be half open, or hold a late reply
            if self._rtu:
                self._late_units.add(peer.unit)
                self._quiet_until = max(monotonic(), deadline) + peer.timeout_s  # a flood ends the wait early
            raise
        finally:
            self._idle_since = monotonic()

    def _listen(self, peer: Peer, exchange: _Exchange, sent: bytes, deadline: float) -> ModbusPDU:
        # A single write is answered with a copy of itself, so only there must an echo be declared.
        skip_echo = self._connection.echo or exchange.request.function_code not in (5, 6)
        received = answer = b""
        while len(received) < _MAX_HEARD_BYTES and (data := self._wire.receive(deadline - monotonic())):
            received += data
            if skip_echo and sent.startswith(received):
                continue  # the start of an echo can pass for a whole reply
            answer = received.replace(sent, b"", 1) if skip_echo else received
            for body in self._rtu_bodies(answer, exchange) if self._rtu else self._tcp_bodies(answer, peer):
                fits = body.startswith(exchange.prefix) and len(body) == exchange.size
                refuses = len(body) == 2 and body[0] == exchange.request.function_code | 0x80
                if (fits or refuses) and (reply := self._framer.decoder.decode(body)):
                    return reply
        raise unanswered(self._name(peer), answer, f"within {peer.timeout_s:g} s, {exchange.purpose}")

    @staticmethod
    def _rtu_bodies(received: bytes, exchange: _Exchange) -> Iterator[bytes]:
        """What the unit said, wherever it stands among padding and noise."""
        for start, unit in enumerate(received):
            if unit != exchange.request.dev_id:
                continue
            if received.startswith(exchange.prefix, start + 1) and len(received) < start + exchange.size + 3:
                return  # still arriving, and its data must not be searched for frames
            for size in (exchange.size, 2):
                frame, crc = received[start : start + 1 + size], received[start + 1 + size : start + 3 + size]
                if len(crc) == 2 and FramerRTU.check_CRC(frame, int.from_bytes(crc)):
                    yield frame[1:]

    def _tcp_bodies(self, received: bytes, peer: Peer) -> Iterator[bytes]:
        """What the unit said in this transaction."""
        while True:
            used, unit, transaction, body = self._framer.decode(received)
            if not used:
                return
            if (unit, transaction) == (peer.unit, self._transaction):
                yield body
            received = received[used:]

    def _name(self, peer: Peer) -> str:
        return f"unit {peer.unit} on {self._connection.bus}"
