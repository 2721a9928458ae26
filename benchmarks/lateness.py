"""Measures the tick's lateness while one bus hangs.

The daemon controls an emulator in another process, saves its state and serves its status ten times a second. A third
device takes each request and never answers.

Usage: python -m benchmarks.lateness
"""

import socket
import sys
import time
from statistics import quantiles
from tempfile import TemporaryDirectory
from threading import Event, Thread

import click

from controller.runtime.clock import Clock
from controller.runtime.daemon import Daemon, Tick
from controller.runtime.status_client import fetch_status
from controller.service import services
from sim.config.site import SimInstallation, load_sim_site
from tests.support.bench_site import until_killed, write_site

TICKS = 1200
TARGET_MS = 20
HANGING = '[[devices]]\nname = "hanging"\nprofile = "midnite-wind"\nconnection = "tcp://127.0.0.1:{}"\n'


def measure(daemon: Daemon, installation: SimInstallation) -> list[tuple[float, float]]:
    """Return when each tick began and ended, in ms after it was due."""
    stop, spans_s = Event(), []

    def note(tick: Tick) -> None:
        spans_s.append((daemon.origin_s + tick.now.s, time.monotonic()))
        if len(spans_s) == TICKS:
            stop.set()

    def watch() -> None:
        while not stop.wait(0.097):  # out of step with the tick, so that the two meet
            fetch_status(daemon.site.web.listen)

    daemon.listeners.append(note)
    with services(daemon, installation):
        Thread(target=watch, daemon=True).start()
        daemon.run(stop)
    interval_s = daemon.site.control.interval_s
    first_s = min(began - index * interval_s for index, (began, _) in enumerate(spans_s))  # no tick is early
    dues_s = (first_s + index * interval_s for index in range(TICKS))
    return [((began - due) * 1000, (ended - due) * 1000) for (began, ended), due in zip(spans_s, dues_s, strict=True)]


@click.command(help=__doc__.partition("Usage:")[0])
def main() -> None:
    with TemporaryDirectory() as folder, socket.create_server(("127.0.0.1", 0), backlog=TICKS) as hanging:
        served = write_site(folder)
        whole = served.with_name("whole.toml")
        whole.write_text(served.read_text() + HANGING.format(hanging.getsockname()[1]))
        with until_killed("emulate", served, "--speed", "100"):
            installation = load_sim_site(whole)
            daemon = Daemon(installation, Clock())
            late_ms = measure(daemon, installation)
    print(f"{TICKS} ticks, {daemon.site.control.interval_s:g} s apart")
    for poller in daemon.pollers:
        print(f"{poller.name}: {poller.problem or 'answers'}")
    for name, values in zip(("began", "ended"), zip(*late_ms, strict=True), strict=True):
        cuts = quantiles(values, n=100)
        print(f"{name} after it was due: median {cuts[49]:.2f} ms, p99 {cuts[98]:.2f} ms, worst {max(values):.2f} ms")
    sys.exit(cuts[98] >= TARGET_MS)


if __name__ == "__main__":
    main()
