"""The planner: turns the step's states into plans. It uses only what the step itself knows.

1. hourly_history.py averages the ticks into hours and days.
2. training_samples.py turns the past days into samples of the coming days.
3. analog_days.py weights each sample by its similarity to today.
4. actions.py gives the SOC change and the cost of each generator output.
5. cost_to_go.py solves for the expected future cost, within the limits of constraints.py.
6. In each slot, the plan is the action with the lowest cost now plus cost to go.
"""

import logging

import numpy as np
from msgspec.structs import replace

from controller.config.site import Site
from controller.core.dispatch.plan import FAILED, WAITING, Fallback, Plan
from controller.core.loads.shedding import remaining_share
from controller.core.state import State
from controller.core.values import Now
from controller.forecast.actions import Prices, evaluate_actions, outputs_kw
from controller.forecast.analog_days import AnalogDays
from controller.forecast.arrays import Floats
from controller.forecast.charge_taper import ChargeTaper
from controller.forecast.constraints import WORKING_PCT, plan_constraints, slots_per_h
from controller.forecast.cost_to_go import CostToGo
from controller.forecast.fuel_rationing import FuelRationing, daily_l
from controller.forecast.hourly_history import HourlyHistory, LearnedHistory
from controller.forecast.next_run import predict_next_run, reason, with_routines
from controller.forecast.training_samples import LOAD, TrainingSamples, rows_of

log = logging.getLogger(__name__)

FEWEST_DAYS = 3
YOUNG_DAYS = 14  # with fewer days than this, each new day is solved for
SOLVE_EVERY_DAYS = 2
VALID_SLOTS = 2.5  # after this, the step drops a plan that was not renewed
OUTPUTS_AHEAD, OUTPUTS_NOW = 2, 7


