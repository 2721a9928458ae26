import re

import pytest
from msgspec.structs import astuple
from pytest import approx

from drivers.files import InputError
from sim.config.site import load_sim_site
from sim.planning.design import AnnualUse, Design
from sim.planning.economics.costs import cost
from sim.planning.economics.prices import price_notes, prices
from tests.support import ROOT
from tests.support.plants import make_site

PLANT = Design(6, 1, 48, 5, 5, 0), AnnualUse(8000, 0, 425, 288, 30, 1245, 3800, 0, 0, 0)
SITE = '[site]\nname = "a"\n[battery]\ncapacity_kwh = 10\n[inverter]\nrated_kw = 3\n'


def load(folder, text):
    (folder / "site.toml").write_text(SITE + text)
    return load_sim_site(folder / "site.toml").site


def test_the_default_prices_and_lives():
    price, lithium = prices(make_site()), prices(make_site(battery={"chemistry": "lifepo4"}))
    parts = price.pv, price.wind, price.battery, lithium.battery, price.generator, price.inverter
    assert [astuple(part) for part in parts] == [
        (3200, 3200, 10, 25),
        (5725, 1104, 50, 20),
        (165, 150, 5, 10),
        (400, 400, 5, 15),
        (200, 200, 0, 20),
        (245, 245, 10, 10),
    ]
    assert (price.battery_life_cycles, lithium.battery_life_cycles) == (537.5, 3500)


def test_the_replacement_price_defaults_to_a_given_capital_price():
    assert prices(make_site()).wind.replacement == 1104
    assert prices(make_site(economics={"wind": {"capital_per_kw": 900}})).wind.replacement == 900
    free = {"capital_per_kw": 900, "replacement_per_kw": 0}
    assert prices(make_site(economics={"wind": free})).wind.replacement == 0


def test_another_currency_converts_the_defaults_alone():
    naira = {"currency": "NGN", "per_usd": 1500}
    assert cost(make_site(economics=naira), *PLANT).npc == approx(1500 * cost(make_site(), *PLANT).npc)
    assert prices(make_site(economics=naira | {"fuel_price": 1200})).fuel_per_l == 1200
    assert "0.10 NGN" in price_notes(make_site(economics=naira))[-1]


@pytest.mark.parametrize("economics", [{}, {"fuel_price": 2}, {"currency": "NGN", "per_usd": 1500}])
def test_dearer_diesel_changes_nothing_else(economics):
    site = make_site(economics=economics)
    dearer = make_site(economics=economics | {"fuel_price": 1.2 * prices(site).fuel_per_l})
    before, after = cost(site, *PLANT), cost(dearer, *PLANT)
    assert after.npc - before.npc == approx(0.2 * before.fuel)


def test_the_units_that_a_search_counts():
    usual, own = make_site(wind=None), make_site(wind={"turbine_kw": 3}, economics={"battery": {"unit_kwh": 5}})
    assert [(prices(site).turbine_kw, prices(site).battery_unit_kwh) for site in (usual, own)] == [(1, 2), (3, 5)]


def test_the_notes_name_the_defaults_in_use():
    defaults, interest, line = price_notes(make_site(economics={"pv": {"capital_per_kw": 800}, "fuel_price": 1}))
    assert "2016 (Olatomiwa): wind, battery, generator, inverter, pv upkeep." in defaults
    assert "-3.56 %" in interest
    assert "Yimen" in line


def test_the_notes_leave_out_parts_that_are_not_used():
    assert ": pv, inverter." in price_notes(make_site(), ("pv", "inverter"))[0]


def test_the_lifepo4_price_is_not_credited_to_olatomiwa():
    defaults, guess, *_ = price_notes(make_site(battery={"chemistry": "lifepo4"}), ("battery",))
    assert ": battery upkeep." in defaults
    assert "400 USD a kWh, is a guess" in guess


def test_the_manuals_example_leaves_no_default_price(tmp_path):
    page = (ROOT / "docs/plan/economics.md").read_text()
    site = load(tmp_path, re.search(r"```toml\n(.*?)```", page, re.DOTALL)[1])
    assert site.economics.interest == approx(6 / 112)
    assert price_notes(site, ("pv", "battery", "generator", "inverter")) == []


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ('currency = "NGN"', "Add per_usd"),
        ('currency = "\\u001b[2J"', "control characters"),
        ("per_usd = 1500", "Add a currency"),
        ("inflation_pct = 5", "give both"),
        ("real_interest_pct = 0\ninflation_pct = 0", "Remove nominal_interest_pct"),
        ("nominal_interest_pct = 5\ninflation_pct = 400", "comes to -79 %"),
        ("years = 0", "from 1 to 100"),
        ("pv = { life_years = 0 }", "from 0.1 to 100"),
        ("fuel_price = -1", "fuel_price"),
    ],
)
def test_impossible_prices_are_refused(tmp_path, keys, words):
    with pytest.raises(InputError, match=rf"site\.toml.*line [78].*{words}"):
        load(tmp_path, f"[economics]\n{keys}\n")
