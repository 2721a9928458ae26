import os
import select
import socket
import struct
import threading
import tty
from contextlib import ExitStack, closing

import pytest

from drivers.catalogue import load_profile
from drivers.device import open_device, open_link
from drivers.transport.connection import parse_connection


@pytest.fixture
def cleanup():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def connection_for(tmp_path, cleanup):
    """Makes an unused connection of a scheme."""

    def make(scheme):
        if scheme == "serial":
            return parse_connection("serial://bench/tty0", tmp_path)
        # Bound but not listening: the emulator can still take the port, and no other test is given it.
        holder = cleanup.enter_context(socket.socket())
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        holder.bind(("127.0.0.1", 0))
        return parse_connection(f"{scheme}://127.0.0.1:{holder.getsockname()[1]}")

    return make


@pytest.fixture(params=["tcp", "rtu+tcp", "serial"])
def connection(request, connection_for):
    return connection_for(request.param)


@pytest.fixture
def own_profile(tmp_path):
    """Loads a profile from text."""

    def load(text):
        (tmp_path / "mine.toml").write_text(text)
        return load_profile("mine.toml", tmp_path)

    return load


@pytest.fixture
def connect(cleanup):
    def connect(connection, profile, unit=None):
        return open_device(cleanup.enter_context(closing(open_link(connection, profile))), profile, unit)

    return connect


@pytest.fixture
def scripted(cleanup):
    """Starts a peer that shares no code with the product: `script(request)` yields the bytes to send back."""

    def start(scheme, script, settings=""):
        stop = threading.Event()
        if scheme == "serial":
            listener, (device_end, port_end) = None, os.openpty()
            tty.setraw(port_end)
            cleanup.callback(os.close, device_end)
            cleanup.callback(os.close, port_end)
            watched, text = [device_end], f"serial://{os.ttyname(port_end)}?{settings}"
        else:
            listener = cleanup.enter_context(socket.create_server(("127.0.0.1", 0)))
            watched, text = [listener.fileno()], f"{scheme}://127.0.0.1:{listener.getsockname()[1]}"

        def run():
            with ExitStack() as clients:
                while not stop.is_set():
                    for fd in select.select(watched, [], [], 0.02)[0]:
                        if listener and fd == listener.fileno():
                            watched.append(clients.enter_context(listener.accept()[0]).fileno())
                        elif not answer(fd):
                            watched.remove(fd)

        def answer(fd):
            try:
                request = os.read(fd, 512)
                for chunk in script(request) if request else ():
                    os.write(fd, chunk)
            except OSError:
                return False
            return bool(request)

        thread = threading.Thread(target=run)
        thread.start()
        cleanup.callback(thread.join)
        cleanup.callback(stop.set)
        return parse_connection(text)

    return start


@pytest.fixture
def register_server(scripted):
    """Serves a dict of registers to one unit over Modbus TCP, knowing nothing of profiles."""

    def start(unit, registers, read_function=3):
        def script(request):
            function, address, count = struct.unpack(">BHH", request[7:12])
            span = range(address, address + (1 if function == 6 else count))
            if request[6] != unit or function not in (read_function, 6, 16) or set(span) - set(registers):
                body = bytes([function | 0x80, 2])
            elif function == read_function:
                body = struct.pack(f">BB{count}H", function, 2 * count, *(registers[at] for at in span))
            else:
                words = [count] if function == 6 else struct.unpack(f">{count}H", request[13:])
                registers.update(zip(span, words, strict=True))
                body = request[7:12]
            yield request[:4] + struct.pack(">HB", len(body) + 1, request[6]) + body

        return scripted("tcp", script)

    return start