class Planner:
    def __init__(self, site: Site, learned: LearnedHistory | None = None, predict: bool = False) -> None:
        """With `predict`, plans also give the next start and stop, which takes longer than the plan itself."""
        assert site.generator
        self._site, self._generator, self._predict = site, site.generator, predict
        self.learned = learned or LearnedHistory()
        self._history, self._training = HourlyHistory(site, self.learned), TrainingSamples()
        self._rationing = FuelRationing(site.generator, self.learned)
        self._taper = ChargeTaper(site.battery, self.learned)
        self._limit_kw = site.battery.max_charge_a * site.battery.nominal_v / 1000
        self._outputs_kw = outputs_kw(site.generator, OUTPUTS_NOW)
        self._plan, self._per_h, self._min_soc_pct = WAITING, 0, 0.0
        self._situation: tuple[object, ...] = ()
        self._trained: tuple[int, Floats, AnalogDays] | None = None
        self._solved: tuple[object, CostToGo] | None = None

    def update(self, state: State, now: Now) -> Plan:
        """Call with every tick's state. A new plan is made in each slot, and whenever the situation changes."""
        self._history.update(state, now)
        self._per_h = per_h = self._per_h or slots_per_h(self._generator, now)
        fallback, generator = self._fallback(state, now), state.generator
        slot = int((now.s / 3600 if now.hour is None else now.hour) * per_h + 1e-6) % (24 * per_h)
        running = bool(generator.feedback.running)
        committed = running and not now.lasted(generator.machine.run_began_s, self._generator.min_run_s)
        low = (state.soc.pct or 0.0) < self._min_soc_pct
        situation = fallback, slot, running, committed, low, state.grid.dependable
        if situation != self._situation:
            self._situation = situation
            self._rationing.update(state, now)
            self._taper.update(state, now)
            try:
                if fallback:
                    self._plan = self._fall_back(fallback, now)
                else:
                    self._plan = self._make_plan(state, now, slot, running, committed)
            except Exception:  # cycle charging will do until the next slot
                if self._plan is not FAILED:
                    log.exception("No plan could be made")
                self._plan = FAILED
        return self._plan

    def _fallback(self, state: State, now: Now) -> Fallback | None:
        if not self._history.trusts_clock(now):
            return "clock"
        if len(self.learned.days) < FEWEST_DAYS:
            return "learning"
        if state.soc.pct is None or self._history.latest is None:
            return "unseen" if now.lasted(state.started_s, self._site.control.stale_after_s) else "waiting"
        return None

    def _fall_back(self, fallback: Fallback, now: Now) -> Plan:
        """Fuel rationing needs no clock. Rationed circuits may use the battery above the stop SOC."""
        if fallback != "clock" or not self._generator.delivery_every_days or len(self.learned.days) < FEWEST_DAYS:
            return Plan(fallback)
        self._train(now)
        ration_pct = min(self._site.dispatch.stop_soc_pct, self._site.battery.soc_max_pct - WORKING_PCT)
        return Plan(fallback, rationed=self._rationing.rationed, ration_pct=ration_pct)

    def _make_plan(self, state: State, now: Now, slot: int, running: bool, committed: bool) -> Plan:
        soc_pct, latest = state.soc.pct, self._history.latest
        assert soc_pct is not None and latest is not None
        revision, flows, analogs = self._train(now)
        cost_to_go = self._solve(revision, flows, analogs, now)
        constraints, hours = cost_to_go.constraints, max(1 / self._per_h, now.tick_s / 3600)
        self._min_soc_pct = constraints.min_soc_pct[slot]
        until_s, min_kw = now.s + VALID_SLOTS * hours * 3600, float(self._outputs_kw[1])
        plan = Plan(
            until_s=until_s, kw=min_kw, reserve_pct=constraints.reserve_pct,
            rationed=self._rationing.rationed, ration_pct=constraints.max_soc_pct,
        )  # fmt: skip

        if running or soc_pct <= cost_to_go.idle_above_pct[slot]:
            limit_kw = self._taper.limit_kw(state.limits.room_a * state.flows.kw_per_a, soc_pct, hours)
            current = evaluate_actions(
                self._site, constraints.prices, rows_of([latest])[0, :-1], limit_kw, self._outputs_kw
            )
            total_l = cost_to_go.action_costs_l(
                slot, self._weights(analogs, slot + 1), soc_pct, running, current, hours
            )
            if not np.isfinite(total_l).all():
                raise ArithmeticError("the actions have no finite cost")
            best = 1 + int(total_l[1:].argmin())
            plan = replace(plan, run=committed or bool(total_l[best] < total_l[0]), kw=float(self._outputs_kw[best]))
            if plan.run:
                plan = replace(plan, reason=reason(constraints, analogs, slot, bool(current.overloaded)))
        if self._predict:
            plan = predict_next_run(plan, cost_to_go, analogs, slot, self._weights(analogs, slot), soc_pct, now)
            plan = with_routines(plan, self._site, state, now)
        return plan

    def _weights(self, analogs: AnalogDays, slot: int) -> Floats:
        """Return each past day's similarity to today, in this slot or the next."""
        hour = slot // self._per_h
        return analogs.weights_at(hour % 24, rows_of(self._history.before(hour)))

    def _train(self, now: Now) -> tuple[int, Floats, AnalogDays]:
        """Return the training samples. They change slowly, so they are not rebuilt every day."""
        days, revision = self.learned.days, self._history.revision
        if self._trained is None or revision - self._trained[0] >= (1 if len(days) < YOUNG_DAYS else SOLVE_EVERY_DAYS):
            flows = self._training.samples(days)
            fuel_only = evaluate_actions(
                self._site, Prices(0, 0), flows, self._limit_kw, outputs_kw(self._generator, OUTPUTS_AHEAD)
            )
            self._trained = revision, flows, AnalogDays(flows, fuel_only.pct_per_h[0])
            if self._generator.tank_l:
                self._rationing.set_daily_use(
                    daily_l(fuel_only, self._site.battery.soc_max_pct - self._site.battery.soc_min_pct), now
                )
        return self._trained

    def _solve(self, revision: int, flows: Floats, analogs: AnalogDays, now: Now) -> CostToGo:
        site, rationing = self._site, self._rationing
        key = revision, rationing.short, rationing.rationed
        if self._solved is None or self._solved[0] != key:
            constraints = plan_constraints(site, now, float(flows[LOAD].mean()), self._taper.share(1 / self._per_h))
            if rationing.short:
                constraints = replace(constraints, prices=Prices(0, 0))  # only litres count now
            if rationing.rationed:  # the upper half is left to the sun, and to the rationed circuits
                constraints = replace(
                    constraints, max_soc_pct=(max(constraints.min_soc_pct) + constraints.max_soc_pct) / 2
                )
            off = tuple(load.name for load in site.sheddable if load.priority in rationing.rationed)
            flows = flows.copy()
            flows[LOAD] *= remaining_share(site, (), off)
            actions = evaluate_actions(
                site, constraints.prices, flows, self._limit_kw, outputs_kw(self._generator, OUTPUTS_AHEAD)
            )
            self._solved = key, CostToGo(constraints, actions, analogs, self._solved[1] if self._solved else None)
        return self._solved[1]
