"""Relays and inputs wired to the Pi's own pins."""

import os
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Annotated

from msgspec import Meta, Struct

from drivers.errors import DeviceError, unreachable
from drivers.family import Driver, Link, Profile, Tap, Toggle
from drivers.readings import MAX_CHANNELS
from drivers.transport.connection import Connection
from drivers.transport.gpio_lines import BenchLines, ChipLines

_Line = Annotated[int, Meta(ge=0, le=511)]
_Channels = Annotated[tuple[_Line, ...], Meta(max_length=MAX_CHANNELS)]


class Options(Struct, frozen=True, forbid_unknown_fields=True):
    relays: _Channels = ()
    inputs: _Channels = ()
    active_low: frozenset[_Line] = frozenset()

    def __post_init__(self) -> None:
        lines = self.relays + self.inputs
        if twice := {line for line in lines if lines.count(line) > 1}:
            raise ValueError(f"line {min(twice)} is listed twice; give each relay and input its own")
        if strays := self.active_low.difference(lines):
            raise ValueError(f"active_low has line {min(strays)}, which is not in relays or inputs")


@dataclass(frozen=True, eq=False, kw_only=True)
class GpioProfile(Profile):
    lines: dict[str, int]  # by the name of the relay or input
    active_low: frozenset[int]

    def link(self, connection: Connection, tap: Tap | None = None) -> Link:
        return _Chip(connection, self, tap)

    def driver(self, link: Link, unit: int) -> Driver:
        assert isinstance(link, _Chip)
        return _Pins(link, self)


class _Chip:
    """Finds out at first use whether the path is a chip or the bench's stand-in."""

    def __init__(self, connection: Connection, profile: Profile, tap: Tap | None) -> None:
        self._connection, self._profile, self._tap = connection, profile, tap
        self._lines: ChipLines | BenchLines | None = None

    @property
    def lines(self) -> ChipLines | BenchLines:
        if self._lines is None:
            try:
                target = os.path.realpath(str(self._connection.path), strict=True)
            except OSError as fault:
                raise unreachable(self._connection.bus, fault.strerror) from None
            if target.startswith("/dev/pts/"):
                self._lines = BenchLines(self._connection, self._profile, self._tap)
            else:
                self._lines = ChipLines(self._connection)
        return self._lines

    def close(self) -> None:
        if self._lines is not None:
            self._lines.close()


class _Pins(Driver):
    def __init__(self, chip: _Chip, profile: GpioProfile) -> None:
        self._chip, self._profile = chip, profile
        self.requests = [partial(self._read, name) for name in profile.lines] or [self._nothing_listed]

    def write(self, control: str, value: float) -> None:
        if control not in self._profile.controls:
            raise DeviceError(f"gpio has no {control}; list its line in the option relays")
        # Only a write shows that this process is in control, so floating relays are switched off here.
        for other in self._profile.controls.keys() - {control}:
            with suppress(DeviceError):  # its own request reports that
                if not self._read(other):
                    self._drive(other, False)
        self._drive(control, value > 0)
        if self._read(control) != {control: float(value > 0)}:
            raise DeviceError(f"{control} did not stick: check line {self._profile.lines[control]} for a short")

    def _drive(self, name: str, active: bool) -> None:
        line = self._profile.lines[name]
        self._chip.lines.drive(line, active != (line in self._profile.active_low))

    def _read(self, name: str) -> dict[str, float]:
        """A relay whose line is not driven may float either way, so it is unknown."""
        line, lines = self._profile.lines[name], self._chip.lines
        active_low = line in self._profile.active_low
        high = lines.driven(line) if name in self._profile.controls else lines.sense(line, pull_up=active_low)
        return {} if high is None else {name: float(high != active_low)}

    @staticmethod
    def _nothing_listed() -> dict[str, float]:
        raise DeviceError("no GPIO lines are listed: set the option relays or inputs")


def profile(options: Options) -> Profile:
    relays = {f"relay_{n}": line for n, line in enumerate(options.relays, 1)}
    inputs = {f"input_{n}": line for n, line in enumerate(options.inputs, 1)}
    return GpioProfile(
        name="gpio",
        description="Relays and inputs on the Raspberry Pi's GPIO pins",
        protocol="gpio",
        units_taken=None,
        role="relays",
        evidence="Documents only: libgpiod 2's Python API; never run against a kernel",
        readings=frozenset(relays | inputs),
        controls=dict.fromkeys(relays, Toggle()),
        options={
            "relays": "The GPIO line of each relay channel, in order, such as [26, 20, 21]",
            "inputs": "The GPIO line of each input channel, in order",
            "active_low": "The lines that are on at a low level",
        },
        schemes=("gpio",),
        lines=relays | inputs,
        active_low=options.active_low,
    )
