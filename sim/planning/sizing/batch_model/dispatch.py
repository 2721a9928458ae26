"""The controller's dispatch, hour by hour. Values that do not depend on the SOC are calculated a day at a time."""

import numpy as np
from msgspec import Struct

from controller.core.dispatch.strategies import BELOW_MINIMUM_PCT, QUIET_CHARGE_PCT
from controller.core.generator.start_conditions import POWER_HYSTERESIS
from controller.forecast.arrays import Floats
from sim.inputs.first_year import FirstYear
from sim.planning.sizing.batch_model.grid import Grids
from sim.planning.sizing.batch_model.plants import Day, Flags, Plants
from sim.planning.sizing.batch_model.routines import RoutineRuns

FORECAST_CHARGE_PCT = 10  # the forecast strategy is modelled as cycle charging to this far above the start SOC
PAST_H = 24  # hours of generator history that the routine runs need
TOLERANCE_KW = 1e-9


class DayTrace(Struct, frozen=True):
    """One day's results, a row for each hour. `soc_pct` and `running` also have a first row for the hour before."""

    soc_pct: Floats
    running: Flags
    generator_limit_kw: Floats  # 0 while the generator is stopped
    on_grid: Flags


class Dispatcher:
    def __init__(self, plants: Plants, year: FirstYear) -> None:
        site, battery, dispatch = plants.site, plants.site.battery, plants.site.dispatch
        self._plants, self._routines = plants, RoutineRuns(plants)
        self.grids = Grids(plants, year) if plants.designs.grid_kw.any() else None
        self._start_pct = start_pct = site.start_soc_pct
        self._load_following = plants.has_battery & plants.has_generator & (dispatch.strategy == "load-following")
        self._stop_pct = np.full(plants.count, min(dispatch.stop_soc_pct, battery.soc_max_pct))
        if dispatch.strategy == "forecast":
            self._stop_pct[plants.has_battery] = min(start_pct + FORECAST_CHARGE_PCT, battery.soc_max_pct)
        self._stop_pct[self._load_following] = -np.inf
        self._start_load_kw = (plants.generator.start_load_kw or 1.0) * plants.inverter_kw
        # All sheddable circuits are assumed to be shed at the SOC of the first.
        deferrable = any(load.priority == "deferrable" for load in site.sheddable)
        reserve_share = np.where(plants.has_generator, 0.5, 1.0)
        self.shed_pct = battery.soc_min_pct + deferrable * dispatch.reserve_pct * reserve_share
        self.soc_pct = np.where(plants.has_battery, site.simulation.initial_soc_pct, battery.soc_max_pct)
        self._cycling, self._ran = np.zeros(plants.count, bool), np.zeros((PAST_H, plants.count), bool)

    def run_day(self, day: Day) -> DayTrace:
        """Simulate the next day. Each numpy call in the hourly loop adds to the run time."""
        plants, site, routines, grids = self._plants, self._plants.site, self._routines, self.grids
        rated_kw, hours, first = plants.designs.generator_kw, len(day.load_kw), day.hours.start
        start_soc_pct = self._start_soc_pct(day)
        support_below_pct, stop_pct = self._support_below_pct(day, start_soc_pct), self._stops_pct(day)
        start_pct = np.where(plants.has_generator, np.maximum(support_below_pct, site.battery.empty_pct), -np.inf)
        usable = grids.usable[day.hours] if grids else np.zeros(hours, bool)
        load_following = bool(self._load_following.any())
        off_pct = plants.gain_pct(day.renewable_kw, -day.load_kw)
        on_pct = off_pct if load_following else plants.gain_pct(day.renewable_kw, rated_kw - day.load_kw)
        if load_following:
            min_kw = np.maximum(
                day.load_kw - plants.inverter_kw, np.where(self._load_following, plants.min_kw, rated_kw)
            )
        if grids:
            reserve = grids.reserve(day)
            if_stopped, if_running = (
                self._start_soc_with_grid(day, start_pct, share) for share in (1.0, POWER_HYSTERESIS)
            )
        shed_gain_pct = self._gain_after_shedding_pct(day, usable)
        shed_pct, limit_pct = self.shed_pct, plants.discharge_kw * plants.pct_per_kw_out
        max_soc_pct = np.full(plants.count, site.battery.soc_max_pct)
        cutoff_pct = np.full(plants.count, plants.cutoff_pct)
        has_routines = site.dispatch.full_charge_every_days > 0 or bool(
            site.generator and site.generator.exercise_every_days
        )
        may_exceed_max_soc = site.battery.soc_max_pct < 100

        socs_pct, generator_limits_kw = np.empty((hours + 1, plants.count)), np.zeros((hours, plants.count))
        ran = np.concatenate((self._ran, np.empty((hours, plants.count), bool)))
        on_grid = np.zeros((hours, plants.count), bool)
        soc_pct = socs_pct[0] = self.soc_pct
        cycling = self._cycling
        for hour, (clock_h, grid_present) in enumerate(zip(day.clock_h.tolist(), usable.tolist(), strict=True)):
            continuing = cycling & (soc_pct < stop_pct[hour])
            grid_suffices, routine, charge_to_pct = None, None, max_soc_pct
            if grid_present:
                was_on = ran[PAST_H + hour - 1]
                grid_suffices = np.where(was_on, if_running[1][hour], if_stopped[1][hour])
                starting = soc_pct < np.where(was_on, if_running[0][hour], if_stopped[0][hour])
                cycling = starting | (continuing & ~grid_suffices)
            else:
                cycling = (soc_pct < start_pct[hour]) | continuing
            if has_routines:
                routines.update(first + hour, soc_pct)
                routine = routines.running(first + hour, clock_h, ran[: PAST_H + hour], grid_suffices)
            on = ran[PAST_H + hour] = cycling if routine is None else cycling | routine
            if may_exceed_max_soc:
                charge_to_pct = np.where(
                    routines.full_charge_due(first + hour), 100.0, np.maximum(max_soc_pct, soc_pct)
                )

            if load_following or grid_present:
                supply_kw = rated_kw
                if load_following:
                    battery_kw = np.maximum(soc_pct - start_soc_pct[hour], 0.0) / plants.pct_per_kw_out
                    short_kw = day.deficit_kw[hour] - np.minimum(battery_kw, plants.discharge_kw)
                    supply_kw = np.minimum(np.maximum(short_kw * site.inverter.efficiency, min_kw[hour]), rated_kw)
                    supply_kw = np.where(soc_pct < site.battery.soc_min_pct - BELOW_MINIMUM_PCT, rated_kw, supply_kw)
                    supply_kw = supply_kw if routine is None else np.where(routine, rated_kw, supply_kw)
                supply_kw = generator_limits_kw[hour] = supply_kw * on
                if grid_present and grids:
                    urgent = (soc_pct < support_below_pct[hour]) | routines.full_charge_due(first + hour)
                    uses_grid = on_grid[hour] = grids.connected & (urgent | (soc_pct < reserve.below_pct[hour]))
                    reserve_pct = np.maximum(reserve.level_pct[hour], soc_pct + reserve.holding_pct[hour])
                    charge_to_pct = np.where(
                        uses_grid & ~(urgent | on), np.minimum(reserve_pct, charge_to_pct), charge_to_pct
                    )
                    supply_kw = supply_kw + grids.max_kw * uses_grid
                after_pct = soc_pct + plants.gain_pct(day.renewable_kw[hour], supply_kw - day.load_kw[hour])
            else:
                after_pct = soc_pct + np.where(on, on_pct[hour], off_pct[hour])
            if shed_gain_pct is not None:
                saved_pct = np.minimum(soc_pct + shed_gain_pct[hour], np.maximum(shed_pct, soc_pct - limit_pct))
                after_pct = np.maximum(after_pct, saved_pct)
            after_pct = np.maximum(after_pct, cutoff_pct)
            soc_pct = np.minimum(after_pct, charge_to_pct, out=socs_pct[hour + 1])
        self.soc_pct, self._cycling, self._ran = soc_pct, cycling, ran[-PAST_H:]
        return DayTrace(
            socs_pct, ran[PAST_H - 1 :], generator_limits_kw if load_following else ran[PAST_H:] * rated_kw, on_grid
        )

    def _start_soc_pct(self, day: Day) -> Floats:
        """Return the start SOC of each hour. In quiet hours it is the minimum SOC."""
        if self._plants.generator.quiet_hours:
            return np.where(day.quiet, self._plants.site.battery.soc_min_pct, self._start_pct)
        return np.full_like(day.load_kw, self._start_pct)

    def _support_below_pct(self, day: Day, start_soc_pct: Floats) -> Floats:
        """Return the SOC below which the generator or the grid must supply. It is infinite where they always must."""
        plants = self._plants
        support_below_pct = start_soc_pct + (day.deficit_kw - TOLERANCE_KW) * plants.pct_per_kw_out
        np.putmask(support_below_pct, day.deficit_kw < 0, -np.inf)
        np.putmask(
            support_below_pct,
            (day.deficit_kw > plants.discharge_kw + TOLERANCE_KW) | (day.load_kw > self._start_load_kw),
            np.inf,
        )
        return support_below_pct

    def _stops_pct(self, day: Day) -> Floats:
        plants, stop_pct = self._plants, np.tile(self._stop_pct - 1e-6, (len(day.load_kw), 1))
        if plants.generator.quiet_hours:
            np.minimum(stop_pct, self._start_pct + QUIET_CHARGE_PCT - 1e-6, out=stop_pct, where=day.quiet)
        if plants.site.dispatch.stop_on_surplus:
            np.putmask(stop_pct, day.deficit_kw < 0, -np.inf)
        return stop_pct

    def _start_soc_with_grid(self, day: Day, start_pct: Floats, share: float) -> tuple[Floats, Flags]:
        """Return the start SOC with this share of the grid's rating available, and where the grid is sufficient."""
        plants, grid_kw = self._plants, share * self._plants.designs.grid_kw
        beyond_kw = -day.renewable_kw - plants.to_dc_kw(grid_kw - day.load_kw)
        start_soc_pct = self._start_soc_pct(day) + (day.deficit_kw - TOLERANCE_KW) * plants.pct_per_kw_out
        level_pct = np.where(beyond_kw > 0, start_soc_pct, -np.inf)
        np.putmask(level_pct, (beyond_kw > plants.discharge_kw) | (day.load_kw > grid_kw + self._start_load_kw), np.inf)
        return np.minimum(level_pct, start_pct), (beyond_kw <= 0) & (grid_kw > 0)

    def _gain_after_shedding_pct(self, day: Day, usable: Flags) -> Floats | None:
        """Return the change in SOC with circuits shed, in the hours that may need shedding. None if no hour may."""
        plants = self._plants
        if not plants.site.sheddable:
            return None
        best_kw = plants.designs.generator_kw + (usable[:, None] * self.grids.max_kw if self.grids else 0.0)
        at_risk = (plants.offered_kw(day.renewable_kw, best_kw - day.load_kw) < -TOLERANCE_KW) | (best_kw == 0)
        if not at_risk.any():
            return None
        return np.where(at_risk, plants.gain_pct(day.renewable_kw, best_kw - day.unsheddable_kw), -np.inf)
