from datetime import UTC, datetime, timedelta
from math import gamma, sqrt

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace
from pvlib import solarposition

from benchmarks.synthesis import YEARS, describe, measured_year
from controller.config.site import Place
from drivers.files import InputError
from sim.config.climate import Climate
from sim.config.site import load_sim_site
from sim.inputs.sites import FOLDER, NAMES
from sim.inputs.weather.record import Location, Weather
from sim.inputs.weather.sun import extraterrestrial_w_m2, sun_position
from sim.inputs.weather.synthesis import synthesise

ISEYIN = load_sim_site(FOLDER / "iseyin.toml").site
TROMSO = (0.02, 0.3, 1.4, 3.1, 4.3, 4.9, 4.4, 3.0, 1.6, 0.5, 0.04, 0.01)


def site_at(latitude, longitude=0, zone="UTC", **climate):
    return replace(ISEYIN, site=Place("here", latitude, longitude, zone), climate=Climate(**climate))


def iseyin_with(**keys):
    return replace(ISEYIN, climate=replace(ISEYIN.climate, **keys))


def monthly(weather, column):
    return pd.Series(column).groupby(weather.times().month).mean().to_numpy()


def by_hour(column):
    return column.reshape(-1, 24).mean(axis=0)


def lagged(values):
    return np.corrcoef(values[:-1], values[1:])[0, 1]


def toa_w_m2(weather):
    return extraterrestrial_w_m2(weather.location, weather.start, weather.step_s, len(weather))[0]


@pytest.mark.parametrize("name", NAMES)
def test_a_built_in_site_keeps_its_monthly_means(name):
    site = load_sim_site(FOLDER / f"{name}.toml").site
    weather = synthesise(site, seed=len(name))
    assert (len(weather), weather.start.isoformat()) == (8760, "2025-01-01T00:00:00+01:00")
    assert monthly(weather, weather.ghi_w_m2) * 0.024 == pytest.approx(site.climate.ghi_kwh_m2_day, rel=1e-12)
    assert monthly(weather, weather.wind_m_s) == pytest.approx(site.climate.wind_m_s, rel=1e-12)
    if site.climate.air_c:
        assert monthly(weather, weather.air_c) == pytest.approx(site.climate.air_c, rel=1e-12)
    else:
        assert weather.air_c is None


@settings(max_examples=25)
@given(st.floats(-90, 90), st.floats(-180, 180), st.floats(0, 0.6), st.integers())
def test_anywhere_on_earth_the_means_hold_and_the_sky_is_possible(latitude, longitude, clearness, seed):
    blank = synthesise(site_at(latitude, longitude, wind_m_s=(0,) * 12), 0)
    top = toa_w_m2(blank)
    wanted = clearness * monthly(blank, top) * 0.024
    weather = synthesise(site_at(latitude, longitude, ghi_kwh_m2_day=tuple(wanted), air_c=(5,) * 12), seed)
    assert monthly(weather, weather.ghi_w_m2) * 0.024 == pytest.approx(wanted, abs=1e-6)
    assert np.all((weather.ghi_w_m2 >= 0) & (weather.ghi_w_m2 <= 0.85 * top + 1e-9))
    assert np.all(abs(weather.air_c - 5) < 20)
    assert (blank.ghi_w_m2, weather.wind_m_s, blank.wind_m_s.max()) == (None, None, 0)


def test_a_seed_repeats_and_its_years_are_independent():
    first, again, *others = (synthesise(ISEYIN, *which) for which in [(1, 0), (1, 0), (1, 1), (2, 0)])
    assert np.array_equal(first.ghi_w_m2, again.ghi_w_m2)
    for other in others:
        assert abs(np.corrcoef(first.wind_m_s[::24], other.wind_m_s[::24])[0, 1]) < 0.2
    assert np.array_equal(synthesise(iseyin_with(ghi_kwh_m2_day=None), 1).wind_m_s, first.wind_m_s)


@pytest.mark.parametrize(("k", "correlation", "swing", "peak"), [(2, 0.85, 0.25, 15), (3.5, 0.7, 0.1, 3)])
def test_the_wind_has_the_shape_asked_for(k, correlation, swing, peak):
    keys = {"weibull_k": k, "wind_autocorrelation": correlation, "wind_daily_swing": swing, "wind_peak_hour": peak}
    wind = synthesise(site_at(0, wind_m_s=(5,) * 12, **keys), 3).wind_m_s
    assert wind.std() / 5 == pytest.approx(sqrt(gamma(1 + 2 / k) / gamma(1 + 1 / k) ** 2 - 1), rel=0.06)
    assert lagged(wind) == pytest.approx(correlation, abs=0.03)
    assert np.ptp(by_hour(wind)) / 10 == pytest.approx(swing, abs=0.04)
    assert by_hour(wind).argmax() + 0.5 == pytest.approx(peak, abs=2)


def test_the_days_differ_and_persist_as_asked():
    def days(**keys):
        return synthesise(site_at(0, ghi_kwh_m2_day=(5,) * 12, **keys), 4).ghi_w_m2.reshape(-1, 24).sum(axis=1)

    assert 0.15 < lagged(days()) < 0.4 < lagged(days(sun_autocorrelation=0.8))
    assert days(sun_spread=0.5).std() == pytest.approx(days().std() / 2, rel=0.1)


