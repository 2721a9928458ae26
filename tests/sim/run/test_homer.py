"""Simulated PV energy against HOMER's, for the six clinics of Olatomiwa (2016)."""

import csv
from statistics import fmean

import pytest

from controller.config.durations import HOUR_S
from sim.config.site import load_sim_site
from sim.inputs.years import Years
from tests.support import REFERENCE


@pytest.mark.parametrize("name", ["iseyin", "sokoto", "maiduguri", "jos", "enugu", "port-harcourt"])
def test_pv_energy_is_within_3_pct_of_homers_in_the_first_year_and_over_ten(name):
    results = csv.DictReader((REFERENCE / "homer.csv").read_text().splitlines())
    homer = next(row for row in results if row["site"] == name)
    installation = load_sim_site(REFERENCE / f"sites/{name}.toml")
    assert installation.site.pv.rated_kw == float(homer["pv_kw"])
    years = Years(installation, weather_file=None, load_file=None, seed=0)
    pv_kwh = [years.year(index, HOUR_S).pv_kw.sum() for index in range(10)]
    assert [pv_kwh[0], fmean(pv_kwh)] == pytest.approx([float(homer["pv_kwh"])] * 2, rel=0.03)
