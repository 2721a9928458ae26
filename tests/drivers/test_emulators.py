import math
import os
import re
import shutil
import socket
import subprocess
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import pytest

from drivers.catalogue import load_profile
from drivers.device import DeviceError, open_device, open_link
from drivers.files import InputError
from drivers.transport.connection import parse_connection
from sim.bench.emulators import Emulated, serve
from tests.support import ROOT
from tests.support.bench import eventually

GX, WAVESHARE = load_profile("victron-gx", Path()), load_profile("waveshare-relay", Path())
PLANT = {
    "load_kw": 1.54,
    "pv_kw": 2.2,
    "wind_kw": 0.75,
    "grid_kw": 0,
    "generator_kw": 40,
    "generator_running": 1,
    "generator_connected": 1,
    "battery_v": 52.4,
    "battery_a": -12.5,
    "battery_soc_pct": 61,
}


def emulated(connection, profile, unit=None, read=lambda: PLANT, writes=None):
    writes = [] if writes is None else writes
    return Emulated(connection, profile, unit, read, lambda *write: writes.append(write))


def read_all(driver):
    return {name: value for request in driver.requests for name, value in request().items()}


@pytest.mark.parametrize("name", ["victron-gx", "midnite-wind", "waveshare-relay", "waveshare-relay-inputs"])
def test_a_profile_against_its_emulator_on_every_link(connection, connect, name):
    profile, writes = load_profile(name, Path()), []
    at_start = {**PLANT, "load_phase_kw": 1.54, "battery_kw": -0.655, "charge_limit_a": math.inf}
    settings = [(control, 1) for control in profile.controls]
    with serve([emulated(connection, profile, writes=writes)]):
        driver = connect(connection, profile)
        assert read_all(driver) == {name: at_start.get(name, 0) for name in profile.readings}
        for control, value in settings:
            driver.write(control, value)
        assert read_all(driver).items() >= set(settings)
    assert writes == settings


def test_the_documented_profile_against_its_emulator(connection, connect, own_profile):
    page = (ROOT / "docs/reference/profiles.md").read_text()
    profile = own_profile(re.search(r"```toml\n(.*?)```", page, re.DOTALL)[1])
    plant = {"pv_kw": 1.5, "battery_v": 51.2, "battery_a": -30.25, "inverter_hot": 1, "inverter_overload": 0}
    with serve([emulated(connection, profile, read=lambda: plant)]):
        driver = connect(connection, profile)
        assert read_all(driver) == plant | {"charge_limit_a": 80}
        driver.write("charge_limit_a", 37)
        assert read_all(driver)["charge_limit_a"] == 30


@pytest.mark.parametrize(
    ("name", "options", "healthy", "tripped"),
    [
        ("victron-gx", {"vebus": 227}, {"inverter_on": 1}, {"inverter_on": 0}),
        ("voltronic", {}, {"inverter_on": 1, "load_v": 230}, {"inverter_on": 0, "load_v": 0}),
        ("deye", {}, {"inverter_on": 1}, {"inverter_on": 0}),
        ("eastron", {}, {"load_v": 230}, {"load_v": 0}),
    ],
)
def test_the_ac_output_is_healthy_unless_the_plant_says_otherwise(
    connection_for, connect, name, options, healthy, tripped
):
    connection, profile, plant = connection_for("rtu+tcp"), load_profile(name, Path(), options), dict(PLANT)
    with serve([emulated(connection, profile, read=lambda: plant)]):
        driver = connect(connection, profile)
        assert read_all(driver).items() >= healthy.items()
        plant["inverter_on"] = 0
        assert read_all(driver).items() >= tripped.items()


def test_discrete_inputs(connection, connect, own_profile):
    profile = own_profile("""
        version = 1
        [[blocks]]
        table = "discrete"
        start = 5
        count = 10
        readings.input_1 = { address = 5 }
        readings.generator_running = { address = 14, codes = { 0 = 1, 1 = 0 } }
    """)
    plant = {"input_1": 1, "generator_running": 0}
    with serve([emulated(connection, profile, read=lambda: plant)]):
        assert read_all(connect(connection, profile)) == plant


def test_lifting_a_limit_is_heard_as_infinity(connection_for, connect):
    connection, writes = connection_for("tcp"), []
    with serve([emulated(connection, GX, writes=writes)]):
        driver = connect(connection, GX)
        driver.write("charge_limit_a", 40.7)
        driver.write("charge_limit_a", math.inf)
    assert writes == [("charge_limit_a", 40), ("charge_limit_a", math.inf)]


def test_a_generator_that_is_not_connected_is_not_the_gx_source(connection_for, connect):
    connection = connection_for("tcp")
    with serve([emulated(connection, GX, read=lambda: PLANT | {"generator_connected": 0})]):
        readings = read_all(connect(connection, GX))
    assert readings["generator_connected"] == 0
    assert "generator_running" not in readings


def test_units_share_a_link_and_an_absent_one_harms_no_other(connection):
    devices = [emulated(connection, WAVESHARE, unit) for unit in (1, 2)]
    with serve(devices), closing(open_link(connection, WAVESHARE)) as link:
        first, second = (open_device(link, WAVESHARE, unit) for unit in (1, 2))
        absent = open_device(link, replace(WAVESHARE, timeout_s=0.3), 3)
        second.write("relay_4", 1)
        with pytest.raises(DeviceError, match="no such unit" if connection.scheme == "tcp" else "not answer"):
            read_all(absent)
        assert (read_all(first)["relay_4"], read_all(second)["relay_4"]) == (0, 1)


