import csv

import pytest

from sim.config.site import load_sim_site
from sim.inputs.first_year import hourly


@pytest.mark.parametrize("name", ["iseyin", "sokoto", "maiduguri", "jos", "enugu", "port-harcourt"])
def test_a_synthetic_year_yields_homers_pv_energy(shared, name):
    results = csv.DictReader((shared / "reference/homer.csv").read_text().splitlines())
    homer = next(row for row in results if row["site"] == name)
    year = hourly(load_sim_site(shared / "reference/sites" / f"{name}.toml"))
    assert float(homer["pv_kw"]) * year.pv_per_kw.sum() == pytest.approx(float(homer["pv_kwh"]), rel=0.05)
