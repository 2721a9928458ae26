"""An LCUS USB relay board."""

from drivers.codecs.ch340 import FRAME_BYTES, switches
from sim.bench.emulators.framed import BaseResponder


class Responder(BaseResponder):
    _tail = b""  # too short to be a frame, but it may begin one

    def receive(self, data: bytes) -> bytes:
        received = self._tail + data
        self._tail = received[1 - FRAME_BYTES :]
        self.device.read()  # a dead board switches nothing
        for channel, on in switches(received):
            if f"relay_{channel}" in self.device.profile.controls:
                self.device.write(f"relay_{channel}", float(on))
        return b""
