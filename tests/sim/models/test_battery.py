"""The three battery models."""

import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from controller.config.site import Battery
from sim.config.site import Simulation
from sim.models.battery import IdealBattery
from sim.models.kinetic_battery import KineticBattery

BANK = Battery(capacity_kwh=48, nominal_v=48, max_charge_a=200, max_discharge_a=300)
C20_KW, C10_KW = 2.4, 4.8
MODELS = ["ideal", "kinetic", "lifepo4"]
REAL = ["kinetic", "lifepo4"]
ABSORPTION_V = {"kinetic": 2.4, "lifepo4": 3.55}
MINUTE = 1 / 60


def make_battery(bank, model, soc_pct, step_h=MINUTE, **keys):
    if model == "ideal":
        return IdealBattery(bank, soc_pct)
    simulation = Simulation(battery_model=model, initial_soc_pct=soc_pct, **{"battery_temp_c": 25} | keys)
    return KineticBattery(bank, simulation, step_h)


def charged(battery, kw, hours, step_h=MINUTE):
    """Offer a power through a charger that holds the absorption voltage."""
    for _ in range(round(hours / step_h)):
        offer(battery, min(kw, battery.charge_kw_at(battery.chemistry.absorption_v)), step_h, step_h)


def offer(battery, kw, hours, step_h=MINUTE):
    """Offer or ask for a power, and return the energy that passed the terminals."""
    kwh = 0
    for _ in range(round(hours / step_h)):
        carried_kw = max(-battery.max_discharge_kw(step_h), min(kw, battery.max_charge_kw(step_h)))
        battery.advance(carried_kw, step_h)
        kwh += carried_kw * step_h
    return kwh


def hours_until(battery, kw, done, step_h=MINUTE):
    for steps in range(round(100 / step_h)):
        if done():
            return steps * step_h
        offer(battery, kw, step_h, step_h)
    raise AssertionError("it never happened")


def drained(model, soc_pct, kw=C20_KW):
    battery = make_battery(BANK, model, 100)
    hours_until(battery, -kw, lambda: battery.soc_pct <= soc_pct)
    return battery


def test_lead_acid_voltage_at_c20():
    battery = drained("kinetic", 30)
    assert battery.volts == pytest.approx(47, abs=0.1)
    hours_until(battery, -C20_KW, lambda: battery.volts < 46)
    assert 15 < battery.soc_pct < 20


def test_lifepo4_is_flat_and_then_falls():
    high, middle, low = (drained("lifepo4", soc_pct).volts / 15 for soc_pct in (90, 30, 6))
    assert 3.35 > high > middle > 3.22
    assert low < 3.05


@pytest.mark.parametrize("model", REAL)
def test_the_sag_steepens_near_empty(model):
    half, low = (it.volts_at(0) - it.volts for it in (drained(model, 50), drained(model, 12)))
    assert low > 1.5 * half > 0


@pytest.mark.parametrize("model", REAL)
def test_the_voltage_rebounds_at_once_and_then_slowly(model):
    battery = drained(model, 20, C10_KW)
    loaded_v, unloaded_v = battery.volts, battery.volts_at(0)
    offer(battery, 0, 1)
    assert loaded_v + 0.3 < unloaded_v < battery.volts - 0.02


def test_a_heavy_load_strands_charge_and_a_rest_frees_it():
    battery, kw = make_battery(BANK, "kinetic", 100), 2 * C10_KW
    hours_until(battery, -kw, lambda: battery.max_discharge_kw(MINUTE) < kw)
    assert 15 < battery.soc_pct < 25
    offer(battery, 0, 1)
    assert battery.max_discharge_kw(MINUTE) > kw


@pytest.mark.parametrize(("model", "left_pct"), [("ideal", 100), ("kinetic", 97), ("lifepo4", 98)])
def test_a_month_of_self_discharge(model, left_pct):
    battery = make_battery(BANK, model, 100)
    offer(battery, 0, 730, 1)
    assert battery.soc_pct == pytest.approx(left_pct, abs=0.1)


@pytest.mark.parametrize("efficiency", [0.8, 0.95])
def test_the_ideal_round_trip_efficiency_is_the_site_files(efficiency):
    assert round_trip(make_battery(replace(BANK, round_trip_efficiency=efficiency), "ideal", 40)) == pytest.approx(
        efficiency, abs=0.008
    )


@pytest.mark.parametrize(("model", "low", "high"), [("kinetic", 0.8, 0.9), ("lifepo4", 0.96, 0.985)])
def test_a_real_round_trip_loses_by_its_voltage(model, low, high):
    assert low < round_trip(make_battery(BANK, model, 40)) < high


def round_trip(battery):
    in_kwh = offer(battery, C10_KW, 3)
    return C10_KW * hours_until(battery, -C10_KW, lambda: battery.soc_pct <= 40) / in_kwh


