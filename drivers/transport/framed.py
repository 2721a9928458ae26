"""Requests and replies for the serial protocols that are not Modbus."""

from collections.abc import Callable
from dataclasses import dataclass
from time import monotonic, sleep
from typing import TypeVar

from drivers.errors import unanswered
from drivers.family import Link, Profile, Tap
from drivers.transport.connection import Connection
from drivers.transport.stream import Wire

T = TypeVar("T")
MOST_HEARD_BYTES = 4096


class FramedLink:
    def __init__(self, connection: Connection, profile: Profile, tap: Tap | None) -> None:
        self.wire = Wire(connection, profile.serial, tap)
        self._connection = connection
        self._idle_since = self._quiet_until = float("-inf")

    def ask(self, profile: Profile, request: bytes, find: Callable[[bytes], T | None], purpose: str) -> T:
        """Send a request, and return what `find` makes of the bytes heard, once it makes something.

        `find` gives None until it sees a sound reply to this request, wherever that stands among noise.
        """
        sleep(max(self._idle_since + profile.gap_s - monotonic(), self._quiet_until - monotonic(), 0))
        self.wire.send(request, profile.timeout_s)
        deadline = monotonic() + profile.timeout_s + len(request) * self.wire.byte_time_s
        received = answer = b""
        try:
            while len(received) < MOST_HEARD_BYTES and (data := self.wire.receive(deadline - monotonic())):
                received += data
                deadline += len(data) * self.wire.byte_time_s
                answer = received.replace(request, b"", 1)  # an adapter may echo
                if (reply := find(answer)) is not None:
                    return reply
        finally:
            self._idle_since = monotonic()
        # A late reply must have come and gone before the next request, which flushes it.
        self._quiet_until = max(monotonic(), deadline) + profile.timeout_s
        if self._connection.scheme != "serial":
            self.wire.close()
        raise unanswered(f"{profile.name} on {self._connection.bus}", answer, f"in time, {purpose}")

    def close(self) -> None:
        self.wire.close()


@dataclass(frozen=True, eq=False, kw_only=True)
class FramedProfile(Profile):
    def link(self, connection: Connection, tap: Tap | None = None) -> Link:
        return FramedLink(connection, self, tap)
