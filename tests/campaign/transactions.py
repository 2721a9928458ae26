"""Runs transactions on a faulty serial line, and counts right replies, errors and wrong replies.

The real drivers talk over a pty. The line echoes, pads with zeros, adds noise, flips a bit, splits, delays and drops.
The device's values change every round, so a stale reply counts as wrong.

Usage: python -m tests.campaign.transactions [--count N] [--latest TIMEOUTS]
"""

import heapq
import os
import sys
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from functools import partial
from importlib import import_module
from itertools import count
from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory
from threading import Condition, Thread
from time import monotonic

import click
from pymodbus.framer import FramerRTU

from drivers.catalogue import load_profile
from drivers.device import DeviceError, Driver, open_device, open_link
from drivers.family import Profile
from drivers.transport.connection import Connection
from sim.bench.emulators.device import Emulated
from sim.bench.emulators.line import serial_line

PROTOCOLS = ("modbus-rtu", "daly", "jbd", "pylontech", "ve-direct", "voltronic")
TIMEOUT_S = 0.02
LATEST = 1.8  # timeouts; the drivers reject late replies only up to 2
PLANTS = 11  # sets of values, taken in turn
BAUD = 921_600  # a pty has no speed, so leave no allowance for one
REGISTERS = ("battery_v", "battery_a", "load_kw")
# Requests of the same shape, so that their replies cannot be told apart.
MODBUS = 'version = 1\ndescription = "Like blocks"\n' + "".join(
    f'[[blocks]]\ntable = "holding"\nstart = {at}\ncount = 1\n{kind}.{name} = {{ address = {at}{more} }}\n'
    for at, (kind, name, more) in enumerate(
        [*(("readings", name, "") for name in REGISTERS), ("controls", "charge_limit_a", ", max = 1000")]
    )
)


def plant(number: int) -> dict[str, float]:
    return {
        "battery_v": 44 + number,
        "battery_a": 20 + number,
        "battery_soc_pct": 60 + number,
        "battery_temp_c": 5 + number,
        "load_kw": 1 + number,
        "pv_kw": 2 + number / 10,
        "generator_connected": number % 2,
        "generator_v": 220 + number,
        "inverter_hot": number % 2,
        "bms_charge_limit_a": 80 + number,
        "bms_discharge_limit_a": 100 + number,
    }


class Device:
    """The far end of the line."""

    def __init__(self, profile: Profile, connection: Connection) -> None:
        self.values, self.limit_a = plant(0), 0
        self.answer: Callable[[bytes], bytes] = self._modbus
        if profile.protocol != "modbus":
            emulated = Emulated(connection, profile, None, lambda: self.values, lambda _name, _value: None)
            responder = import_module(f"sim.bench.emulators.families.{profile.protocol}").Responder(emulated)
            self.answer = lambda request: responder.receive(request) if request else responder.transmit()

    def _modbus(self, request: bytes) -> bytes:
        if request[1] == 6:
            self.limit_a = int.from_bytes(request[4:6])
            return request
        word = [*(int(self.values[name]) for name in REGISTERS), self.limit_a][request[3]]
        reply = request[:2] + b"\2" + word.to_bytes(2)
        return reply + FramerRTU.compute_CRC(reply).to_bytes(2)


class Line:
    """Receives each request through the link's tap, so that a delay counts from the moment of sending."""

    def __init__(self, fd: int, device: Device, seed: int, timeout_s: float, latest: float) -> None:
        self.hostile = False
        self.sent = 0
        self._fd, self._device, self._random = fd, device, Random(seed)
        self._timeout_s, self._latest = timeout_s, latest
        self._queue: list[tuple[float, int, float, bytes]] = []  # when due, in what order, and when too late
        self._order, self._changed, self._open = count(), Condition(), True

    def tap(self, direction: str, request: bytes) -> None:
        if direction != "sent":
            return
        self.sent += 1
        with suppress(BlockingIOError):
            os.read(self._fd, 4096)
        now_s = monotonic()
        pieces = self._corrupted(request) if self.hostile else [(0.0, self._device.answer(request))]
        with self._changed:
            for timeouts, data in pieces:
                # A busy machine must not make a reply later than the run says.
                too_late_s = now_s + (self._latest + 0.1) * self._timeout_s
                heapq.heappush(self._queue, (now_s + timeouts * self._timeout_s, next(self._order), too_late_s, data))
            self._changed.notify()

    @contextmanager
    def running(self) -> Iterator[None]:
        thread = Thread(target=self._deliver)
        thread.start()
        try:
            yield
        finally:
            with self._changed:
                self._open = False
                self._changed.notify()
            thread.join()

    def _corrupted(self, request: bytes) -> Iterator[tuple[float, bytes]]:
        """Yield each delay, in timeouts, and the bytes that the driver receives after it."""
        random = self._random
        if random.random() < 0.4:
            yield 0.0, request
        if random.random() < 0.02:
            return  # the device never received it
        reply = bytearray(self._device.answer(request))
        if reply and random.random() < 0.02:
            reply[random.randrange(len(reply))] ^= 1 << random.randrange(8)
        before, after = (
            random.choice((b"", b"", bytes(random.randint(1, 4)), random.randbytes(random.randint(1, 12))))
            for _ in range(2)
        )
        received = before + reply + after
        delay = random.uniform(0.9, self._latest) if random.random() < 0.05 else 0.0
        cut = random.randrange(len(received) + 1)
        yield delay, received[:cut]
        yield min(delay + 0.02, self._latest), received[cut:]

    def _deliver(self) -> None:
        with self._changed:
            while self._open:
                if not self._queue or self._queue[0][0] > monotonic():
                    self._changed.wait(self._queue[0][0] - monotonic() if self._queue else None)
                    continue
                _, _, too_late_s, data = heapq.heappop(self._queue)
                if monotonic() < too_late_s:
                    os.write(self._fd, data)


