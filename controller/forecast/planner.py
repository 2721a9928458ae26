"""From the step's states to its plans. The planner sees nothing that the step did not."""

import logging

import numpy as np
from msgspec.structs import replace

from controller.config.site import Site
from controller.core.dispatch.plan import FAILED, WAITING, Fallback, Plan
from controller.core.loads.shedding import remaining_share
from controller.core.state import State
from controller.core.values import Now
from controller.forecast.actions import Prices, choices, outputs_kw
from controller.forecast.analog_days import Likeness
from controller.forecast.charge_taper import Taper
from controller.forecast.constraints import WORKING_PCT, slots_per_h, terms_of
from controller.forecast.cost_to_go import Prospects
from controller.forecast.fuel_rationing import Tank, daily_l
from controller.forecast.hourly_history import Diary, LearnedHistory
from controller.forecast.next_run import foretell, reason, with_routines
from controller.forecast.training_samples import LOAD, Floats, Past, rows_of

log = logging.getLogger(__name__)

FEWEST_DAYS = 3
YOUNG_DAYS = 14  # until then, each new day is worth solving for
SOLVE_EVERY_DAYS = 2
PATIENCE_SLOTS = 2.5  # after which the step gives a plan up
OUTPUTS_AHEAD, OUTPUTS_NOW = 2, 7


