import pytest
from click.testing import CliRunner

from clinicgrid.check import check

PLANT = (
    '[site]\nname = "x"\nlatitude = 8\nlongitude = 4\n[pv]\nrated_kw = 3\n'
    "[battery]\ncapacity_kwh = 10\n[inverter]\nrated_kw = 3\n"
)


def checked(tmp_path, more):
    (tmp_path / "site.toml").write_text(PLANT + more)
    result = CliRunner().invoke(check, [str(tmp_path / "site.toml")])
    assert result.exit_code == 0, result.exception
    return " ".join(result.output.split())


@pytest.mark.parametrize("has_extra", [True, False])
@pytest.mark.parametrize(
    ("more", "words"),
    [
        ('[[appliances]]\nname = "lamp"\nwatts = 9\nhours = "9-25"', "no such time of day"),
        ('[demand]\nfile = "gone.csv"', "no such file"),
        ('[weather]\nfile = "gone.csv"', "no such file"),
        ('[climate]\nlike = "isein"', "Did you mean iseyin?"),
    ],
)
def test_what_would_stop_a_simulation_is_a_warning(tmp_path, monkeypatch, more, words, has_extra):
    if not has_extra:
        monkeypatch.setattr("sim.config.review.PACKAGES", ["not_installed"])
    assert words in checked(tmp_path, more)


def test_means_are_compared_with_the_sky_and_the_plant(tmp_path):
    assert "cloudless" in checked(tmp_path, f"[climate]\nghi_kwh_m2_day = {[11] * 12}")
    assert "no irradiance" in checked(tmp_path, f"[climate]\nwind_m_s = {[4] * 12}")


@pytest.mark.parametrize("more", ["", '[climate]\nlike = "jos"'])
def test_sound_or_absent_inputs_get_no_warning(tmp_path, more):
    assert "cannot be simulated" not in checked(tmp_path, more)
