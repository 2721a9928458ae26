import json

import msgspec
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import astuple, replace
from pytest import approx

from sim.models.battery import IdealBattery
from sim.planning.design import AnnualUse, Design
from sim.planning.economics.business_case import break_even_km, business_case
from sim.planning.economics.costs import cost, cumulative_cost
from sim.planning.economics.prices import prices
from tests.support.plants import make_site

pytestmark = pytest.mark.filterwarnings("error")

NOTHING, IDLE = Design(0, 0, 0, 0, 0, 0), AnnualUse(8000, 0, 0, 0, 0, 0, 0, 0, 0, 0)
HYBRID = Design(6, 1, 48, 5, 5, 0), replace(IDLE, fuel_l=425, generator_hours=288, drawn_kwh=3800)
DIESEL = replace(NOTHING, generator_kw=7.5), replace(IDLE, fuel_l=9155, generator_hours=8760)


def amounts(most):
    return st.just(0.0) | st.integers(1, most).map(float) | st.floats(1, most)


designs = st.builds(Design, *[amounts(50)] * 6)
uses = st.builds(AnnualUse, st.floats(9000, 20000), *[amounts(8760)] * 8, st.floats(-500, 500))
rates = st.sampled_from([0, -3.56, 10]) | st.floats(-20, 40)
lives = st.integers(1, 60) | st.floats(0.5, 60)


def priced(rate_pct, **economics):
    return make_site(economics={"real_interest_pct": rate_pct} | economics)


def cash_flow(site, design, use):
    """List every payment as (year, amount), one at a time."""
    price, years, rate = prices(site), site.economics.years, site.economics.interest
    worn = {
        "battery": design.battery_kwh * 537.5 / use.drawn_kwh if use.drawn_kwh and design.battery_kwh else 1e9,
        "generator": 15000 / use.generator_hours if use.generator_hours else 1e9,
    }
    running = use.fuel_l * 0.75 + use.generator_hours * design.generator_kw * 0.05 + use.grid_cost
    payments = []
    for name, size in zip(("pv", "wind", "battery", "generator", "inverter"), astuple(design), strict=False):
        each = getattr(price, name)
        life, bought = min(each.life_years, worn.get(name, 1e9)), 0
        running += each.upkeep_per_year * size
        payments.append((0, each.capital * size))
        while (bought := bought + life) < years - 1e-9:
            payments.append((bought, each.replacement * size))
        when, paid = payments[-1]
        salvage = each.replacement * size * (bought - years) / life
        payments.append((years, -min(salvage, paid * (1 + rate) ** (years - when))))
    return payments + [(year, running) for year in range(1, years + 1)]


@given(designs, uses, rates, st.integers(1, 40), lives)
def test_the_cost_is_that_of_a_plain_cash_flow(design, use, rate_pct, years, life_years):
    site = priced(rate_pct, years=years, pv={"life_years": life_years})
    growth, ours = 1 + rate_pct / 100, cost(site, design, use)
    flow = [(when, amount / growth**when) for when, amount in cash_flow(site, design, use)]
    by_year = [sum(amount for when, amount in flow if when <= year + 1e-9) for year in range(years + 1)]
    assert ours.npc == approx(by_year[-1], rel=1e-7, abs=1e-3)
    assert cumulative_cost(site, design, use, rate_pct / 100) == approx(by_year, rel=1e-7, abs=1e-3)
    assert sum(ours.yearly / growth**year for year in range(1, years + 1)) == approx(ours.npc)
    assert ours.coe * (use.load_kwh - use.unmet_kwh) == approx(ours.yearly)
    assert ours.capital + ours.replacement + ours.upkeep + ours.fuel + ours.grid - ours.salvage == approx(ours.npc)
    assert np.sum([astuple(part) for part in ours.parts.values()], axis=0) == approx(astuple(ours)[:9], abs=1e-6)


@given(st.lists(st.tuples(designs, uses), min_size=1, max_size=4), rates)
def test_an_array_costs_what_its_designs_do(plants, rate_pct):
    site = priced(rate_pct)
    design, use = (np.array([astuple(plant[side]) for plant in plants]).T for side in (0, 1))
    together = cost(site, Design(*design), AnnualUse(*use))
    for index, plant in enumerate(plants):
        alone = cost(site, *plant)
        assert [figure[index] for figure in astuple(together)[:9]] == approx(astuple(alone)[:9], abs=1e-6)
        assert {name: part.npc[index] for name, part in together.parts.items()} == approx(
            {name: part.npc for name, part in alone.parts.items()}, abs=1e-6
        )


@pytest.mark.parametrize("rate_pct", [1e-300, 1e-12, -1e-12, 1e-7, -1e-7])
def test_the_cost_is_continuous_through_a_zero_rate(rate_pct):
    assert cost(priced(rate_pct), *HYBRID).npc == approx(cost(priced(0), *HYBRID).npc, rel=1e-7)


@pytest.mark.parametrize("rate_pct", [-3.56, 0, 10])
def test_the_cost_is_continuous_where_one_more_replacement_falls_due(rate_pct):
    under, exact, over = (cost(priced(rate_pct, pv={"life_years": 12.5 + by}), *HYBRID) for by in (-1e-6, 0, 1e-6))
    assert under.replacement > 1.1 * exact.replacement
    assert (under.npc, over.npc) == approx((exact.npc, exact.npc), rel=1e-6)


