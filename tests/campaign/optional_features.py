"""Optional features of a random week: a grid, fuel monitoring, and the forecast strategy's settings.

They have their own random generator, so that a seed's plant and weather do not depend on them.
"""

import dataclasses
from collections.abc import Iterator
from random import Random
from typing import Any, get_args

from msgspec.structs import replace

from controller.config.durations import DAY_S, HOUR_S, WEEK_S
from controller.config.wiring import Wiring
from sim.config.site import SimSite
from sim.scenario.file import GridFault, ScenarioEvent

GRID_METER = "street"  # the device's name in the site file

Tables = dict[str, Any]


def add_optional_features(rng: Random, tables: Tables, peak_kw: float) -> None:
    if rng.random() < 0.4:
        tables["dispatch"]["strategy"] = "forecast"
    tables["dispatch"] |= {
        "reserve_hours": rng.choice([0, 2, rng.uniform(0, 24)]),
        "start_cost_l": rng.choice([0, 0.25, rng.uniform(0, 3)]),
    }
    tables["control"]["trust_clock"] = rng.random() < 0.25
    if "tank_l" in tables["generator"]:
        if rng.random() < 0.8:  # a delivery may come sooner or later than the site file says
            tables["generator"]["delivery_every_days"] = tables["simulation"]["fuel_every_days"] * rng.uniform(0.6, 2)
        if rng.random() < 0.6:
            for gx in (each for each in tables["devices"] if each["name"] == "gx"):
                gx["options"]["tank"] = 20
    if rng.random() < 0.3 and all(each["profile"] != "voltronic" for each in tables["devices"]):
        _add_grid(rng, tables, peak_kw)


def _add_grid(rng: Random, tables: Tables, peak_kw: float) -> None:
    between = rng.uniform
    grid = tables["grid"] = {"rated_kw": peak_kw * (between(0.3, 0.8) if rng.random() < 0.25 else between(1, 2.5))}
    if rng.random() < 0.25:
        grid["keep_pct"] = between(tables["battery"]["soc_min_pct"], tables["battery"]["soc_max_pct"])
    outages: Tables = {
        "present_pct": between(10, 90),
        "spell_h": rng.choice([0.3, 1.5, 4.5, 12]),
        "flicker_s": rng.choice([0, 120, 1200]),
    }
    if rng.random() < 0.4:
        outages |= {"lowest_v": between(130, 200), "highest_v": between(230, 275)}
    if rng.random() < 0.25:
        outages["stabiliser"] = {}
        grid |= {"low_v": 150, "high_v": 260}
    if rng.random() < 0.2:
        outages["sell_per_kwh"] = 0.05
    tables["simulation"]["grid"] = outages
    if switched := rng.random() < 0.6:
        tables["outputs"]["grid_input"] = {"device": "relays", "channel": 4}
        grid["shares_input"] = rng.random() < 0.3
    if switched or all(each["name"] != "gx" for each in tables["devices"]) or rng.random() < 0.5:
        meter = {"profile": "eastron", "connection": "tcp://127.0.0.1:15030", "options": {"meters": "grid"}}
        tables["devices"].append({"name": GRID_METER} | meter)


def without_grid_power(wiring: Wiring) -> Wiring:
    """Return the same devices, with none that measures the grid's power."""
    devices = {
        name: replace(
            device, profile=dataclasses.replace(device.profile, readings=device.profile.readings - {"grid_kw"})
        )
        for name, device in wiring.devices.items()
    }
    return replace(wiring, devices=devices)


def optional_feature_faults(rng: Random, site: SimSite) -> Iterator[ScenarioEvent]:
    if site.generator and site.generator.tank_l:
        for at_s in range(0, WEEK_S, round(site.fuel_every_days * DAY_S)):
            if rng.random() < 0.8:  # or nobody tells the controller
                yield ScenarioEvent(f"{at_s}s", command="refuelled")
        if rng.random() < 0.3:
            yield ScenarioEvent(*_span(rng, 600, DAY_S), readings={"fuel_pct": rng.choice([0, 100])})
    if site.grid:
        for _ in range(rng.randint(1, 6)):
            yield ScenarioEvent(*_span(rng, 20, 12 * HOUR_S), rng.choice(get_args(GridFault)))
    if any(device.name == GRID_METER for device in site.devices):
        for _ in range(rng.randint(0, 2)):
            yield ScenarioEvent(*_span(rng, 20, DAY_S), rng.choice(["silent", "frozen"]), GRID_METER)


def random_duration(rng: Random, shortest_s: float, longest_s: float) -> str:
    """Return a log-uniform duration, so that minutes are as likely as hours."""
    return f"{shortest_s * (longest_s / shortest_s) ** rng.random():.0f}s"


def _span(rng: Random, shortest_s: float, longest_s: float) -> tuple[str, str]:
    return f"{rng.randrange(WEEK_S)}s", random_duration(rng, shortest_s, longest_s)