def test_the_air_is_coolest_near_dawn_and_warmest_after_noon():
    air_c = synthesise(iseyin_with(air_swing_c=14), 0).air_c
    assert 3 <= by_hour(air_c).argmin() <= 7
    assert 13 <= by_hour(air_c).argmax() <= 16
    assert np.ptp(by_hour(air_c)) == pytest.approx(14, abs=0.5)
    assert abs(np.diff(air_c)).max() < 5


def test_a_southern_summer_starts_in_standard_time():
    weather = synthesise(site_at(-33.9, 151.2, "Australia/Sydney", ghi_kwh_m2_day=(3,) * 12), 0)
    assert weather.start.utcoffset() == timedelta(hours=10)
    assert by_hour(weather.ghi_w_m2).argmax() in (11, 12)
    assert not any("timezone" in note for note in weather.notes)


def test_a_site_with_no_timezone_keeps_the_time_of_its_longitude():
    weather = synthesise(site_at(-6, 35, ghi_kwh_m2_day=(5,) * 12), 0)
    assert by_hour(weather.ghi_w_m2).argmax() in (11, 12)
    assert weather.notes == ("Local time is taken as UTC+2. If it is not, set timezone under [site].",)


def test_a_clock_far_from_the_sun_is_noted():
    weather = synthesise(site_at(-6, 105, "Etc/UTC", ghi_kwh_m2_day=(5,) * 12), 0)
    assert any("05:00" in note and "site.timezone" in note for note in weather.notes)


def test_a_polar_night_is_dark_though_the_table_lists_twilight():
    weather = synthesise(site_at(69.65, 18.96, "Europe/Oslo", ghi_kwh_m2_day=TROMSO), 0)
    assert weather.ghi_w_m2[-31 * 24 :].max() == 0
    assert any(note.startswith("December's sun is cut to 0.00") for note in weather.notes)


@pytest.mark.parametrize("elevation_m", [0, 2000])
def test_clearness_is_at_most_0_6_at_the_horizon_and_0_85_overhead_plus_0_02_a_km(elevation_m):
    site = site_at(0, ghi_kwh_m2_day=(7,) * 12)
    weather = synthesise(replace(site, site=replace(site.site, elevation_m=elevation_m)), 0)
    toa, normal = extraterrestrial_w_m2(weather.location, weather.start, 3600, 8760)
    limit = 0.6 + 0.25 * np.sqrt(toa / normal) + 0.02 * elevation_m / 1000
    assert (weather.ghi_w_m2[toa > 0] / (limit * toa)[toa > 0]).max() == pytest.approx(1)


def test_an_excess_of_sun_is_cut_up_to_0_05_kwh_and_refused_above_that():
    def with_december(kwh):
        return synthesise(site_at(69.65, 18.96, "Europe/Oslo", ghi_kwh_m2_day=(*TROMSO[:11], kwh)), 0)

    assert any(note.startswith("December's sun is cut") for note in with_december(0.05).notes)
    with pytest.raises(InputError, match=r"gives 0\.051 for December"):
        with_december(0.051)


def test_thirty_synthetic_years_have_the_published_statistics_beside_bauchi(shared):
    published = {  # measured, synthetic mean, and decimal places
        "daily clearness, sd about the month's": (0.104, 0.155, 3),
        "daily clearness, correlation": (0.09, 0.23, 2),
        "hourly clearness, sd about the day's": (0.118, 0.108, 3),
        "hourly clearness, correlation": (0.79, 0.77, 2),
        "days under 75 % of the month's mean": (35, 65, 0),
        "longest run of them": (3, 4.4, 1),
        "darkest 3 days, kWh/m2 a day": (2.39, 1.43, 2),
        "wind, sd over mean": (0.71, 0.58, 2),
        "wind, correlation": (0.81, 0.87, 2),
        "daily range of temperature, C": (12.8, 10.0, 1),
    }
    site, _, measured = measured_year(shared / "weather/bauchi_measured_hourly_2021-2022.csv")
    years = (synthesise(site, 0, year) for year in range(YEARS))
    synthetic = pd.DataFrame([describe(each, each.ghi_w_m2, each.wind_m_s) for each in years]).mean()
    found = {name: (round(measured[name], n), round(synthetic[name], n), n) for name, (*_, n) in published.items()}
    assert found == published


def test_more_sun_than_there_is_is_refused():
    with pytest.raises(InputError, match=r"ghi_kwh_m2_day gives 3.1 for April, but at latitude -69.65 only 1.35"):
        synthesise(site_at(-69.65, ghi_kwh_m2_day=TROMSO), 0)


@pytest.mark.parametrize("location", [Location(10.3, 9.9), Location(-45, -170), Location(80, 179)])
def test_the_quick_sun_agrees_with_the_full_algorithm(location):
    start = datetime(2023, 12, 1, tzinfo=UTC)
    weather = Weather(start=start, step_s=25000, location=location, ghi_w_m2=np.zeros(1500), sun_at=0.2)
    sun, full = (
        sun_position(weather),
        solarposition.spa_python(weather.times(0.2), location.latitude, location.longitude),
    )
    assert abs(sun.zenith_deg - full.zenith).max() < 0.01
    assert abs((sun.azimuth_deg - full.azimuth + 180) % 360 - 180)[full.zenith.between(5, 90)].max() < 0.02
