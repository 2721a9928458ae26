"""The inverter trips, the generator stalls, and the dump load is a resistor."""

from itertools import pairwise

import pytest

from controller.core.values import Commands
from sim.models.plant import Plant
from sim.scenario.file import ScenarioEvent
from tests.support.plants import make_site, run

RUN = Commands(generator_run=True)
STRONG = {"max_discharge_a": 200, "max_charge_a": 200}


def live(plant, seconds, commands=None, pv_kw=0, wind_kw=0, load_kw=1):
    flows = []
    for _ in range(seconds):
        plant.begin_step(pv_kw, wind_kw, load_kw)
        flows.append(plant.advance(commands or Commands()))
    return flows


def dark(flows):
    return [flow.blackout_kw > 0 for flow in flows]


@pytest.mark.parametrize(("load_kw", "carried_s"), [(7, 10), (8, 5)])
def test_an_overload_is_carried_briefly_and_then_everything_goes_dark(load_kw, carried_s):
    flows = live(Plant(make_site(battery=STRONG), 1), 20, load_kw=load_kw)
    assert dark(flows).index(True) == carried_s
    assert flows[-1].blackout_kw == load_kw


def test_the_inverter_restarts_three_times_and_then_waits_for_a_person():
    plant = Plant(make_site(battery=STRONG, simulation={"stays_off_s": 1000}), 1)
    states = dark(live(plant, 300, load_kw=7))
    assert sum(before and not after for before, after in pairwise(states)) == 3
    assert all(dark(live(plant, 800)))
    assert not dark(live(plant, 100))[-1]


def test_a_blocked_fan_warns_and_then_trips():
    plant = Plant(make_site(battery=STRONG), 60)
    assert not any(dark(live(plant, 60, load_kw=3)))
    plant.inverter.faults, seen = {"inverter_fan_blocked"}, []
    while not plant.inverter.trip and len(seen) < 60:
        live(plant, 1, load_kw=3)
        seen.append(plant.sense().get("inverter_hot"))
    assert (plant.inverter.trip, seen[0], seen[-2]) == ("heat", None, 1)


def test_an_empty_battery_trips_the_inverter_until_an_ac_input_is_accepted():
    plant = Plant(make_site(simulation={"initial_soc_pct": 5.001, "input_accept_s": 40}), 1)
    assert dark(live(plant, 100))[-1]
    assert plant.sense()["inverter_on"] == plant.sense()["load_kw"] == 0
    assert dark(live(plant, 60, RUN)).index(False) == 3 + 40


@pytest.mark.parametrize(
    ("changes", "most_kw"), [({"site": {"elevation_m": 2500}}, 3.6), ({"simulation": {"air_temp_c": 47}}, 4.6)]
)
def test_a_derated_generator_stalls_unless_it_is_asked_for_less(changes, most_kw):
    plant = Plant(make_site(battery=STRONG, **changes), 1)
    assert live(plant, 100, Commands(generator_run=True, generator_kw=most_kw - 0.01))[-1].generator_kw > 3
    live(plant, 6, Commands(generator_run=True, generator_kw=most_kw + 0.01))
    assert (plant.generator.running, plant.generator.stalls) == (False, 1)
    assert not live(plant, 100, RUN)[-1].fuel_l  # until the contact has opened


def test_a_resistor_takes_its_rating_from_the_battery_too():
    plant = Plant(make_site(dump_load={"rated_kw": 2}), 1)
    flow = live(plant, 1, Commands(dump_load=True), wind_kw=1.5, load_kw=0.9)[-1]
    assert (flow.battery_kw, flow.dump_kw) == pytest.approx((-1.5, 2))


def test_ac_coupled_pv_saves_the_inverters_loss_but_stops_with_its_output():
    plant = Plant(make_site(simulation={"ac_pv_pct": 100}), 1)
    assert live(plant, 1, pv_kw=1, load_kw=1)[-1].battery_kw == pytest.approx(0)
    plant.inverter.faults = {"inverter_off"}
    assert live(plant, 1, pv_kw=3)[-1].battery_kw == 0


def test_a_dc_load_shows_only_at_the_shunt():
    row = next(iter(run(make_site(), [(0, 0, 0.9)], 1, [ScenarioEvent(dc_load_kw=0.5)])))
    assert (row.flow.battery_kw, row.state.flows.load_kw) == pytest.approx((-1.5, 0.9), abs=0.01)


def test_on_a_shared_input_the_grid_keeps_the_generator_out():
    def powers(shares_input):
        site = make_site(
            battery=STRONG,
            grid={"rated_kw": 1, "shares_input": shares_input},
            simulation={"grid": {"present_pct": 100}},
        )
        flow = live(Plant(site, 1), 60, RUN)[-1]
        return flow.grid_kw, flow.generator_kw

    assert (powers(True), powers(False)) == ((1, 0), (1, 5))


def test_the_busiest_phase_trips_the_inverter():
    def trips(busiest_pct):
        site = make_site(inverter={"phases": 3}, simulation={"busiest_phase_pct": busiest_pct})
        return any(dark(live(Plant(site, 1), 20, load_kw=3)))

    assert (trips(34), trips(70)) == (False, True)


@pytest.mark.parametrize(("supply", "recovers"), [("own", True), ("ac", False)])
def test_a_pi_that_loses_power_with_the_output_cannot_start_the_generator(supply, recovers):
    site = make_site(simulation={"initial_soc_pct": 5.001, "pi_supply": supply})
    assert (list(run(site, [(0, 0, 1)] * 200, 5))[-1].flow.blackout_kw == 0) is recovers
