import csv
import subprocess
import sys
from pathlib import Path

import pytest
from msgspec.structs import replace

from controller.config.site import Place
from drivers.files import InputError
from sim.config.climate import Climate
from sim.config.site import load_sim_site
from sim.inputs.sites import NAMES, climate_of, find_site, position_of
from tests.support import REFERENCE


def built_in(name):
    return load_sim_site(find_site(Path(name))).site


def site_at(latitude, longitude, climate=None):
    return replace(built_in("jos"), site=Place("here", latitude, longitude), climate=climate)


@pytest.mark.parametrize("word", ["port-harcourt", "Port Harcourt", "PORT_HARCOURT", "portharcourt"])
def test_a_name_is_found_however_it_is_written(word):
    assert built_in(word).site.name == "port-harcourt"


def test_a_file_comes_before_a_built_in_site_but_a_folder_does_not(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("jos").touch()
    Path("enugu").mkdir()
    assert find_site(Path("jos")) == Path("jos")
    assert find_site(Path("enugu")).name == "enugu.toml"


@pytest.mark.parametrize("path", ["jos.toml", "sites/jos", ".", "x" * 5000 + ".toml"], ids=lambda path: path[:10])
def test_a_path_is_left_for_the_loader_to_judge(path):
    assert find_site(Path(path)) == Path(path)


def test_a_misspelt_name_gets_a_guess_and_the_list():
    with pytest.raises(InputError, match=r"Did you mean iseyin\? .*abaji.*sokoto"):
        find_site(Path("Isein"))
    with pytest.raises(InputError, match=r"climate.like .* Did you mean sokoto\?"):
        climate_of(site_at(0, 0, Climate(like="sokotto")))


def test_like_fills_in_only_what_is_left_out():
    climate, notes = climate_of(site_at(0, 0, Climate("Jos", (4,) * 12, wind_height_m=30, weibull_k=3)))
    assert climate == replace(built_in("jos").climate, ghi_kwh_m2_day=(4,) * 12, weibull_k=3)
    assert notes == ("Monthly means borrowed from jos: wind, temperature.",)


def test_a_site_with_no_climate_borrows_from_a_near_one_and_says_so():
    site = site_at(10.1, 8.9)
    climate, (note,) = climate_of(site)
    assert climate == built_in("jos").climate
    assert "jos's, 20 km away" in note
    assert position_of(site) == (10.1, 8.9, 1217)


def test_a_built_in_site_is_near_up_to_50_km():
    assert "jos's, 49 km away" in climate_of(site_at(10.36, 8.9))[1][0]


@pytest.mark.parametrize("site", [site_at(10.38, 8.9), site_at(None, None), site_at(0, 0, Climate(air_c=(9,) * 12))])
def test_a_site_with_no_weather_is_told_how_to_get_some(site):
    with pytest.raises(InputError, match=r"--weather.*\[climate\]"):
        climate_of(site)


def test_coordinates_are_borrowed_or_asked_for():
    assert position_of(site_at(None, None, Climate(like="jos"))) == (9.92, 8.9, 1217)
    assert position_of(site_at(5, 5, Climate(like="jos"))) == (5, 5, 0)
    with pytest.raises(InputError, match=r"site\.latitude"):
        position_of(site_at(None, 5, Climate(wind_m_s=(4,) * 12)))


def test_missing_temperatures_are_not_made_up():
    assert climate_of(built_in("nembe"))[0].air_c is None


def test_the_sites_hold_the_published_means_and_plants():
    rows = list(csv.DictReader((REFERENCE / "monthly.csv").read_text().splitlines()))
    assert {row["site"] for row in rows} == set(NAMES)
    for name in NAMES:
        site = built_in(name)
        for key, column in [("ghi_kwh_m2_day", "ghi_kwh_m2_day"), ("wind_m_s", "wind_m_s_10m"), ("air_c", "air_c")]:
            published = tuple(float(row[column]) for row in rows if row["site"] == name and row[column])
            assert getattr(site.climate, key) == (published or None)
        reference = load_sim_site(REFERENCE / f"sites/{name.replace('abaji', 'nembe')}.toml").site
        for table in ("pv", "wind", "battery", "inverter", "generator", "dispatch"):
            assert getattr(site, table) == getattr(reference, table)


def test_finding_a_site_loads_no_numerical_library():
    script = "import sys, sim.inputs.sites; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert {"numpy", "pandas", "pvlib"}.isdisjoint(loaded.split())
