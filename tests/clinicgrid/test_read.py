import json
from dataclasses import replace

import pytest
from msgspec import structs

from controller.commissioning.equipment import find_device, parse_options
from controller.commissioning.survey import survey
from drivers.catalogue import catalogue
from drivers.device import FailureKind
from sim.bench.emulators.line import serial_line


def read(cli, plant, device, *flags, profile=None):
    target = plant.devices[device]
    return cli("read", "--profile", profile or target.profile.name, "--connection", target.connection.bus, *flags)


def test_json_is_strict_and_alone_on_standard_output(cli, plant):
    plant.serve()
    result = read(cli, plant, "gx", "--json", "--raw")
    readings = json.loads(result.stdout, parse_constant=pytest.fail)["readings"]
    assert (readings["battery_a"], readings["charge_limit_a"]) == (-20, None)
    assert (result.exit_code, plant.writes) == (0, [])
    assert result.stderr.startswith("sent  00 01 00 00 00 06 64 ")
    assert "\nheard 00 01 " in result.stderr


def test_values_are_shown_with_units(cli, plant):
    plant.serve()
    rows = [" ".join(line.split()) for line in read(cli, plant, "gx").stdout.splitlines()]
    assert "battery_a -20 A Battery current, positive when charging" in rows


def test_refused_requests_leave_the_other_readings(cli, plant, meter):
    plant.add("meter", "meter.toml", "serial://tty1")
    plant.readings["meter"] = {"battery_v": 50, "battery_a": 3}
    plant.serve()
    lacking = "".join(
        f'[[blocks]]\ntable = "input"\nstart = {at}\ncount = 1\nreadings.{name} = {{ address = {at} }}\n'
        for at, name in ((1, "pv_kw"), (3, "load_kw"))
    )
    meter.write_text(meter.read_text().replace("[[blocks]]", lacking + "[[blocks]]"))
    result = read(cli, plant, "meter", "--json", profile=meter)
    assert (result.exit_code, json.loads(result.stdout)) == (0, {"readings": {"battery_v": 50, "battery_a": 3}})
    assert result.stderr.count(" refused ") == 2


def test_a_silent_device_gives_one_message(cli, plant, meter):
    plant.serve()
    result = read(cli, plant, "relays", "--unit", 9, "--json", profile=meter)
    assert (result.exit_code, json.loads(result.stdout), result.stderr.count("\n")) == (1, {"readings": {}}, 1)
    assert "did not answer" in result.stderr
    assert "unit 9" in result.stderr


def test_a_silent_device_that_should_speak_unasked_is_listened_to_once(tmp_path):
    device = find_device("ve-direct", f"serial://{tmp_path}/tty", None, {})
    with serial_line(tmp_path / "tty"):
        result = survey(structs.replace(device, profile=replace(device.profile, timeout_s=0.05)))
    assert (result.failure_kind, result.exchanges) == (FailureKind.SILENT, [])


def test_a_device_that_sleeps_through_the_first_request_is_read(cli, plant):
    plant.add("bms", "jbd", "serial://tty1")
    plant.readings["bms"] = plant.readings["gx"]
    naps = [True]
    plant.silent = lambda _: naps and naps.pop()
    plant.serve()
    result = read(cli, plant, "bms", "--json")
    assert (result.exit_code, result.stderr) == (0, "")
    assert json.loads(result.stdout)["readings"]["battery_soc_pct"] == 70


@pytest.mark.parametrize(
    ("profile", "connection", "option", "words"),
    [
        ("victron", "serial://tty0", [], "did you mean 'victron-gx'"),
        ("victron-gx", "tty0", [], "is not a connection"),
        ("jbd", "tcp://127.0.0.1:1", [], "Use serial://"),
        ("jbd", "serial://tty0", ["--option", "colour"], "KEY=VALUE"),
        ("jbd", "serial://tty0", ["--option", "colour=red"], "colour"),
    ],
)
def test_bad_input_is_one_message(cli, profile, connection, option, words):
    result = cli("read", "--profile", profile, "--connection", connection, *option)
    assert (result.exit_code, result.stdout, result.stderr.count("\n")) == (2, "", 1)
    assert words in result.stderr


def test_options_mean_what_they_would_in_a_site_file():
    given = parse_options(["a=3", "b=true", "c=[2, 3]", "d=wind", "e=28-0316", 'f="3"'])
    assert given == {"a": 3, "b": True, "c": [2, 3], "d": "wind", "e": "28-0316", "f": "3"}


def test_every_family_is_listed_and_described(cli):
    listed = json.loads(cli("profiles", "--json").stdout)["profiles"]
    assert [each["name"] for each in listed] == catalogue()
    table = cli("profiles").stdout
    for each in listed:
        assert f"  {each['name']} " in table
        page = cli("profiles", each["name"]).stdout
        assert all(word in page for word in (each["evidence"], *each["options"], *each["readings"][:1]))


def test_the_kind_of_failure_does_not_depend_on_the_message(tmp_path):
    device = find_device("ve-direct", f"serial://{tmp_path}/it refused once/tty", None, {})
    result = survey(device)
    assert " refused " in result.problems[0]
    assert result.failure_kind is FailureKind.UNREACHABLE
