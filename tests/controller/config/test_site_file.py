import re
from typing import get_args

import pytest
from click.testing import CliRunner
from msgspec import structs

from clinicgrid.main import main
from controller.config.keys import Table
from controller.config.site_file import load_site
from sim.config.site import SimSite
from tests.support import REFERENCE, ROOT
from tests.support.bench import SITE, write_site
from tests.support.rigs import THREE_WIRE

CONFIG = ROOT / "config"


def test_every_reference_site_loads():
    paths = list((REFERENCE / "sites").glob("*.toml"))
    assert [load_site(path).site.site.name for path in paths] == [path.stem for path in paths]
    assert len(paths) >= 9


def keys(kind):
    if isinstance(kind, type) and issubclass(kind, Table):
        return {key for field in structs.fields(kind) for key in (field.encode_name, *keys(field.type))}
    return {key for inner in get_args(kind) for key in keys(inner)}


def test_the_manual_names_every_key():
    page = (CONFIG.parent / "docs/reference/site-file.md").read_text()
    topics = re.findall(r"\]\(([\w./-]+\.md)", page.partition("## Tables with pages of their own")[2])
    page += "".join((ROOT / "docs/reference" / name).read_text() for name in topics)
    named = {word for code in re.findall(r"`[^`\n]+`", page) for word in re.findall(r"\w+", code)}
    assert {"on_exit", "share", "fuel_every_days"} < keys(SimSite)
    assert keys(SimSite) - named == set()


def test_currents_left_out_follow_from_the_capacity(tmp_path):
    site = load_site(write_site(tmp_path, "tcp", ("max_charge_a = 60\nmax_discharge_a = 80", ""))[0]).site
    assert (site.battery.max_charge_a, site.battery.max_discharge_a) == pytest.approx((32.5, 50))


@pytest.mark.parametrize(
    ("old", "new", "place", "words"),
    [
        ("soc_min_pct", "soc_min_pc", "line 10", "Did you mean soc_min_pct"),
        ("soc_min_pct = 30", "soc_min_pct = 95\nsoc_max_pct = 90", "line 10", "Lower the minimum"),
        ("capacity_kwh = 12", "capacity_kwh = -12", "line 9", "capacity_kwh"),
        ("capacity_kwh = 12", "capacity_kwh = 12\nlow_voltage_v = 23", "line 10", "48 V battery"),
        ("stop_soc_pct = 50", "stop_soc_pct = 35", "stop_soc_pct", "Raise stop_soc_pct"),
        ("channel = 2", "channel = 1", "dump_load", "already used by generator_run"),
        ("channel = 3", "channel = 2", "shed", "already used by dump_load"),
        ("channel = 2", "channel = 9", "dump_load", "1 to 8"),
        (", channel = 2", "", "dump_load", "say which relay"),
        ('{ device = "gx" }', '{ device = "relays" }', "charge_limit", "no control"),
        ('{ device = "gx" }', '{ device = "gz" }', "charge_limit", "gx, relays"),
        ('"victron-gx"', '"victron"', "profile", "victron-gx"),
        ('"victron-gx"', '"mine.toml"', "mine.toml", "mine.toml"),
        ('"tcp://', '"http://', "connection", "tcp://"),
        ('name = "relays"', 'name = "gx"', "name", "Rename one"),
        ('"deferrable"', '"critical"', "shed", "never shed"),
        ('name = "bench"', 'name = "bench"\ntimezone = "Lagos"', "line 4", "Africa/Lagos"),
        ("stale_after_s = 3", "stale_after_s = 0.1", "stale_after_s", "twice"),
        ('listen = "', 'listen = "a:b" # ', "listen", "127.0.0.1:8080"),
        ("[web]", '[sources]\npv_kw = ["relays"]\n[web]', "pv_kw", "does not report"),
        ("capacity_kwh = 12", "capacity_kwh = 12\nfull_voltage_v = 14.4", "line 10", "Try 55.9"),
        ("min_run_s = 1", "min_run_s = 60\nmax_run_s = 30", "max_run_s", "above min_run_s"),
        ("min_run_s = 1", "quiet_hours = [22]", "quiet_hours", "2"),
        ("min_run_s = 1", "quiet_hours = [22, 25]", "quiet_hours", "24"),
        ("min_run_s = 1", "start_delays_s = { volts = 5 }", "start_delays_s", "voltage"),
        ("min_run_s = 1", "crank_s = 300", "crank_s", "30"),
        ("[control]", '[control]\nwhen_blind = "guess"', "when_blind", "run"),
        ("[control]", '[control]\nstate_dir = "a\\u0000"', "state_dir", "control characters"),
        ("channel = 1", 'channel = 1, on_exit = "open"', "on_exit", "hold"),
        ('{ device = "gx" }', '[{ device = "gx" }, { device = "gx" }]', "charge_limit", "already used"),
        ('{ device = "gx" }', '[{ device = "gx", limits = "sun" }]', "limits", "pv"),
        ('{ device = "gx" }', '{ device = "relays", channel = 4 }', "charge_limit", "Remove channel"),
        ("dump_load", "generator_input", "generator_input", "inputs.generator_running"),
        ("[web]", '[inputs]\ngenerator_auto = { device = "relays", channel = 1 }\n[web]', "auto", "no such input"),
        (SITE[SITE.index("[generator]") : SITE.index("[dispatch]")], "", "generator_run", "no [generator]"),
    ],
)
def test_a_mistake_gets_one_message_with_the_place_and_the_fix(tmp_path, old, new, place, words):
    assert_refused(write_site(tmp_path, "tcp", (old, new))[0], place, words)


