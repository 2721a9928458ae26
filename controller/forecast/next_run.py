"""Predicts the next generator start and stop, and gives the reason, for people to read."""

import numpy as np
from msgspec.structs import replace

from controller.config.site import Site
from controller.core.dispatch.plan import Plan
from controller.core.dispatch.routine_runs import EXERCISE, FULL_CHARGE, ROUTINE_HOURS, routines_due_s
from controller.core.generator.counters import low_on_fuel
from controller.core.state import State
from controller.core.values import Now
from controller.forecast.analog_days import AnalogDays
from controller.forecast.arrays import Floats
from controller.forecast.constraints import Constraints
from controller.forecast.cost_to_go import CostToGo
from controller.forecast.training_samples import PV

BEFORE_QUIET_H = 4
SUNLIT = 0.2  # of the usual peak


def reason(constraints: Constraints, analogs: AnalogDays, slot: int, overloaded: bool) -> str:
    if overloaded:
        return "the load is too much for the battery alone"
    quiet_soon = any((constraints.quiet * 2)[slot : slot + BEFORE_QUIET_H * constraints.slots_per_h])
    if quiet_soon and not constraints.quiet[slot]:
        return "the battery would not last through the quiet hours"
    sun_kw = analogs.mean_flows[PV]
    if not sun_kw.any():
        return "the battery would soon run low"
    if sun_kw[slot // constraints.slots_per_h] < SUNLIT * sun_kw.max():
        return "the battery would run low before the sun could refill it"
    return "too little sun is expected to carry the clinic through the night"


def predict_next_run(
    plan: Plan, cost_to_go: CostToGo, analogs: AnalogDays, slot: int, weights: Floats, soc_pct: float, now: Now
) -> Plan:
    """Simulate the next 24 hours of each past day, and add the weighted median start and stop to the plan."""
    constraints, runs = cost_to_go.constraints, cost_to_go.simulate_ahead(slot, soc_pct, plan.run)
    slots, slot_s = len(runs), 3600 / constraints.slots_per_h
    began_s = now.s - (now.hour or 0) * 3600 % slot_s

    first = np.where(runs.any(0), runs.argmax(0), slots)
    after = ~runs & (np.arange(slots)[:, None] > first)
    length = np.where(after.any(0), after.argmax(0), slots) - first
    start, chance = _median(first, weights), min(1.0, float(weights[first < slots].sum()))
    if start == slots:
        return replace(plan, chance=chance)
    stop_s = began_s + (start + _median(length, weights * (first < slots))) * slot_s
    if plan.run:
        return replace(plan, stop_s=stop_s, chance=chance)
    then = (slot + start) % slots
    overloaded = weights @ cost_to_go.actions.overloaded[:, then // constraints.slots_per_h] > 0.5
    why = reason(constraints, analogs, then, bool(overloaded))
    return replace(plan, reason=why, start_s=began_s + start * slot_s, stop_s=stop_s, chance=chance)


def with_routines(plan: Plan, site: Site, state: State, now: Now) -> Plan:
    """Predict a routine run instead, if one comes first. The step starts routine runs in the daytime."""
    generator = state.generator
    if not site.generator or plan.run or plan.rationed or now.hour is None:
        return plan
    if low_on_fuel(site.generator, generator.counters, state.inputs.readings):
        return plan
    topped_up_s = max(state.soc.last_full_s, generator.dispatch.topped_up_s)
    full_s, exercise_s = routines_due_s(site, site.generator, topped_up_s, generator.counters)
    due_s, why = (exercise_s, EXERCISE) if exercise_s < full_s else (full_s, FULL_CHARGE)
    wait_h = max(0.0, due_s - now.s) / 3600
    if wait_h < 24 and not ROUTINE_HOURS[0] <= (hour := (now.hour + wait_h) % 24) < ROUTINE_HOURS[1]:
        wait_h += (ROUTINE_HOURS[0] - hour) % 24
    start_s = now.s + wait_h * 3600
    if wait_h >= 24 or (plan.start_s is not None and plan.start_s <= start_s):
        return plan
    return replace(plan, reason=why, start_s=start_s, stop_s=None, chance=1.0)


def _median(values: Floats, weights: Floats) -> int:
    return int(np.quantile(values, 0.5, weights=weights, method="inverted_cdf"))
