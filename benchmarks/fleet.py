"""Measures how many clinics one receiver can serve.

Each clinic's status and a few minutes of its 60 s telemetry go through a real mosquitto to the real command, as fast
as they can be sent. All clinics share one connection, so this measures the receiver and not the broker.

Usage: python -m benchmarks.fleet [CLINICS ...]
"""

import sqlite3
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import UTC, datetime
from pathlib import Path
from random import Random
from statistics import median
from tempfile import TemporaryDirectory
from urllib.request import urlopen

import click
import msgspec

from controller.config.broker import parse_broker
from controller.status import ALWAYS_LISTED
from controller.telemetry.mqtt.client import new_client
from controller.telemetry.mqtt.messages import VERSION, Status, Telemetry, topic
from sim.bench.demo import free_ports
from tests.support.bench_site import wait_until
from tests.support.broker import Mosquitto, listening

INTERVAL_S = 60
RECORDS = 30_000
PATIENCE_S = 120


@contextmanager
def running(*command: str | Path) -> Iterator[int]:
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        try:
            yield process.pid
        finally:
            process.terminate()


def reports(clinics: int, rounds: int) -> Iterator[tuple[str, bytes]]:
    random, now_s = Random(1), int(time.time())
    for seq in range(rounds + 1):
        at = datetime.fromtimestamp(now_s - (rounds - seq) * INTERVAL_S, UTC)
        for clinic in range(clinics):
            name = f"Clinic {clinic}"
            readings: dict[str, float | None] = {each: round(random.uniform(0, 100), 2) for each in ALWAYS_LISTED}
            if seq == 0:
                status = Status(v=VERSION, online=True, time=at, interval_s=INTERVAL_S, mode=3, readings=readings)
                yield topic(name, "status"), msgspec.json.encode(status)
            else:
                record = Telemetry(v=VERSION, seq=seq, time=at, mode=3, generator="stopped", readings=readings)
                yield topic(name, "telemetry"), msgspec.json.encode(record)


def query_count(store: Path, query: str) -> int:
    with closing(sqlite3.connect(store)) as db:
        return int(db.execute(query).fetchone()[0])


def page_ms(url: str) -> float:
    times_s = []
    for _ in range(3):
        began_s = time.monotonic()
        with urlopen(url) as response:
            response.read()
        times_s.append(time.monotonic() - began_s)
    return 1000 * median(times_s)


def peak_mib(pid: int) -> float:
    return int(Path(f"/proc/{pid}/status").read_text().split("VmHWM:")[1].split()[0]) / 1024


def feed(url: str, store: Path, clinics: int, rounds: int) -> float:
    """Send every report, and return the seconds until the last is stored."""
    broker = parse_broker(url)
    client = new_client(broker, "clinics")
    client.connect(broker.host, broker.port)
    client.loop_start()
    # Until the receiver has subscribed, the broker keeps nothing for it but a retained message.
    client.publish(*next(reports(1, 0)), qos=1, retain=True)
    wait_until(lambda: query_count(store, "SELECT count(*) FROM clinics"), "the first clinic", patience_s=PATIENCE_S)
    messages = list(reports(clinics, rounds))
    began_s = time.monotonic()
    for index, message in enumerate(messages):
        sent = client.publish(*message, qos=1)
        if index % 500 == 0:  # paho's queue is finite
            sent.wait_for_publish(PATIENCE_S)
    stored = "SELECT ifnull(max(rowid), 0) FROM records"
    wait_until(lambda: query_count(store, stored) == clinics * rounds, "the last record", patience_s=PATIENCE_S)
    took_s = time.monotonic() - began_s
    client.disconnect()
    client.loop_stop()
    return took_s


def measure(url: str, folder: Path, clinics: int) -> None:
    [web_port] = free_ports(1)
    listen, store = f"127.0.0.1:{web_port}", folder / "remote.db"
    remote = (sys.executable, "-m", "clinicgrid", "remote", "--broker", url, "--listen", listen, "--store", store)
    rounds = max(1, RECORDS // clinics)
    with running(*remote) as pid:
        wait_until(lambda: listening(web_port), "the receiver", patience_s=PATIENCE_S)
        rate, needed = clinics * rounds / feed(url, store, clinics, rounds), clinics / INTERVAL_S
        page, metrics = page_ms(f"http://{listen}/"), page_ms(f"http://{listen}/metrics")
        memory_mib = peak_mib(pid)
    print(
        f"{clinics} clinics: {rate:.0f} records/s, against {needed:.0f} needed. Peak {memory_mib:.0f} MiB resident."
        f" Fleet page {page:.0f} ms, metrics {metrics:.0f} ms."
        f" {store.stat().st_size / (clinics * rounds):.0f} bytes a record on disk."
    )
    if rate < needed or query_count(store, "SELECT count(*) FROM gaps"):
        sys.exit("The receiver did not keep up.")


@click.command(help=__doc__.partition("Usage:")[0])
@click.argument("fleet_sizes", metavar="[CLINICS]...", type=click.IntRange(1), nargs=-1)
def main(fleet_sizes: tuple[int, ...]) -> None:
    for clinics in fleet_sizes or (1000, 10_000):
        with TemporaryDirectory() as folder, Mosquitto(Path(folder)) as broker:
            measure(broker.url, Path(folder), clinics)


if __name__ == "__main__":
    main()
