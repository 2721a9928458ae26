"""The yearly cost of fuel and wear."""

import json

from click.testing import CliRunner
from msgspec.structs import astuple
from pytest import approx

from benchmarks.running_costs import year
from clinicgrid.main import main
from controller.forecast.deep_wear import deep_wear_l_per_kwh
from sim.planning.economics.running_costs import running_costs
from tests.support import REFERENCE
from tests.support.plants import make_site


def test_each_cost_follows_the_sites_prices():
    generator = {"capital_per_kw": 300, "upkeep_per_kw_hour": 0.08, "upkeep_per_kwh": 0.01, "hours_per_start": 1}
    site = make_site(economics={"fuel_price": 2, "generator": generator, "battery": {"replacement_per_kwh": 100}})
    costs = running_costs(site, years=2, fuel_l=500, running_h=300, starts=100, generator_kwh=1000, wear=0.5)
    assert astuple(costs) == approx((500, (0.5 * 400 + 10) / 2, 1200, 1805, "USD"))


def simulate(site, *options):
    strategies = "--strategy", "cycle-charging", "--strategy", "load-following"
    arguments = "simulate", site, "--series", REFERENCE / "days/nembe.csv", *strategies, *options
    return CliRunner().invoke(main, map(str, arguments), catch_exceptions=False).stdout


def test_simulate_gives_each_strategys_cost_in_the_terminal_the_report_and_the_json(tmp_path):
    site, report = REFERENCE / "sites/nembe.toml", tmp_path / "report.html"
    texts = simulate(site, "--report", report), report.read_text()
    for run in json.loads(simulate(site, "--json"))["runs"]:
        cost = run["yearly_cost"]
        assert cost["fuel"] == approx(run["fuel_l"] * 365 * 0.75)
        assert cost["battery_wear"] == approx(150 * 166.464 / run["battery_life_years"])
        assert cost["total"] == approx(cost["fuel"] + cost["generator_wear"] + cost["battery_wear"])
        assert all("Fuel and wear" in text and f"{cost['total']:,.0f}" in text for text in texts)


def test_a_data_sheets_life_sets_both_the_life_and_the_cost(tmp_path):
    usual, site = REFERENCE / "sites/nembe.toml", tmp_path / "site.toml"
    site.write_text(usual.read_text() + "[economics.battery]\nlife_cycles = 1075\nlife_years = 20\n")
    before, after = (json.loads(simulate(each, "--json")) for each in (usual, site))
    assert after["battery_life_years"] == approx(2 * before["battery_life_years"])
    assert after["yearly_cost"]["battery_wear"] == approx(before["yearly_cost"]["battery_wear"] / 2)


def test_the_planner_prices_a_low_soc_only_for_lead_acid_with_routine_full_charges():
    def price(chemistry, days):
        site = make_site(battery={"chemistry": chemistry}, dispatch={"full_charge_every_days": days})
        return deep_wear_l_per_kwh(site, 1.0)

    assert price("lead-acid", 14) > price("lead-acid", 7) > price("lead-acid", 0) == price("lifepo4", 14) == 0


def test_where_the_generator_runs_most_the_forecast_costs_10_pct_less_than_cycle_charging():
    """benchmarks/running_costs.py has all six sites, and every stop SOC."""
    forecast, *fixed = (year("port-harcourt", stop_pct) for stop_pct in (None, 40, 80))
    assert forecast.unmet_kwh == 0
    assert forecast.yearly_cost.total < 0.9 * min(each.yearly_cost.total for each in fixed)
    assert forecast.battery_life_years > max(each.battery_life_years for each in fixed)
