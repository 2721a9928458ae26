"""What the controller does, hour by hour. Whatever does not hang on the SOC is worked out a day at a time."""

import numpy as np
from msgspec import Struct

from controller.core.dispatch.strategies import QUIET_CHARGE_PCT
from controller.core.generator.start_conditions import POWER_HYSTERESIS
from sim.inputs.first_year import FirstYear
from sim.planning.design import Floats
from sim.planning.sizing.batch_model.grid import Grids
from sim.planning.sizing.batch_model.plants import Day, Flags, Plants
from sim.planning.sizing.batch_model.routines import Routines

FORECAST_CHARGE_PCT = 10  # cycle charging this far above the start level stands in for the planner
PAST_H = 24  # of the engine's running, kept for the routines to look back on
SLACK_KW = 1e-9


class Course(Struct, frozen=True):
    """How a day went, a row for each hour. The first two have one more in front, from before it began."""

    soc_pct: Floats
    running: Flags
    engine_kw: Floats  # the most that it was allowed
    on_grid: Flags


class Dispatcher:
    def __init__(self, plants: Plants, year: FirstYear) -> None:
        site, battery, dispatch = plants.site, plants.site.battery, plants.site.dispatch
        self._plants, self._routines = plants, Routines(plants)
        self.grids = Grids(plants, year) if plants.designs.grid_kw.any() else None
        self._start_pct = start_pct = site.start_soc_pct
        self._following = plants.has_battery & plants.has_engine & (dispatch.strategy == "load-following")
        self._stop_pct = np.full(plants.count, min(dispatch.stop_soc_pct, battery.soc_max_pct))
        if dispatch.strategy == "forecast":
            self._stop_pct[plants.has_battery] = min(start_pct + FORECAST_CHARGE_PCT, battery.soc_max_pct)
        self._stop_pct[self._following] = -np.inf
        self._heavy_kw = (plants.engine.start_load_kw or 1.0) * plants.inverter_kw
        # Every circuit that can go is taken to go at the level of the first.
        deferrable = any(load.priority == "deferrable" for load in site.sheddable)
        self.shed_pct = battery.soc_min_pct + deferrable * dispatch.reserve_pct * np.where(plants.has_engine, 0.5, 1.0)
        self.soc_pct = np.where(plants.has_battery, site.simulation.initial_soc_pct, battery.soc_max_pct)
        self._cycling, self._ran = np.zeros(plants.count, bool), np.zeros((PAST_H, plants.count), bool)

    def follow(self, day: Day) -> Course:
        """Live through the next day. The loop runs once an hour, and each numpy call in it counts."""
        plants, site, routines, grids = self._plants, self._plants.site, self._routines, self.grids
        rated_kw, hours, first = plants.designs.generator_kw, len(day.load_kw), day.hours.start
        floor_pct = self._floor_pct(day)
        low_pct, stop_pct = self._low_pct(day, floor_pct), self._stops_pct(day)
        start_pct = np.where(plants.has_engine, low_pct, -np.inf)
        usable = grids.usable[day.hours] if grids else np.zeros(hours, bool)
        follows = bool(self._following.any())
        off_pct = plants.gain_pct(day.renewable_kw, -day.load_kw)
        on_pct = off_pct if follows else plants.gain_pct(day.renewable_kw, rated_kw - day.load_kw)
        if follows:
            least_kw = np.maximum(day.load_kw - plants.inverter_kw, np.where(self._following, plants.min_kw, rated_kw))
        if grids:
            keeping = grids.keeping(day)
            fresh, wary = (self._behind_mains(day, start_pct, share) for share in (1.0, POWER_HYSTERESIS))
        spared_pct = self._spared_pct(day, usable)
        shed_pct, limit_pct = self.shed_pct, plants.discharge_kw * plants.pct_per_kw_out
        most_pct, cutoff_pct = (np.full(plants.count, each) for each in (site.battery.soc_max_pct, plants.cutoff_pct))
        has_routines = site.dispatch.full_charge_every_days > 0 or bool(
            site.generator and site.generator.exercise_every_days
        )
        may_pass_ceiling = site.battery.soc_max_pct < 100

        socs_pct, engines_kw = np.empty((hours + 1, plants.count)), np.zeros((hours, plants.count))
        ran = np.concatenate((self._ran, np.empty((hours, plants.count), bool)))
        on_grid = np.zeros((hours, plants.count), bool)
        soc_pct = socs_pct[0] = self.soc_pct
        cycling = self._cycling
        for hour, (clock_h, mains) in enumerate(zip(day.clock_h.tolist(), usable.tolist(), strict=True)):
            held, relieved, routine, ceiling_pct = cycling & (soc_pct < stop_pct[hour]), None, None, most_pct
            if mains:
                was_on = ran[PAST_H + hour - 1]
                relieved = np.where(was_on, wary[1][hour], fresh[1][hour])
                cycling = (soc_pct < np.where(was_on, wary[0][hour], fresh[0][hour])) | (held & ~relieved)
            else:
                cycling = (soc_pct < start_pct[hour]) | held
            if has_routines:
                routines.see(first + hour, soc_pct)
                routine = routines.running(first + hour, clock_h, ran[: PAST_H + hour], relieved)
            on = ran[PAST_H + hour] = cycling if routine is None else cycling | routine
            if may_pass_ceiling:
                ceiling_pct = np.where(routines.full_charge_due(first + hour), 100.0, np.maximum(most_pct, soc_pct))

            if follows or mains:
                supply_kw = rated_kw
                if follows:
                    battery_kw = np.maximum(soc_pct - floor_pct[hour], 0.0) / plants.pct_per_kw_out
                    short_kw = day.deficit_kw[hour] - np.minimum(battery_kw, plants.discharge_kw)
                    supply_kw = np.minimum(np.maximum(short_kw * site.inverter.efficiency, least_kw[hour]), rated_kw)
                    supply_kw = supply_kw if routine is None else np.where(routine, rated_kw, supply_kw)
                supply_kw = engines_kw[hour] = supply_kw * on
                if mains and grids:
                    urgent = (soc_pct < low_pct[hour]) | routines.full_charge_due(first + hour)
                    taken = on_grid[hour] = grids.connected & (urgent | (soc_pct < keeping.below_pct[hour]))
                    kept_pct = np.maximum(keeping.level_pct[hour], soc_pct + keeping.holding_pct[hour])
                    ceiling_pct = np.where(taken & ~(urgent | on), np.minimum(kept_pct, ceiling_pct), ceiling_pct)
                    supply_kw = supply_kw + grids.most_kw * taken
                after_pct = soc_pct + plants.gain_pct(day.renewable_kw[hour], supply_kw - day.load_kw[hour])
            else:
                after_pct = soc_pct + np.where(on, on_pct[hour], off_pct[hour])
            if spared_pct is not None:
                saved_pct = np.minimum(soc_pct + spared_pct[hour], np.maximum(shed_pct, soc_pct - limit_pct))
                after_pct = np.maximum(after_pct, saved_pct)
            after_pct = np.maximum(after_pct, cutoff_pct)
            soc_pct = np.minimum(after_pct, ceiling_pct, out=socs_pct[hour + 1])
        self.soc_pct, self._cycling, self._ran = soc_pct, cycling, ran[-PAST_H:]
        return Course(socs_pct, ran[PAST_H - 1 :], engines_kw if follows else ran[PAST_H:] * rated_kw, on_grid)

    def _floor_pct(self, day: Day) -> Floats:
        """Quiet hours may spend the reserve."""
        if self._plants.engine.quiet_hours:
            return np.where(day.quiet, self._plants.site.battery.soc_min_pct, self._start_pct)
        return np.full_like(day.load_kw, self._start_pct)

    def _low_pct(self, day: Day, floor_pct: Floats) -> Floats:
        """Return the SOC below which the battery needs help. It is infinite where no SOC would do."""
        plants = self._plants
        low_pct = floor_pct + (day.deficit_kw - SLACK_KW) * plants.pct_per_kw_out
        np.putmask(low_pct, day.deficit_kw < 0, -np.inf)
        np.putmask(low_pct, (day.deficit_kw > plants.discharge_kw + SLACK_KW) | (day.load_kw > self._heavy_kw), np.inf)
        return low_pct

    def _stops_pct(self, day: Day) -> Floats:
        plants, stop_pct = self._plants, np.tile(self._stop_pct - 1e-6, (len(day.load_kw), 1))
        if plants.engine.quiet_hours:
            np.minimum(stop_pct, self._start_pct + QUIET_CHARGE_PCT - 1e-6, out=stop_pct, where=day.quiet)
        if plants.site.dispatch.stop_on_surplus:
            np.putmask(stop_pct, day.deficit_kw < 0, -np.inf)
        return stop_pct

    def _behind_mains(self, day: Day, start_pct: Floats, share: float) -> tuple[Floats, Flags]:
        """Return the SOC at which the engine starts with this share of the mains counted on, and where they suffice."""
        plants, mains_kw = self._plants, share * self._plants.designs.grid_kw
        beyond_kw = -day.renewable_kw - plants.to_dc_kw(mains_kw - day.load_kw)
        floor_pct = self._floor_pct(day) + (day.deficit_kw - SLACK_KW) * plants.pct_per_kw_out
        level_pct = np.where(beyond_kw > 0, floor_pct, -np.inf)
        np.putmask(level_pct, (beyond_kw > plants.discharge_kw) | (day.load_kw > mains_kw + self._heavy_kw), np.inf)
        return np.minimum(level_pct, start_pct), (beyond_kw <= 0) & (mains_kw > 0)

    def _spared_pct(self, day: Day, usable: Flags) -> Floats | None:
        """Return the SOC's gain with circuits shed, in the hours that may come to that. None if there are none."""
        plants = self._plants
        if not plants.site.sheddable:
            return None
        best_kw = plants.designs.generator_kw + (usable[:, None] * self.grids.most_kw if self.grids else 0.0)
        at_risk = (plants.offered_kw(day.renewable_kw, best_kw - day.load_kw) < -SLACK_KW) | (best_kw == 0)
        if not at_risk.any():
            return None
        return np.where(at_risk, plants.gain_pct(day.renewable_kw, best_kw - day.kept_kw), -np.inf)