RUN = 'generator_run = { device = "relays", channel = 1 }'
STOP = 'generator_stop = { device = "relays", channel = 6 }'
SIGNAL = 'generator_running = { device = "relays", channel = 1 }'


@pytest.mark.parametrize(
    ("edits", "place", "words"),
    [
        ([('"relays", channel = 5', '"gx", channel = 1')], "generator_crank", "would stay closed"),
        ([('"relays", channel = 4', '"gx", channel = 1')], "generator_preheat", "would stay closed"),
        ([('"relays", channel = 6', '"gx", channel = 1')], "generator_stop", "would stay closed"),
        ([("channel = 5", 'channel = 5, on_exit = "on"')], "on_exit", "on_exit"),
        ([(RUN, ""), (STOP, "")], "generator_crank", "nothing could stop the generator"),
        ([(SIGNAL, "")], "generator_crank", "even off load"),
        ([(SIGNAL, f"{SIGNAL}\n{SIGNAL.replace('running', 'auto')}")], "generator_auto", "its own channel"),
        ([("crank_s = 4", "crank_s = 6")], "start_timeout_s", "above crank_s"),
    ],
)
def test_three_wire_wiring_that_could_burn_a_starter_is_refused(tmp_path, edits, place, words):
    assert_refused(write_site(tmp_path, "tcp", *THREE_WIRE, *edits)[0], place, words)


def assert_refused(site, place, words):
    result = CliRunner().invoke(main, ["check", str(site)], catch_exceptions=False)
    assert (result.exit_code, result.stdout, result.stderr.count("\n")) == (2, "", 1)
    assert place in result.stderr
    assert words in result.stderr


@pytest.mark.parametrize("command", ["run", "emulate", "check", "status"])
def test_a_missing_file_is_named(command):
    result = CliRunner().invoke(main, [command, "nowhere.toml"], catch_exceptions=False)
    assert result.exit_code == 2
    assert "nowhere.toml" in result.stderr


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--step", "2h"], "too long"),
        (["--step", "0.001s"], "limit"),
        (["--step", "soon"], "soon"),
        (["--trace", str(CONFIG / "two-days.csv")], "overwritten"),
        (["--trace", "nowhere/trace.csv"], "cannot be written"),
    ],
)
def test_simulate_refuses_bad_options(options, words):
    arguments = [
        "simulate",
        str(CONFIG / "simulation.toml"),
        "--series",
        str(CONFIG / "two-days.csv"),
        *options,
    ]
    result = CliRunner().invoke(main, arguments, catch_exceptions=False)
    assert result.exit_code == 2
    assert words in result.stderr


def test_check_refuses_a_short_pin_without_showing_it(tmp_path):
    site, _ = write_site(tmp_path, "tcp", ("[web]", '[web]\npin_file = "pin"'))
    (tmp_path / "pin").write_text("zq\n")
    result = CliRunner().invoke(main, ["check", str(site)], catch_exceptions=False)
    assert (result.exit_code, "at least 4" in result.stderr, "zq" in result.stderr) == (2, True, False)
