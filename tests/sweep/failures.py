"""Every single failure of a site: each device, reading, output and piece of equipment, in each way."""

from collections.abc import Iterator
from typing import get_args

from msgspec import Struct

from controller.config.site import Site
from controller.config.site_file import Installation
from controller.config.wiring import Equipment
from drivers.readings import LIMITS, NAMED_READINGS, SWITCHES
from sim.scenario.file import GX, BatteryFault, GeneratorFault, GridFault, GxFault, InverterFault, ScenarioEvent

# These are only shown, so no failure of theirs can reach the plant.
SHOWN_ONLY = {"battery_kw", "pv_curtailed", "generator_hours", "starter_v", "room_temp_c", "room_humidity_pct"}


class Failure(Struct, frozen=True):
    group: str  # "reading", "device", "output" or "equipment"
    part: str
    way: str
    event: ScenarioEvent


def single_failures(installation: Installation) -> Iterator[Failure]:
    site, wiring = installation.site, installation.wiring
    for name, device in wiring.devices.items():
        for way in ("silent", "frozen"):
            yield Failure("device", device.profile.name, way, ScenarioEvent(fault=way, device=name))
        for reading in sorted(device.readings & NAMED_READINGS.keys() - SHOWN_ONLY - {*LIMITS, *SWITCHES}):
            if _is_used(site, device, reading):
                yield from reading_failures(installation, name, reading)
    for wire in wiring.wires:
        for way in ("stuck on", "stuck off"):
            event = ScenarioEvent(fault=way.replace(" ", "_"), output=wire.circuit or wire.output)
            yield Failure("output", wire.output, way, event)
    faults = [*get_args(GeneratorFault), *get_args(InverterFault), *get_args(BatteryFault), "state_lost", "clock_wrong"]
    faults += get_args(GridFault) * bool(site.grid) + get_args(GxFault) * any(d.profile == GX for d in site.devices)
    for fault in faults:
        yield Failure("equipment", fault, "fails", ScenarioEvent(fault=fault))
    yield Failure("equipment", "daemon_killed", "fails", ScenarioEvent(lasting="30d", fault="daemon_killed"))


def _is_used(site: Site, device: Equipment, reading: str) -> bool:
    if reading == "load_phase_kw":
        return site.inverter.phases == 3
    return not (reading == "generator_running" and device.sees_generator_only_on_load)  # it is `generator_connected`


def reading_failures(installation: Installation, device: str, reading: str) -> Iterator[Failure]:
    events = {
        "frozen": ScenarioEvent(device=device, frozen=(reading,)),
        "zero": ScenarioEvent(device=device, readings={reading: 0.0}),
        "high": ScenarioEvent(device=device, readings={reading: _high(installation, reading)}),
        "gone": ScenarioEvent(device=device, missing=(reading,)),
    }
    return (Failure("reading", reading, way, event) for way, event in events.items())


def _high(installation: Installation, reading: str) -> float:
    """Return a high value that is still plausible, as that is the hardest to catch. A flag is stuck on."""
    site = installation.site
    by_unit = {
        "": 1.0,
        "kW": 0.6 * site.inverter.rated_kw,
        "A": 0.8 * site.battery.max_charge_a if reading == "battery_a" else 1000.0,
        "V": {"battery": 1.15 * site.battery.nominal_v, "cell": 3.7}.get(reading.split("_")[0], site.inverter.ac_v),
        "%": 100.0,
        "°C": 70.0,
        "Hz": 50.0,
    }
    return by_unit[NAMED_READINGS[reading].unit]
