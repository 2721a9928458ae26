"""The plant model's power flows, with and without the controller."""

from math import sqrt

import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from controller.core.values import Commands
from sim.models.plant import Plant
from tests.support.plants import make_site, run


@st.composite
def plants(draw):
    def between(low, high):
        return draw(st.floats(low, high))

    min_soc_pct = between(10, 50)
    return make_site(
        battery={
            "capacity_kwh": between(10, 200),
            "soc_min_pct": min_soc_pct,
            "soc_max_pct": between(85, 100),
            "max_charge_a": between(10, 150),
            "max_discharge_a": between(20, 150),
            "round_trip_efficiency": between(0.7, 1),
        },
        inverter={
            "rated_kw": between(2, 10),
            "efficiency": between(0.8, 1),
            "charger_efficiency": between(0.8, 1),
        },
        generator={"rated_kw": between(4, 10), "min_load_ratio": between(0.1, 0.5)},
        dispatch={
            "strategy": draw(st.sampled_from(["cycle-charging", "load-following"])),
            "reserve_pct": between(0, 10),
        },
        simulation={"initial_soc_pct": between(min_soc_pct, 85)},
    )


def weather(most_load_kw):
    return st.lists(st.tuples(st.floats(0, 8), st.floats(0, 8), st.floats(0, most_load_kw)), min_size=1, max_size=60)


@given(plants(), weather(20), st.sampled_from([1, 60, 900, 3600]))
def test_energy_is_conserved(site, steps, step_s):
    soc_pct, one_way = site.simulation.initial_soc_pct, sqrt(site.battery.round_trip_efficiency)
    for row in run(site, [each for each in steps for _ in range(3)], step_s):
        flow = row.flow
        spare_kw = flow.generator_kw - row.load_kw + flow.unmet_kw
        from_ac_kw = (
            spare_kw * site.inverter.charger_efficiency if spare_kw > 0 else spare_kw / site.inverter.efficiency
        )
        assert row.pv_kw + row.wind_kw + from_ac_kw == pytest.approx(flow.battery_kw + flow.dump_kw, abs=1e-6)
        assert min(flow.generator_kw, flow.dump_kw, flow.unmet_kw, row.load_kw - flow.unmet_kw) >= -1e-9
        stored_kw = flow.battery_kw * one_way if flow.battery_kw > 0 else flow.battery_kw / one_way
        soc_pct += 100 * stored_kw * step_s / 3600 / site.battery.capacity_kwh
        assert row.soc_pct == pytest.approx(soc_pct)
        assert 0 <= row.soc_pct <= 100 + 1e-9


@given(plants(), weather(4), st.sampled_from([900, 3600]))
def test_a_plant_with_a_large_enough_generator_keeps_every_limit(site, steps, step_s):
    battery, generator = site.battery, site.generator
    for row in run(site, steps, step_s):
        assert row.flow.unmet_kw < 1e-6
        assert battery.soc_min_pct - 1e-6 <= row.soc_pct <= battery.soc_max_pct + 1e-6
        amps = row.flow.battery_kw * 1000 / battery.nominal_v
        assert -battery.max_discharge_a - 1e-3 <= amps <= battery.max_charge_a + 1e-3
        if row.running:
            assert generator.min_load_ratio - 1e-6 <= row.flow.generator_kw / generator.rated_kw <= 1


def test_the_battery_helps_a_generator_that_is_smaller_than_the_load():
    site = make_site(generator={"rated_kw": 2}, battery={"max_discharge_a": 50})
    (row,) = run(site, [(0, 0, 3.4)], 3600)
    assert (row.flow.generator_kw, row.flow.unmet_kw) == (2, 0)
    assert row.flow.battery_kw == pytest.approx(-1.4 / 0.9)


def test_without_the_controller_the_clinic_has_a_blackout():
    site, nights = make_site(), [(0, 0, 2)] * 48
    plant = Plant(site, 3600)
    for powers in nights:
        plant.begin_step(*powers)
        flow = plant.advance(Commands())
    assert flow.unmet_kw == pytest.approx(2)
    assert plant.battery.soc_pct < site.battery.soc_min_pct
    assert not any(row.flow.unmet_kw for row in run(site, nights, 3600))


def test_without_the_controller_nothing_holds_the_charge_limit():
    plant = Plant(make_site(), 60)
    plant.begin_step(3, 3, 0)
    assert plant.advance(Commands()).battery_kw == 6


def test_the_generator_takes_time_to_start():
    plant = Plant(make_site(simulation={"engine_start_s": 10, "input_accept_s": 0}), 1)
    plant.begin_step(0, 0, 1)
    outputs = [plant.advance(replace(Commands(), generator_run=True)).generator_kw for _ in range(12)]
    assert outputs == [0] * 10 + [5, 5]


def test_curtailed_pv_cannot_be_measured():
    plant = Plant(make_site(), 60)
    plant.begin_step(6, 0, 0.9)
    plant.advance(replace(Commands(), charge_limit_a=10))
    assert plant.sense()["pv_kw"] == pytest.approx(1.48)
