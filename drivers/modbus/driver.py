"""A Modbus device, driven from its register map."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import partial

from drivers.errors import DeviceError
from drivers.family import Driver, Link, Profile, Tap
from drivers.modbus.client import ModbusLink, Peer
from drivers.modbus.registers import Block, Pulse, tidy
from drivers.transport.connection import Connection


@dataclass(frozen=True, eq=False, kw_only=True)
class ModbusProfile(Profile):
    protocol: str = "modbus"
    schemes: tuple[str, ...] = ("tcp", "rtu+tcp", "serial")
    blocks: Sequence[Block]
    write_function: int = 6
    input_is_holding: bool = False
    pulse: Pulse | None = None

    def using(self, controls: Collection[str]) -> Profile:
        used = [block for block in self.blocks if block.readings or not block.controls.keys().isdisjoint(controls)]
        return replace(self, blocks=used or self.blocks)

    def link(self, connection: Connection, tap: Tap | None = None) -> Link:
        return ModbusLink(connection, self.serial, tap)

    def driver(self, link: Link, unit: int) -> Driver:
        assert isinstance(link, ModbusLink)
        return _ModbusDriver(link, self, unit)


class _ModbusDriver(Driver):
    def __init__(self, link: ModbusLink, profile: ModbusProfile, unit: int) -> None:
        self._link = link
        self._peer = Peer(unit, profile.timeout_s, profile.gap_s)
        self._write_function = profile.write_function
        self._name, self._pulse = profile.name, profile.pulse
        self._block_by_control = {name: block for block in profile.blocks for name in block.controls}
        self.requests = tuple(partial(self._read, block) for block in profile.blocks if not block.write_only)

    def write(self, control: str, value: float) -> None:
        block = self._block_by_control[control]
        target = block.controls[control]
        (peer,) = self._peers(block)
        if block.write_only:
            self._link.command(peer, target.encode(value))
            return
        self._link.write(peer, block.table, target.encode(value), self._write_function)
        image = self._link.read(peer, block.table, block.addresses)
        if not target.held(value).items() <= image.items():
            held = target.decode(image)
            found = "an unknown value" if held is None else f"{held:g}"
            raise DeviceError(f"{control} did not stick: wrote {target.settle(value):g}, read back {found}")

    def pulse(self, channel: int, seconds: float) -> None:
        pulse = self._pulse
        if pulse is None or not 1 <= channel <= len(pulse.addresses):
            raise DeviceError(f"{self._name} has no timer for relay {channel}")
        if not pulse.step_s <= tidy(seconds) <= pulse.longest_s:
            raise DeviceError(f"{self._name} cannot time {seconds:g} s, only {pulse.step_s:g} to {pulse.longest_s:g} s")
        word = pulse.base + pulse.steps(tidy(seconds))
        self._link.pulse(self._peer, pulse.addresses[channel - 1], word, pulse.function)

    def _read(self, block: Block) -> dict[str, float]:
        """Read a block. Of several units, give the highest of each value that all of them know."""
        each = [block.decode(self._link.read(peer, block.table, block.addresses)) for peer in self._peers(block)]
        return {name: max(it[name] for it in each) for name in each[0] if all(name in it for it in each)}

    def _peers(self, block: Block) -> list[Peer]:
        return [replace(self._peer, unit=unit) for unit in block.units] or [self._peer]
