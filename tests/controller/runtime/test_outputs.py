"""What reaches the relays and the chargers: in service, at exit, and when only observing."""

import subprocess
import sys
from importlib.resources import files
from math import inf
from threading import Event, Thread

import pytest

from controller.runtime.clock import Clock
from sim.bench.bench import FINEST_STEP_S, Bench
from sim.config.site import load_sim_site
from sim.inputs.sample_day import sample_days
from sim.run.world import World
from tests.support.bench import alarms, await_status, clinicgrid, eventually, generator_is, write_site
from tests.support.mocks import BATTERY_DECIDEGREES, CHARGE_LIMIT, DECIAMPS, DECIVOLTS, PV_W, SOC
from tests.support.rigs import BATTERY_PROBE, CRANK, DUMP, PREHEAT, RUN, SHED, STOP, THREE_WIRE, TRUSTING


def test_a_stop_without_effect_is_repeated_and_the_hours_go_on(rig):
    plant = rig(TRUSTING)
    plant.registers[SOC] = 33
    plant.start()
    plant.until("loaded")
    plant.registers[SOC], plant.mocks.generator_running = 55, True
    before = plant.until("running_on")
    after = plant.run(11)
    assert plant.mocks.told(RUN) == [1, 0, 0, 0, 0]
    assert (after["mode"], alarms(after)) == (4, ["generator_failed_to_stop"])
    assert after["generator"]["run_hours"] - before["generator"]["run_hours"] == pytest.approx(11 / 3600, abs=2e-4)


def test_a_relay_that_drops_out_is_closed_again(rig):
    plant = rig()
    plant.registers[SOC] = 33
    plant.start()
    plant.until("loaded")
    plant.mocks.opens_s[RUN] = 0.0
    assert plant.run(1)["generator"]["state"] == "loaded"
    assert plant.mocks.told(RUN) == [1, 1]


def test_a_gx_that_lacks_the_controls_we_do_not_use_has_no_problem(rig):
    assert rig().start()["devices"] == {"gx": {"problem": None}, "relays": {"problem": None}}


@pytest.mark.parametrize(("device", "words"), [("gx", "charge_limit_a of gx"), ("board", "relay_1 of relays")])
def test_a_write_that_does_not_stick_is_an_alarm_until_it_does(rig, device, words):
    plant = rig()
    plant.registers[SOC], plant.mocks.deaf = 33, {device}
    plant.start()
    (alarm,) = plant.run(2)["alarms"]
    assert alarm["code"] == "output_failed"
    assert words in alarm["message"]
    plant.mocks.deaf = set()
    assert plant.run(6)["alarms"] == []


def test_a_control_that_cannot_be_read_is_an_alarm(rig):
    plant = rig()
    del plant.registers[CHARGE_LIMIT]
    plant.start()
    assert alarms(plant.run(1)) == ["output_failed"]


def test_a_control_found_at_a_value_that_means_nothing_is_still_set(rig, tmp_path):
    profile = (files("drivers") / "profiles/victron-gx.toml").read_text()
    (tmp_path / "panel.toml").write_text(
        profile.replace("charge_limit_a = {", "generator_run = { address = 2705 } # {")
    )
    plant = rig(
        ('"victron-gx"', '"panel.toml"'),
        ('charge_limit = { device = "gx" }', ""),
        ('{ device = "relays", channel = 1 }', '{ device = "gx" }'),
    )
    plant.registers[SOC] = 33
    plant.start()
    plant.run(1)
    assert plant.mocks.limits == [0, 1]


def test_a_listener_that_fails_upsets_neither_control_nor_the_others(rig):
    plant, heard = rig(), []
    plant.registers[SOC] = 33
    plant.start()
    plant.daemon.listeners += [lambda tick: 1 / 0, heard.append]
    plant.until("loaded")
    assert heard[-1] is plant.daemon.latest


def test_several_chargers_share_the_limit(tmp_path):
    (tmp_path / "charger.toml").write_text(
        'version = 1\ndescription = "A charger"\n[[blocks]]\ntable = "holding"\nstart = 0\ncount = 1\n'
        "[blocks.controls]\ncharge_limit_a = { address = 0, max = 100 }\n"
    )
    devices = "".join(
        f'[[devices]]\nname = "{name}"\nprofile = "charger.toml"\nconnection = "serial://line"\nunit = {unit}\n'
        for unit, name in enumerate(("east", "west"), 1)
    )
    chargers = '[{ device = "east", limits = "pv", share = 2 }, { device = "west", limits = "pv" }]'
    site, url = write_site(tmp_path, "tcp", ("[outputs]", devices + "[outputs]"), ('{ device = "gx" }', chargers))
    installation = load_sim_site(site)
    bench = Bench(World(installation.site, installation.wiring, [(5.0, 0.0, 0.9)] * 2, 1))
    with bench.serving(), clinicgrid("run", site):
        await_status(url, lambda status: status["readings"]["load_kw"])
        # 60 A for the battery, and 18 of the 20.8 A that the load draws
        eventually(lambda: bench.written == {("east", "charge_limit_a"): 52, ("west", "charge_limit_a"): 26})
        assert 55 < bench.advance().battery_kw * 1000 / 48 <= 60


def with_exits(run, dump, shed, limit):
    places = {"channel = 1": run, "channel = 2": dump, "channel = 3": shed, '{ device = "gx"': limit}
    return [(place, f'{place}, on_exit = "{choice}"') for place, choice in places.items() if choice]


SMALL_DUMP_LOAD = "[outputs]", "[dump_load]\nrated_kw = 0.2\n\n[outputs]"  # which the hot battery can spare


