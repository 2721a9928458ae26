"""The chargers, the BMS, the battery monitor and the limit steps around a realistic battery."""

import json
from itertools import groupby

import pandas as pd
import pytest
from click.testing import CliRunner
from msgspec.structs import replace
from pytest import approx

from clinicgrid.main import main
from controller.config.wiring import Wiring
from controller.core.values import Commands
from drivers.files import InputError
from sim.config.site import load_sim_site
from sim.models.realistic_plant import RealisticPlant
from sim.run.world import World
from sim.scenario.file import ScenarioEvent, load_scenario
from tests.support import REFERENCE, ROOT
from tests.support.plants import make_site

FREE = Commands()  # no limit


def site_with(model, soc_pct=50, battery=None, **keys):
    chemistry = "lifepo4" if model == "lifepo4" else "lead-acid"
    return make_site(
        battery={"chemistry": chemistry, "capacity_kwh": 24} | (battery or {}),
        simulation={"battery_model": model, "initial_soc_pct": soc_pct, "battery_temp_c": 25} | keys,
    )


def plant_with(model, soc_pct=50, step_s=60, **keys):
    return RealisticPlant(site_with(model, soc_pct, **keys), step_s)


def live(plant, hours, pv_kw=0.0, load_kw=0.0, wind_kw=0.0, commands=FREE, step_s=60):
    """Return each step's readings, with the chargers' stage."""
    seen = []
    for _ in range(round(hours * 3600 / step_s)):
        plant.begin_step(pv_kw, wind_kw, load_kw)
        seen.append(plant.sense() | {"stage": plant.charger.stage})
        plant.advance(commands)
    return seen


def stages(seen):
    return [stage for stage, _ in groupby(each["stage"] for each in seen)]


def column(seen, name, stage=None):
    return [each[name] for each in seen if stage in (None, each["stage"])]


@pytest.mark.parametrize("step_s", [3600, 60, 5])
def test_the_guzamala_day(step_s):
    site = load_sim_site(REFERENCE / "sites/guzamala.toml").site
    plant = RealisticPlant(replace(site, simulation=replace(site.simulation, battery_model="kinetic")), step_s)
    day, published = (pd.read_csv(REFERENCE / f"days/guzamala{each}.csv") for each in ("", ".expected"))
    for row, soc_pct in zip(day.itertuples(), published["soc_pct"], strict=True):
        live(plant, 1, row.pv_kw, row.load_kw, row.wind_kw, replace(FREE, dump_load=True), step_s)
        assert plant.battery.soc_pct == approx(soc_pct, abs=0.3)


@pytest.mark.parametrize("step_s", [5, 60, 3600])
def test_lead_acid_goes_through_bulk_absorption_and_float_and_begins_again_after_a_night(step_s):
    plant = plant_with("kinetic", step_s=step_s)
    day = live(plant, 14, pv_kw=2.5, step_s=step_s)
    assert stages(day) == ["bulk", "absorption", "float"]
    assert column(day, "battery_v", "absorption") == approx([57.6] * len(column(day, "stage", "absorption")))
    assert (taper := column(day, "battery_a", "absorption")) == sorted(taper, reverse=True)
    assert day[-1]["battery_v"] == approx(54.24)
    assert 0 < day[-1]["battery_a"] < 2.5
    assert plant.battery.full
    assert stages(live(plant, 8, load_kw=0.5, step_s=step_s)) == ["float", "bulk"]


def test_a_floating_battery_reaches_100():
    plant = plant_with("kinetic", 95)
    live(plant, 48, pv_kw=2.5)
    assert plant.battery.soc_pct == 100


@pytest.mark.parametrize(("temp_c", "compensated", "shift_v"), [(5, True, 1.92), (40, True, -1.44), (5, False, 0)])
def test_the_chargers_follow_their_settings_and_the_temperature(temp_c, compensated, shift_v):
    keys = {"absorption_v": 58.4, "float_v": 55.6, "absorption_s": 1800, "temperature_compensation": compensated}
    day = live(plant_with("kinetic", 85, battery_temp_c=temp_c, **keys), 6, pv_kw=2.5)
    assert column(day, "battery_v", "absorption") == approx([58.4 + shift_v] * 29)
    assert (day[-1]["battery_v"], day[-1]["battery_temp_c"]) == approx((55.6 + shift_v, temp_c))


def test_a_generator_that_connects_ends_the_float():
    plant = plant_with("kinetic", 98)
    live(plant, 5, pv_kw=2.5)
    assert stages(live(plant, 0.05, commands=replace(FREE, generator_run=True)))[:2] == ["float", "bulk"]


@pytest.mark.parametrize(
    ("battery", "keys", "cells"),
    [({}, {}, 15), ({}, {"battery_cells": 16}, 16), ({"cells": 16}, {}, 16), ({"nominal_v": 12}, {}, 4)],
)
def test_lifepo4_has_the_sites_cells(battery, keys, cells):
    plant = RealisticPlant(site_with("lifepo4", 95, battery, **keys), 60)
    assert max(column(live(plant, 2, pv_kw=2.5), "battery_v")) == approx(3.55 * cells)


def test_the_bms_tapers_and_opens_at_the_top_and_closes_after_a_discharge():
    plant = plant_with("lifepo4", 85)
    day = live(plant, 4, pv_kw=2.5)
    assert [limit_a for limit_a, _ in groupby(column(day, "bms_charge_limit_a"))] == [120, 100, 50, 0]
    assert live(plant, 0.1, wind_kw=3)[-1]["battery_a"] == day[-1]["bms_charge_allowed"] == 0
    assert live(plant, 1, load_kw=1)[-1]["bms_charge_allowed"] == 1


