"""What the emulated Pylontech, JBD and Daly batteries have in common."""

from abc import ABC, abstractmethod
from collections.abc import Mapping

from sim.bench.emulators.device import Emulated
from sim.bench.emulators.framed import BaseResponder

_CELL_V = 3.3
_MIN_CELLS, _MAX_CELLS = 2, 32


class FixedResponder(BaseResponder, ABC):
    """A device whose requests are a few fixed strings of bytes."""

    def __init__(self, device: Emulated, commands: Mapping[bytes, int]) -> None:
        super().__init__(device)
        self._commands = commands
        self._longest = max(map(len, commands), default=1)
        self._received = b""

    def receive(self, data: bytes) -> bytes:
        asked = []
        for byte in data:
            self._received = (self._received + bytes([byte]))[-self._longest :]
            asked += [command for request, command in self._commands.items() if self._received.endswith(request)]
        return b"".join(self.answer(command, self.device.read()) for command in asked)

    @abstractmethod
    def answer(self, command: int, values: Mapping[str, float]) -> bytes: ...


def word(value: float, lowest: int = 0, highest: int = 0xFFFF) -> int:
    """Round the value, and clamp it to the field's range."""
    return round(min(max(value, lowest), highest))


def signed_word(value: float) -> int:
    return word(value, -0x8000, 0x7FFF)


def cells_mv(values: Mapping[str, float]) -> list[int]:
    """Return cell voltages that include the plant's lowest and highest, and add up to about the pack voltage."""
    pack_v = values.get("battery_v", 0)
    low_v = values.get("cell_min_v", pack_v / word(pack_v / _CELL_V, _MIN_CELLS, _MAX_CELLS))
    high_v = values.get("cell_max_v", low_v)
    mean_v = (low_v + high_v) / 2
    count = word(pack_v / (mean_v or _CELL_V), _MIN_CELLS, _MAX_CELLS)
    return [word(1000 * volts, highest=5000) for volts in (low_v, high_v, *[mean_v] * (count - 2))]
