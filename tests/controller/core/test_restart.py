import pytest

from controller.config.outputs import position_name
from controller.core.restart import DUMP_CONTACT, RUN_CONTACT, remember, worth_saving
from tests.support.plants import Rig, make_site, started

RELAY = {"device": "board", "channel": 1}
SITE = make_site(
    outputs={"generator_run": RELAY, "dump_load": RELAY},
    loads=[{"name": "fans", "rated_kw": 0.5, "priority": "deferrable", "shed": RELAY}],
)


def restarted(rig, remembering, contacts):
    rig.others["outputs"], rig.history = contacts, []
    return rig.restart(remembering)


@pytest.mark.parametrize("remembering", [True, False])
def test_a_running_generator_is_adopted_and_its_charge_finished(remembering):
    rig = restarted(started(SITE).wait(1000, battery_soc_pct=50), remembering, {RUN_CONTACT: 1}).wait(1000)
    assert all(commands.generator_run and commands.generator_input for commands in rig.history)
    assert rig.wait(70, battery_soc_pct=80).generator_state == "stopping"


def test_after_a_power_cut_the_generator_rests_before_it_goes_on():
    rig = restarted(started(SITE).wait(100, battery_soc_pct=50), True, {RUN_CONTACT: 0})
    assert not rig.wait(295, generator_kw=0).ever_ran
    assert rig.wait(10).commands.generator_run
    assert not rig.alarms


def test_a_run_by_hand_is_not_adopted():
    rig = restarted(Rig(SITE, generator_kw=2), False, {RUN_CONTACT: 0}).wait(100)
    assert (rig.generator_state, rig.ever_ran) == ("running_by_hand", False)


def test_with_pulses_alone_and_no_memory_a_running_generator_is_adopted_uncranked():
    site = make_site(outputs={"generator_crank": RELAY, "generator_stop": RELAY})
    rig = restarted(Rig(site, generator_kw=3, generator_running=1), False, {}).wait(1000, battery_soc_pct=80)
    assert {pulse.output for commands in rig.history for pulse in commands.pulses} == {"generator_stop"}


def test_other_relays_are_taken_as_found_and_then_put_right():
    rig = restarted(Rig(SITE, pv_kw=4.5), False, {position_name("shed", "fans"): 1, DUMP_CONTACT: 1}).wait(1)
    assert (rig.commands.shed, rig.commands.dump_load) == (("fans",), True)
    assert (rig.wait(61, pv_kw=0).commands.shed, rig.commands.dump_load) == ((), False)


def test_a_changed_site_file_drops_what_is_gone():
    rig = Rig(SITE, battery_soc_pct=29).wait(600)
    assert (rig.generator_state, rig.commands.shed) == ("locked_out", ("fans",))
    rig.site = make_site(generator=None)
    assert (rig.restart().wait(10).commands.shed, rig.alarms) == ((), set())


def test_decisions_are_saved_at_once_and_counters_seldom():
    rig = Rig()
    saved, saves_s = remember(rig.state, rig.now), []
    for second in range(4300):
        if second == 4000:
            rig.command("lock")
        if worth_saving(saved, memory := remember(rig.wait(1, load_kw=1 + second % 7 / 10).state, rig.now)):
            saved = memory
            saves_s.append(second)
    assert saves_s == [3599, 4000]
