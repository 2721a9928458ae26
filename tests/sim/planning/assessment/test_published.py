"""Against Olatomiwa (2016), January first, and against measured weather."""

from functools import cache
from pathlib import Path

import numpy as np
import pvlib
import pytest
from pytest import approx

from benchmarks.assessment import errors
from controller.config.renewables import Pv
from sim.config.site import load_sim_site
from sim.inputs.sites import FOLDER
from sim.inputs.weather.files import read_weather
from sim.models.pv import plane_w_m2
from sim.models.wind import wind_per_kw
from sim.planning.assessment.site_assessment import assess

# Table 4.6
TILT_DEG = {
    "iseyin": [36.3, 26.1, 11.0, 0.0, 0.0, 0.0, 0.0, 0.0, 3.5, 20.2, 34.7, 39.8],
    "sokoto": [41.6, 31.5, 15.9, 0.0, 0.0, 0.0, 0.0, 0.0, 8.2, 26.4, 39.6, 44.5],
    "maiduguri": [41.6, 31.3, 15.6, 0.0, 0.0, 0.0, 0.0, 0.0, 8.0, 26.4, 39.5, 44.1],
    "jos": [40.4, 29.8, 13.6, 0.0, 0.0, 0.0, 0.0, 0.0, 5.7, 23.2, 37.7, 43.2],
    "enugu": [34.5, 24.7, 9.2, 0.0, 0.0, 0.0, 0.0, 0.0, 2.5, 19.4, 33.3, 38.2],
    "port-harcourt": [33.3, 23.0, 7.6, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0, 16.8, 30.1, 36.3],
}
GAIN_PCT = {
    "iseyin": [18.1, 8.6, 1.4, 0.0, 0.0, 0.0, 0.0, 0.0, 0.1, 4.7, 16.8, 23.4],
    "sokoto": [26.6, 13.7, 3.1, 0.0, 0.0, 0.0, 0.0, 0.0, 0.8, 9.2, 24.0, 32.2],
    "maiduguri": [27.0, 13.7, 3.1, 0.0, 0.0, 0.0, 0.0, 0.0, 0.8, 9.3, 24.0, 31.4],
    "jos": [25.6, 12.4, 2.3, 0.0, 0.0, 0.0, 0.0, 0.0, 0.4, 6.7, 21.5, 30.6],
    "enugu": [15.9, 7.6, 0.9, 0.0, 0.0, 0.0, 0.0, 0.0, 0.1, 4.4, 15.3, 21.0],
    "port-harcourt": [10.1, 6.5, 0.6, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 3.1, 11.4, 18.2],
}
# Table 4.8
SCALE_M_S = {
    "iseyin": [4.702, 4.864, 5.117, 5.274, 4.842, 4.89, 4.711, 4.776, 4.443, 4.073, 3.927, 4.377],
    "sokoto": [9.719, 9.486, 7.965, 8.202, 9.147, 9.494, 8.519, 6.635, 6.303, 6.724, 8.279, 8.483],
    "maiduguri": [5.517, 6.549, 6.753, 6.377, 6.412, 6.727, 6.336, 5.107, 4.902, 5.039, 5.664, 5.206],
    "jos": [10.17, 10.0, 9.694, 9.882, 9.595, 9.281, 9.239, 8.854, 7.824, 8.382, 9.419, 10.23],
    "enugu": [6.248, 6.175, 6.807, 6.767, 5.868, 5.685, 5.939, 6.007, 5.294, 4.952, 4.562, 5.515],
    "port-harcourt": [3.741, 4.256, 4.227, 4.399, 4.057, 4.041, 4.081, 4.319, 3.983, 3.546, 3.237, 3.208],
}
# Table 4.9
DENSITY_W_M2 = {
    "iseyin": [61.44, 67.47, 89.21, 88.69, 67.82, 74.12, 64.29, 66.75, 59.35, 46.48, 48.18, 50.54],
    "sokoto": [494.61, 469.62, 271.71, 296.17, 415.45, 464.55, 331.25, 156.81, 134.79, 179.97, 316.03, 327.4],
    "maiduguri": [99.22, 159.9, 173.3, 142.7, 146.7, 173.3, 153.2, 74.55, 63.9, 72.12, 103.8, 81.31],
    "jos": [603.3, 544.5, 488.0, 538.0, 474.1, 430.1, 422.9, 371.9, 260.8, 322.5, 464.1, 581.1],
    "enugu": [140.0, 127.55, 169.32, 167.32, 110.6, 99.6, 112.65, 120.89, 80.43, 65.44, 53.5, 97.52],
    "port-harcourt": [28.9, 41.98, 40.62, 44.24, 36.34, 36.44, 39.11, 44.29, 34.4, 25.6, 19.52, 20.35],
}


