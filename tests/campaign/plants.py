"""A random plant for the campaign: its ratings, its devices and how hard its equipment is."""

import json
from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory
from typing import Any

from msgspec.structs import replace

from controller.config.durations import HOUR_S
from controller.config.wiring import Wiring
from sim.config.site import SimInstallation, load_sim_site
from tests.campaign.optional_features import Tables, add_optional_features, without_grid_power
from tests.support import ROOT

BMS_PROFILE = ROOT / "config/scenarios/sites/imaginary-bms.toml"
SHUNT_PROFILE = ROOT / "tests/data/imaginary-shunt.toml"
GENERATOR_BOARD = "engine"  # the relay board's name in the site file


def random_plant(rng: Random, features_rng: Random, step_s: float, strategy: str | None = None) -> SimInstallation:
    """Return a random plant. It is loaded from a site file, so it passes the same checks as a real one."""
    peak_kw = rng.uniform(1.2, 4)
    tables = _ratings(rng, peak_kw)
    tables["dispatch"]["strategy"] = rng.choice(["cycle-charging", "load-following"])
    tables["control"] = {"interval_s": step_s, "stale_after_s": max(30, 2 * step_s)}
    _add_hardware(rng, tables, peak_kw)
    _equipment(rng, tables, peak_kw)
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


def _equipment(rng: Random, tables: Tables, peak_kw: float) -> None:
    simulation = tables["simulation"]
    simulation["input_accept_s"] = rng.uniform(20, 60)
    tables["dump_load"] = {"rated_kw": tables.get("wind", {"rated_kw": peak_kw})["rated_kw"] * rng.uniform(1, 1.3)}
    if rng.random() < 0.25:
        tables["site"]["elevation_m"] = rng.uniform(0, 2500)
    if rng.random() < 0.25:
        simulation["air_temp_c"] = rng.uniform(25, 42)
    if rng.random() < 0.15:
        simulation["dc_load_kw"] = peak_kw * rng.uniform(0, 0.05)
    if rng.random() < 0.15:
        simulation["pi_supply"] = "battery"
    if "charge_limit" not in tables["outputs"]:  # the controller can limit nothing, so the installer must
        derated = "elevation_m" in tables["site"] or "air_temp_c" in simulation
        simulation["input_limit_kw"] = tables["generator"]["rated_kw"] * (0.67 if derated else 1)


def _metering(rng: Random, tables: Tables) -> list[Tables]:
    """Return the devices that read the plant: around a GX, around a Voltronic, or separate parts."""
    lithium, kind = tables["battery"]["chemistry"] == "lifepo4", rng.choice(["gx", "gx", "voltronic", "parts"])
    if kind == "gx":
        tables["outputs"]["charge_limit"] = {"device": "gx"}
        gx = {"name": "gx", "profile": "victron-gx", "options": {}}
        if rng.random() < 0.5:
            gx["options"] |= {"vebus": 227, "max_input_a": 50}
            tables["outputs"] |= {"generator_limit": {"device": "gx"}} if rng.random() < 0.5 else {}
        if rng.random() < 0.2:
            tables["simulation"]["ac_pv_pct"] = rng.uniform(20, 60)
        return [{"name": "bms", "profile": str(BMS_PROFILE)}] * (rng.random() < 0.5) + [gx]
    battery = {"name": "bms", "profile": "pylontech" if kind == "voltronic" else "jbd"}
    devices = [battery if lithium else {"name": "shunt", "profile": str(SHUNT_PROFILE)}]
    if kind == "voltronic":
        tables["outputs"]["charge_limit"] = {"device": "inverter"}
        return [*devices, {"name": "inverter", "profile": "voltronic"}]
    battery_ah = tables["battery"]["capacity_kwh"] * 1000 / tables["battery"]["nominal_v"]
    tables["battery"] |= {"max_charge_a": (0.3 if lithium else 0.13) * battery_ah, "soc_max_pct": 100}
    tables["simulation"]["charger_limit_a"] = tables["battery"]["max_charge_a"]
    parts = {"solar": "epever", "meter": "eastron", "panel": "dse"}
    return devices + [{"name": name, "profile": profile} for name, profile in parts.items()]


def _add_hardware(rng: Random, tables: Tables, peak_kw: float) -> None:
    leased = {"lease_s": 300} if rng.random() < 0.5 else {}

    def on(device: str, channel: int) -> Tables:
        return {"device": device, "channel": channel}

    starting = rng.choice([["run"], ["run"], ["preheat", "crank", "stop"], ["crank", "run"]])
    tables["outputs"] = {"dump_load": on("relays", 1) | leased}
    devices = _metering(rng, tables)
    boards = {"relays": "waveshare-relay", GENERATOR_BOARD: "waveshare-relay-inputs"}
    boards |= {"turbine": "midnite-wind"} if "wind" in tables and rng.random() < 0.7 else {}
    devices += [{"name": name, "profile": profile} for name, profile in boards.items()]
    tables["devices"] = [
        each | {"connection": f"rtu+tcp://127.0.0.1:{port}"} for port, each in enumerate(devices, 15000)
    ]
    needs_signal = "crank" in starting and any(each["name"] == "gx" for each in devices)
    has_signal = needs_signal or rng.random() < 0.5
    starting += ["input"] if has_signal and rng.random() < 0.5 else []
    inputs = ["running"] * has_signal + ["auto"] * (rng.random() < 0.5)
    for channel, name in enumerate(starting, 1):
        tables["outputs"][f"generator_{name}"] = on(GENERATOR_BOARD, channel) | (leased if name == "run" else {})
    tables["inputs"] = {f"generator_{name}": on(GENERATOR_BOARD, channel) for channel, name in enumerate(inputs, 1)}
    critical, essential = rng.uniform(0.15, 0.35), rng.uniform(0.15, 0.35)
    shares = {"ward": ("essential", essential), "fans": ("deferrable", 1 - critical - essential)}
    tables["loads"] = [{"name": "fridge", "rated_kw": peak_kw * critical}] + [
        {"name": name, "rated_kw": peak_kw * share, "priority": priority, "shed": on("relays", channel) | leased}
        for channel, (name, (priority, share)) in enumerate(shares.items(), 2)
    ]


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {_toml(each)}" for key, each in value.items()) + "}"
    return "[" + ", ".join(map(_toml, value)) + "]" if isinstance(value, list) else json.dumps(value)


def with_expiring_limits(wiring: Wiring) -> Wiring:
    """Pretend that the chargers drop their limit if it is not renewed, so that it can hold a maximum SOC."""
    return replace(wiring, wires=tuple(replace(wire, expires=wire.output == "charge_limit") for wire in wiring.wires))
