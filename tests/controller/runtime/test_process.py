"""The daemon and the emulator as separate processes."""

import json
import socket
import subprocess
import sys

import pytest
from click.testing import CliRunner

from clinicgrid.main import main
from tests.support import ROOT
from tests.support.bench import await_status, clinicgrid, generator_is, write_site
from tests.support.mocks import SOC


@pytest.mark.parametrize("scheme", ["tcp", "rtu+tcp", "serial"])
def test_a_whole_diesel_cycle(tmp_path, scheme):
    site, url = write_site(tmp_path, scheme)
    series = tmp_path / "night.csv"
    series.write_text("time,pv_kw,wind_kw,load_kw\n2026-01-01T00:00,0,0,0.5\n")
    with clinicgrid("run", site, stderr=subprocess.PIPE) as daemon:
        await_status(url, lambda status: status["readings"]["battery_soc_pct"] is None)
        with clinicgrid("emulate", site, "--series", series, "--speed", 600):
            loaded = await_status(url, generator_is("loaded"))
            done = await_status(url, generator_is("resting", "stopped"))
        daemon.terminate()
        log = daemon.communicate(timeout=15)[1]
    assert loaded["mode"] == 4
    assert 30 <= loaded["readings"]["battery_a"] <= 60.2  # the ramp begins at half the limit or more
    assert (done["mode"], done["readings"]["generator_kw"]) == (3, 0)
    assert done["readings"]["battery_soc_pct"] >= 49
    steps = [log.index(words) for words in ("told to start", "has started", "cooling", "told to stop", "has stopped")]
    assert steps == sorted(steps)
    assert daemon.returncode == 0


def test_with_no_device_it_still_answers_and_invents_nothing(tmp_path):
    site, url = write_site(tmp_path)
    with clinicgrid("run", site):
        status = await_status(url, lambda status: status["devices"]["gx"]["problem"])
        shown = subprocess.check_output([sys.executable, "-m", "clinicgrid", "status", site, "--json"])
    assert set(status["readings"].values()) == {None}
    assert json.loads(shown)["site"] == "bench"


def test_the_manual_names_every_key_of_the_status(rig):
    plant = rig()
    plant.registers[SOC] = 20
    plant.start()
    status = plant.run(6)
    parts = status["generator"], status["limits"], status["quality"]["load_kw"], status["devices"]["gx"]
    page = (ROOT / "docs/reference/interface.md").read_text()
    keys = set(status).union(*parts, status["loads"][0], status["alarms"][0])
    assert [key for key in keys if f"`{key}`" not in page] == []


def test_a_taken_web_port_does_not_stop_control(tmp_path):
    site, url = write_site(tmp_path, "tcp", ("initial_soc_pct = 37", "initial_soc_pct = 31"))
    with (
        socket.create_server(("127.0.0.1", int(url.rpartition(":")[2]))),
        clinicgrid("emulate", site),
        clinicgrid("run", site, stderr=subprocess.PIPE) as daemon,
    ):
        assert "Control goes on without the page" in daemon.stderr.readline()
        assert any("has started" in line for line in daemon.stderr)


def test_the_demo_passes_through_all_four_modes():
    with clinicgrid("demo", "--speed", 3000, "--for", "25s", stdout=subprocess.PIPE) as demo:
        shown = demo.communicate(timeout=60)[0]
    assert demo.returncode == 0
    assert all(f"Mode {mode}." in shown for mode in (1, 2, 3, 4))


def test_status_shows_only_its_own_site_and_the_sources_that_it_has(tmp_path):
    site, url = write_site(tmp_path)
    (other := tmp_path / "other.toml").write_text(site.read_text().replace('name = "bench"', 'name = "other"'))
    with clinicgrid("run", site):
        await_status(url, lambda status: True)
        own, foreign = (CliRunner().invoke(main, ["status", str(each)]) for each in (site, other))
    assert (own.exit_code, "Diesel " in own.output, "Wind " in own.output) == (0, True, False)
    assert (foreign.exit_code, "not this site" in foreign.output) == (1, True)
