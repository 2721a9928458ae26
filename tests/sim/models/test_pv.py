"""The PV array model."""

from datetime import UTC, datetime

import numpy as np
import pytest
from msgspec.structs import replace
from pvlib.clearsky import simplified_solis
from pvlib.solarposition import get_solarposition

from controller.config.renewables import Pv
from drivers.files import InputError
from sim.inputs.weather.record import Location, Weather
from sim.models.pv import orientation_deg, plane_w_m2, pv_per_kw

FLAT = Pv(1, tilt_deg=0)


def clear_day(latitude=10.0, month=12, sun_at=0.5):
    start = datetime(2025, month, 21, tzinfo=UTC)
    dark = Weather(start=start, step_s=3600, location=Location(latitude, 0), ghi_w_m2=np.zeros(24), sun_at=sun_at)
    sky = simplified_solis(get_solarposition(dark.times(sun_at), latitude, 0)["elevation"])
    return replace(dark, **{f"{part}_w_m2": sky[part].to_numpy() for part in ("ghi", "dni", "dhi")})


def test_a_hot_noon_by_hand():
    weather = replace(clear_day(), ghi_w_m2=np.full(24, 800.0), air_c=np.full(24, 35.0))
    # The cell is 25 degrees above the air, so 35 above its rating.
    assert pv_per_kw(weather, FLAT)[12] == pytest.approx(0.8 * 0.8 * (1 - 0.0045 * 35))


def test_unknown_air_is_not_freezing():
    weather = clear_day()
    assert pv_per_kw(weather, FLAT) == pytest.approx(pv_per_kw(replace(weather, air_c=np.full(24, 25.0)), FLAT))


@pytest.mark.parametrize("location", [Location(10, 0), Location(8, -7), Location(-40, 170)])
def test_a_flat_array_gets_the_global_light_even_if_the_place_is_wrong(location):
    weather = replace(clear_day(), location=location)
    assert plane_w_m2(weather, FLAT) == pytest.approx(weather.ghi_w_m2, abs=1e-6)


@pytest.mark.parametrize(("latitude", "winter", "poleward_deg"), [(30, 12, 0), (-30, 6, 180)])
def test_the_default_array_faces_the_winter_sun(latitude, winter, poleward_deg):
    weather = clear_day(latitude, winter)
    default, flat, poleward = (pv_per_kw(weather, pv).sum() for pv in (Pv(1), FLAT, Pv(1, azimuth_deg=poleward_deg)))
    assert default > 1.3 * flat > 3 * poleward


def test_an_array_on_the_equator_still_sheds_rain():
    assert orientation_deg(Pv(1), 0.5) == (10, 180)


def test_east_takes_the_morning():
    east, west = (pv_per_kw(clear_day(), Pv(1, tilt_deg=45, azimuth_deg=deg)) for deg in (90, 270))
    assert east[:12].sum() > 2 * west[:12].sum()
    assert east.sum() == pytest.approx(west.sum(), rel=0.03)


def test_the_sun_is_placed_when_the_light_was_measured():
    wall = Pv(1, tilt_deg=90, azimuth_deg=90)
    on_the_hour = clear_day(sun_at=0.0)
    assert plane_w_m2(on_the_hour, wall)[11] > plane_w_m2(replace(on_the_hour, sun_at=0.5), wall)[11] + 80


def test_global_light_alone_is_split():
    weather = clear_day(30)
    alone = replace(weather, dni_w_m2=None, dhi_w_m2=None)
    # Only the beam gains from a winter tilt. Erbs's mean sky is hazier than this clear one.
    assert 1.3 * weather.ghi_w_m2.sum() < plane_w_m2(alone, Pv(1)).sum() < plane_w_m2(weather, Pv(1)).sum()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("latitude", [-90, -45, 0, 67, 90])
def test_any_light_at_any_hour_gives_a_sane_power(latitude):
    ghi = np.random.default_rng(0).choice([0.0, 3.0, 200.0, 1100.0], 24 * 30)
    power = pv_per_kw(replace(clear_day(latitude), ghi_w_m2=ghi, dni_w_m2=None, dhi_w_m2=None), Pv(1))
    assert ((power >= 0) & (power < 1.5)).all()
    assert not power[ghi == 0].any()


def test_weather_without_sun_is_refused():
    with pytest.raises(InputError, match=r"mast\.csv\) has no irradiance"):
        pv_per_kw(replace(clear_day(), ghi_w_m2=None, source="mast.csv"), FLAT)