@pytest.mark.parametrize("temp_c", [-5, 60])
def test_the_bms_blocks_only_the_charge_when_too_cold_or_too_hot(temp_c):
    plant = plant_with("lifepo4", battery_temp_c=temp_c)
    last = live(plant, 1, pv_kw=2, wind_kw=2)[-1]
    assert (last["battery_a"], last["bms_charge_allowed"], last["bms_charge_limit_a"]) == (0, 0, 0)
    assert live(plant, 1, load_kw=1)[-1]["battery_a"] < -20


def test_the_bms_cuts_the_discharge_at_the_bottom_until_some_charge_is_back():
    plant = plant_with("lifepo4", 8)
    last = live(plant, 2, load_kw=1)[-1]
    assert (last["battery_a"], last["bms_discharge_allowed"], last["bms_discharge_limit_a"]) == (0, 0, 0)
    assert [live(plant, 0.5, pv_kw=1)[-1]["bms_discharge_allowed"] for _ in range(2)] == [0, 1]


@pytest.mark.parametrize(
    ("keys", "error_pct"),
    [
        ({}, 0),
        ({"true_capacity_pct": 50}, 0),
        ({"monitor_offset_a": 1}, 1),
        ({"true_capacity_pct": 50, "monitor_capacity_pct": 100}, 22),
        ({"monitor_reset_every_days": 0.2}, 31),
    ],
)
def test_the_monitor_drifts_and_synchronises_at_full(keys, error_pct):
    plant = plant_with("lifepo4", 90, **keys)
    live(plant, 5, load_kw=1)
    assert plant.sense()["battery_soc_pct"] - plant.battery.soc_pct == approx(error_pct, abs=0.1 * error_pct + 1e-9)
    live(plant, 3.5, pv_kw=6)
    assert plant.sense()["battery_soc_pct"] == approx(plant.battery.soc_pct, abs=0.5)


def readings_in(event, powers):
    world, seen = World(site_with("lifepo4"), Wiring(), [powers] * 30, 60, [event]), []
    while world.begin():
        seen.append(world.reports[0].values)
        world.finish(FREE)
    return seen


@pytest.mark.parametrize(
    ("change", "powers", "flows"),
    [
        ({"fault": "bms_blocks_charge"}, (2, 0, 0), False),
        ({"fault": "bms_blocks_discharge"}, (0, 0, 1), False),
        ({"battery_temp_c": -5}, (2, 0, 0), False),
        ({"readings": {"bms_charge_allowed": 0}}, (2, 0, 0), True),
    ],
)
def test_a_fault_opens_a_switch_but_an_injected_reading_does_not(change, powers, flows):
    before, during, after = readings_in(ScenarioEvent("10min", "10min", **change), powers)[5::10]
    assert before["battery_a"] and after["battery_a"]
    assert bool(during["battery_a"]) == flows
    assert during["bms_charge_allowed"] + during["bms_discharge_allowed"] == 1


def test_a_monitor_that_was_reset_counts_on_from_100():
    seen = column(
        [each | {"stage": None} for each in readings_in(ScenarioEvent("10min", fault="monitor_reset"), (0, 0, 1))],
        "battery_soc_pct",
    )
    assert seen[9] < 50 and seen[10] == 100 and 98 < seen[-1] < 99


@pytest.mark.parametrize(("asked_a", "held_a"), [(37, 30), (0, 10)])
def test_the_plant_gets_the_limit_that_the_charger_can_hold(asked_a, held_a):
    installation = load_sim_site(ROOT / "config/voltronic-pylontech.toml")
    plant = World(installation.site, installation.wiring, [], 60).plant
    last = live(plant, 0.1, pv_kw=4, commands=replace(FREE, charge_limit_a=asked_a))[-1]
    assert last["battery_a"] == approx(held_a, abs=0.05)


@pytest.mark.parametrize("line", ['fault = "monitor_reset"', "battery_temp_c = 50"])
def test_the_ideal_battery_refuses_a_fault_that_it_cannot_have(tmp_path, line):
    (path := tmp_path / "mine.toml").write_text(f'version = 1\nduration = "1h"\n[[events]]\n{line}')
    with pytest.raises(InputError, match="the ideal battery cannot"):
        load_scenario(path, make_site())


def guzamala_with(tmp_path, lines):
    (path := tmp_path / "site.toml").write_text((REFERENCE / "sites/guzamala.toml").read_text() + lines)
    return path


@pytest.mark.parametrize(
    ("lines", "words"),
    [("absorption_v = 2.4", "whole bank"), ("absorption_v = 55\nfloat_v = 56", "above absorption_v")],
)
def test_an_impossible_charging_voltage_is_refused(tmp_path, lines, words):
    with pytest.raises(InputError, match=words):
        load_sim_site(guzamala_with(tmp_path, lines))


def test_a_key_that_the_ideal_battery_ignores_is_noted(tmp_path):
    site, day = guzamala_with(tmp_path, "true_capacity_pct = 50"), REFERENCE / "days/guzamala.csv"
    result = CliRunner().invoke(main, ["simulate", str(site), "--series", str(day), "--json"])
    assert "ignores true_capacity_pct" in json.loads(result.stdout)["notes"][-1]
