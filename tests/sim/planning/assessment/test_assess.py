import json
import sys
from math import gamma, isfinite
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from msgspec.structs import replace
from pytest import approx

from clinicgrid.main import main
from sim.config.site import load_sim_site
from sim.inputs.sites import FOLDER, climate_of
from sim.inputs.weather.daylight import DAYS, daylight_h, days_for, extraterrestrial_kwh_m2
from sim.inputs.weather.record import Location
from sim.inputs.weather.sun import extraterrestrial_w_m2
from sim.inputs.weather.synthesis import synthesise
from sim.models.wind import wind_per_kw
from sim.planning.assessment.site_assessment import assess
from sim.planning.assessment.weibull import power_class
from sim.report.assessment_text import advice

PLANT = '[battery]\nchemistry = "lead-acid"\ncapacity_kwh = 48\nnominal_v = 48\n[inverter]\nrated_kw = 5\n'


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(latitude=10, more="", name="here", **climate):
    keys = "".join(f"{key} = {json.dumps(value)}\n" for key, value in climate.items())
    place = f'[site]\nname = "{name}"\nlatitude = {latitude}\nlongitude = 0\n'
    Path("site.toml").write_text(f"{place}{PLANT}[climate]\n{keys}{more}")
    return "site.toml"


def run(*words, code=0):
    result = CliRunner().invoke(main, ["assess", *words], catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result.output


def found(*words):
    return json.loads(run(*words, "--json"))


def column(resource, field):
    return [month[field] for month in resource["months"].values()]


def mast(days, k=2.5, c_m_s=6):
    times = pd.date_range("2023-01-01", periods=24 * days, freq="h", name="time")
    pd.DataFrame({"wind_m_s": c_m_s * np.random.default_rng(1).weibull(k, len(times))}, times).to_csv("mast.csv")
    return "--weather", "mast.csv"


@pytest.mark.parametrize(
    ("name", "tilt_deg", "verdict"),
    [("jos", 16, "is worth looking at"), ("iseyin", 13, "is doubtful"), ("port-harcourt", 10, "is not worth")],
)
def test_the_terminal_ends_in_advice_within_80_columns(name, tilt_deg, verdict):
    output = run(name)
    assert max(map(len, output.splitlines())) <= 80
    *_, on_tilt, on_turbine = output.split("\n\n")
    assert on_tilt.startswith(f"Set tilt_deg = {tilt_deg} under [pv]")
    assert on_turbine.startswith(f"A turbine {verdict}")
    assert ("default turbine" in output) == (name == "port-harcourt")


@pytest.mark.parametrize("latitude", [-90, -68, -34, 0, 12, 54, 66, 78])
def test_the_closed_form_agrees_with_the_simulators_sun(latitude):
    hourly, _ = extraterrestrial_w_m2(Location(latitude, 0), pd.Timestamp("2025-01-01", tz="UTC"), 3600, 8760)
    months = [each.mean() * 0.024 for each in np.split(hourly, 24 * np.cumsum(DAYS)[:-1])]
    assert [extraterrestrial_kwh_m2(latitude, days_for(month, latitude)) for month in range(12)] == approx(
        months, abs=0.5
    )


def test_the_south_mirrors_the_north():
    north, south = (found(write(latitude, air_range_c=[12] * 12))["sun"] for latitude in (35, -35))
    assert (north["azimuth_deg"], south["azimuth_deg"]) == (180, 0)
    assert column(south, "tilt_deg") == approx(np.roll(column(north, "tilt_deg"), 6), abs=2.5)
    assert south["seasons"]["Apr to Sep"]["tilt_deg"] == approx(north["seasons"]["Oct to Mar"]["tilt_deg"], abs=1.5)
    ways = south["mounting"]
    assert ways["advised_gain_pct"] < ways["seasonal_gain_pct"] < ways["monthly_gain_pct"]


@pytest.mark.parametrize(("latitude", "night"), [(70, "Dec"), (-78, "Jun"), (90, "Jan")])
def test_a_polar_night_has_no_tilt_and_the_other_months_are_unaffected(latitude, night):
    result = found(write(latitude, air_range_c=[8] * 12))
    assert result["sun"]["months"][night]["tilt_deg"] is result["sun"]["months"][night]["clearness"] is None
    assert 40 < result["sun"]["year"]["tilt_deg"] < 80
    assert all(map(isfinite, column(result["sun"], "tilted_kwh_m2_day")))
    assert "No tilt helps" in result["advice"]["sun"]["detail"]


def test_the_geometry_gives_fao_56s_example_for_rio_in_may():
    assert 3.6 * extraterrestrial_kwh_m2(-22.9, [135]) == approx(25.1, abs=0.1)
    assert daylight_h(-22.9, [135]) == approx(10.9, abs=0.05)


@pytest.mark.parametrize(
    ("keys", "clearness", "method"),
    [
        ({"sunshine_h": [6] * 12}, 0.5, "Angstrom"),
        ({"sunshine_h": [3] * 12, "air_range_c": [9] * 12, "angstrom_a": 0.3, "angstrom_b": 0.4}, 0.4, "Angstrom"),
        ({"air_range_c": [9] * 12, "like": "jos"}, 0.48, "Hargreaves"),
        ({"air_range_c": [9] * 12, "hargreaves_k": 0.19}, 0.57, "Hargreaves"),
        ({"air_range_c": [30] * 12}, 0.75, "Hargreaves"),
    ],
)
def test_an_estimate_is_noted_and_a_simulation_uses_it_too(keys, clearness, method):
    result = found(write(0, **keys))
    assert column(result["sun"], "clearness") == approx([clearness] * 12)
    weather = synthesise(load_sim_site(Path("site.toml")).site, seed=3)
    assert weather.ghi_w_m2.mean() * 0.024 == approx(result["sun"]["year"]["ghi_kwh_m2_day"])
    assert method in result["notes"][0] and result["notes"][0] in weather.notes


def test_measured_sun_comes_before_an_estimate():
    result = found(write(ghi_kwh_m2_day=[5] * 12, sunshine_h=[2] * 12))
    assert (column(result["sun"], "ghi_kwh_m2_day"), result["notes"], result["wind"]) == (approx([5] * 12), [], None)


def test_a_file_of_wind_means_keeps_the_estimate_and_drops_the_spread_of_other_means():
    Path("means.csv").write_text("month,wind_m_s\n" + "".join(f"{month},5\n" for month in range(1, 13)))
    site = write(0, sunshine_h=[6] * 12, wind_m_s=[2] * 12, wind_sd_m_s=[0.5] * 12)
    result = found(site, "--weather", "means.csv")
    assert (result["sun"]["year"]["clearness"], result["wind"]["year"]["k"]) == approx((0.5, 2))


def test_standard_deviations_give_back_the_shape():
    sd_m_s = 5 * (gamma(1 + 2 / 3) / gamma(1 + 1 / 3) ** 2 - 1) ** 0.5
    result = found(write(wind_m_s=[5] * 12, wind_sd_m_s=[sd_m_s] * 12))
    assert (result["wind"]["year"]["k"], result["sun"]) == (approx(3, rel=0.01), None)


def test_a_dead_calm_and_an_extreme_spread_are_not_reported_as_a_good_fit():
    result = found(write(wind_m_s=[0, 2] + [5] * 10, wind_sd_m_s=[0, 9, 0.1] + [2] * 9))
    assert column(result["wind"], "k")[:3] == [None, 1, 10]
    assert "poor in Feb, Mar:" in result["notes"][-1]


def test_the_capacity_factor_from_means_is_that_of_a_simulation():
    curve = "[wind]\nrated_kw = 6\nhub_height_m = 30\nturbine_kw = 3\npower_curve = [[3, 0], [11, 3], [20, 3]]\n"
    wind = found(write(more=curve, wind_m_s=[5] * 12, air_c=[30] * 12))["wind"]
    site = load_sim_site(Path("site.toml")).site
    assert wind["year"]["capacity_factor"] == approx(wind_per_kw(synthesise(site, 0), site.wind).mean(), rel=0.03)


def test_the_class_is_for_10_m():
    wind = found(write(wind_m_s=[5] * 12, wind_height_m=50))["wind"]
    assert wind["power_density_10m_w_m2"] == approx(wind["year"]["power_density_w_m2"] * 0.2**0.42)
    assert (wind["power_class"], power_class(wind["year"]["power_density_w_m2"])) == (1, 2)
    assert [power_class(each) for each in (0, 100, 150, 200, 250, 300, 400, 5000)] == [1, 1, 2, 3, 4, 5, 6, 7]
    assert [power_class(each) for each in (101, 151, 201, 251, 301, 401)] == [2, 3, 4, 5, 6, 7]


def test_a_turbine_is_doubtful_from_a_capacity_factor_of_10_percent_and_worthwhile_from_20():
    jos = assess(load_sim_site(FOLDER / "jos.toml"))
    winds = (replace(jos.wind, year=replace(jos.wind.year, capacity_factor=each)) for each in (0.099, 0.1, 0.199, 0.2))
    levels = [advice(replace(jos, wind=wind))["wind"].level for wind in winds]
    assert levels == ["critical", "warning", "warning", "good"]


def test_a_masts_record_gives_back_its_distribution_and_the_site_gives_the_sun():
    result = found(write(0, sunshine_h=[6] * 12), *mast(365))
    assert (result["wind"]["year"]["k"], result["wind"]["year"]["c_m_s"]) == approx((2.5, 6), rel=0.02)
    assert result["sun"]["year"]["clearness"] == approx(0.5)


def test_part_of_a_year_gives_its_months_and_no_advice():
    result = found(write(), *mast(65))
    assert [name for name, month in result["wind"]["months"].items() if month] == ["Jan", "Feb"]
    assert result["wind"]["year"] is None
    assert "not a whole year" in run("site.toml", *mast(65), "--report", "part.html")
    assert "no month has 20 days" in run("site.toml", *mast(19), code=2)
    assert found("site.toml", *mast(20))["wind"]["months"]["Jan"]


def test_the_monthly_shapes_are_borrowed_with_the_wind_and_do_not_change_a_simulation():
    site = load_sim_site(FOLDER / "jos.toml").site
    plain = replace(site, climate=replace(site.climate, monthly_weibull_k=None))
    assert np.array_equal(synthesise(site, 0).wind_m_s, synthesise(plain, 0).wind_m_s)
    assert (
        climate_of(load_sim_site(Path(write(like="jos"))).site)[0].monthly_weibull_k == site.climate.monthly_weibull_k
    )
    assert climate_of(load_sim_site(Path(write(like="jos", wind_m_s=[3] * 12))).site)[0].monthly_weibull_k is None


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"sunshine_h": [14] * 12}, "sunshine_h gives 14 for January"),
        ({"sunshine_h": [220] * 12}, "sunshine_h"),
        ({"air_range_c": [10] * 11}, "air_range_c"),
        ({"wind_sd_m_s": [1] * 12, "monthly_weibull_k": [2] * 12}, "Keep one"),
        ({}, "has no weather"),
    ],
)
def test_bad_input_is_named_and_leaves_no_report(keys, words):
    assert words in run(write(**keys), "--report", "out.html", code=2)
    assert [path.name for path in Path().iterdir()] == ["site.toml"]


def test_the_report_has_the_figures_and_keeps_a_name_as_text():
    output = run(write(7.96, name="<i>[red]A", like="iseyin"), "--report", "out.html")
    page = Path("out.html").read_text()
    assert "<i>[red]A" in output and "&lt;i&gt;[red]A" in page
    assert "<td>36.3</td>" in page and "Set tilt_deg = 13" in page and page.count("<picture>") == 3
    assert "would be overwritten" in run("site.toml", "--report", "site.toml", code=2)


def test_without_the_sim_extra_it_says_what_to_install(monkeypatch):
    monkeypatch.delitem(sys.modules, "sim.planning.assessment.site_assessment", raising=False)
    monkeypatch.delitem(sys.modules, "sim.models.pv")
    monkeypatch.setitem(sys.modules, "pvlib", None)
    assert "assess needs pvlib" in run("iseyin", code=2)
