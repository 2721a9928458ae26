"""An emulated GPIO chip, which answers the text protocol of `BenchLines`. No kernel GPIO is involved."""

import re

from drivers.families.gpio import GpioProfile
from sim.bench.emulators.device import Emulated
from sim.bench.emulators.framed import BaseResponder

_REQUEST = re.compile(rb"get (\d{1,3})|set (\d{1,3}) ([01])")
_LONGEST_BYTES = 16


class Responder(BaseResponder):
    """Its relays begin driven and off, as config.txt should leave them."""

    def __init__(self, device: Emulated) -> None:
        super().__init__(device)
        assert isinstance(device.profile, GpioProfile)
        self._names = {line: name for name, line in device.profile.lines.items()}
        self._active_low = device.profile.active_low
        self._relays = dict.fromkeys(device.profile.controls, 0.0)
        self._unfinished = b""

    def receive(self, data: bytes) -> bytes:
        *requests, rest = (self._unfinished + data).split(b"\n")
        self._unfinished = rest[-_LONGEST_BYTES:]
        return b"".join(map(self._answer, requests))

    def _answer(self, request: bytes) -> bytes:
        match = _REQUEST.fullmatch(request)
        if not match or (line := int(match[1] or match[2])) not in self._names:
            return b""
        name, inverted, plant = self._names[line], line in self._active_low, self.device.read()
        if match[3] and name in self._relays:
            self._relays[name] = float((match[3] == b"1") != inverted)
            self.device.write(name, self._relays[name])
        value = self._relays.get(name, plant.get(name))
        level = "-" if value is None else int((value > 0) != inverted)
        return f"{line}={level}\n".encode()
