"""The controller may die at any moment. What it has left in the chargers must keep the clinic alive."""

from math import pi, sin
from random import Random

import pytest
from msgspec.structs import replace

from controller.config.site import Battery, Grid, Inverter
from controller.config.site_file import with_defaults
from sim.config.outages import Outages
from sim.config.site import load_sim_site
from sim.run.loop import simulate
from sim.run.world import World
from sim.scenario.file import ScenarioEvent
from tests.support import ROOT

STEP_S, DAYS = 120, 5


def dark_hours(seed):
    """A GX, which keeps its charge limit. The sun can carry the load, and the tank holds little."""
    dice = Random(seed)
    installation = load_sim_site(ROOT / "config/victron.toml")
    site, lithium, load_kw = installation.site, dice.random() < 0.5, dice.uniform(0.3, 0.6)
    battery = Battery(
        capacity_kwh=load_kw * dice.uniform(40, 70),
        chemistry="lifepo4" if lithium else "lead-acid",
        nominal_v=51.2 if lithium else 48,
        soc_max_pct=dice.choice([100, 90]),
    )
    site = replace(
        site,
        battery=battery,
        inverter=Inverter(5),
        pv=replace(site.pv, rated_kw=8 * load_kw),
        generator=replace(site.generator, tank_l=4, min_load_ratio=0.1),
        grid=Grid() if dice.random() < 0.3 else None,
        dispatch=replace(site.dispatch, strategy=dice.choice(["cycle-charging", "load-following"])),
        simulation=replace(
            site.simulation,
            battery_model=dice.choice(["ideal", "lifepo4" if lithium else "kinetic"]),
            initial_soc_pct=dice.uniform(50, 90),
            grid=Outages(present_pct=10),
        ),
    )
    hours = (index * STEP_S / 3600 for index in range(DAYS * 86400 // STEP_S))
    steps = ((8 * load_kw * max(0, sin(pi * (hour % 24 - 6) / 12)), 0, load_kw) for hour in hours)
    death = ScenarioEvent(f"{dice.randrange(2 * 86400)}s", f"{DAYS}d", "daemon_killed")
    rows = simulate(World(with_defaults(site), installation.wiring, steps, STEP_S, [death], seed=seed))
    return sum(row.flow.blackout_kw > 0 for row in rows) * STEP_S / 3600


@pytest.mark.parametrize("seed", range(30))
def test_no_clinic_goes_dark(seed):
    assert dark_hours(seed) == 0


def test_the_limit_that_is_meant_to_expire_would_darken_some(monkeypatch):
    monkeypatch.setattr(
        "controller.core.step.capped_charge_limits_a", lambda battery, limits, *caps_a: (limits.room_a,) * 2
    )
    assert any(dark_hours(seed) for seed in range(30))
