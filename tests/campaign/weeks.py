"""A random week for the campaign: a plant, its weather and the injected faults. The seed determines all three."""

import json
from collections.abc import Iterator
from itertools import islice
from math import pi, sin
from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory
from typing import Any, get_args

from msgspec.structs import replace

from controller.config.durations import DAY_S, HOUR_S, WEEK_S
from controller.config.wiring import Wiring
from controller.forecast.hourly_history import Day, Hour, LearnedHistory
from sim.config.site import SimInstallation, SimSite, load_sim_site
from sim.inputs.series import Powers
from sim.models.grid import availability
from sim.scenario.file import GeneratorFault, ScenarioEvent
from tests.campaign.optional_features import (
    GRID_METER,
    Tables,
    add_optional_features,
    random_duration,
    without_grid_power,
)
from tests.support import ROOT

BMS_PROFILE = ROOT / "config/scenarios/sites/imaginary-bms.toml"
GENERATOR_BOARD = "engine"  # the relay board's name in the site file
WEATHER_STEP_S = 60


def random_plant(rng: Random, features_rng: Random, step_s: float, strategy: str | None = None) -> SimInstallation:
    """Return a random plant. It is loaded from a site file, so it passes the same checks as a real one."""
    peak_kw = rng.uniform(1.2, 4)
    tables = _ratings(rng, peak_kw)
    tables["dispatch"]["strategy"] = rng.choice(["cycle-charging", "load-following"])
    tables["control"] = {"interval_s": step_s, "stale_after_s": max(30, 2 * step_s)}
    tables |= _hardware(rng, peak_kw, "wind" in tables)
    add_optional_features(features_rng, tables, peak_kw)
    if strategy:
        tables["dispatch"]["strategy"] = strategy
    with TemporaryDirectory() as folder:
        path = Path(folder) / "site.toml"
        path.write_text("".join(f"{name} = {_toml(table)}\n" for name, table in tables.items()))
        installation = load_sim_site(path)
    unmetered = "grid" in tables and features_rng.random() < 0.3
    return replace(installation, wiring=without_grid_power(installation.wiring)) if unmetered else installation


def _ratings(rng: Random, peak_kw: float) -> Tables:
    lithium, between = rng.random() < 0.5, rng.uniform
    volts, min_soc_pct = (51.2, between(15, 30)) if lithium else (48, between(25, 50))
    max_soc_pct = rng.choice([100, 100, 90])
    capacity_kwh = peak_kw * (between(4, 12) if lithium else between(8, 20))
    tables: Tables = {
        "site": {"name": "campaign"},
        "pv": {"rated_kw": peak_kw * between(0.3, 3.5)},
        "battery": {
            "chemistry": "lifepo4" if lithium else "lead-acid",
            "capacity_kwh": capacity_kwh,
            "nominal_v": volts,
            "soc_min_pct": min_soc_pct,
            "soc_max_pct": max_soc_pct,
            "max_discharge_a": peak_kw * between(0.9, 2.5) * 1000 / volts,
            "round_trip_efficiency": 0.95 if lithium else 0.85,
        },
        "inverter": {"rated_kw": peak_kw * between(1.2, 2.5)},
        "generator": {
            "rated_kw": peak_kw * (between(0.4, 0.8) if rng.random() < 0.25 else between(1, 2.5)),
            "max_run_s": rng.choice([4, 8, 24]) * HOUR_S,
            "min_rest_s": rng.choice([300, 900]),
            "exercise_every_days": rng.choice([0, 2]),
        },
        "dispatch": {
            "stop_soc_pct": between(65, 88),
            "stop_on_surplus": rng.random() < 0.5,
            "full_charge_every_days": 2 if max_soc_pct == 100 and not lithium else 0,
        },
        "simulation": {
            "battery_model": "ideal" if rng.random() < 0.25 else "lifepo4" if lithium else "kinetic",
            "initial_soc_pct": between(min_soc_pct + 5, max_soc_pct),
            "engine_start_s": between(2, 6),
        },
    }
    if rng.random() < 0.4:
        tables["wind"] = {"rated_kw": peak_kw * between(0.5, 2.5)}
    if rng.random() < 0.4:
        tables["generator"]["quiet_hours"] = [22, 6]
    if rng.random() < 0.3:
        tables["generator"]["tank_l"] = peak_kw * between(5, 30)
        tables["simulation"]["fuel_every_days"] = between(2, 6)
    return tables