@pytest.mark.parametrize("capacity_pct", [100, 60])
@pytest.mark.parametrize("model", REAL)
def test_a_shunts_count_matches_the_true_capacity(model, capacity_pct):
    battery, ah = make_battery(BANK, model, 90, true_capacity_pct=capacity_pct), 0
    while battery.soc_pct > 40:
        ah += C10_KW * 1000 / battery.volts_at(-C10_KW) * MINUTE
        battery.advance(-C10_KW, MINUTE)
    assert ah == pytest.approx((90 - battery.soc_pct) / 100 * 10 * capacity_pct, rel=0.001)


@pytest.mark.parametrize(
    ("model", "chemistry", "nominal_v", "cells"),
    [
        ("kinetic", "lead-acid", 48, 24),
        ("ideal", "lead-acid", 12, 6),
        ("ideal", "lifepo4", 51.2, 16),
        ("lifepo4", "lifepo4", 51.2, 16),
        ("lifepo4", "lifepo4", 48, 15),
        ("lifepo4", "lead-acid", 24, 8),
    ],
)
def test_cells(model, chemistry, nominal_v, cells):
    battery = make_battery(replace(BANK, chemistry=chemistry, nominal_v=nominal_v), model, 50)
    assert battery.cell_v(cells * 3) == 3


@pytest.mark.parametrize(("model", "cycles", "years"), [("ideal", 537.5, 10), ("lifepo4", 3500, 15)])
def test_wear_comes_from_throughput_or_from_age(model, cycles, years):
    assert drained(model, 50).wear == pytest.approx(0.5 / cycles, rel=0.01)
    idle = make_battery(BANK, model, 100)
    offer(idle, C10_KW, 876, 1)
    assert idle.wear == pytest.approx(0.1 / years)


@pytest.mark.parametrize("model", MODELS)
def test_only_the_bms_limits_the_battery(model):
    battery = make_battery(replace(BANK, max_charge_a=10, max_discharge_a=20, soc_max_pct=60), model, 50)
    assert (battery.max_charge_kw(MINUTE), battery.max_discharge_kw(MINUTE)) == pytest.approx((1.44, 2.88))
    offer(battery, 100, 10)
    assert battery.soc_pct > 75
    offer(battery, -100, 20)
    assert battery.soc_pct == pytest.approx(5, abs=0.01)
    assert battery.max_discharge_kw(MINUTE) == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("model", REAL)
@pytest.mark.parametrize(("soc_pct", "kw"), [(30, -C10_KW), (85, C10_KW)])
def test_the_shortest_step_agrees_with_the_longest(model, soc_pct, kw):
    fine, coarse = make_battery(BANK, model, soc_pct), make_battery(BANK, model, soc_pct, 1)
    charged(fine, kw, 1, 0.05 / 3600)
    charged(coarse, kw, 1, 1)
    assert fine.soc_pct == pytest.approx(coarse.soc_pct, abs=2.5 if kw > 0 else 0.3)  # a step holds its first voltage
    assert kw > 0 or fine.volts_at(kw) == pytest.approx(coarse.volts_at(kw), abs=0.1)


histories = st.lists(st.tuples(st.floats(-60, 60), st.floats(0.05 / 3600, 1)), max_size=40)


@given(st.sampled_from(MODELS), st.floats(0, 100), histories)
def test_no_history_makes_charge_or_leaves_the_range(model, soc_pct, history):
    battery, one_way = make_battery(BANK, model, soc_pct), BANK.round_trip_efficiency**0.5
    for kw, hours in history:
        before_pct, wear = battery.soc_pct, battery.wear
        assert battery.max_charge_kw(hours) >= 0 <= battery.max_discharge_kw(hours)
        kwh = offer(battery, kw, hours, hours)
        if model == "ideal":
            stored_pct = (kwh * one_way if kwh > 0 else kwh / one_way) / BANK.capacity_kwh * 100
        else:
            stored_pct = 100 * battery.amps * hours / battery.capacity_ah
        lost_pct = before_pct + stored_pct - battery.soc_pct
        assert lost_pct > -1e-8
        assert lost_pct < 0.005 * hours + 1e-8 or (kwh > 0 and model != "ideal")
        assert 0 <= battery.soc_pct <= 100 + 1e-9
        assert kwh > -1e-9 or battery.soc_pct > 5 - 1e-9
        assert battery.wear >= wear
        assert model == "ideal" or battery.volts * battery.amps / 1000 == pytest.approx(kwh / hours)


@given(st.sampled_from(REAL), st.floats(0, 100), histories, st.lists(st.floats(-1e4, 1e4), min_size=2))
def test_the_voltage_rises_with_power_and_stays_plausible(model, soc_pct, history, powers_kw):
    battery = make_battery(BANK, model, soc_pct)
    for kw, hours in history:
        offer(battery, kw, hours, hours)
    cells_v = [battery.cell_v(battery.volts_at(kw)) for kw in sorted(powers_kw)]
    assert cells_v == pytest.approx(sorted(cells_v))
    assert 0.66 * ABSORPTION_V[model] < cells_v[0] <= cells_v[-1] + 1e-9 < ABSORPTION_V[model] + 0.1 + 1e-6
