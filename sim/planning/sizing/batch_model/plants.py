"""The parameters of many designs as arrays, and their inputs for each day."""

from collections.abc import Collection, Iterator, Sequence
from math import sqrt

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from controller.config.keys import Priority
from controller.forecast.arrays import Floats
from controller.forecast.conversion import to_ac_kw, to_dc_kw
from sim.config.site import SimSite
from sim.inputs.first_year import FirstYear
from sim.models.battery import BMS_CURRENT_FACTOR, BMS_CUTOFF_PCT
from sim.models.circuits import PRIORITIES, Circuits
from sim.planning.design import Design
from sim.planning.sizing.full_simulation import NEGLIGIBLE_KW, NEGLIGIBLE_KWH

Flags = NDArray[np.bool_]
Indexes = NDArray[np.intp]


class Day(Struct, frozen=True):
    """Up to 24 hours, a row for each. Where designs differ, there is a column for each."""

    hours: slice  # of the record
    clock_h: Floats
    quiet: Flags
    load_kw: Floats
    unsheddable_kw: Floats  # the load that is never shed
    deferrable_kw: Floats  # the load that is shed first
    renewable_kw: Floats  # on the DC bus, less the inverter's standby
    deficit_kw: Floats


class Plants:
    """`site` has one unit of every part, and each array a value for each design."""

    def __init__(self, site: SimSite, designs: Design[Floats]) -> None:
        assert site.generator
        battery = site.battery
        self.site, self.generator, self.designs, self.count = site, site.generator, designs, len(designs.pv_kw)
        self.has_battery, self.has_generator = designs.battery_kwh > 0, designs.generator_kw > 0
        self.capacity_kwh = np.where(self.has_battery, designs.battery_kwh, NEGLIGIBLE_KWH)
        self.inverter_kw = np.where(designs.inverter_kw > 0, designs.inverter_kw, NEGLIGIBLE_KW)
        self.standby_kw = site.inverter.standby_kw * (designs.inverter_kw > 0)
        self.min_kw = self.generator.min_load_ratio * designs.generator_kw
        self.charge_kw = battery.max_charge_a * battery.nominal_v / 1000 * self.capacity_kwh
        self.discharge_kw = battery.max_discharge_a * battery.nominal_v / 1000 * self.capacity_kwh
        one_way = sqrt(battery.round_trip_efficiency)
        self.pct_per_kw_in, self.pct_per_kw_out = 100 * one_way / self.capacity_kwh, 100 / one_way / self.capacity_kwh
        self.cutoff_pct = min(BMS_CUTOFF_PCT, battery.soc_min_pct / 2)
        self._trip_kw, self._inverter_limit_kw = -BMS_CURRENT_FACTOR * self.discharge_kw, -self.inverter_kw

    def days(self, years: Sequence[FirstYear], which: Indexes) -> Iterator[Day]:
        """Each design has the sun and wind of `years[which]`. All else is the first year's."""
        year, sizes_kw = years[0], np.array([self.designs.pv_kw, self.designs.wind_kw])
        per_kw = np.vstack([each.renewables_per_kw() for each in years]).T.copy()
        ratings_kw = np.vstack([sizes_kw * (which == place) for place in range(len(years))])
        start = year.local_start(self.site.site.timezone)
        clock_h = (start.hour + start.minute / 60 + np.arange(24.0)) % 24
        quiet = np.array([[self.generator.is_quiet(hour)] for hour in clock_h]) & self.has_generator
        load_kw = year.load_kw[:, None]
        unsheddable_kw = load_kw * (1 - sheddable_share(self.site, year))[:, None]
        deferrable_kw = load_kw * sheddable_share(self.site, year, {"deferrable"})[:, None]
        for first in range(0, len(load_kw), 24):
            hours = slice(first, min(first + 24, len(load_kw)))
            count = hours.stop - first
            renewable_kw = per_kw[hours] @ ratings_kw - self.standby_kw
            deficit_kw = load_kw[hours] / self.site.inverter.efficiency - renewable_kw
            loads_kw = load_kw[hours], unsheddable_kw[hours], deferrable_kw[hours]
            yield Day(hours, clock_h[:count], quiet[:count], *loads_kw, renewable_kw, deficit_kw)

    def to_dc_kw(self, spare_kw: Floats) -> Floats:
        return to_dc_kw(self.site.inverter, spare_kw)

    def to_ac_kw(self, dc_kw: Floats) -> Floats:
        return to_ac_kw(self.site.inverter, dc_kw)

    def offered_kw(self, renewable_kw: Floats, spare_ac_kw: Floats) -> Floats:
        """Return the DC bus's surplus for the battery. A negative value is a deficit."""
        return renewable_kw + self.to_dc_kw(np.maximum(spare_ac_kw, self._inverter_limit_kw))

    def gain_pct(self, renewable_kw: Floats, spare_ac_kw: Floats) -> Floats:
        """Return the change in SOC over an hour, before the limits of full and empty apply."""
        kw = np.maximum(np.minimum(self.offered_kw(renewable_kw, spare_ac_kw), self.charge_kw), self._trip_kw)
        return np.minimum(kw * self.pct_per_kw_in, kw * self.pct_per_kw_out)


def sheddable_share(site: SimSite, year: FirstYear, among: Collection[Priority] = PRIORITIES) -> Floats:
    shares, share = year.shares or Circuits(site).mix(0), np.zeros_like(year.load_kw)
    for priority in sorted({load.priority for load in site.sheddable if load.rated_kw and load.priority in among}):
        share += shares[priority]
    return share
