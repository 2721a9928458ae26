"""The fast estimate: annual totals for many designs at once, from a vectorised model of the dispatch.

It is accurate enough to choose which designs get a full simulation.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from math import ceil

import numpy as np
from msgspec.structs import astuple

from controller.forecast.arrays import Floats
from sim.config.site import SimSite
from sim.inputs.first_year import FirstYear
from sim.planning.design import AnnualUse, Design
from sim.planning.sizing.annualise import annualise
from sim.planning.sizing.batch_model.dispatch import TOLERANCE_KW, DayTrace, Dispatcher
from sim.planning.sizing.batch_model.plants import Day, Flags, Indexes, Plants, sheddable_share
from sim.planning.sizing.full_simulation import site_for, with_circuits
from sim.planning.sizing.workers import Mapper, serial_map

BATCH = 1200  # designs: one day's arrays then fit in the processor's cache
MAX_MIXED_BATCH = 400  # designs: up to this many, one batch is quicker than separate on-grid and off-grid batches
UNIT_DESIGN = Design(1.0, 1.0, 1.0, 1.0, 1.0, 1.0)


def estimate(site: SimSite, year: FirstYear, designs: Design[Floats], mapper: Mapper = serial_map) -> AnnualUse[Floats]:
    return estimate_together(site, [year], [designs], mapper)[0]


def estimate_together(
    site: SimSite, years: Sequence[FirstYear], designs: Sequence[Design[Floats]], mapper: Mapper = serial_map
) -> list[AnnualUse[Floats]]:
    """Estimate each year's designs in one pass through the hours. The years may differ only in their sun and wind."""
    groups = [np.array(np.broadcast_arrays(*astuple(each)), float) for each in designs]
    which = np.repeat(np.arange(len(years)), [group.shape[1] for group in groups])
    sizes, figures = np.hstack(groups), np.empty((len(AnnualUse.__struct_fields__), len(which)))
    batches = list(_batches(Design(*sizes)))
    run = partial(_run, with_circuits(site_for(site, UNIT_DESIGN), years[0]), years)
    jobs = [(Design(*sizes.take(batch, axis=1)), which[batch]) for batch in batches]
    for batch, use in zip(batches, mapper(run, jobs), strict=True):
        figures[:, batch] = astuple(use)
    return [AnnualUse(*figures[:, which == place]) for place in range(len(years))]


def _batches(designs: Design[Floats]) -> Iterator[Indexes]:
    """Group similar designs, so that most batches can skip the grid and load shedding calculations."""
    order = np.argsort(designs.generator_kw, kind="stable")
    connected = (designs.grid_kw[order] > 0) | (len(order) <= MAX_MIXED_BATCH)
    for alike in order[connected], order[~connected]:
        if len(alike):
            yield from np.array_split(alike, ceil(len(alike) / BATCH))


def _run(site: SimSite, years: Sequence[FirstYear], job: tuple[Design[Floats], Indexes]) -> AnnualUse[Floats]:
    (designs, which), year = job, years[0]
    plants = Plants(site, designs)
    dispatcher = Dispatcher(plants, year)
    meters = _Meters(plants, dispatcher, year)
    for day in plants.days(years, which):
        meters.add(day, dispatcher.run_day(day))
    return annualise(site, len(year.load_kw), designs, meters.read(), dispatcher.soc_pct, meters.highest_pct)


