"""The demo: the daemon and an emulated clinic in one process, on one fast clock."""

import socket
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from datetime import date, datetime, time
from itertools import islice
from pathlib import Path
from random import Random
from string import Template
from tempfile import TemporaryDirectory
from threading import Event, Thread
from zoneinfo import ZoneInfo

from controller.forecast.hourly_history import Day, Hour, LearnedHistory
from controller.runtime.clock import Clock
from controller.runtime.daemon import Daemon, Tick
from controller.runtime.learned_file import LearnedFile
from controller.service import services
from sim.bench.bench import FINEST_STEP_S, Bench
from sim.config.site import SimSite, load_sim_site
from sim.inputs.sample_day import START_HOUR, sample_days
from sim.run.world import World

PIN = "1234"
PAST_DAYS = 14


def free_ports(count: int) -> list[int]:
    with ExitStack() as stack:
        return [stack.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1] for _ in range(count)]


def sample_history(site: SimSite, days: int) -> LearnedHistory:
    """Return a synthetic learned history, so that the planner works from the start. Each day scales the sample day."""
    rng, hours = Random(0), list(islice(sample_days(site, 3600, start_hour=0.5), 24))

    def day(sun: float, wind: float) -> Day:
        return [Hour(round(pv * sun, 3), round(other * wind, 3), round(load, 3), False) for pv, other, load in hours]

    return LearnedHistory([day(rng.uniform(0.7, 1.2), rng.uniform(0.6, 1.3)) for _ in range(days)])


@contextmanager
def demo_clinic(speed: float, listener: Callable[[Tick], None]) -> Iterator[tuple[Daemon, str | None]]:
    """Yield the running daemon, and the address of its page."""
    stop, step_s = Event(), FINEST_STEP_S * speed
    with TemporaryDirectory(prefix="clinicgrid-demo-") as folder:
        installation = load_sim_site(_write_site(Path(folder), speed))
        midnight = datetime.combine(date.today(), time(), ZoneInfo(installation.site.site.timezone))
        clock = Clock(speed, midnight.timestamp() + START_HOUR * 3600)
        bench = Bench(World(installation.site, installation.wiring, sample_days(installation.site, step_s), step_s))
        LearnedFile(installation.state_dir).save(sample_history(installation.site, PAST_DAYS))
        daemon = Daemon(installation, clock)
        daemon.listeners.append(listener)
        threads = [Thread(target=bench.run, args=(clock, stop)), Thread(target=daemon.run, args=(stop,))]
        with bench.serving(speed), services(daemon, installation) as url:
            for thread in threads:
                thread.start()
            try:
                yield daemon, url
            finally:
                stop.set()
                for thread in threads:
                    thread.join()


def _write_site(folder: Path, speed: float) -> Path:
    template = Template(Path(__file__).with_name("demo.toml").read_text(encoding="utf-8"))
    ports = {f"port_{number}": port for number, port in enumerate(free_ports(4), 1)}
    text = template.substitute(
        ports,
        interval_s=0.1 * speed,
        answer_s=max(90.0, 1.2 * speed),
        stale_s=max(30.0, 5 * speed),
        patience_s=max(1800, 20 * speed),
    )
    (folder / "pin").write_text(PIN)
    path = folder / "demo.toml"
    path.write_text(text, encoding="utf-8")
    return path
