"""A small Victron site on free ports, with timers cut to seconds, for tests and benchmarks that need a daemon."""

import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from sim.bench.demo import free_ports

SITE = """
site = {{ name = "benchmark" }}
pv = {{ rated_kw = 3 }}
battery = {{ capacity_kwh = 12, soc_min_pct = 30, max_charge_a = 60, max_discharge_a = 80 }}
inverter = {{ rated_kw = 5 }}
dispatch = {{ stop_soc_pct = 45 }}
control = {{ interval_s = 0.1, stale_after_s = 3, shed_delay_s = 1 }}
web = {{ listen = "127.0.0.1:{2}" }}
simulation = {{ initial_soc_pct = 34 }}
loads = [
    {{ name = "fridge", rated_kw = 1.5 }},
    {{ name = "fans", rated_kw = 0.5, priority = "deferrable", shed = {{ device = "relays", channel = 3 }} }},
]

[generator]
rated_kw = 5
start_delay_s = 0.3
start_timeout_s = 1
retry_rest_s = 0.5
warmup_s = 1.5
min_run_s = 2
cooldown_s = 1.5
stop_timeout_s = 5
min_rest_s = 1

[outputs]
generator_run = {{ device = "relays", channel = 1 }}
dump_load = {{ device = "relays", channel = 2 }}
charge_limit = {{ device = "gx" }}

[[devices]]
name = "gx"
profile = "victron-gx"
connection = "tcp://127.0.0.1:{0}"

[[devices]]
name = "relays"
profile = "waveshare-relay"
connection = "rtu+tcp://127.0.0.1:{1}"
"""


def write_site(folder: str) -> Path:
    path = Path(folder, "site.toml")
    path.write_text(SITE.format(*free_ports(3)))
    return path


@contextmanager
def until_killed(*arguments: str | Path) -> Iterator[None]:
    """Run a `clinicgrid` command, and end it with SIGKILL."""
    command = [sys.executable, "-m", "clinicgrid", *arguments]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        try:
            yield
            if process.poll() is not None:
                raise SystemExit(f"clinicgrid {arguments[0]} ended by itself, with {process.returncode}")
        finally:
            process.kill()


def wait_until(holds: Callable[[], object], awaited: str, nap_s: float = 0.05, patience_s: float = 60) -> None:
    deadline_s = time.monotonic() + patience_s
    while not holds():
        if time.monotonic() > deadline_s:
            raise SystemExit(f"Gave up after {patience_s:g} s of waiting for {awaited}.")
        time.sleep(nap_s)
