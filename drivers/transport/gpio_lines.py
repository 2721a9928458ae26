"""The lines of a GPIO chip, as plain high and low levels: through libgpiod, or on the bench's stand-in."""

import errno
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from drivers.errors import DeviceError
from drivers.family import Profile, Tap
from drivers.transport.connection import Connection
from drivers.transport.framed import FramedLink

if TYPE_CHECKING:
    from gpiod import LineRequest

_HINTS = {
    errno.EBUSY: "another program or an overlay holds it, such as the running daemon",
    errno.EACCES: "permission denied; this user must be in the gpio group",
    errno.ENOTTY: "this is not a GPIO chip",
}


class ChipLines:
    """Each line is claimed as it stands when first used, and held until `close`."""

    def __init__(self, connection: Connection) -> None:
        try:
            import gpiod
        except ImportError:
            raise DeviceError(
                f"{connection.bus} needs the gpiod package: install clinicgrid with its gpio extra"
            ) from None
        if not hasattr(gpiod, "LineSettings"):
            raise DeviceError(f"{connection.bus} needs gpiod 2 or later: install clinicgrid with its gpio extra")
        self._gpiod, self._connection = gpiod, connection
        self._claims: dict[int, LineRequest] = {}
        self._outputs: set[int] = set()
        self._inputs: set[int] = set()

    def driven(self, line: int) -> bool | None:
        """Return whether the line is driven high, or None if it is not driven."""
        with self._claimed(line) as claim:
            return bool(claim.get_value(line).value) if line in self._outputs else None

    def drive(self, line: int, high: bool) -> None:
        # Direction and level go in one call, so the line never shows another level on the way.
        kinds = self._gpiod.line
        settings = self._gpiod.LineSettings(direction=kinds.Direction.OUTPUT, output_value=kinds.Value(int(high)))
        with self._claimed(line) as claim:
            claim.reconfigure_lines({line: settings})
            self._outputs.add(line)

    def sense(self, line: int, pull_up: bool) -> bool:
        kinds = self._gpiod.line
        with self._claimed(line) as claim:
            if line in self._outputs:  # making it an input might drop a relay
                raise DeviceError(
                    f"line {line} of {self._connection.bus} is listed as an input but is being driven; "
                    "check its number, or reboot to free it"
                )
            if line not in self._inputs:
                bias = kinds.Bias.PULL_UP if pull_up else kinds.Bias.PULL_DOWN
                claim.reconfigure_lines({line: self._gpiod.LineSettings(direction=kinds.Direction.INPUT, bias=bias)})
                self._inputs.add(line)
            return bool(claim.get_value(line).value)

    def close(self) -> None:
        for line in list(self._claims):
            self._release(line)

    @contextmanager
    def _claimed(self, line: int) -> Iterator["LineRequest"]:
        try:
            if line not in self._claims:
                with self._gpiod.Chip(str(self._connection.path)) as chip:
                    self._claims[line] = chip.request_lines({line: None}, consumer="clinicgrid")
                    # Asked afterwards, as what the kernel says of an unclaimed line may be out of date.
                    if chip.get_line_info(line).direction is self._gpiod.line.Direction.OUTPUT:
                        self._outputs.add(line)
            yield self._claims[line]
        except OSError as fault:
            self._release(line)
            reason = _HINTS.get(fault.errno or 0, fault.strerror)
            raise DeviceError(f"cannot use line {line} of {self._connection.bus}: {reason}") from None
        except ValueError:
            self._release(line)
            raise DeviceError(f"{self._connection.bus} has no line {line}; use GPIO numbers, not pins") from None

    def _release(self, line: int) -> None:
        self._outputs.discard(line)
        self._inputs.discard(line)
        if claim := self._claims.pop(line, None):
            claim.release()


class BenchLines:
    """The stand-in is a pty. It answers `get 17` and `set 17 1` with `17=1`, or with `17=-` for no level."""

    def __init__(self, connection: Connection, profile: Profile, tap: Tap | None) -> None:
        self._link, self._profile = FramedLink(connection, profile, tap), profile

    def driven(self, line: int) -> bool | None:
        return self._ask(f"get {line}", line)

    def drive(self, line: int, high: bool) -> None:
        self._ask(f"set {line} {high:d}", line)

    def sense(self, line: int, pull_up: bool) -> bool | None:
        return self._ask(f"get {line}", line)

    def close(self) -> None:
        self._link.close()

    def _ask(self, request: str, line: int) -> bool | None:
        find = re.compile(rb"\b%d=([01-])\n" % line).search
        level = self._link.ask(self._profile, f"{request}\n".encode(), find, f"for line {line}")[1]
        return None if level == b"-" else level == b"1"