def test_a_silenced_device_takes_no_write_and_comes_back(connection, connect):
    silent, writes = True, []

    def read():
        if silent:
            raise DeviceError("rehearsal")
        return {}

    with serve([emulated(connection, WAVESHARE, read=read, writes=writes)]):
        driver = connect(connection, replace(WAVESHARE, timeout_s=0.4))
        with pytest.raises(DeviceError, match="did not answer"):
            driver.write("relay_1", 1)
        silent = False
        assert read_all(driver)["relay_1"] == 0
    assert not writes


def test_the_driver_reconnects_unaided(connection, connect):
    driver = connect(connection, GX)
    with pytest.raises(DeviceError, match="cannot reach"):
        read_all(driver)
    for _ in range(2):
        with serve([emulated(connection, GX)]):
            assert read_all(driver)["battery_v"] == 52.4
    with pytest.raises(DeviceError, match="cannot reach"):
        read_all(driver)


@pytest.mark.parametrize("settings", ["echo=true", "parity=E&baud=2400"])
def test_serial_settings_work_on_the_bench(tmp_path, connect, settings):
    connection, writes = parse_connection(f"serial://tty0?{settings}", tmp_path), []
    with serve([emulated(connection, WAVESHARE, writes=writes)]):
        connect(connection, WAVESHARE).write("relay_8", 1)
    assert writes == [("relay_8", 1)]


def test_a_line_has_one_master(connection_for, connect):
    connection = connection_for("serial")
    with serve([emulated(connection, GX)]):
        read_all(connect(connection, GX))
        with pytest.raises(DeviceError, match="another program is using it"):
            read_all(connect(connection, GX))


def refusal(*devices):
    with pytest.raises(InputError) as caught, serve(devices):
        pass
    return str(caught.value)


def test_only_loopback_is_served():
    assert "use 127.0.0.1" in refusal(emulated(parse_connection("tcp://0.0.0.0:15020"), GX))


def test_a_port_in_use_is_refused_and_nothing_is_left(connection_for):
    line = connection_for("serial")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = parse_connection(f"tcp://127.0.0.1:{taken.getsockname()[1]}")
        assert "in use" in refusal(emulated(line, GX), emulated(port, GX))
    assert not os.path.lexists(line.path)


def test_two_devices_cannot_be_one_unit(connection):
    assert "unit 100" in refusal(emulated(connection, GX), emulated(connection, WAVESHARE, 100))


def test_a_stale_link_is_replaced_and_a_live_one_is_not(tmp_path, connect):
    connection = parse_connection("serial://tty0", tmp_path)
    connection.path.symlink_to("/dev/pts/999999")
    with serve([emulated(connection, GX)]):
        assert "another emulator" in refusal(emulated(connection, GX))
        assert read_all(connect(connection, GX))["pv_kw"] == 2.2
    assert not os.path.lexists(connection.path)


@pytest.mark.parametrize("name", ["notes", "link"])
def test_other_files_are_never_replaced(tmp_path, name):
    (tmp_path / "notes").write_text("keep")
    (tmp_path / "link").symlink_to("notes")
    assert "already there" in refusal(emulated(parse_connection(f"serial://{name}", tmp_path), GX))
    assert (tmp_path / name).read_text() == "keep"


@pytest.fixture(params=["tcp", "serial"])
def mbpoll(request, connection_for, cleanup):
    """An independent master, facing an emulated GX and relay board. `writes` is what they accepted."""
    if not shutil.which("mbpoll"):
        pytest.skip("mbpoll is not installed")
    connection = connection_for(request.param)
    link = f"-m rtu -b 9600 -P none {connection.path}" if connection.path else f"-p {connection.port} 127.0.0.1"

    def run(options, values=""):
        command = f"mbpoll -0 -1 -o 5 {options} {link} {values}".split()
        result = subprocess.run(command, capture_output=True, text=True, timeout=30)
        return [int(word) for word in re.findall(r"^\[\d+\]:\s+(\d+)", result.stdout, re.M)] or result.stderr

    run.writes = []
    cleanup.enter_context(serve([emulated(connection, it, writes=run.writes) for it in (GX, WAVESHARE)]))
    return run


def test_mbpoll_reads(mbpoll):
    assert mbpoll("-a 100 -r 817 -c 10") == [1540, 0, 0, 0, 0, 0, 32767, 7233, 0, 2]
    assert mbpoll("-a 100 -r 840 -c 4") == [524, 65536 - 125, 65536 - 655, 61]
    assert mbpoll("-a 100 -t 3 -r 850") == [2200]
    assert mbpoll("-a 100 -r 2705") == [65535]
    assert "Illegal data address" in mbpoll("-a 100 -r 826 -c 2")
    assert "Illegal data address" in mbpoll("-a 1 -t 0 -r 8")


def test_mbpoll_writes(mbpoll):
    mbpoll("-a 100 -r 2705", "45")
    eventually(lambda: mbpoll.writes)  # a GX answers before it applies a write
    mbpoll("-a 1 -t 0 -r 2", "1")
    assert "Illegal data address" in mbpoll("-a 100 -r 840", "1")
    assert "Illegal data value" in mbpoll("-a 100 -r 806", "7")
    assert mbpoll("-a 1 -t 0 -r 0 -c 8") == [0, 0, 1, 0, 0, 0, 0, 0]
    assert mbpoll.writes == [("charge_limit_a", 45), ("relay_3", 1)]
