"""What a random week may have beside its plant: mains, a tank that is watched, and a forecast's settings.

These have dice of their own, so that a seed's plant, weather and other mishaps do not depend on them.
"""

from collections.abc import Iterator
from dataclasses import replace as changed
from random import Random
from typing import Any, get_args

from msgspec.structs import replace

from controller.config.wiring import Wiring
from sim.config.site import SimSite
from sim.scenario.file import GridFault, ScenarioEvent

WEEK_S = 7 * 86400
STREET = "street"  # the meter on the mains

Tables = dict[str, Any]


def add_extras(dice: Random, tables: Tables, peak_kw: float) -> None:
    if dice.random() < 0.4:
        tables["dispatch"]["strategy"] = "forecast"
    tables["dispatch"] |= {
        "reserve_hours": dice.choice([0, 2, dice.uniform(0, 24)]),
        "start_cost_l": dice.choice([0, 0.25, dice.uniform(0, 3)]),
    }
    tables["control"]["trust_clock"] = dice.random() < 0.25
    if "tank_l" in tables["generator"]:
        if dice.random() < 0.8:  # the lorry may come sooner or later than the site file says
            tables["generator"]["delivery_every_days"] = tables["simulation"]["fuel_every_days"] * dice.uniform(0.6, 2)
        if dice.random() < 0.6:
            next(each for each in tables["devices"] if each["name"] == "gx")["options"] = {"tank": 20}
    if dice.random() < 0.25:
        _add_grid(dice, tables, peak_kw)


def _add_grid(dice: Random, tables: Tables, peak_kw: float) -> None:
    between = dice.uniform
    grid = tables["grid"] = {"rated_kw": peak_kw * (between(0.3, 0.8) if dice.random() < 0.25 else between(1, 2.5))}
    if dice.random() < 0.25:
        grid["keep_pct"] = between(tables["battery"]["soc_min_pct"], tables["battery"]["soc_max_pct"])
    street: Tables = {
        "present_pct": between(10, 90),
        "spell_h": dice.choice([0.3, 1.5, 4.5, 12]),
        "flicker_s": dice.choice([0, 120, 1200]),
    }
    if dice.random() < 0.4:
        street |= {"lowest_v": between(130, 200), "highest_v": between(230, 275)}
    if dice.random() < 0.25:
        street["stabiliser"] = {}
        grid |= {"low_v": 150, "high_v": 260}
    if dice.random() < 0.2:
        street["sell_per_kwh"] = 0.05
    tables["simulation"]["grid"] = street
    if switched := dice.random() < 0.6:
        tables["outputs"]["grid_input"] = {"device": "relays", "channel": 4}
    if switched or dice.random() < 0.5:
        meter = {"profile": "eastron", "connection": "tcp://127.0.0.1:15030", "options": {"meters": "grid"}}
        tables["devices"].append({"name": STREET} | meter)


def without_grid_power(wiring: Wiring) -> Wiring:
    """Return the same devices, with none that measures what the mains give."""
    devices = {
        name: replace(device, profile=changed(device.profile, readings=device.profile.readings - {"grid_kw"}))
        for name, device in wiring.devices.items()
    }
    return replace(wiring, devices=devices)


def extra_faults(dice: Random, site: SimSite) -> Iterator[ScenarioEvent]:
    if site.generator and site.generator.tank_l:
        for at_s in range(0, WEEK_S, round(site.fuel_every_days * 86400)):
            if dice.random() < 0.8:  # or nobody tells the controller
                yield ScenarioEvent(f"{at_s}s", command="refuelled")
        if dice.random() < 0.3:
            yield ScenarioEvent(*_span(dice, 600, 86400), device="gx", readings={"fuel_pct": dice.choice([0, 100])})
    if site.grid:
        for _ in range(dice.randint(1, 6)):
            yield ScenarioEvent(*_span(dice, 20, 12 * 3600), dice.choice(get_args(GridFault)))
    if any(device.name == STREET for device in site.devices):
        for _ in range(dice.randint(0, 2)):
            yield ScenarioEvent(*_span(dice, 20, 86400), dice.choice(["silent", "frozen"]), STREET)


def spell(dice: Random, shortest_s: float, longest_s: float) -> str:
    """Minutes are as likely as hours."""
    return f"{shortest_s * (longest_s / shortest_s) ** dice.random():.0f}s"


def _span(dice: Random, shortest_s: float, longest_s: float) -> tuple[str, str]:
    return f"{dice.randrange(WEEK_S)}s", spell(dice, shortest_s, longest_s)
