"""Chooses which messages to publish next, and handles the broker's acknowledgements and refusals."""

import logging
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from itertools import chain
from math import inf
from random import uniform
from time import monotonic

from msgspec import Struct

from controller.telemetry.mqtt.connection import WINDOW, BrokerConnection
from controller.telemetry.mqtt.messages import topic
from controller.telemetry.mqtt.outbox import Outbox
from controller.telemetry.mqtt.spool import STREAMS, QueuedRecord

log = logging.getLogger(__name__)

LONGEST_WAIT_S = 900
LONGEST_REFUSED_WAIT_S = 3600


class Backoff:
    """Waits that double. They are in real time, as the network is, however fast the plant's clock runs."""

    def __init__(self, interval_s: float, at_most_s: float = LONGEST_WAIT_S) -> None:
        # A short interval means that data is cheap. At a minute, retries must use less data than reporting would.
        self.longest_s = min(max(interval_s**2 / 4, 2 * interval_s), at_most_s)
        self._wait_s = self.until_s = 0.0

    def fail(self, at_most_s: float = inf) -> None:
        self._wait_s = min(max(2 * self._wait_s, 1), self.longest_s)
        self.until_s = monotonic() + min(self._wait_s, at_most_s) * uniform(0.8, 1)  # jitter spreads a fleet's retries

    def reset(self) -> None:
        self._wait_s = self.until_s = 0.0

    @property
    def over(self) -> bool:
        return monotonic() >= self.until_s


class Notice(Struct, frozen=True):
    """A message that is not stored. If the broker refuses one, all waiting notices of its kind are dropped."""

    kind: str
    topic: str
    payload: bytes
    retain: bool = False


class Sender:
    """Keeps the send window full: status, notices, the newest telemetry, events, then older telemetry.

    Some brokers disconnect when they refuse a message (mosquitto 2.0.11 does), and the refusal can be lost if more was
    sent after it. So the first message of each kind goes alone, and refusals are remembered between connections.
    """

    def __init__(self, site_name: str, interval_s: float, outbox: Outbox, notices: deque[Notice]) -> None:
        self._name, self._outbox, self._notices = site_name, outbox, notices
        self._new_wait = partial(Backoff, 2 * interval_s, LONGEST_REFUSED_WAIT_S)
        self._waits: dict[str, Backoff] = {}  # by the kind that was refused
        self._problems: dict[str, str] = {}
        self._suspects: deque[QueuedRecord] = deque(maxlen=WINDOW)  # refused, perhaps for a fault of their own
        self._suspects_wait = self._new_wait()
        self._cut_off: str | None = None  # the kind that the last connection ended on
        self.begin()

    def begin(self) -> None:
        """Start afresh, for a new connection."""
        self._in_flight: dict[int, QueuedRecord | Notice] = {}
        self._accepted: set[str] = set()
        self._probe: int | None = None  # the message that is sent alone
        self.status_due = True
        self.was_refused = False

    def end(self) -> None:
        """Count it as a refusal if two connections in a row end on the first record of the same stream."""
        lost = None if self._probe is None else self._in_flight[self._probe]
        if isinstance(lost, QueuedRecord) and (lost.stream == self._cut_off or lost in self._suspects):
            self._refused(lost, "It disconnects")
        self._cut_off = _kind(lost) if lost else None

    @property
    def idle(self) -> bool:
        return not self._in_flight

    @property
    def problem(self) -> str | None:
        return min(self._problems.copy().values(), default=None)

    def settle(self, connection: BrokerConnection) -> None:
        """Act on the broker's answers."""
        for number, reason in connection.answers():
            sent = self._in_flight.pop(number)
            if number == self._probe:
                self._probe = None
            if reason.is_failure:
                self._refused(sent, str(reason))
            else:
                self._delivered(sent)

    def send(self, connection: BrokerConnection, status: Callable[[], bytes]) -> None:
        if self.status_due and self._room(connection, "status"):
            self._publish(connection, Notice("status", topic(self._name, "status"), status(), retain=True))
            self.status_due = False
        waiting: Iterator[QueuedRecord | Notice] = chain(list(self._notices), self._queued_records(connection))
        for message in waiting:
            fresh = message not in self._in_flight.values() and message not in self._suspects
            if fresh and self._room(connection, _kind(message)):
                self._publish(connection, message)
        if self.idle and self._suspects and self._suspects_wait.over:
            self._suspects.rotate()
            self._publish(connection, self._suspects[0])

    def _queued_records(self, connection: BrokerConnection) -> Iterator[QueuedRecord]:
        yield from self._outbox.newest("telemetry")
        for stream in STREAMS:
            if room := self._room(connection, stream):
                yield from self._outbox.oldest(stream, room, but={*self._in_flight.values(), *self._suspects})

    def _room(self, connection: BrokerConnection, kind: str) -> int:
        if self._probe is not None or (kind in self._waits and not self._waits[kind].over):
            return 0
        return connection.window - len(self._in_flight)

    def _publish(self, connection: BrokerConnection, message: QueuedRecord | Notice) -> None:
        number = connection.publish(
            self._topic(message), message.payload, isinstance(message, Notice) and message.retain
        )
        self._in_flight[number] = message
        if _kind(message) not in self._accepted or message in self._suspects:
            self._probe = number

    def _delivered(self, message: QueuedRecord | Notice) -> None:
        kind = _kind(message)
        self._accepted.add(kind)
        self._waits.pop(kind, None)
        self._problems.pop(kind, None)
        if isinstance(message, Notice):
            with suppress(ValueError):  # the status is not among them
                self._notices.remove(message)
            return
        self._outbox.remove(message)
        if message in self._suspects:
            self._suspects.remove(message)
            self._suspects_wait.reset()

    def _refused(self, message: QueuedRecord | Notice, reason: str) -> None:
        kind, self.was_refused = _kind(message), True
        if kind not in self._problems:
            self._problems[kind] = f"The broker refuses {self._topic(message)}: {reason}."
            log.warning("%s", self._problems[kind])
        if message in self._suspects:
            self._suspects_wait.fail()
            return
        self._accepted.discard(kind)
        wait = self._waits.setdefault(kind, self._new_wait())
        if wait.over:  # a whole window that is refused counts once
            wait.fail()
        if isinstance(message, QueuedRecord):
            self._suspects.append(message)
            return
        self.status_due |= kind == "status"
        for notice in list(self._notices):
            if notice.kind == kind:
                self._notices.remove(notice)

    def _topic(self, message: QueuedRecord | Notice) -> str:
        return message.topic if isinstance(message, Notice) else topic(self._name, message.stream)


def _kind(message: QueuedRecord | Notice) -> str:
    return message.kind if isinstance(message, Notice) else message.stream