class Planner:
    def __init__(self, site: Site, learned: LearnedHistory | None = None, foretell: bool = False) -> None:
        """With `foretell`, plans also say what is expected of the next day, which costs more than making them."""
        assert site.generator
        self._site, self._engine, self._foretell = site, site.generator, foretell
        self.learned = learned or LearnedHistory()
        self._diary, self._past = Diary(site, self.learned), Past()
        self._tank, self._taper = Tank(site.generator, self.learned), Taper(site.battery, self.learned)
        self._limit_kw = site.battery.max_charge_a * site.battery.nominal_v / 1000
        self._outputs_kw = outputs_kw(site.generator, OUTPUTS_NOW)
        self._plan, self._per_h, self._floor_pct = WAITING, 0, 0.0
        self._occasion: tuple[object, ...] = ()
        self._studied: tuple[int, Floats, Likeness] | None = None
        self._solved: tuple[object, Prospects] | None = None

    def follow(self, state: State, now: Now) -> Plan:
        """Take in every tick's state. The plan is made anew for each slot, and whenever the situation turns."""
        self._diary.watch(state, now)
        self._per_h = per_h = self._per_h or slots_per_h(self._engine, now)
        fallback, generator = self._fallback(state, now), state.generator
        slot = int((now.s / 3600 if now.hour is None else now.hour) * per_h + 1e-6) % (24 * per_h)
        running = bool(generator.feedback.running)
        committed = running and not now.lasted(generator.machine.run_began_s, self._engine.min_run_s)
        low = (state.soc.pct or 0.0) < self._floor_pct
        occasion = fallback, slot, running, committed, low, state.grid.dependable
        if occasion != self._occasion:
            self._occasion = occasion
            self._tank.watch(state, now)
            self._taper.watch(state, now)
            try:
                if fallback:
                    self._plan = self._fall_back(fallback, now)
                else:
                    self._plan = self._make(state, now, slot, running, committed)
            except Exception:  # cycle charging will do until the next slot
                if self._plan is not FAILED:
                    log.exception("No plan could be made")
                self._plan = FAILED
        return self._plan

    def _fallback(self, state: State, now: Now) -> Fallback | None:
        if not self._diary.trusts_clock(now):
            return "clock"
        if len(self.learned.days) < FEWEST_DAYS:
            return "learning"
        if state.soc.pct is None or self._diary.latest is None:
            return "unseen" if now.lasted(state.started_s, self._site.control.stale_after_s) else "waiting"
        return None

    def _fall_back(self, fallback: Fallback, now: Now) -> Plan:
        """Stretching the tank needs no clock. What cycle charging does not charge is left to the rationed circuits."""
        if fallback != "clock" or not self._engine.delivery_every_days or len(self.learned.days) < FEWEST_DAYS:
            return Plan(fallback)
        self._study(now)
        ration_pct = min(self._site.dispatch.stop_soc_pct, self._site.battery.soc_max_pct - WORKING_PCT)
        return Plan(fallback, rationed=self._tank.rationed, ration_pct=ration_pct)

    def _make(self, state: State, now: Now, slot: int, running: bool, committed: bool) -> Plan:
        soc_pct, moment = state.soc.pct, self._diary.latest
        assert soc_pct is not None and moment is not None
        edition, flows, likeness = self._study(now)
        prospects = self._solve(edition, flows, likeness, now)
        terms, hours = prospects.terms, max(1 / self._per_h, now.tick_s / 3600)
        self._floor_pct = terms.floor_pct[slot]
        until_s, least_kw = now.s + PATIENCE_SLOTS * hours * 3600, float(self._outputs_kw[1])
        plan = Plan(
            until_s=until_s, kw=least_kw, reserve_pct=terms.reserve_pct,
            rationed=self._tank.rationed, ration_pct=terms.ceiling_pct,
        )  # fmt: skip

        if running or soc_pct <= prospects.idle_above_pct[slot]:
            limit_kw = self._taper.limit_kw(state.limits.charge_a * state.flows.kw_per_a, soc_pct, hours)
            present = choices(self._site, terms.prices, rows_of([moment])[0, :-1], limit_kw, self._outputs_kw)
            total_l = prospects.weigh(slot, self._weights(likeness, slot + 1), soc_pct, running, present, hours)
            if not np.isfinite(total_l).all():
                raise ArithmeticError("the choices have no finite cost")
            best = 1 + int(total_l[1:].argmin())
            plan = replace(plan, run=committed or bool(total_l[best] < total_l[0]), kw=float(self._outputs_kw[best]))
            if plan.run:
                plan = replace(plan, reason=reason(terms, likeness, slot, bool(present.overloaded)))
        if self._foretell:
            plan = foretell(plan, prospects, likeness, slot, self._weights(likeness, slot), soc_pct, now)
            plan = with_routines(plan, self._site, state, now)
        return plan

    def _weights(self, likeness: Likeness, slot: int) -> Floats:
        """Return how much each past day is like today, in this slot or the next."""
        hour = slot // self._per_h
        return likeness.of(hour % 24, rows_of(self._diary.before(hour)))

    def _study(self, now: Now) -> tuple[int, Floats, Likeness]:
        """Return the past days as samples of the coming ones. They change too slowly to be worked out every day."""
        days, edition = self.learned.days, self._diary.edition
        if self._studied is None or edition - self._studied[0] >= (1 if len(days) < YOUNG_DAYS else SOLVE_EVERY_DAYS):
            flows = self._past.samples(days)
            bare = choices(self._site, Prices(0, 0), flows, self._limit_kw, outputs_kw(self._engine, OUTPUTS_AHEAD))
            self._studied = edition, flows, Likeness(flows, bare.pct_per_h[0])
            if self._engine.tank_l:
                self._tank.expect(daily_l(bare, self._site.battery.soc_max_pct - self._site.battery.soc_min_pct), now)
        return self._studied

    def _solve(self, edition: int, flows: Floats, likeness: Likeness, now: Now) -> Prospects:
        site, tank = self._site, self._tank
        given = edition, tank.short, tank.rationed
        if self._solved is None or self._solved[0] != given:
            terms = terms_of(site, now, float(flows[LOAD].mean()), self._taper.share(1 / self._per_h))
            if tank.short:
                terms = replace(terms, prices=Prices(0, 0))  # only litres count now
            if tank.rationed:  # the upper half is left to the sun, and to the circuits that get no diesel
                terms = replace(terms, ceiling_pct=(max(terms.floor_pct) + terms.ceiling_pct) / 2)
            off = tuple(load.name for load in site.sheddable if load.priority in tank.rationed)
            flows = flows.copy()
            flows[LOAD] *= remaining_share(site, (), off)
            options = choices(site, terms.prices, flows, self._limit_kw, outputs_kw(self._engine, OUTPUTS_AHEAD))
            self._solved = given, Prospects(terms, options, likeness, self._solved[1] if self._solved else None)
        return self._solved[1]
