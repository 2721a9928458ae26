"""LCUS (LC-Tech) USB relay boards, which have a CH340 serial chip and say nothing back."""

from dataclasses import dataclass
from time import sleep
from typing import Annotated

from msgspec import Meta, Struct

from drivers.codecs.ch340 import switch
from drivers.errors import DeviceError
from drivers.family import Driver, Link, Profile, Toggle
from drivers.transport.framed import FramedLink, FramedProfile
from drivers.transport.stream import Wire


class Options(Struct, frozen=True, forbid_unknown_fields=True):
    channels: Annotated[int, Meta(ge=1, le=8)] = 1


@dataclass(frozen=True, eq=False, kw_only=True)
class Ch340Profile(FramedProfile):
    def driver(self, link: Link, unit: int) -> Driver:
        assert isinstance(link, FramedLink)
        return Board(link.wire, self)


class Board(Driver):
    def __init__(self, wire: Wire, profile: Profile) -> None:
        self._wire, self._profile = wire, profile
        self._latest: dict[str, bytes] = {}  # the last command for each relay
        self._replugged = False
        self.requests = [self._open]

    def write(self, control: str, value: float) -> None:
        if control not in self._profile.controls:
            super().write(control, value)  # refuses
        self._latest.pop(control, None)
        self._open()
        command = switch(int(control.removeprefix("relay_")), value > 0)
        self._send(command)
        self._latest[control] = command

    def _open(self) -> dict[str, float]:
        """Show that the port opens. A board that was unplugged has dropped its relays, so they are set again."""
        try:
            self._wire.receive(0)
        except DeviceError:
            self._replugged = True
        self._send(b"")
        if self._replugged:
            for command in self._latest.values():
                self._send(command)
            self._replugged = False
        return {}

    def _send(self, command: bytes) -> None:
        if command:
            sleep(self._profile.gap_s)
        try:
            self._wire.send(command, self._profile.timeout_s)
        except DeviceError:
            self._replugged = True
            raise


def profile(options: Options) -> Profile:
    return Ch340Profile(
        name="ch340",
        description="LCUS (LC-Tech) USB relay boards with a CH340 chip",
        protocol="ch340",
        units_taken=None,
        role="relays",
        evidence="Documents only: public LCUS drivers that agree with each other",
        readings=frozenset(),
        controls={f"relay_{n}": Toggle() for n in range(1, options.channels + 1)},
        options={"channels": "how many relays it has, 1 (default) to 8"},
        schemes=("serial",),
        gap_s=0.05,  # a precaution, as nothing would show that the board had missed a frame
    )
