"""A year's running for many designs at once, near enough to the real step to choose which deserve it."""

from collections.abc import Iterator, Sequence
from functools import partial
from math import ceil

import numpy as np
from msgspec.structs import astuple

from sim.config.site import SimSite
from sim.inputs.first_year import FirstYear
from sim.planning.design import Design, Floats, Use
from sim.planning.sizing.annualise import whole_year
from sim.planning.sizing.batch_model.dispatch import SLACK_KW, Course, Dispatcher
from sim.planning.sizing.batch_model.plants import Day, Flags, Places, Plants, sheddable_share
from sim.planning.sizing.full_simulation import site_for, with_circuits
from sim.planning.sizing.workers import Mapper, in_turn

BATCH = 1200  # designs: a day of them stays in the processor's cache
FEW = 400  # designs: a second pass through the hours would cost more than keeping them apart saves
UNIT = Design(1.0, 1.0, 1.0, 1.0, 1.0, 1.0)


def screen(site: SimSite, year: FirstYear, designs: Design[Floats], mapper: Mapper = in_turn) -> Use[Floats]:
    return screen_together(site, [year], [designs], mapper)[0]


def screen_together(
    site: SimSite, years: Sequence[FirstYear], designs: Sequence[Design[Floats]], mapper: Mapper = in_turn
) -> list[Use[Floats]]:
    """Screen each year's designs in one pass through the hours. The years may differ only in their sun and wind."""
    groups = [np.array(np.broadcast_arrays(*astuple(each)), float) for each in designs]
    which = np.repeat(np.arange(len(years)), [group.shape[1] for group in groups])
    sizes, figures = np.hstack(groups), np.empty((len(Use.__struct_fields__), len(which)))
    batches = list(_batches(Design(*sizes)))
    run = partial(_run, with_circuits(site_for(site, UNIT), years[0]), years)
    jobs = [(Design(*sizes.take(batch, axis=1)), which[batch]) for batch in batches]
    for batch, use in zip(batches, mapper(run, jobs), strict=True):
        figures[:, batch] = astuple(use)
    return [Use(*figures[:, which == place]) for place in range(len(years))]


def _batches(designs: Design[Floats]) -> Iterator[Places]:
    """Like designs go together, so that a batch is spared the mains and the shedding if it can be."""
    order = np.argsort(designs.generator_kw, kind="stable")
    connected = (designs.grid_kw[order] > 0) | (len(order) <= FEW)
    for alike in order[connected], order[~connected]:
        if len(alike):
            yield from np.array_split(alike, ceil(len(alike) / BATCH))


def _run(site: SimSite, years: Sequence[FirstYear], job: tuple[Design[Floats], Places]) -> Use[Floats]:
    (designs, which), year = job, years[0]
    plants = Plants(site, designs)
    dispatcher = Dispatcher(plants, year)
    meters = _Meters(plants, dispatcher, year)
    for day in plants.days(years, which):
        meters.add(day, dispatcher.follow(day))
    return whole_year(site, len(year.load_kw), designs, meters.read(), dispatcher.soc_pct, meters.highest_pct)


