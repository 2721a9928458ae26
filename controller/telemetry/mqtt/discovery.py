"""Home Assistant's MQTT discovery: messages that describe our topics to it."""

import re
from collections.abc import Iterator
from hashlib import sha256
from math import ceil
from typing import NamedTuple

from msgspec import json

from controller.config.site import Site
from controller.core.inputs.validation import SOC
from controller.telemetry.mqtt.messages import topic
from drivers.readings import READINGS

PREFIX = "homeassistant"
LEEWAY_S = 60  # for delivery, and for the two clocks to differ

Config = dict[str, object]


class Sensor(NamedTuple):
    name: str
    unit: str
    device_class: str | None
    part: str | None = None  # the table of the site file without which there is nothing to measure
    state_class: str = "measurement"


DEVICE_CLASSES = {"kW": "power", "V": "voltage", "A": "current", "Hz": "frequency", "°C": "temperature"}

SENSORS = {
    name: Sensor(each.label, each.unit, "battery" if name == SOC else DEVICE_CLASSES.get(each.unit), each.part)
    for name, each in READINGS.items()
    if each.sent
}

FIGURES = {
    "critical_hours_left": Sensor("Battery time left", "h", "duration"),
    "fuel_days_left": Sensor("Fuel time left", "d", "duration", "generator"),
    "run_hours": Sensor("Generator run time", "h", "duration", "generator", "total_increasing"),
}

PROBLEM = "{{ 'ON' if value_json.get('alarms', []) | rejectattr('severity', 'eq', 'info') | list else 'OFF' }}"
GRID = "{{ 'ON' if value_json.get('grid_usable') else 'OFF' }}"


def discovery(site: Site) -> list[tuple[str, bytes]]:
    """Return the topics and payloads to publish, retained."""
    name = site.site.name
    # Only letters, digits, _ and - may go here. The hash keeps apart names that differ in nothing else.
    node = f"clinicgrid_{re.sub('[^A-Za-z0-9]+', '_', name)}_{sha256(name.encode()).hexdigest()[:8]}"
    common = {
        "device": {"identifiers": [node], "name": name, "model": "clinicgrid"},
        "availability_topic": topic(name, "status"),
        "availability_template": "{{ 'online' if value_json.online else 'offline' }}",
    }
    return [
        (f"{PREFIX}/{component}/{node}/{key}/config", json.encode(config | common | {"unique_id": f"{node}_{key}"}))
        for component, key, config in _entities(site)
    ]


def _entities(site: Site) -> Iterator[tuple[str, str, Config]]:
    status: Config = {"state_topic": topic(site.site.name, "status")}
    yield "binary_sensor", "problem", status | {"name": "Problem", "device_class": "problem", "value_template": PROBLEM}
    yield "sensor", "mode", status | {"name": "Mode", "value_template": "{{ value_json.get('mode') }}"}
    if site.has_planner:  # Home Assistant refuses a state of over 255 characters
        yield "sensor", "plan", status | {"name": "Plan", "value_template": "{{ value_json.get('plan', '')[:255] }}"}
    if site.grid:
        yield "binary_sensor", "grid", status | {"name": "Grid", "device_class": "power", "value_template": GRID}
    if site.generator:
        yield "sensor", "generator", {"name": "Generator", **_if_fresh(site, "value_json.get('generator')")}
    for key, sensor in (SENSORS | FIGURES).items():
        if sensor.part is None or getattr(site, sensor.part):
            holder = "value_json.get('readings', {})" if key in SENSORS else "value_json"
            config = {"name": sensor.name, "unit_of_measurement": sensor.unit, "state_class": sensor.state_class}
            if sensor.device_class:
                config["device_class"] = sensor.device_class
            yield "sensor", key, config | _if_fresh(site, f"{holder}.get('{key}')")


def _if_fresh(site: Site, value: str) -> Config:
    """Take a value from the telemetry, but from a backlog's old record take None, which shows as unknown.

    Ignoring old records instead would leave the value from before the outage standing, since any message
    restarts `expire_after`.
    """
    interval_s = ceil(site.mqtt.interval_s) if site.mqtt else 0
    fresh = f"(as_timestamp(now()) - as_timestamp(value_json.time)) | abs < {LEEWAY_S}"
    return {
        "state_topic": topic(site.site.name, "telemetry"),
        "value_template": "{{ " + f"{value} if {fresh} else None" + " }}",
        "expire_after": 3 * interval_s + LEEWAY_S,
    }