@pytest.mark.parametrize(
    ("choice", "found", "relays", "limit"),
    [
        (None, True, [True, False, False], 60),
        ("hold", True, [True, True, True], 0),
        ("off", True, [False, False, False], 0),
        ("on", False, [True, True, True], 60),
        ("hold", False, [False, False, False], 0),
    ],
)
def test_each_output_is_left_as_it_declares(live, choice, found, relays, limit):
    plant = live(BATTERY_PROBE, ("min_run_s = 1", "min_run_s = 100"), SMALL_DUMP_LOAD, *with_exits(*[choice] * 4))
    plant.registers |= {SOC: 100, DECIVOLTS: 560, BATTERY_DECIDEGREES: 560}  # too hot to charge
    if found:
        plant.mocks.opens_s |= dict.fromkeys((RUN, DUMP, SHED), inf)
    plant.start()
    eventually(lambda: plant.mocks.limits == [0])
    assert plant.mocks.writes == []
    plant.stop()
    assert [plant.mocks.closed(channel) for channel in (RUN, DUMP, SHED)] == relays
    assert plant.registers[CHARGE_LIMIT] == limit


def test_an_exit_never_starts_a_locked_generator(live):
    plant = live(*with_exits("on", None, None, None))
    plant.start()
    assert plant.command("lock")[0] == 0
    plant.stop()
    assert plant.mocks.writes == []


def test_an_observer_decides_but_writes_and_saves_nothing(live):
    plant = live(*with_exits("on", "on", "on", "on"))
    plant.registers[SOC] = 25
    plant.start("--observe")
    status = plant.until(generator_is("starting"))
    assert (status["mode"], status["observing"]) == (4, True)
    assert plant.command("start") == (1, "Error: The daemon is only observing.")
    plant.stop()
    assert (plant.mocks.writes, plant.mocks.limits, plant.state_dir.exists()) == ([], [], False)


def test_an_observer_wants_the_generator_when_the_daemon_would_and_never_blames_it(rig):
    plant = rig(TRUSTING)
    plant.start(observe=True)
    assert plant.run(5)["mode"] == 3
    plant.registers[SOC] = 33
    assert plant.run(30)["generator"]["state"] == "starting"
    for _ in range(4):  # the plant's present controller runs it as it likes
        plant.mocks.generator_running = True
        assert plant.run(2)["generator"]["state"] == "running_by_hand"
        plant.mocks.generator_running = False
        plant.until("starting")
    plant.registers |= {SOC: 55, PV_W: 2000, DECIAMPS: 180}
    assert plant.run(5)["generator"]["state"] == "stopped"
    assert (plant.raised(), plant.mocks.writes) == ([], [])


def pulses(plant, channel):
    return [write.seconds for write in plant.mocks.writes if write.channel == channel]


def test_three_wire_preheats_cranks_until_it_fires_and_pulses_the_stop(rig):
    plant = rig(TRUSTING, *THREE_WIRE)
    plant.registers[SOC], plant.mocks.generator_running = 33, False
    plant.start()
    plant.until("starting")
    plant.run(1)
    assert [plant.mocks.closed(channel) for channel in (RUN, PREHEAT, CRANK)] == [True, False, True]
    plant.mocks.generator_running = True
    plant.run(0.8)
    assert not plant.mocks.closed(CRANK)
    plant.registers[SOC] = 55
    plant.until("stopping")
    assert [pulses(plant, channel)[0] for channel in (PREHEAT, CRANK, STOP)] == pytest.approx([1, 4, 2], abs=0.11)
    assert (plant.mocks.told(RUN), plant.mocks.told(CRANK)) == ([1, 0], [1, 0])


def test_three_wire_cranks_once_an_attempt_even_across_kills(rig):
    plant = rig(*THREE_WIRE)
    plant.registers[SOC], plant.mocks.generator_running = 33, False
    plant.start()
    plant.until("starting")
    plant.restart()
    assert not plant.mocks.closed(CRANK)
    plant.until("locked_out")
    cranks = [seconds for seconds in pulses(plant, CRANK) if seconds]
    assert cranks == pytest.approx([4] * 3, abs=0.11)


def test_on_the_bench_the_board_lets_go_of_the_starter_when_the_daemon_is_killed(tmp_path):
    slow_to_fire = "initial_soc_pct = 37", "initial_soc_pct = 33\nengine_start_s = 1000"
    site, _ = write_site(tmp_path, "tcp", *THREE_WIRE, slow_to_fire)
    installation, stop = load_sim_site(site), Event()
    steps = sample_days(installation.site, FINEST_STEP_S, 0)
    bench = Bench(World(installation.site, installation.wiring, steps, FINEST_STEP_S))
    diesel = bench.world.plant.generator
    Thread(target=bench.run, args=(Clock(), stop), daemon=True).start()
    try:
        with bench.serving():
            with clinicgrid("run", site) as daemon:
                eventually(lambda: diesel.cranking)
                daemon.kill()
                daemon.wait()
            assert diesel.cranking
            eventually(lambda: not diesel.cranking)
            assert (diesel.cranks, diesel.starts) == (1, 0)
    finally:
        stop.set()


def test_on_the_bench_a_three_wire_generator_starts(tmp_path):
    quick_to_fire = "initial_soc_pct = 37", "initial_soc_pct = 33\nengine_start_s = 0.3"
    site, url = write_site(tmp_path, "tcp", *THREE_WIRE, quick_to_fire)
    with clinicgrid("emulate", site), clinicgrid("run", site):
        assert await_status(url, generator_is("loaded"))["generator"]["starts"] == 1
        shown = subprocess.check_output([sys.executable, "-m", "clinicgrid", "status", site], text=True)
    assert "[4 Diesel]" in shown
