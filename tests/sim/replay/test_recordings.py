"""The controller on measured plants."""

from zoneinfo import ZoneInfo

import pytest

from sim.replay.log import read_log
from sim.replay.open_loop import load_plant
from sim.replay.run import replay_log


def replayed(shared, name, *ignored):
    site = load_plant(shared / "recordings" / f"{name}.toml")
    return site, replay_log(site, read_log(shared / "recordings" / f"{name}.csv", ZoneInfo("UTC")), ignored)


def times_below(moments, level_pct):
    """An episode ends when the SOC has recovered by 2 percentage points."""
    count, below = 0, False
    for moment in moments:
        if (pct := moment.reported_soc_pct) is not None:
            count += not below and pct < level_pct
            below = pct < level_pct + 2 * below
    return count


@pytest.mark.parametrize(
    ("name", "most_pct"), [("studer1", 5), ("pylontech-mar", 5), ("studer1-winter", 10), ("studer3", 10)]
)
def test_the_own_soc_follows_a_withheld_monitor(shared, name, most_pct):
    _, replay = replayed(shared, name, "battery_soc_pct")
    assert replay.summary.soc_error.mean <= most_pct
    assert sum(moment.soc_pct is None for moment in replay.moments) < 0.01 * len(replay.moments)


@pytest.mark.parametrize("name", ["studer1", "pylontech-mar", "sunsynk"])
def test_a_healthy_plant_raises_few_alarms(shared, name):
    site, replay = replayed(shared, name)
    alarms = dict(replay.summary.alarms)
    low, minimum_pct = alarms.pop("battery_low", 0), site.battery.soc_min_pct
    # A shallow dip may pass before the alarm's delay does.
    assert times_below(replay.moments, minimum_pct - 2) <= low <= times_below(replay.moments, minimum_pct)
    assert sum(alarms.values()) <= replay.summary.replayed_s / (14 * 86400), alarms


def test_each_deep_discharge_is_one_alarm(shared):
    _, replay = replayed(shared, "studer3")
    episodes = [episode for episode in replay.summary.alarm_episodes if episode.code == "power_running_out"]
    assert [f"{episode.start:%m-%d}" for episode in episodes] == ["07-15", "07-24"]