class _Meters:
    """Calculates each source's energy and the unserved load from the changes in SOC."""

    def __init__(self, plants: Plants, dispatcher: Dispatcher, year: FirstYear) -> None:
        self._plants, self._grids, self._shed_pct = plants, dispatcher.grids, dispatcher.shed_pct
        self._load_kwh = float(year.load_kw.sum())
        self._sheddable_kw = float((year.load_kw * sheddable_share(plants.site, year)).mean())
        self._unmet_kwh, self._hours, self._starts, self._generator_kwh = np.zeros((4, plants.count))
        self._drawn_pct, self._bought_kwh, self._sold_kwh, self._cost, self.highest_pct = np.zeros((5, plants.count))

    def add(self, day: Day, trace: DayTrace) -> None:
        plants, grids, on = self._plants, self._grids, trace.running[1:]
        gain_pct = trace.soc_pct[1:] - trace.soc_pct[:-1]
        battery_kw = np.maximum(gain_pct * (1 / plants.pct_per_kw_in), gain_pct * (1 / plants.pct_per_kw_out))
        # The AC power that the grid and the generator must give together, before their limits apply.
        ac_kw = day.load_kw + np.maximum(plants.to_ac_kw(battery_kw - day.renewable_kw), -plants.inverter_kw)
        supply_kw, min_kw = trace.generator_limit_kw, plants.min_kw
        if grids:
            grid_limit_kw = grids.max_kw * trace.on_grid
            grid_kw = np.maximum(np.minimum(ac_kw, grid_limit_kw), grids.min_kw * grids.usable[day.hours, None])
            self._add_grid(
                day, np.maximum(grid_kw, 0.0) / grids.efficiency, -np.minimum(grid_kw, 0.0) * grids.efficiency
            )
            ac_kw, supply_kw, min_kw = ac_kw - grid_kw, supply_kw + grid_limit_kw, min_kw * ~trace.on_grid
        self._generator_kwh += np.minimum(np.maximum(ac_kw, min_kw), trace.generator_limit_kw).sum(axis=0)
        self._hours += _count(on)
        self._starts += _count(on > trace.running[:-1])
        self._drawn_pct -= np.minimum(gain_pct, 0.0).sum(axis=0)
        self.highest_pct = np.maximum(self.highest_pct, trace.soc_pct[1:].max(axis=0))

        spare_kw = supply_kw - day.load_kw
        offered_kw = plants.offered_kw(day.renewable_kw, spare_kw)
        unmet_kw = np.maximum(battery_kw - offered_kw, 0.0) * plants.site.inverter.efficiency
        unmet_kw = np.minimum(unmet_kw - np.minimum(spare_kw + plants.inverter_kw, 0.0), day.load_kw)
        if plants.site.sheddable:
            must_shed = self._must_shed(trace, offered_kw) | (unmet_kw > TOLERANCE_KW)
            if must_shed.any():
                unmet_kw = np.maximum(unmet_kw, must_shed * self._shed_kw(day, unmet_kw))
        self._unmet_kwh += unmet_kw.sum(axis=0)

    def _must_shed(self, trace: DayTrace, offered_kw: Floats) -> Flags:
        """Return the hours in which the battery exceeds a limit and the generator cannot give more."""
        plants, before, on = self._plants, trace.running[:-1], trace.running[1:]
        spent = (trace.generator_limit_kw >= plants.designs.generator_kw) | (before > on)  # at full power, or stopping
        low = trace.soc_pct[:-1] + (offered_kw + TOLERANCE_KW) * plants.pct_per_kw_out < self._shed_pct
        return spent & (offered_kw < -TOLERANCE_KW) & (low | (offered_kw < -plants.discharge_kw - TOLERANCE_KW))

    def _shed_kw(self, day: Day, short_kw: Floats) -> Floats:
        """Return the unserved load in an hour of load shedding.

        A whole circuit is shed at a time. With no generator, the energy saved stays in the battery and serves a later
        hour. A circuit is restored after a delay, so some load is lost even if the circuit drew nothing in this hour.
        """
        whole_kw = np.where(short_kw < day.deferrable_kw, day.deferrable_kw, day.load_kw - day.unsheddable_kw)
        return np.asarray(np.maximum(whole_kw * self._plants.has_generator, self._sheddable_kw / 2))

    def _add_grid(self, day: Day, bought_kw: Floats, sold_kw: Floats) -> None:
        outages = self._plants.site.simulation.grid
        prices = np.array([[outages.price_at(int(hour))] for hour in day.clock_h])
        self._bought_kwh += bought_kw.sum(axis=0)
        self._sold_kwh += sold_kw.sum(axis=0)
        self._cost += (bought_kw * prices - sold_kw * (outages.sell_per_kwh or 0.0)).sum(axis=0)

    def read(self) -> AnnualUse[Floats]:
        plants, generator = self._plants, self._plants.generator
        idling_l = generator.fuel_l_per_h_per_rated_kw * plants.designs.generator_kw * self._hours
        return AnnualUse(
            load_kwh=np.full(plants.count, self._load_kwh),
            unmet_kwh=self._unmet_kwh,
            fuel_l=idling_l + generator.fuel_l_per_kwh * self._generator_kwh,
            generator_hours=self._hours,
            generator_starts=self._starts,
            generator_kwh=self._generator_kwh,
            drawn_kwh=self._drawn_pct / 100 * plants.capacity_kwh,
            bought_kwh=self._bought_kwh,
            sold_kwh=self._sold_kwh,
            grid_cost=self._cost,
        )


def _count(flags: Flags) -> Floats:
    return np.asarray(flags.view(np.uint8).sum(axis=0, dtype=np.uint8), float)  # a day's count fits in a byte
