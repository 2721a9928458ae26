"""The studies' own figures, from their own inputs."""

import csv

import pytest
from pytest import approx

from sim.planning.design import AnnualUse, Design
from sim.planning.economics.business_case import break_even_km, business_case
from sim.planning.economics.costs import annuity, cost
from sim.planning.economics.emissions import gases
from tests.support import REFERENCE
from tests.support.plants import make_site

CLINIC_KWH = 21.9 * 365


def clinic(pv_kw, turbines, batteries, fuel_l=0, hours=0, drawn_kwh=0):
    return Design(pv_kw, turbines, 2 * batteries, 5, 5, 0), AnnualUse(
        CLINIC_KWH, 0, fuel_l, hours, 0, 0, drawn_kwh, 0, 0, 0
    )


@pytest.mark.parametrize(
    ("sizes", "capital", "npc", "coe"),
    [
        pytest.param((6, 1, 24), 35_070, 102_949, 0.311, id="iseyin"),
        pytest.param((4, 2, 8), 29_115, 71_210, 0.215, id="sokoto"),
        pytest.param((6, 1, 16), 32_430, 81_545, 0.246, id="maiduguri"),
        pytest.param((4, 2, 8), 29_115, 68_585, 0.207, id="jos"),
        pytest.param((5.5, 2, 16), 36_555, 89_991, 0.272, id="enugu"),
        pytest.param((7, 0, 24), 32_545, 106_870, 0.323, id="port-harcourt"),
    ],
)
def test_olatomiwas_capital_and_cost_of_energy(sizes, capital, npc, coe):
    site = make_site()
    ours = cost(site, *clinic(*sizes))
    assert ours.capital == capital
    assert round(npc * ours.coe / ours.npc, 3) == coe


def test_olatomiwas_real_rate_is_negative():
    assert make_site().economics.interest == approx(-0.0356, abs=5e-5)


def test_olatomiwas_diesel_alone_which_has_no_unpublished_input():
    ours = cost(
        make_site(), Design(0, 0, 0, 7.5, 0, 0), AnnualUse(CLINIC_KWH, 0, 9155, 8760, 1, CLINIC_KWH, 0, 0, 0, 0)
    )
    assert ours.capital == 1500
    assert round(ours.npc) == 455_254
    assert ours.npc == approx(451_942, rel=0.01)


@pytest.mark.parametrize(
    ("name", "drawn_kwh", "npc", "gap_pct"),
    [
        ("iseyin", 3773, 101_129, -1.8),
        ("sokoto", 1645, 64_125, -9.9),
        ("maiduguri", 3015, 79_791, -2.2),
        ("jos", 1372, 59_965, -12.6),
        ("enugu", 2652, 82_971, -7.8),
        ("port-harcourt", 4417, 109_065, 2.1),
    ],
)
def test_the_net_present_cost_of_homers_plants(name, drawn_kwh, npc, gap_pct):
    """The energy drawn from the battery is from benchmarks.costs. Rounding it to a kWh moves the cost by up to $7."""
    rows = csv.DictReader((REFERENCE / "homer.csv").read_text().splitlines())
    homer = next(row for row in rows if row["site"] == name)
    given = (float(homer[key]) for key in ("pv_kw", "turbines", "batteries", "fuel_l", "diesel_hours"))
    ours = cost(make_site(), *clinic(*given, drawn_kwh))
    assert ours.npc == approx(npc, abs=7)
    assert round(100 * (ours.npc / float(homer["npc_usd"]) - 1), 1) == gap_pct


def fanisau_site():
    return make_site(
        economics={
            "years": 20,
            "real_interest_pct": 10,
            "fuel_price": 1,
            "pv": {"capital_per_kw": 3200, "upkeep_per_kw_year": 20, "life_years": 25},
            "battery": {"capital_per_kwh": 200 / 2.42, "upkeep_per_kwh_year": 0, "life_years": 5},
            "generator": {"capital_per_kw": 1000, "upkeep_per_kw_hour": 0, "upkeep_per_kwh": 0.04, "life_years": 10},
            "inverter": {"capital_per_kw": 160, "upkeep_per_kw_year": 0, "life_years": 10},  # as in equation 18
        },
        simulation={"grid": {"price_per_kwh": 0.1, "co2_kg_per_kwh": 0.4827796}},
    )


VILLAGE_KWH = 175_170 + 1756
# Table 7. The generator's 22 kWh are taken at full load, on the paper's fuel curve.
FANISAU = (
    Design(89.271, 0, 148 * 2.42, 0.10031, 50.22, 0),
    AnnualUse(VILLAGE_KWH, 1756, 22 * (0.246 + 0.0845), 22 / 0.10031, 0, 22, 0, 0, 0, 0),
)


def test_yimens_design():
    ours = cost(fanisau_site(), *FANISAU)
    assert round(ours.yearly) == 43_483
    assert ours.yearly == approx(43_807, rel=0.01)
    assert ours.capital == approx(323_400, abs=5)  # what its prices add up to; it prints 323,870
    assert round(ours.coe, 2) == 0.25
    assert round(ours.parts["pv"].yearly / ours.yearly, 2) == approx(0.79, abs=0.011)
    assert 1 / annuity(0.1, 20) == approx(0.11746, abs=1e-5)


def test_yimens_saving_against_the_grid():
    avoided = business_case(fanisau_site(), *FANISAU, FANISAU).avoided_against_grid
    assert round(avoided.co2_kg) == 85_397
    assert avoided.co2_kg == approx(85_401.08, rel=1e-4)
    assert (round(avoided.ch4_kg, 2), round(avoided.n2o_kg, 2)) == (1.98, 0.28)


def test_yimens_break_even_distance():
    site = fanisau_site()
    assert round(break_even_km(site, 43_807, VILLAGE_KWH), 1) == 13.4  # it prints 16.2
    assert business_case(site, *FANISAU, FANISAU).break_even_km == approx(13.4, rel=0.02)


def test_a_us_gallon_of_diesel_emits_what_the_eia_and_epa_say():
    gallon, mmbtu = gases(make_site(), 3.78541, 0), 10.15 / 73.15
    assert gallon.co2_kg == approx(10.15, rel=0.001)
    assert (gallon.ch4_kg, gallon.n2o_kg) == approx((3e-3 * mmbtu, 6e-4 * mmbtu), rel=0.01)
    assert gallon.co2e_kg == approx(gallon.co2_kg + 28 * gallon.ch4_kg + 265 * gallon.n2o_kg)