@contextmanager
def bench(protocol: str, seed: int, timeout_s: float, latest: float) -> Iterator[tuple[Driver, Device, Line]]:
    with TemporaryDirectory() as name, serial_line(port := Path(name, "tty")) as fd:
        port.with_name("modbus-rtu.toml").write_text(MODBUS)
        profile = load_profile(f"{protocol}.toml" if protocol == "modbus-rtu" else protocol, port.parent, {})
        profile = replace(profile.using(["charge_limit_a"] * (protocol == "modbus-rtu")), timeout_s=timeout_s, gap_s=0)
        connection = Connection("serial", path=port, baud=BAUD)
        device = Device(profile, connection)
        line = Line(fd, device, seed, timeout_s, latest)
        with line.running(), closing(open_link(connection, profile, line.tap)) as link:
            yield open_device(link, profile, None), device, line


def expected_replies(protocol: str) -> list[list[dict[str, float]]]:
    """Return what each request gives for each plant on a clean line."""
    with bench(protocol, 0, 5.0, 1.0) as (driver, device, _):
        found = []
        for number in range(PLANTS):
            device.values = plant(number)
            found.append([request() for request in driver.requests])
        return found


def run(protocol: str, transactions: int, latest: float = LATEST, timeout_s: float = TIMEOUT_S) -> Counter[str]:
    """Count right, error and wrong. A write is wrong if it is confirmed though the device does not hold it."""
    expected, counts = expected_replies(protocol), Counter[str]()
    with bench(protocol, 17, timeout_s, latest) as (driver, device, line):

        def read(number: int, index: int) -> bool:
            right = expected[number][index] | ({"charge_limit_a": device.limit_a} if protocol == "modbus-rtu" else {})
            return driver.requests[index]().items() <= right.items()

        def write(amps: int) -> bool:
            driver.write("charge_limit_a", amps)
            return device.limit_a == amps

        line.hostile = True
        for turn in count():
            device.values = plant(turn % PLANTS)
            jobs: list[Callable[[], bool]] = [partial(read, turn % PLANTS, at) for at in range(len(driver.requests))]
            if protocol == "modbus-rtu":
                jobs.append(partial(write, 100 + turn % 900))
            for job in jobs:
                sent = line.sent
                try:
                    outcome = "right" if job() else "wrong"
                except DeviceError:
                    outcome = "error"
                if line.sent > sent or outcome == "wrong":  # some requests only sum up earlier answers
                    counts[outcome] += 1
                if counts.total() == transactions:
                    return counts
    return counts


@click.command(help=__doc__.partition("Usage:")[0])
@click.option("--count", "transactions", type=click.IntRange(1), default=10_000, help="Transactions for each protocol.")
@click.option("--latest", type=float, default=LATEST, help="How late a reply may be, in timeouts.")
def main(transactions: int, latest: float) -> None:
    with ProcessPoolExecutor(len(PROTOCOLS)) as pool:  # they mostly wait
        all_counts = list(pool.map(partial(run, transactions=transactions, latest=latest), PROTOCOLS))
    print(f"Timeout {TIMEOUT_S:g} s, replies up to {latest:g} timeouts after the request")
    for protocol, counts in zip(PROTOCOLS, all_counts, strict=True):
        print(f"{protocol:12} right {counts['right']:6}  error {counts['error']:6}  wrong {counts['wrong']:6}")
    sys.exit(any(counts["wrong"] for counts in all_counts))


if __name__ == "__main__":
    main()
