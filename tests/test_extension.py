"""CONTRIBUTING.md says which files a new reading or output takes. These tests edit just those, in a copy."""

import csv
import shutil
import subprocess
import sys

import pytest

from controller.config.outputs import OUTPUTS, Outputs
from controller.core.values import Commands
from tests.support import ROOT

SETUP = """
from contextlib import ExitStack
from pathlib import Path
from controller.runtime.daemon import Daemon
from sim.bench.bench import Bench
from sim.config.site import load_sim_site
from sim.run.world import World
from tests.support.bench import HandClock, write_site
"""


@pytest.fixture
def copy(tmp_path):
    for name in ("clinicgrid", "controller", "drivers", "sim", "tests/support"):
        shutil.copytree(ROOT / name, tmp_path / name, ignore=shutil.ignore_patterns("__pycache__"))
    (tmp_path / "tests/__init__.py").touch()
    return tmp_path


def insert_before(path, anchor, line):
    text = path.read_text()
    assert text.count(anchor) == 1
    path.write_text(text.replace(anchor, f"{line}\n{anchor}"))


def python(folder, *arguments):
    done = subprocess.run([sys.executable, *arguments], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.splitlines()


def test_the_tables_agree():
    assert set(OUTPUTS) == {*Outputs.__struct_fields__, "shed"}
    assert {kind.command for kind in OUTPUTS.values() if kind.command} < set(Commands.__struct_fields__)


def test_a_new_reading_takes_one_line(copy):
    script = f"""{SETUP}
from controller.telemetry.history.file import append, open_history
from controller.telemetry.history.rows import Minute
from controller.telemetry.mqtt import discovery, reports
from controller.telemetry.metrics import PLANT
installation = load_sim_site(write_site(Path())[0])
minute = Minute(60 * {{minute}}, True)
minute.add({{{{"water_pct": 40, "load_kw": 1}}}}, 3, 60)
database = open_history(installation.state_dir / "history.db", 1e7)
append(database, [minute.row()], [], [])
database.close()
print(installation.site.plausible.get("water_pct"), "water_pct" in reports.SENT, "water_pct" in discovery.SENSORS)
print(PLANT.get("water_pct", [None])[0])
"""

    def exported():
        rows = csv.DictReader(python(copy, "-m", "clinicgrid", "export", "site.toml"))
        return [row.get("water_pct") for row in rows]

    assert python(copy, "-c", script.format(minute=1)) == ["None False False", "None"]
    table, before = copy / "drivers/readings.py", (copy / "drivers/readings.py").read_text()
    insert_before(table, '    "pv_curtailed"', '    "water_pct": _main("Water", "%", "Water in the tank", (0, 100)),')
    assert exported() == [""]
    assert python(copy, "-c", script.format(minute=2)) == ["(0, 100) True True", "water_ratio"]
    assert exported() == ["", "40"]

    table.write_text(before)  # a release without that reading still uses the file
    python(copy, "-c", script.format(minute=3))
    assert exported() == [None] * 3


def test_a_new_switched_output_takes_three_files(copy):
    outputs = copy / "controller/config/outputs.py"
    insert_before(outputs, "    dump_load: Output", "    lamp: Output | None = None")
    insert_before(outputs, '    "dump_load": O', '    "lamp": OutputKind(form="switch", purpose="", command="lamp"),')
    insert_before(copy / "controller/core/values.py", "    dump_load: bool", "    lamp: bool = False")
    insert_before(
        copy / "controller/core/step.py", "        dump_load=state", "        lamp=state.soc.pct is not None,"
    )
    script = f"""{SETUP}
from controller.runtime.setpoints import exit_setpoints
wired = '[outputs]\\nlamp = {{ device = "relays", channel = 7, on_exit = "on" }}'
path, _ = write_site(Path(), "tcp", ("[outputs]", wired))
installation = load_sim_site(path)
bench = Bench(World(installation.site, installation.wiring, [(0, 0, 1)] * 9, 1))
daemon = Daemon(installation, HandClock())
with bench.serving():
    print(bench.commands().lamp)
    for bus in daemon.buses:
        bus.poll()
    tick = daemon.tick()
    for bus in daemon.buses:
        bus.command()
    print(bench.commands().lamp, bench.written["relays", "relay_7"])
print(exit_setpoints(installation.site, installation.wiring.wires, tick.state.generator)["relays", "relay_7"].value)
"""
    assert python(copy, "-c", script) == ["False", "True 1.0", "1.0"]
