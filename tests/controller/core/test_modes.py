import random

import pytest

from tests.support.plants import Rig, make_site


@pytest.mark.parametrize(
    ("pv_kw", "wind_kw", "mode", "words"),
    [
        (2, 0, 1, "sun covers"),
        (2, 2, 1, "sun covers"),
        (0.6, 0.9, 2, "wind together"),
        (0.3, 0.3, 3, "battery covers"),
    ],
)
def test_the_mode_follows_the_sources(pv_kw, wind_kw, mode, words):
    rig = Rig().wait(5, pv_kw=pv_kw, wind_kw=wind_kw)
    assert rig.state.mode == mode
    assert words in rig.reason


def test_the_inverters_loss_counts_against_the_sun():
    assert Rig(pv_kw=1.05, load_kw=1).state.mode == 3
    assert Rig(pv_kw=1.12, load_kw=1).state.mode == 1


def test_noise_at_a_boundary_does_not_flick_the_mode():
    rig, noise = Rig(pv_kw=1.2), random.Random(1)
    for _ in range(3600):
        rig.wait(1, pv_kw=noise.gauss(1 / 0.9, 0.06))
    assert rig.count("mode") <= 2


def test_a_narrow_change_counts_once_it_has_lasted():
    rig = Rig(pv_kw=1.2).wait(590, pv_kw=1.05)
    assert rig.state.mode == 1
    assert rig.wait(20).state.mode == 3


def test_a_curtailed_array_beside_a_resting_battery_is_mode_1():
    assert Rig(pv_kw=1.07, battery_a=0, battery_soc_pct=100).state.mode == 1


def test_unmeasured_wind_shows_in_the_batterys_current():
    assert Rig(wind_kw=None, battery_a=20).state.mode == 2
    assert Rig(wind_kw=None, battery_a=-20).state.mode == 3


def test_a_site_without_a_turbine_needs_no_wind_reading():
    assert Rig(make_site(wind=None), wind_kw=None, pv_kw=2).state.mode == 1


def test_missing_readings_are_said_to_be_missing():
    assert "missing" in Rig(load_kw=None).reason
