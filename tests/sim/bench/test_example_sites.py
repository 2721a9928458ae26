"""The sites in config/, each with the real daemon and its own emulated equipment."""

import re
import subprocess
from pathlib import Path

import pytest

from drivers.files import InputError
from sim.bench.twin import write_twin
from sim.config.site import load_sim_site
from tests.support import ROOT
from tests.support.bench import await_status, clinicgrid

CONFIG = ROOT / "config"
# Only the waits are cut, and the charge shortened.
QUICK = "start_delay_s = 1\nwarmup_s = 1\nmin_run_s = 2\ncooldown_s = 1\n"


@pytest.mark.parametrize("name", ["victron", "voltronic-pylontech", "epever-wind-deepsea"])
def test_a_generator_cycle(tmp_path, name):
    site = load_sim_site(CONFIG / f"{name}.toml").site
    start_pct = site.battery.soc_min_pct + site.dispatch.reserve_pct
    text = (CONFIG / f"{name}.toml").read_text().replace("[generator]\n", f"[generator]\n{QUICK}")
    text = re.sub(r"initial_soc_pct = .*", f"initial_soc_pct = {start_pct}", text)
    (tmp_path / "site.toml").write_text(text.replace("[dispatch]", f"[dispatch]\nstop_soc_pct = {start_pct + 15}"))
    (tmp_path / "night.csv").write_text("time,pv_kw,wind_kw,load_kw\n2026-01-01T00:00,0,0,0.4\n")

    arguments = "--twin", tmp_path / "twin", "--series", tmp_path / "night.csv", "--speed", 250
    with clinicgrid("emulate", tmp_path / "site.toml", *arguments, stdout=subprocess.PIPE) as emulator:
        twin = next(line for line in emulator.stdout if line.startswith("Ready")).split()[-1]
        url = f"http://{load_sim_site(Path(twin)).site.web.listen}"
        with clinicgrid("run", twin):
            loaded = await_status(
                url, lambda it: it["generator"]["state"] == "loaded" and it["readings"]["battery_a"] > 20
            )
            done = await_status(url, lambda it: it["generator"]["state"] == "resting")
    assert (loaded["mode"], loaded["source"]) == (4, "generator")
    assert done["plan"]["fallback"] in ("learning", "clock")  # a new site follows cycle charging
    assert (done["mode"], done["generator"]["starts"], done["alarms"]) == (3, 1, [])
    assert done["readings"]["battery_soc_pct"] >= start_pct + 13
    assert all(device["problem"] is None for device in done["devices"].values())


def test_a_twin_keeps_the_plant_and_reaches_nothing_real(tmp_path):
    text = (CONFIG / "epever-wind-deepsea.toml").read_text()
    text = text.replace('"serial://bench/', '"serial:///dev/serial/by-id/').replace("127.0.0.1", "classic.invalid")
    (tmp_path / "site.toml").write_text(f'{text}\n[mqtt]\nbroker = "mqtt://town.invalid"\n')
    real = load_sim_site(tmp_path / "site.toml")
    twin = load_sim_site(write_twin(real, tmp_path))
    assert (twin.site.battery, twin.site.generator, twin.wiring.wires) == (
        real.site.battery,
        real.site.generator,
        real.wiring.wires,
    )
    connections = {device.connection for device in twin.wiring.devices.values()}
    assert len(connections) == 4
    assert all(each.path.is_relative_to(tmp_path) if each.path else each.host == "127.0.0.1" for each in connections)
    assert twin.site.mqtt is None
    assert twin.state_dir != real.state_dir


def test_a_twin_overwrites_no_other_file(tmp_path):
    (tmp_path / "twin.toml").write_text("mine")
    with pytest.raises(InputError, match="overwritten"):
        write_twin(load_sim_site(CONFIG / "victron.toml"), tmp_path)
    assert (tmp_path / "twin.toml").read_text() == "mine"
