"""Measures the tick's lateness while a month's backlog drains, and the bytes that one record costs on the link.

The daemon controls an emulator in another process, and reports over TLS to a real mosquitto. Afterwards it reports
at every tick through a proxy that counts bytes, and the cost of a record is scaled to one a minute.
Disk writes cannot be scaled in this way, because close records share them. benchmarks.footprint counts those.

Usage: python -m benchmarks.backlog
"""

import sys
import threading
import time
from contextlib import closing
from datetime import UTC, datetime, timedelta
from pathlib import Path
from statistics import quantiles
from tempfile import TemporaryDirectory

import click

from controller.runtime.clock import Clock
from controller.runtime.daemon import Daemon, Tick
from controller.runtime.status import status
from controller.telemetry.mqtt.messages import VERSION, Telemetry
from controller.telemetry.mqtt.outbox import Outbox
from controller.telemetry.mqtt.reports import SENT
from controller.telemetry.mqtt.uplink import reporting
from sim.config.site import SimInstallation, load_sim_site
from tests.support.bench_site import until_killed, write_site
from tests.support.broker import Mosquitto, Proxy

RECORDS_PER_DAY = 1440
DAYS = 30
SAMPLED = 150  # records, for their cost
HEADERS_BYTES = 3 * 52  # IPv4 and TCP, on the record, its acknowledgement and TCP's of that. The proxy cannot see them
TARGET_MS = 20


def installed(served: Path, port: int, interval_s: float) -> SimInstallation:
    path = served.with_name("reporting.toml")
    mqtt = f'broker = "mqtts://127.0.0.1:{port}"\nca_file = "mosquitto/broker.crt"\ninterval_s = {interval_s}'
    path.write_text(f"{served.read_text()}\n[mqtt]\n{mqtt}\n")
    return load_sim_site(path)


def fill(path: Path) -> None:
    began = datetime.now(UTC) - timedelta(days=DAYS)
    readings: dict[str, float | None] = dict.fromkeys(SENT, 12.34)
    with closing(Outbox(path, 200)) as outbox:
        for day in range(DAYS):
            times = (began + timedelta(days=day, minutes=minute) for minute in range(RECORDS_PER_DAY))
            outbox.add([Telemetry(v=VERSION, seq=0, time=at, mode=3, readings=readings) for at in times])
    print(f"{DAYS * RECORDS_PER_DAY} records take {path.stat().st_size / 1e6:.1f} MB")


def drain(installation: SimInstallation) -> list[float]:
    """Return when each tick ended, in ms after it was due."""
    daemon, stop, spans_s = Daemon(installation, Clock()), threading.Event(), []

    def note(tick: Tick) -> None:
        spans_s.append((daemon.origin_s + tick.now.s, time.monotonic()))
        link = status(daemon)["link"]
        if link["connected"] and not link["backlog"]:
            stop.set()

    with reporting(daemon, installation):
        daemon.listeners.append(note)
        daemon.run(stop)
    interval_s = daemon.site.control.interval_s
    print(f"drained in {spans_s[-1][1] - spans_s[0][0]:.1f} s, over {len(spans_s)} ticks {interval_s:g} s apart")
    due_s, late_ms = spans_s[0][0], []
    for _, ended_s in spans_s:
        late_ms.append((ended_s - due_s) * 1000)
        due_s = max(due_s + interval_s, ended_s)  # as the daemon schedules it
    return late_ms


def cost(installation: SimInstallation, link: Proxy) -> None:
    daemon, stop, counts = Daemon(installation, Clock()), threading.Event(), []

    def note(_: Tick) -> None:
        counts.append(link.bytes)
        if len(counts) == SAMPLED + 20:
            stop.set()

    with reporting(daemon, installation):
        daemon.listeners.append(note)
        daemon.run(stop)
    sent = (counts[-1] - counts[-1 - SAMPLED]) / SAMPLED
    daily_mb = (sent + HEADERS_BYTES) * RECORDS_PER_DAY / 1e6
    print(f"link: {sent:.0f} bytes a record, {daily_mb:.2f} MB a day with TCP's headers")


@click.command(help=__doc__.partition("Usage:")[0])
def main() -> None:
    with TemporaryDirectory() as folder, Mosquitto(Path(folder), tls=True) as broker:
        served = write_site(folder)
        with until_killed("emulate", served):
            installation = installed(served, broker.port, 60)
            fill(installation.state_dir / "outbox.db")
            late_ms = drain(installation)
            with Proxy(broker.port) as link:
                cost(installed(served, link.port, installation.site.control.interval_s), link)
    cuts = quantiles(late_ms, n=100, method="inclusive")
    print(
        f"ticks ended after they were due: median {cuts[49]:.2f} ms, p99 {cuts[98]:.2f} ms, worst {max(late_ms):.2f} ms"
    )
    sys.exit(cuts[98] >= TARGET_MS)


if __name__ == "__main__":
    main()
