import numpy as np
import pytest
from msgspec.structs import replace
from pvlib import irradiance

from drivers.files import InputError
from sim.config.site import load_sim_site
from sim.inputs.sites import FOLDER
from sim.inputs.weather.refine import refine
from sim.inputs.weather.sun import extraterrestrial_w_m2, max_clearness, sun_position
from sim.inputs.weather.synthesis import synthesise

YEAR = synthesise(load_sim_site(FOLDER / "iseyin.toml").site, 0)
COLUMNS = ("ghi_w_m2", "wind_m_s", "air_c")
HOURS = replace(YEAR, **{name: getattr(YEAR, name)[: 40 * 24] for name in COLUMNS})


def hourly(column):
    return column.reshape(len(HOURS), -1).mean(axis=1)


@pytest.mark.parametrize("step_s", [30, 60, 600, 1800])
def test_each_hour_keeps_its_means_and_the_night_stays_dark(step_s):
    fine = refine(HOURS, step_s, 1)
    assert (fine.start, fine.step_s, len(fine) * step_s) == (HOURS.start, step_s, len(HOURS) * 3600)
    for name in COLUMNS:
        assert hourly(getattr(fine, name)) == pytest.approx(getattr(HOURS, name), abs=1e-6)
    toa_w_m2, _ = extraterrestrial_w_m2(fine.location, fine.start, step_s, len(fine))
    assert np.all((fine.ghi_w_m2 >= 0) & (fine.ghi_w_m2 <= toa_w_m2 + 1e-9))
    assert fine.wind_m_s.min() >= 0


@pytest.mark.parametrize("name", COLUMNS)
def test_nothing_jumps_at_the_hour(name):
    changes = abs(np.diff(getattr(refine(HOURS, 60, 1), name)))
    assert changes[59::60].mean() < 1.25 * changes.mean()


def test_irradiance_varies_most_under_broken_cloud():
    toa_w_m2, extra_w_m2 = extraterrestrial_w_m2(HOURS.location, HOURS.start, 3600, len(HOURS))

    def flicker(share):
        sky = replace(HOURS, ghi_w_m2=share * max_clearness(HOURS.location, toa_w_m2 / extra_w_m2) * toa_w_m2)
        noons = refine(sky, 60, 1).ghi_w_m2.reshape(-1, 24, 60)[:, 12]
        return noons.std(axis=1).mean() / noons.mean()

    assert flicker(0.55) > 0.2 > 0.05 > max(flicker(0.1), flicker(0.95))


def test_cloud_edges_exceed_the_clear_sky_by_at_most_15_percent():
    fine = refine(HOURS, 60, 1)
    toa_w_m2, extra_w_m2 = extraterrestrial_w_m2(fine.location, fine.start, 60, len(fine))
    clear_w_m2, day = max_clearness(fine.location, toa_w_m2 / extra_w_m2) * toa_w_m2, toa_w_m2 > 0
    assert 1 < (fine.ghi_w_m2[day] / clear_w_m2[day]).max() <= 1.15 + 1e-9


@pytest.mark.parametrize(("mean_m_s", "turbulence"), [(2.0, 0.3), (22.0, 0.12)])
def test_gusts_fall_from_30_percent_of_a_light_wind_to_12_of_a_gale(mean_m_s, turbulence):
    steady = replace(HOURS, step_s=86_400, ghi_w_m2=None, air_c=None, wind_m_s=np.full(10, mean_m_s))
    assert refine(steady, 10, 1).wind_m_s.std() / mean_m_s == pytest.approx(turbulence, rel=0.05)


def test_a_steady_wind_gusts_by_the_seed_and_a_calm_stays_calm():
    steady = replace(HOURS, ghi_w_m2=None, air_c=None, wind_m_s=np.repeat([6.0, 0.0], 100))
    fine = refine(steady, 60, 1)
    assert 0.15 < fine.wind_m_s[:5000].std() / 6 < 0.3
    assert (fine.wind_m_s[6000:].max(), fine.ghi_w_m2) == (0, None)
    assert np.array_equal(fine.wind_m_s, refine(steady, 60, 1).wind_m_s)
    assert not np.array_equal(fine.wind_m_s, refine(steady, 60, 2).wind_m_s)


def test_direct_and_diffuse_add_up_and_keep_their_shares():
    parts = irradiance.erbs(HOURS.ghi_w_m2, sun_position(HOURS).zenith_deg, 20)
    fine = refine(replace(HOURS, dni_w_m2=parts["dni"], dhi_w_m2=parts["dhi"]), 60, 1)
    sun = sun_position(fine)
    assert np.allclose(fine.dni_w_m2 * np.cos(np.radians(sun.zenith_deg)) + fine.dhi_w_m2, fine.ghi_w_m2)
    assert np.all((fine.dni_w_m2 >= 0) & (fine.dni_w_m2 < sun.extra_w_m2))
    assert fine.dhi_w_m2.mean() == pytest.approx(parts["dhi"].mean(), rel=0.02)
    assert fine.dni_w_m2.mean() == pytest.approx(parts["dni"].mean(), rel=0.03)


def test_twilight_in_a_file_is_kept():
    glowing = replace(HOURS, ghi_w_m2=HOURS.ghi_w_m2 + 2)
    assert hourly(refine(glowing, 60, 1).ghi_w_m2) == pytest.approx(glowing.ghi_w_m2)


def test_irradiance_taken_early_in_its_hour_stays_with_its_sun():
    early = replace(HOURS, start=HOURS.times(0.5)[0].to_pydatetime(), sun_at=0)
    fine, usual = refine(early, 60, 1), refine(HOURS, 60, 1)
    assert np.allclose(fine.ghi_w_m2, usual.ghi_w_m2)
    assert np.allclose(sun_position(fine).zenith_deg, sun_position(usual).zenith_deg)


def test_the_same_step_changes_nothing():
    assert refine(HOURS, 3600, 1) is HOURS


@pytest.mark.parametrize(("step_s", "problem"), [(420, "divide"), (7200, "divide"), (0, "divide"), (1, "limit")])
def test_an_unsuitable_step_is_refused(step_s, problem):
    with pytest.raises(InputError, match=problem):
        refine(YEAR, step_s, 1)
