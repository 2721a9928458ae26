"""A random week for the campaign: its weather and the injected faults."""

from collections.abc import Iterator
from itertools import islice
from math import pi, sin
from random import Random
from typing import get_args

from msgspec.structs import replace

from controller.config.durations import DAY_S, HOUR_S, WEEK_S
from controller.forecast.hourly_history import Day, Hour, LearnedHistory
from sim.config.site import SimInstallation, SimSite
from sim.inputs.series import Powers
from sim.models.grid import availability
from sim.scenario.file import GeneratorFault, InverterFault, ScenarioEvent
from tests.campaign.optional_features import GRID_METER, random_duration
from tests.campaign.plants import GENERATOR_BOARD
from tests.sweep.failures import SHOWN_ONLY, reading_failures

WEATHER_STEP_S = 60
# The readings that fail one at a time. A false BMS limit cannot be told from a true one, so it is drawn as true.
FAILING = ("load_", "pv_kw", "wind_kw", "battery_v", "battery_a", "generator_", "inverter_")


def random_weather(rng: Random, site: SimSite, step_s: float) -> Iterator[Powers]:
    """Yield bright and dull days with passing clouds, gusts, and a load with surges past the plant's limits."""
    peak_kw = sum(load.rated_kw for load in site.loads)
    pv_kw, wind_kw = site.pv.rated_kw if site.pv else 0.0, site.wind.rated_kw if site.wind else 0.0
    clear = mean_wind = cloud = gust = load_noise = 0.0
    surge_minutes = 0
    for minute in range(WEEK_S // WEATHER_STEP_S):
        hour = minute / 60 % 24
        if hour == 0:
            clear, mean_wind = rng.uniform(0.1, 0.9), rng.uniform(0, 0.5)
        cloud, gust, load_noise = (0.9 * each + rng.gauss(0, 0.1) for each in (cloud, gust, load_noise))
        surge_minutes = rng.randint(2, 40) if rng.random() < 1 / 700 else max(0, surge_minutes - 1)
        load_share = 1.4 if surge_minutes else (0.65 if 7 <= hour < 22 else 0.4) * (1 + load_noise / 2)
        sun = max(0.0, sin(pi * (hour - 6) / 12)) * min(1.0, max(0.05, clear + cloud))
        powers = pv_kw * sun, wind_kw * min(1.0, max(0.0, mean_wind + gust)), peak_kw * max(0.1, load_share)
        yield from [powers] * round(WEATHER_STEP_S / step_s)


def random_history(rng: Random, site: SimSite) -> LearnedHistory:
    """Return the learned history from up to three earlier weeks of such weather. One in six is empty."""
    count = rng.randint(3, 21) if rng.random() < 5 / 6 else 0
    minutes = (powers for _ in range(3) for powers in random_weather(rng, site, 60))
    hours: Day = []
    for grid_usable in availability(site, 24 * count, rng.randrange(10**6)):
        pv_kw, wind_kw, load_kw = (sum(kw) / 60 for kw in zip(*islice(minutes, 60), strict=True))
        hours.append(Hour(pv_kw, wind_kw, load_kw, False, float(grid_usable)))
    return LearnedHistory([hours[first : first + 24] for first in range(0, len(hours), 24)])


def random_faults(rng: Random, installation: SimInstallation) -> list[ScenarioEvent]:
    site = installation.site
    kinds = [_generator_fault, _generator_fault, _device_fault, _false_reading, _daemon_fault, _operator_command]
    kinds += [_bms_limit] if site.devices[0].name == "bms" else []
    events = [each for _ in range(rng.randint(6, 20)) for each in rng.choice(kinds)(rng, site, rng.randrange(WEEK_S))]
    events = [each for each in events if each.readings.keys() <= _reported(installation, each.device)]
    if rng.random() < 0.2:
        events.append(
            ScenarioEvent(f"{rng.randrange(WEEK_S)}s", random_duration(rng, DAY_S, 4 * DAY_S), "daemon_killed")
        )
    if rng.random() < 0.3:
        fault = rng.choice(get_args(InverterFault))
        events.append(ScenarioEvent(f"{rng.randrange(WEEK_S)}s", random_duration(rng, 60, 6 * HOUR_S), fault))
    for _ in range(rng.randint(1, 5)):
        event = _reading_failure(rng, installation)
        if not any(_hides_readings(other) and _overlap(event, other) for other in events):
            events.append(event)
    return events


def _reported(installation: SimInstallation, device: str | None) -> set[str]:
    devices = installation.wiring.devices
    return {reading for name, each in devices.items() if device in (None, name) for reading in each.readings}


def _reading_failure(rng: Random, installation: SimInstallation) -> ScenarioEvent:
    devices = installation.wiring.devices
    readings = [
        (name, each)
        for name in devices
        for each in sorted(devices[name].readings)
        if each.startswith(FAILING) and each not in SHOWN_ONLY
    ]
    if installation.site.simulation.battery_model == "ideal":  # its true voltage is as stuck as any false one
        readings = [each for each in readings if each[1] != "battery_v"]
    event = rng.choice(list(reading_failures(installation, *rng.choice(readings)))).event
    return replace(event, at=f"{rng.randrange(WEEK_S)}s", lasting=random_duration(rng, 60, 2 * DAY_S))


def _hides_readings(event: ScenarioEvent) -> bool:
    return event.fault in ("silent", "frozen") or bool(event.readings or event.frozen or event.missing)


def _overlap(one: ScenarioEvent, other: ScenarioEvent) -> bool:
    return max(one.span_s[0], other.span_s[0]) < min(one.span_s[1], other.span_s[1])


def _generator_fault(rng: Random, site: SimSite, at_s: int) -> Iterator[ScenarioEvent]:
    fault, lasting = rng.choice(get_args(GeneratorFault)), random_duration(rng, 600, 2 * DAY_S)
    yield ScenarioEvent(f"{at_s}s", lasting, fault)
    if rng.random() < 0.3:  # a repair is often not followed by a reset
        yield ScenarioEvent(f"{at_s}s {lasting}", command="reset")


def _device_fault(rng: Random, site: SimSite, at_s: int) -> Iterator[ScenarioEvent]:
    device = rng.choice([None, *(device.name for device in site.devices if device.name != GRID_METER)])
    # A frozen relay board cannot be told from one whose contacts have not moved, so boards only go silent.
    frozen = device not in (None, "relays", GENERATOR_BOARD) and rng.random() < 0.5
    yield ScenarioEvent(f"{at_s}s", random_duration(rng, 20, 12 * HOUR_S), "frozen" if frozen else "silent", device)


def _false_reading(rng: Random, site: SimSite, at_s: int) -> Iterator[ScenarioEvent]:
    at, lasting = f"{at_s}s", random_duration(rng, 5, DAY_S)
    device = rng.choice([None, site.devices[0].name])
    # An ideal battery's voltage never falls, so nothing could reveal a reported SOC that is too high.
    stuck_pct = rng.uniform(1, site.battery.soc_min_pct if site.simulation.battery_model == "ideal" else 100)
    yield rng.choice(
        [
            ScenarioEvent(at, lasting, device=device, readings={"battery_soc_pct": stuck_pct}),
            ScenarioEvent(at, lasting, device=device, readings={"battery_soc_pct": 0, "battery_v": 0}),
            ScenarioEvent(at, lasting, device=device, readings={"battery_a": 3276.7}),
            ScenarioEvent(at, lasting, noise={"battery_soc_pct": 1, "battery_v": 0.2, "battery_a": 1}),
        ]
    )


def _bms_limit(rng: Random, site: SimSite, at_s: int) -> Iterator[ScenarioEvent]:
    battery = site.battery
    limits = {
        "bms_charge_limit_a": battery.max_charge_a * rng.random(),
        "bms_discharge_limit_a": battery.max_discharge_a * rng.random(),
        "bms_charge_allowed": 0.0,
        "bms_discharge_allowed": 0.0,
        "battery_temp_c": 57.0,
    }
    name = rng.choice(list(limits))
    yield ScenarioEvent(f"{at_s}s", random_duration(rng, 300, 12 * HOUR_S), device="bms", readings={name: limits[name]})


def _daemon_fault(rng: Random, site: SimSite, at_s: int) -> Iterator[ScenarioEvent]:
    for _ in range(rng.randint(1, 10)):  # kills are cheap, and the moment matters
        yield ScenarioEvent(
            f"{rng.randrange(WEEK_S)}s", rng.choice([None, random_duration(rng, 5, 300)]), "daemon_killed"
        )
    yield rng.choice([ScenarioEvent(f"{at_s}s", fault="state_lost"), ScenarioEvent(f"{at_s}s", "1d", "clock_wrong")])


def _operator_command(rng: Random, site: SimSite, at_s: int) -> Iterator[ScenarioEvent]:
    lasting = random_duration(rng, 300, DAY_S)
    if rng.random() < 0.5:
        yield ScenarioEvent(f"{at_s}s", lasting, command=rng.choice(["start", "stop"]))
    else:
        yield ScenarioEvent(f"{at_s}s", command="lock")
        yield ScenarioEvent(f"{at_s}s {lasting}", command="unlock")
