"""The forecast strategy with a false reported SOC, a battery that takes nothing, and the grid."""

from controller.core.battery.autonomy import critical_hours
from controller.core.dispatch.plan import Plan
from controller.forecast.hourly_history import current_flows
from controller.forecast.planner import Planner
from sim.scenario.file import ScenarioEvent
from tests.controller.forecast.clinics import DAY_H, days, forecasting, hours, starts
from tests.support.plants import CIRCUITS, Rig, run


def test_a_planned_run_that_the_battery_takes_nothing_from_ends_and_is_not_begun_again_at_once(monkeypatch):
    monkeypatch.setattr(Planner, "update", lambda *_: Plan(run=True, kw=5))
    refusing = ScenarioEvent(fault="stuck_on", output="charge_limit")
    rows = list(run(forecasting(), [(0, 0, 0.5)] * 180, 60, [refusing]))
    assert rows[25].running
    assert not any(row.running for row in rows[40:150])
    assert rows[-15].running


def test_a_planned_run_that_only_carries_the_load_goes_on(monkeypatch):
    monkeypatch.setattr(Planner, "update", lambda *_: Plan(run=True, kw=2))
    rows = list(run(forecasting(), [(0, 0, 2)] * 90, 60))
    assert {row.state.generator.state for row in rows[5:]} == {"loaded"}


def test_the_grid_keeps_the_reserve_so_that_a_short_outage_starts_no_generator():
    site = forecasting(
        dispatch={"reserve_hours": 30},
        loads=[CIRCUITS[0], CIRCUITS[2] | {"rated_kw": 2}],
        grid={"keep_pct": 35},
        simulation={"grid": {"present_pct": 100}},
    )
    rows = hours(site, days(6, peak_kw=(0.5, 1)), events=[ScenarioEvent("5d 2h", "1h", "outage")])[5 * DAY_H :]
    assert min(critical_hours(site, row.soc_pct, row.state.flows) for row in rows) > 30
    assert starts(rows) == []


def test_a_grid_that_gives_nothing_is_not_planned_on():
    rig = Rig(forecasting(grid={"keep_pct": 50}), battery_soc_pct=45, grid_v=230, grid_kw=3).wait(200)
    assert current_flows(rig.site, rig.state, 60).grid_share == 1
    assert current_flows(rig.site, rig.wait(100, grid_kw=0).state, 60).grid_share == 0


def test_fuel_is_still_rationed_while_the_clock_is_wrong():
    site = forecasting(generator={"tank_l": 70, "delivery_every_days": 24}, loads=CIRCUITS)
    events = [ScenarioEvent("5d", fault="clock_wrong"), ScenarioEvent("6d", fault="daemon_killed")]
    rows = hours(site, days(26, peak_kw=(0.3, 1.3)), events=events)
    assert rows[-1].state.plan.fallback == "clock"
    assert sum(row.flow.blackout_kw > 1e-6 for row in rows) == 0
