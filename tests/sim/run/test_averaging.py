"""Averaged steps are selected only by the simulator's own setting."""

import pytest

from tests.support.plants import Rig, make_site, run


def alarms_under_a_constant_load(step_s, **simulation):
    """The battery is full and the sun carries the load, so every reading stays the same."""
    site = make_site(simulation={"initial_soc_pct": 100} | simulation)
    rows = list(run(site, [(4, 0, 1)] * 8, step_s))
    return {row.now.averaged for row in rows}, set(rows[-1].state.alarms.raised)


@pytest.mark.parametrize(
    ("step_s", "simulation", "averaged"),
    [
        (899, {}, False),
        (900, {}, True),
        (3600, {"averaged_from_s": 7200}, False),
        (600, {"averaged_from_s": 600}, True),
    ],
)
def test_the_setting_decides_and_equal_means_are_not_a_frozen_device(step_s, simulation, averaged):
    assert alarms_under_a_constant_load(step_s, **simulation) == ({averaged}, set())


@pytest.mark.parametrize("tick_s", [60, 900, 3600])
def test_a_daemon_finds_a_frozen_device_at_any_interval(tick_s):
    rig = Rig(make_site(control={"stale_after_s": 2 * tick_s}))
    rig.meter = "frozen"
    assert "reading_frozen" in rig.wait(4 * 3600, tick_s).alarms


@pytest.mark.parametrize("tick_s", [60, 900, 3600])
def test_a_daemon_finds_a_stuck_soc_at_any_interval(tick_s):
    rig = Rig(make_site(control={"stale_after_s": 2 * tick_s}), battery_a=-50, load_kw=2.16)
    assert "soc_suspect" in rig.wait(5 * 3600, tick_s).alarms