@given(rates, st.integers(1, 40), lives)
def test_an_idle_part_never_earns_money(rate_pct, years, life_years):
    site = priced(rate_pct, years=years, generator={"life_years": life_years})
    assert cost(site, DIESEL[0], IDLE).npc >= 0


def test_a_larger_idle_generator_costs_more_at_the_default_negative_rate():
    npc = cost(make_site(), replace(NOTHING, generator_kw=np.array([0.0, 5.0, 10.0])), IDLE).npc
    assert 0 == npc[0] < npc[1] < npc[2]


@pytest.mark.parametrize("rate_pct", [-50, 500])
def test_the_widest_settings_stay_finite(rate_pct):
    site = priced(rate_pct, years=100, pv={"life_years": 0.1}, wind={"life_years": 100})
    assert 0 < cost(site, *HYBRID).npc < np.inf


def test_energy_that_is_never_served_has_no_finite_cost():
    assert cost(make_site(), HYBRID[0], replace(IDLE, unmet_kwh=8000)).coe == np.inf


@pytest.mark.parametrize("chemistry", ["lead-acid", "lifepo4"])
@pytest.mark.parametrize("kw", [0.001, 3])
def test_a_battery_lasts_as_long_as_the_simulator_says(chemistry, kw):
    site = make_site(battery={"chemistry": chemistry, "round_trip_efficiency": 1})
    bank = IdealBattery(site.battery, 100)
    bank.advance(-kw, 8760)
    assert cost(site, HYBRID[0], replace(IDLE, drawn_kwh=kw * 8760)).life_years["battery"] == approx(1 / bank.wear)


def test_only_a_connected_design_pays_the_utility():
    site = make_site(
        economics={"real_interest_pct": 0, "grid": {"connection": 700}}, simulation={"grid": {"fixed_per_year": 40}}
    )
    connected = cost(site, replace(NOTHING, grid_kw=5), replace(IDLE, grid_cost=100))
    assert (connected.capital, connected.grid, connected.npc) == (700, 25 * 140, 700 + 25 * 140)
    assert cost(site, NOTHING, IDLE).npc == 0


def saving(litres, rate_pct=10, **pv):
    """The case for $1,000 of PV that saves this much diesel at $1."""
    site = priced(rate_pct, years=20, fuel_price=1, pv={"capital_per_kw": 1000, "upkeep_per_kw_year": 0} | pv)
    return business_case(site, replace(NOTHING, pv_kw=1), IDLE, (NOTHING, replace(IDLE, fuel_l=litres)))


def test_payback_by_hand():
    case = saving(400, life_years=20)
    assert case.saved[:4] == [-1000, -600, -200, 200]
    assert case.payback_years == 2.5
    assert case.discounted_payback_years == approx(3 + (1000 - 400 * 2.486852) / (400 / 1.1**4))
    assert case.npv == approx(400 * 8.513564 - 1000)


def test_a_design_may_never_pay():
    slow, never = saving(100, life_years=20), saving(40, life_years=20)
    assert (slow.payback_years, slow.discounted_payback_years) == (10, None)
    assert (never.payback_years, never.discounted_payback_years) == (None, None)


def test_a_replacement_can_undo_a_payback():
    case = saving(125, life_years=10)
    assert case.saved[9] > 0 > case.saved[10]
    assert case.payback_years == 16


def test_a_design_that_is_cheaper_from_the_start_pays_at_once():
    assert saving(100, capital_per_kw=0).payback_years == 0


@given(designs, uses, rates)
def test_a_design_pays_back_if_its_npv_is_positive(design, use, rate_pct):
    case = business_case(priced(rate_pct), design, use, DIESEL)
    assert (case.discounted_payback_years is None) == (case.npv < 0)


def test_at_the_break_even_distance_the_grid_costs_the_same():
    tariffs = [{"from_hour": 18, "to_hour": 24, "price_per_kwh": 0.3}]
    site = make_site(
        economics={"real_interest_pct": 0, "grid": {"connection": 500}},
        simulation={"grid": {"fixed_per_year": 40, "tariffs": tariffs}},
    )
    km = business_case(site, *HYBRID, DIESEL).break_even_km
    assert 500 + 14000 * km + 25 * (300 * km + 8000 * 0.15 + 40) == approx(cost(site, *HYBRID).npc)
    assert break_even_km(site, 1000, 8000) == 0


def test_what_a_connected_design_buys_counts_against_it():
    site = make_site(simulation={"grid": {"co2_kg_per_kwh": 0.5}})
    case = business_case(site, replace(HYBRID[0], grid_kw=5), replace(HYBRID[1], bought_kwh=1000), DIESEL)
    assert case.break_even_km is None
    assert case.emitted.co2_kg == approx(425 * 2.68 + 500)
    assert case.avoided_against_diesel.co2_kg == approx(9155 * 2.68 - case.emitted.co2_kg)
    assert case.avoided_against_grid.co2_kg == approx(4000 - case.emitted.co2_kg)


def test_one_designs_figures_go_into_json():
    site = make_site()
    ours, case = json.loads(msgspec.json.encode([cost(site, *HYBRID), business_case(site, *HYBRID, DIESEL)]))
    assert (ours["parts"]["pv"]["capital"], len(case["saved"])) == (19200, 26)
