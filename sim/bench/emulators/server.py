"""pymodbus servers for emulated devices, on loopback sockets and on ptys."""

import asyncio
import logging
import os
import threading
from collections.abc import Iterator, Sequence
from contextlib import AsyncExitStack, contextmanager, suppress
from ipaddress import ip_address
from time import monotonic
from typing import Any, cast

from pymodbus import FramerType
from pymodbus.constants import ExcCodes
from pymodbus.exceptions import NoSuchIdException
from pymodbus.pdu import ExceptionResponse, ModbusPDU
from pymodbus.pdu.register_message import WriteSingleRegisterRequest
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from drivers.device import DeviceError
from drivers.files import InputError
from drivers.modbus.client import silence_pymodbus
from drivers.modbus.driver import ModbusProfile
from drivers.modbus.registers import Table
from drivers.modbus.venus import VENUS_OS
from drivers.transport.connection import Connection
from sim.bench.emulators.device import Emulated, Registers, blocks_by_unit
from sim.bench.emulators.framed import start_framed
from sim.bench.emulators.line import serial_line
from sim.bench.emulators.venus import VenusRegisters

log = logging.getLogger(__name__)

_TABLES: dict[int, Table] = {
    1: "coil",
    2: "discrete",
    3: "holding",
    4: "input",
    5: "coil",
    6: "holding",
    15: "coil",
    16: "holding",
}
_FRAME_GAP_S = 0.1  # a pause this long on a line ends a frame, finished or not


@contextmanager
def serve(devices: Sequence[Emulated], speed: float = 1) -> Iterator[None]:
    """Serve the devices from a background thread. They answer from entry until exit.

    Their own timers run `speed` times faster than the clock.
    """
    silence_pymodbus()
    lines: dict[str, list[Emulated]] = {}
    for device in devices:
        if device.connection.path is None and not _is_loopback(device.connection.host):
            raise InputError(f"{device.connection.bus}: devices are emulated only on this machine; use 127.0.0.1")
        lines.setdefault(device.connection.bus, []).append(device)
    loop = asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever, name="emulators", daemon=True)
    thread.start()
    stack = AsyncExitStack()
    try:
        for line in lines.values():
            modbus = line[0].profile.protocol == "modbus"
            start = _start(line, speed, stack) if modbus else start_framed(line, stack)
            asyncio.run_coroutine_threadsafe(start, loop).result()
        yield
    finally:
        asyncio.run_coroutine_threadsafe(stack.aclose(), loop).result()
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()


class _Bus:
    """The units on one connection, in the shape of a pymodbus datastore."""

    def __init__(self, connection: Connection) -> None:
        self.connection = connection
        self._units: dict[int, Registers] = {}

    def add(self, device: Emulated, speed: float) -> None:
        assert isinstance(device.profile, ModbusProfile)
        kind = VenusRegisters if device.profile.firmware == VENUS_OS else Registers
        for unit, blocks in blocks_by_unit(device).items():
            registers = kind(device, blocks, speed)
            if self._units.setdefault(unit, registers) is not registers:
                raise InputError(f"{self.connection.bus}: two devices are unit {unit}; give each its own unit")

    async def async_getValues(self, unit: int, function: int, start: int, count: int) -> list[int] | ExcCodes:
        with _silent_on_fault():
            refusal = self._refusal(unit, function)
            return refusal or self._units[unit].read(_TABLES[function], start, count)

    async def async_setValues(self, unit: int, function: int, start: int, words: list[int]) -> ExcCodes | None:
        with _silent_on_fault():
            if refusal := self._refusal(unit, function):
                return refusal
            if function == _CoilWrite.function_code:
                return self._units[unit].write_coil(start, words[0])
            return self._units[unit].write(_TABLES[function], start, words)

    def _refusal(self, unit: int, function: int) -> ExcCodes | None:
        if unit in self._units:
            return None if function in _TABLES else ExcCodes.ILLEGAL_FUNCTION
        if self.connection.scheme == "tcp":
            return ExcCodes.GATEWAY_PATH_UNAVIABLE
        raise DeviceError(f"there is no unit {unit}")


class _RegisterWrite(WriteSingleRegisterRequest):
    """Function 6, answered with a copy, where pymodbus's own answers with what the register then reads."""

    async def datastore_update(self, context: Any, device_id: int) -> ModbusPDU:
        refusal = await context.async_setValues(device_id, self.function_code, self.address, self.registers)
        return ExceptionResponse(self.function_code, refusal) if refusal else self


class _CoilWrite(_RegisterWrite):
    """Function 5 with its value kept, where pymodbus's own reduces it to on or off."""

    function_code = 5


@contextmanager
def _silent_on_fault() -> Iterator[None]:
    try:
        yield
    except DeviceError as fault:
        raise NoSuchIdException(str(fault)) from None  # the one error that pymodbus leaves unanswered
    except Exception:
        log.exception("an emulated device failed")  # pymodbus would answer exception 4 and hide the cause
        raise


async def _start(devices: Sequence[Emulated], speed: float, stack: AsyncExitStack) -> None:
    connection = devices[0].connection
    bus = _Bus(connection)
    for device in devices:
        bus.add(device, speed)
    server = ModbusTcpServer(
        SimDevice(0, [SimData(0, datatype=DataType.REGISTERS)]),
        framer=FramerType.SOCKET if connection.scheme == "tcp" else FramerType.RTU,
        address=(connection.host, connection.port),
        ignore_missing_devices=True,
        custom_pdu=[_RegisterWrite, _CoilWrite],
    )
    # pymodbus insists on its own datastore at first, but that one cannot stay silent or map single coils.
    server.context = cast(Any, bus)
    if connection.path is not None:
        line = _Line(stack.enter_context(serial_line(connection.path)), server, connection.echo)
        stack.callback(line.close)
    elif await server.listen():
        stack.push_async_callback(server.shutdown)
    else:
        raise InputError(f"{connection.bus}: the port is in use or not allowed; stop what holds it, or choose another")


def _is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


class _Line(asyncio.Transport):
    """Joins a pty to a server, as if it were one of its client connections."""

    def __init__(self, fd: int, server: ModbusTcpServer, echo: bool) -> None:
        super().__init__()
        self._fd = fd
        self._echo = echo
        self._received_at = monotonic()
        self._handler = server.callback_new_connection()  # type: ignore[no-untyped-call]
        self._handler.connection_made(self)
        asyncio.get_running_loop().add_reader(fd, self._receive)

    def write(self, data: bytes | bytearray | memoryview) -> None:
        with suppress(BlockingIOError):  # as on a real line, what nobody reads is lost
            os.write(self._fd, data)

    def close(self) -> None:
        asyncio.get_running_loop().remove_reader(self._fd)

    def _receive(self) -> None:
        data = os.read(self._fd, 4096)
        if self._echo:
            self.write(data)
        if monotonic() - self._received_at > _FRAME_GAP_S:
            self._handler.recv_buffer = b""
        self._received_at = monotonic()
        self._handler.data_received(data)