class _Meters:
    """Works back from the SOC's course to what each source gave, and what the load went without."""

    def __init__(self, plants: Plants, dispatcher: Dispatcher, year: FirstYear) -> None:
        self._plants, self._grids, self._shed_pct = plants, dispatcher.grids, dispatcher.shed_pct
        self._load_kwh = float(year.load_kw.sum())
        self._sheddable_kw = float((year.load_kw * sheddable_share(plants.site, year)).mean())
        self._unmet_kwh, self._hours, self._starts, self._generator_kwh = np.zeros((4, plants.count))
        self._drawn_pct, self._bought_kwh, self._sold_kwh, self._cost, self.highest_pct = np.zeros((5, plants.count))

    def add(self, day: Day, course: Course) -> None:
        plants, grids, on = self._plants, self._grids, course.running[1:]
        gain_pct = course.soc_pct[1:] - course.soc_pct[:-1]
        battery_kw = np.maximum(gain_pct * (1 / plants.pct_per_kw_in), gain_pct * (1 / plants.pct_per_kw_out))
        # What the mains and the engine gave between them, had there been no least and no most.
        ac_kw = day.load_kw + np.maximum(plants.to_ac_kw(battery_kw - day.renewable_kw), -plants.inverter_kw)
        supply_kw, least_kw = course.engine_kw, plants.min_kw
        if grids:
            most_kw = grids.most_kw * course.on_grid
            grid_kw = np.maximum(np.minimum(ac_kw, most_kw), grids.least_kw * grids.usable[day.hours, None])
            self._add_grid(
                day, np.maximum(grid_kw, 0.0) / grids.efficiency, -np.minimum(grid_kw, 0.0) * grids.efficiency
            )
            ac_kw, supply_kw, least_kw = ac_kw - grid_kw, supply_kw + most_kw, least_kw * ~course.on_grid
        self._generator_kwh += np.minimum(np.maximum(ac_kw, least_kw), course.engine_kw).sum(axis=0)
        self._hours += _count(on)
        self._starts += _count(on > course.running[:-1])
        self._drawn_pct -= np.minimum(gain_pct, 0.0).sum(axis=0)
        self.highest_pct = np.maximum(self.highest_pct, course.soc_pct[1:].max(axis=0))

        spare_kw = supply_kw - day.load_kw
        offered_kw = plants.offered_kw(day.renewable_kw, spare_kw)
        unmet_kw = np.maximum(battery_kw - offered_kw, 0.0) * plants.site.inverter.efficiency
        unmet_kw = np.minimum(unmet_kw - np.minimum(spare_kw + plants.inverter_kw, 0.0), day.load_kw)
        if plants.site.sheddable:
            strained = self._strained(course, offered_kw) | (unmet_kw > SLACK_KW)
            if strained.any():
                unmet_kw = np.maximum(unmet_kw, strained * self._shed_kw(day, unmet_kw))
        self._unmet_kwh += unmet_kw.sum(axis=0)

    def _strained(self, course: Course, offered_kw: Floats) -> Flags:
        """Return the hours in which the battery passes a limit, with no engine that could give more."""
        plants, before, on = self._plants, course.running[:-1], course.running[1:]
        spent = (course.engine_kw >= plants.designs.generator_kw) | (before > on)  # one that is stopping is no help
        low = course.soc_pct[:-1] + (offered_kw + SLACK_KW) * plants.pct_per_kw_out < self._shed_pct
        return spent & (offered_kw < -SLACK_KW) & (low | (offered_kw < -plants.discharge_kw - SLACK_KW))

    def _shed_kw(self, day: Day, short_kw: Floats) -> Floats:
        """Return what an hour of strain costs. A circuit comes back late, so it is never free, even if it drew nothing.

        Circuits go whole. With no engine, what that saves is left in the battery, and serves a later hour.
        """
        whole_kw = np.where(short_kw < day.deferrable_kw, day.deferrable_kw, day.load_kw - day.kept_kw)
        return np.asarray(np.maximum(whole_kw * self._plants.has_engine, self._sheddable_kw / 2))

    def _add_grid(self, day: Day, bought_kw: Floats, sold_kw: Floats) -> None:
        outages = self._plants.site.simulation.grid
        prices = np.array([[outages.price_at(int(hour))] for hour in day.clock_h])
        self._bought_kwh += bought_kw.sum(axis=0)
        self._sold_kwh += sold_kw.sum(axis=0)
        self._cost += (bought_kw * prices - sold_kw * (outages.sell_per_kwh or 0.0)).sum(axis=0)

    def read(self) -> Use[Floats]:
        plants, engine = self._plants, self._plants.engine
        idling_l = engine.fuel_l_per_h_per_rated_kw * plants.designs.generator_kw * self._hours
        return Use(
            load_kwh=np.full(plants.count, self._load_kwh),
            unmet_kwh=self._unmet_kwh,
            fuel_l=idling_l + engine.fuel_l_per_kwh * self._generator_kwh,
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
