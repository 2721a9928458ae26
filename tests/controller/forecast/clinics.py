"""A small clinic with made-up weather, for trying the planner."""

from itertools import pairwise
from math import pi, sin
from random import Random

from tests.support.plants import make_site, run

DAY_H = 24


def forecasting(**changes):
    tables = {
        "wind": None,
        "battery": {"capacity_kwh": 32, "soc_min_pct": 30, "max_charge_a": 90, "max_discharge_a": 120},
        "dispatch": {"strategy": "forecast", "reserve_pct": 0, "full_charge_every_days": 0},
    }
    for name, keys in changes.items():
        tables[name] = (tables.get(name) or {}) | keys if isinstance(keys, dict) else keys
    return make_site(**tables)


def days(count, seed=1, peak_kw=(1.5, 4.5), per_hour=1):
    """About 20 kWh of load a day, and from half to one and a half times that of sun."""
    dice, steps = Random(seed), []
    for _ in range(count):
        peak = dice.uniform(*peak_kw)
        for hour in range(DAY_H):
            sun = max(0.0, sin(pi * (hour - 5.5) / 12))
            load = (1.4 if 9 <= hour < 14 else 0.7) * dice.uniform(0.9, 1.1)
            steps += [(peak * sun, 0.0, load)] * per_hour
    return steps


def hours(site, steps, **more):
    return list(run(site, steps, 3600, **more))


def fuel_l(rows):
    return sum(row.flow.fuel_l for row in rows)


def starts(rows):
    return [row for before, row in pairwise(rows) if row.running and not before.running]