def _hardware(rng: Random, peak_kw: float, wind: bool) -> Tables:
    def on(device: str, channel: int) -> Tables:
        return {"device": device, "channel": channel}

    profiles = {"bms": str(BMS_PROFILE)} if rng.random() < 0.5 else {}
    profiles |= {"gx": "victron-gx", "relays": "waveshare-relay", GENERATOR_BOARD: "waveshare-relay-inputs"}
    profiles |= {"turbine": "midnite-wind"} if wind and rng.random() < 0.7 else {}
    starting = rng.choice([["run"], ["run"], ["preheat", "crank", "stop"], ["crank", "run"]])
    has_feedback = "crank" in starting or rng.random() < 0.5
    starting += ["input"] if has_feedback and rng.random() < 0.5 else []
    inputs = (["running"] if has_feedback else []) + (["auto"] if rng.random() < 0.5 else [])
    critical, essential = rng.uniform(0.15, 0.35), rng.uniform(0.15, 0.35)
    return {
        "devices": [
            {"name": name, "profile": profile, "connection": f"tcp://127.0.0.1:{port}"}
            for port, (name, profile) in enumerate(profiles.items(), 15020)
        ],
        "outputs": {f"generator_{name}": on(GENERATOR_BOARD, channel) for channel, name in enumerate(starting, 1)}
        | {"dump_load": on("relays", 1), "charge_limit": {"device": "gx"}},
        "inputs": {f"generator_{name}": on(GENERATOR_BOARD, channel) for channel, name in enumerate(inputs, 1)},
        "loads": [
            {"name": "fridge", "rated_kw": peak_kw * critical},
            {"name": "ward", "rated_kw": peak_kw * essential, "priority": "essential", "shed": on("relays", 2)},
            {
                "name": "fans",
                "rated_kw": peak_kw * (1 - critical - essential),
                "priority": "deferrable",
                "shed": on("relays", 3),
            },
        ],
    }


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {_toml(each)}" for key, each in value.items()) + "}"
    return "[" + ", ".join(map(_toml, value)) + "]" if isinstance(value, list) else json.dumps(value)


def with_expiring_limits(wiring: Wiring) -> Wiring:
    """Pretend that the chargers drop their limit if it is not renewed, so that it can hold a maximum SOC."""
    return replace(wiring, wires=tuple(replace(wire, expires=wire.output == "charge_limit") for wire in wiring.wires))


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


def random_faults(rng: Random, site: SimSite) -> list[ScenarioEvent]:
    kinds = [_generator_fault, _generator_fault, _device_fault, _false_reading, _daemon_fault, _operator_command]
    kinds += [_bms_limit] if site.devices[0].name == "bms" else []
    return [event for _ in range(rng.randint(6, 20)) for event in rng.choice(kinds)(rng, site, rng.randrange(WEEK_S))]


def _generator_fault(rng: Random, site: SimSite, at_s: int) -> Iterator[ScenarioEvent]:
    fault, lasting = rng.choice(get_args(GeneratorFault)), random_duration(rng, 600, 2 * DAY_S)
    yield ScenarioEvent(f"{at_s}s", lasting, fault)
    if rng.random() < 0.3:  # a repair is often not followed by a reset
        yield ScenarioEvent(f"{at_s}s {lasting}", command="reset")


def _device_fault(rng: Random, site: SimSite, at_s: int) -> Iterator[ScenarioEvent]:
    device = rng.choice([None, *(device.name for device in site.devices if device.name != GRID_METER)])
    # A frozen relay board cannot be told from one whose contacts have not moved, so boards only go silent.
    frozen = device in ("gx", "bms", "turbine") and rng.random() < 0.5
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
