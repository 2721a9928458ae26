"""The wind turbine model."""

from datetime import UTC, datetime

import numpy as np
import pytest
from msgspec.structs import replace

from controller.config.renewables import Wind
from drivers.files import InputError
from sim.config.site import load_sim_site
from sim.inputs.weather.record import Location, Weather
from sim.models.wind import air_density_kg_m3, wind_per_kw

LOW = Wind(1, hub_height_m=10)
SITE = """
[site]
name = "hill"
[battery]
capacity_kwh = 10
[inverter]
rated_kw = 3
[wind]
rated_kw = 6
hub_height_m = 10
"""


def blowing(*speeds_m_s, elevation_m=0):
    return Weather(
        start=datetime(2025, 1, 1, tzinfo=UTC),
        step_s=3600,
        location=Location(10, 0, elevation_m),
        ghi_w_m2=None,
        air_c=np.full(len(speeds_m_s), 15.0),
        wind_m_s=np.array(speeds_m_s, dtype=float),
    )


def wind_of(tmp_path, keys):
    (path := tmp_path / "site.toml").write_text(SITE + keys)
    return load_sim_site(path).site.wind


def test_the_cubic_law():
    expected = [0, 0, (125 - 8) / (729 - 8), 1, 1, 0]
    assert wind_per_kw(blowing(0, 1.9, 5, 9, 25, 25.1), LOW) == pytest.approx(expected, abs=1e-4)


def test_a_taller_mast_sees_more_wind():
    tall = Wind(1, hub_height_m=40, shear_exponent=0.5)
    assert wind_per_kw(blowing(3, 13), tall) == pytest.approx(wind_per_kw(blowing(6, 26), LOW))
    assert wind_per_kw(replace(blowing(6), wind_height_m=40), tall) == pytest.approx(wind_per_kw(blowing(6), LOW))


def test_thin_air_gives_less_until_the_rating():
    high, turbine = blowing(6, 15, elevation_m=2000), replace(LOW, cut_in_m_s=0)
    assert wind_per_kw(high, turbine) == pytest.approx([0.7846 * (6 / 9) ** 3, 1], rel=1e-3)


def test_measured_pressure_overrides_the_elevation():
    weather = replace(blowing(5, elevation_m=2000), pressure_pa=np.array([101_325.0]))
    assert air_density_kg_m3(weather) == pytest.approx([1.225], abs=1e-3)


def test_a_power_curve_is_for_one_turbine(tmp_path):
    wind = wind_of(tmp_path, "turbine_kw = 3\npower_curve = [[3, 0.3], [11, 3.3], [20, 1.5]]")
    assert wind_per_kw(blowing(2.9, 7, 11, 20, 21), wind) == pytest.approx([0, 0.6, 1.1, 0.5, 0], abs=1e-3)


@pytest.mark.parametrize(
    ("keys", "advice"),
    [
        ("cut_in_m_s = 9", "rise in that order"),
        ("power_curve = [[3, 0], [11, 3]]", "Add turbine_kw"),
        ("turbine_kw = 3\npower_curve = [[3, 0], [11, 3000]]", "both in kW"),
        ("turbine_kw = 3\npower_curve = [[11, 3], [3, 0]]", "slowest first"),
        ("turbine_kw = 3\npower_curve = [3, 11]", "power_curve"),
    ],
)
def test_an_impossible_turbine_is_refused(tmp_path, keys, advice):
    with pytest.raises(InputError, match=rf"site\.toml.*{advice}"):
        wind_of(tmp_path, keys)


def test_weather_without_wind_is_refused():
    with pytest.raises(InputError, match="no wind speed"):
        wind_per_kw(replace(blowing(5), wind_m_s=None), LOW)
