"""The grid's availability, and the backup reserve that the battery keeps for the next outage."""

from functools import lru_cache
from math import exp

import numpy as np
from msgspec import Struct

from controller.config.site import Battery, Grid, Inverter, Place
from controller.core.battery.chargers import STEPS
from controller.core.grid import backup_reserve
from controller.core.grid.charging import RESERVE_HYSTERESIS_PCT
from controller.core.grid.supply_check import SOC_SLACK_PCT
from controller.forecast.arrays import Floats
from sim.config.site import SimSite, Simulation
from sim.inputs.first_year import FirstYear
from sim.models.grid import GridModel, availability
from sim.planning.sizing.batch_model.plants import Day, Flags, Plants

RELEARN_EVERY_DAYS = 5  # after the first week the reserve changes too slowly to need a daily update


class BackupReserve(Struct, frozen=True):
    """A row for each hour of a day."""

    below_pct: Floats  # the grid is connected below this SOC
    level_pct: Floats  # the grid charges up to this SOC
    holding_pct: Floats  # or by this much, where the charge limit is raised to accept PV and wind


class Grids:
    def __init__(self, plants: Plants, year: FirstYear) -> None:
        site, rated_kw = plants.site, plants.designs.grid_kw
        assert site.grid
        self._plants, self._fixed_reserve_pct = plants, site.grid.keep_pct
        self.usable, self._typical_h = _outages(site.grid, site.inverter, site.simulation, len(year.load_kw), year.seed)
        model = GridModel(site, site.grid, 3600)  # of 1 kW
        self.efficiency, self.connected = model.efficiency, rated_kw > 0
        self.max_kw, self.min_kw = model.most_kw * rated_kw, model.least_kw * rated_kw
        self._draws_kw: Floats | None = None  # the usual deficit after PV and wind, by hour of the day
        self._level_pct: Floats = np.empty((0, plants.count))

    def reserve(self, day: Day) -> BackupReserve:
        """Call it once for each day, in order."""
        plants, max_reserve_pct = self._plants, self._plants.site.battery.soc_max_pct - 1.0
        if self._fixed_reserve_pct is None:
            level_pct = self._learned_pct(day)
        else:
            level_pct = np.full_like(day.deficit_kw, min(self._fixed_reserve_pct, max_reserve_pct))
        sunny, step_kw = day.deficit_kw < 1e-6, plants.charge_kw / STEPS
        below_pct = level_pct - SOC_SLACK_PCT * sunny + day.deficit_kw * plants.pct_per_kw_out
        holding_kw = (np.ceil((day.renewable_kw + plants.standby_kw) / step_kw) + 1) * step_kw * sunny
        return BackupReserve(below_pct, level_pct, holding_kw * plants.pct_per_kw_in)

    def _learned_pct(self, day: Day) -> Floats:
        plants, site, hours = self._plants, self._plants.site, len(day.load_kw)
        seen_kw = np.maximum(day.deficit_kw, -plants.charge_kw)  # the controller cannot measure curtailed power
        if (before_kw := self._draws_kw) is None:
            busiest_kw = np.maximum.accumulate(day.load_kw)[-1] / site.inverter.efficiency + plants.standby_kw
            before_kw, self._draws_kw = np.tile(busiest_kw, (24, 1)), seen_kw
        else:
            self._draws_kw = before_kw[:hours] + (seen_kw - before_kw[:hours]) / backup_reserve.DEFICIT_MEMORY_DAYS
        days = day.hours.start // 24
        if days < backup_reserve.DEFICIT_MEMORY_DAYS or days % RELEARN_EVERY_DAYS == 0:
            self._level_pct = self._reserve_pct(day, np.concatenate((before_kw, self._draws_kw)))
        return self._level_pct[:hours]

    def _reserve_pct(self, day: Day, draws_kw: Floats) -> Floats:
        """Return each hour's backup reserve. The 24 rows of `draws_kw` from an hour on are that hour's forecast."""
        plants, site, hours = self._plants, self._plants.site, len(day.load_kw)
        stored_kwh = _running_sums(np.maximum(draws_kw, draws_kw * site.battery.round_trip_efficiency))
        drawn_kwh, drawing_h = _running_sums(np.maximum(draws_kw, 0.0)), _running_sums((draws_kw > 0).astype(float))
        mean_kw = (drawn_kwh[24:-1] - drawn_kwh[:hours]) / np.maximum(drawing_h[24:-1] - drawing_h[:hours], 1.0)
        needed_kwh = np.zeros_like(mean_kw)
        for among, times in (plants.has_generator, 1), (~plants.has_generator, 2):
            if (among := among & self.connected).any():
                typical_h = times * self._typical_h[day.hours]
                deepest_kwh = _deepest_kwh(stored_kwh.compress(among, axis=1), typical_h)
                needed_kwh[:, among] = deepest_kwh + typical_h[:, None] * mean_kw.compress(among, axis=1)
        min_pct = site.start_soc_pct + backup_reserve.MARGIN_PCT
        return np.minimum(
            min_pct + needed_kwh * plants.pct_per_kw_out, site.battery.soc_max_pct - RESERVE_HYSTERESIS_PCT
        )


def _running_sums(rows: Floats) -> Floats:
    return np.concatenate((np.zeros_like(rows[:1]), rows.cumsum(axis=0)))


def _deepest_kwh(stored_kwh: Floats, typical_h: Floats) -> Floats:
    """Return the deepest discharge during an outage that starts in each hour. Every day is assumed to be the same."""
    covers_h = np.clip(
        np.ceil(backup_reserve.COVER_RATIO * typical_h), backup_reserve.SHORTEST_COVER_H, backup_reserve.LONGEST_COVER_H
    ).astype(int)
    began_kwh = stored_kwh[: len(covers_h)]
    daily_kwh, deepest_kwh = np.maximum(stored_kwh[24:-1] - began_kwh, 0.0), np.empty_like(began_kwh)
    for hour, cover_h in enumerate(covers_h.tolist()):
        days, rest_h = divmod(cover_h, 24)
        deepest_kwh[hour] = stored_kwh[hour : hour + rest_h + 1].max(axis=0)
        if days:  # the deepest point is in the last whole day, or in the hours after it
            whole_kwh = stored_kwh[hour : hour + 25].max(axis=0)
            deepest_kwh[hour] = np.maximum(deepest_kwh[hour] + daily_kwh[hour], whole_kwh)
            deepest_kwh[hour] += (days - 1) * daily_kwh[hour]
    return deepest_kwh - began_kwh


@lru_cache(maxsize=4)
def _outages(grid: Grid, inverter: Inverter, simulation: Simulation, hours: int, seed: int) -> tuple[Flags, Floats]:
    """Return, for each hour, whether the grid is usable, and the outage length that the controller expects."""
    usable = availability(SimSite(Place(""), Battery(1), inverter, grid=grid, simulation=simulation), hours, seed)
    history, outage_h, decay, typical_h = (
        backup_reserve.OutageHistory(),
        0,
        exp(-1 / backup_reserve.OUTAGE_MEMORY_H),
        [],
    )
    for present in usable:
        ended_h, outage_h = (outage_h, 0) if present else (0, outage_h + 1)
        history = backup_reserve.OutageHistory(
            sum_h=(history.sum_h + ended_h) * decay, sum_h2=(history.sum_h2 + ended_h**2) * decay
        )
        typical_h.append(history.typical_h)
    return np.array(usable), np.array(typical_h)
