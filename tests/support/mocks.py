"""A Victron GX and a Waveshare board written from their register lists, sharing no code with the product."""

import socketserver
import struct
import time
from collections import namedtuple
from contextlib import ExitStack, contextmanager, suppress
from math import inf
from threading import Thread

LOAD_W, GENERATOR_W, AC_SOURCE, DECIVOLTS, DECIAMPS, SOC, PV_W, CHARGE_LIMIT = 817, 823, 826, 840, 841, 843, 850, 2705
BATTERY_UNIT, BATTERY_DECIDEGREES, BMS_LIMITS = 225, 262, range(305, 309)
TIMER = 0x200

Write = namedtuple("Write", "at_s channel seconds")  # closed for that long: 0 opens, and inf closes for good


def crc(data):
    value = 0xFFFF
    for byte in data:
        value ^= byte
        for _ in range(8):
            value = value >> 1 ^ 0xA001 * (value & 1)
    return value.to_bytes(2, "little")


class Mocks:
    """Registers are set by hand. The generator follows relay 1, unless `generator_running` says whether it runs."""

    def __init__(self, time_s=time.monotonic):
        self.time_s = time_s
        self.registers = dict.fromkeys([*range(817, 827), *range(840, 847), PV_W, BATTERY_DECIDEGREES, *BMS_LIMITS], 0)
        self.registers |= {LOAD_W: 1000, DECIVOLTS: 490, DECIAMPS: -220, SOC: 60, CHARGE_LIMIT: -1}
        self.generator_running = None
        self.on_load = True
        self.opens_s = dict.fromkeys(range(1, 9), 0.0)
        self.writes = []
        self.limits = []  # as written to the GX
        self.silent = set()  # of "gx" and "board", which then drop the connection
        self.deaf = set()  # these acknowledge a write, and ignore it

    def closed(self, channel):
        return self.time_s() < self.opens_s[channel]

    def running(self):
        return self.closed(1) if self.generator_running is None else self.generator_running

    def told(self, channel):
        """Return each write to a relay as 1 or 0."""
        return [int(write.seconds > 0) for write in self.writes if write.channel == channel]

    @contextmanager
    def serving(self, gx_port, board_port):
        with ExitStack() as stack:
            for port, talk in ((gx_port, self._talk_tcp), (board_port, self._talk_rtu)):
                server = stack.enter_context(_Server(("127.0.0.1", port), _handler(talk)))
                Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
                stack.callback(server.shutdown)
            yield self

    def _talk_tcp(self, receive, send):
        while len(header := receive(7)) == 7 and "gx" not in self.silent:
            request = receive(int.from_bytes(header[4:6]) - 1)
            reply = self._gx(request) if header[6] in (100, BATTERY_UNIT) else bytes([request[0] | 0x80, 10])
            send(header[:4] + (len(reply) + 1).to_bytes(2) + header[6:] + reply)

    def _talk_rtu(self, receive, send):
        while len(frame := receive(8)) == 8 and crc(frame[:6]) == frame[6:] and "board" not in self.silent:
            reply = frame[:1] + self._board(frame[1:6])
            send(reply + crc(reply))

    def _gx(self, request):
        function, address, number = struct.unpack(">BHH", request[:5])
        image = self.registers | {AC_SOURCE: 240}
        if self.running() and self.on_load:
            image |= {AC_SOURCE: 2, GENERATOR_W: 4000, DECIAMPS: 500}
        if function in (3, 4) and all(at in image for at in range(address, address + number)):
            words = [image[at] & 0xFFFF for at in range(address, address + number)]
            return struct.pack(f">BB{number}H", function, 2 * number, *words)
        if function in (6, 16) and address == CHARGE_LIMIT:
            self.limits.append(int.from_bytes(request[-2:], signed=True))
            if "gx" not in self.deaf:
                self.registers[CHARGE_LIMIT] = self.limits[-1]
            return request[:5]
        return bytes([function | 0x80, 2])

    def _board(self, request):
        function, address, number = struct.unpack(">BHH", request)
        if function == 1:
            return bytes([1, 1, sum(self.closed(channel) << channel - 1 for channel in self.opens_s)])
        if function == 2:  # input 1 is wired to the engine's oil-pressure switch
            return bytes([2, 1, self.running()])
        seconds = number / 10 if address >= TIMER else {0xFF00: inf, 0: 0}[number]
        write = Write(self.time_s(), address % TIMER + 1, seconds)
        if "board" not in self.deaf:
            self.opens_s[write.channel] = write.at_s + seconds
        self.writes.append(write)
        return request


class _Server(socketserver.ThreadingTCPServer):
    allow_reuse_address = daemon_threads = True


def _handler(talk):
    class Handler(socketserver.StreamRequestHandler):
        def handle(self):
            with suppress(OSError):
                talk(self.rfile.read, self.wfile.write)

    return Handler
