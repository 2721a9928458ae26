"""A small Victron site on free ports, and real processes to run it."""

import json
import subprocess
import sys
import time
from contextlib import contextmanager
from http.client import HTTPException
from urllib.request import ProxyHandler, build_opener

from controller.runtime.clock import Clock
from sim.bench.demo import free_ports

SITE = """
[site]
name = "bench"

[pv]
rated_kw = 3

[battery]
capacity_kwh = 12
soc_min_pct = 30
max_charge_a = 60
max_discharge_a = 80

[inverter]
rated_kw = 5

[generator]
rated_kw = 5
start_delay_s = 0.3
start_timeout_s = 6
retry_rest_s = 0.5
warmup_s = 0.5
min_run_s = 1
cooldown_s = 0.5
stop_timeout_s = 5
min_rest_s = 1

[dispatch]
stop_soc_pct = 50

[control]
interval_s = 0.1
stale_after_s = 3

[[devices]]
name = "gx"
profile = "victron-gx"
connection = "{gx}"

[[devices]]
name = "relays"
profile = "waveshare-relay"
connection = "{relays}"

[outputs]
generator_run = {{ device = "relays", channel = 1 }}
dump_load = {{ device = "relays", channel = 2 }}
charge_limit = {{ device = "gx" }}

[[loads]]
name = "fridge"
rated_kw = 0.6

[[loads]]
name = "fans"
priority = "deferrable"
rated_kw = 0.5
shed = {{ device = "relays", channel = 3 }}

[web]
listen = "127.0.0.1:{web}"

[simulation]
initial_soc_pct = 37
"""


def write_site(folder, scheme="tcp", *edits):
    """Write the site with each (old, new) edit made. Return its path and the daemon's URL."""
    gx, relays, web = free_ports(3)
    if scheme == "serial":
        gx, relays = f"serial://{folder}/gx", f"serial://{folder}/relays"
    else:
        gx, relays = f"{scheme}://127.0.0.1:{gx}", f"rtu+tcp://127.0.0.1:{relays}"
    text = SITE.format(gx=gx, relays=relays, web=web)
    for old, new in edits:
        assert old in text
        text = text.replace(old, new, 1)
    (folder / "site.toml").write_text(text)
    return folder / "site.toml", f"http://127.0.0.1:{web}"


@contextmanager
def clinicgrid(*arguments, **options):
    process = subprocess.Popen([sys.executable, "-m", "clinicgrid", *map(str, arguments)], text=True, **options)
    try:
        yield process
    finally:
        process.terminate()
        try:
            process.communicate(timeout=15)
        finally:
            process.kill()


def eventually(holds, seconds=40):
    deadline = time.monotonic() + seconds
    while not holds():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.01)


def generator_is(*states):
    return lambda status: status["generator"]["state"] in states


def alarms(status):
    return [alarm["code"] for alarm in status["alarms"]]


def get_status(url):
    try:
        with build_opener(ProxyHandler({})).open(f"{url}/api/status", timeout=2) as response:
            return json.load(response)
    except (OSError, HTTPException):
        return None


def await_status(url, holds, seconds=40):
    deadline, status = time.monotonic() + seconds, None
    while time.monotonic() < deadline:
        if (status := get_status(url)) and holds(status):
            return status
        time.sleep(0.03)
    raise AssertionError(f"gave up waiting; the last status was {status}")


class HandClock(Clock):
    now_s = 0.0
    epoch_s = 1_767_225_600  # the wall clock at 0: midnight UTC on 1 January 2026
    vouched = True
    boot = ""

    def boot_id(self):
        return self.boot

    def wall_s(self):
        return self.epoch_s + self.now_s

    def synchronised(self):
        return self.vouched

    def monotonic_s(self):
        return self.now_s