@cache
def assessed(name):
    return assess(load_sim_site(FOLDER / f"{name}.toml"))


def misses(resource, field, table, **tolerance):
    """Return each site and month that is off the table, with our figure."""
    return {
        (name, month): getattr(period, field)
        for name, printed in table.items()
        for (month, period), theirs in zip(getattr(assessed(name), resource).months.items(), printed, strict=True)
        if getattr(period, field) != approx(theirs, **tolerance)
    }


def test_every_monthly_tilt_reproduces():
    assert misses("sun", "tilt_deg", TILT_DEG, abs=0.2) == {}


def test_every_gain_reproduces_but_port_harcourts_january():
    # Printed as 10.1, though November, with a shallower best tilt, gains 11.4.
    assert misses("sun", "gain_pct", GAIN_PCT, abs=0.1) == {("port-harcourt", "Jan"): approx(14.6, abs=0.1)}


def test_every_weibull_scale_reproduces_but_port_harcourts_april():
    # Printed as 4.399. The month's own mean, k and power density all fit 4.34.
    assert misses("wind", "c_m_s", SCALE_M_S, rel=0.01) == {("port-harcourt", "Apr"): approx(4.336, abs=0.001)}


def test_power_densities_reproduce_for_air_of_1_21_kg_m3():
    in_standard_air = {name: np.array(printed) * 1.225 / 1.21 for name, printed in DENSITY_W_M2.items()}
    assert misses("wind", "power_density_w_m2", in_standard_air, rel=0.005) == {}


def test_iseyins_clearness_has_the_published_range():
    clearness = [month.clearness for month in assessed("iseyin").sun.months.values()]
    assert (min(clearness), max(clearness)) == approx((0.28, 0.56), abs=0.005)


def test_iseyins_annual_figures_which_differ_from_the_published_ones():
    sun, wind = assessed("iseyin").sun.year, assessed("iseyin").wind.year
    assert (sun.tilt_deg, round(sun.gain_pct, 1)) == (13.0, 1.8)
    assert (round(wind.c_m_s, 2), round(100 * wind.capacity_factor, 1)) == (4.68, 16.0)


@pytest.mark.parametrize("file", ["723170TYA.CSV", "703165TY.csv"], ids=["Greensboro", "Sand Point"])
def test_a_record_agrees_with_the_simulators_hourly_models(file):
    installation, path = load_sim_site(FOLDER / "jos.toml"), Path(pvlib.__file__).parent / "data" / file
    found, weather = assess(installation, path), read_weather(path, installation.site)
    best_deg = found.sun.year.tilt_deg
    level, less, best, more = (
        plane_w_m2(weather, Pv(1, deg)).sum() for deg in (0, best_deg - 4, best_deg, best_deg + 4)
    )
    assert best > max(less, more)
    assert found.sun.year.gain_pct == approx(100 * (best / level - 1), abs=2)
    assert found.wind.year.capacity_factor == approx(wind_per_kw(weather, installation.site.wind).mean())
    assert found.wind.year.power_density_w_m2 == approx(0.6125 * np.mean(weather.wind_m_s**3))


def test_the_errors_against_the_measured_year_at_bauchi(shared):
    found = errors(shared / "weather/bauchi_measured_hourly_2021-2022.csv")
    assert {name: round(error, 1) for name, error in found.items()} == {
        "Hargreaves: the year's sun, %": 0.2,
        "Hargreaves: a month's sun, RMS %": 3.9,
        "Hargreaves: the worst month, %": 8.1,
        "Angstrom-Prescott: the year's sun, %": 0.4,
        "Angstrom-Prescott: a month's sun, RMS %": 4.5,
        "Angstrom-Prescott: the worst month, %": -9.9,
        "Weibull fit: power_density_w_m2, %": 5.1,
        "Weibull fit: capacity_factor, %": 5.9,
        "k = 2: power_density_w_m2, %": -19.5,
        "k = 2: capacity_factor, %": -24.5,
        "Best tilt less the hourly model's, degrees": 2.3,
    }
