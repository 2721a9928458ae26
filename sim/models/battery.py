"""The interface of the battery models, and the ideal battery. kinetic_battery.py has the realistic one.

A model does not enforce the site's limits. It trips at wider ones. Power is at the terminals, and positive when
charging.
"""

from abc import ABC, abstractmethod
from math import sqrt

from controller.config.site import Battery
from sim.models.chemistry import LEAD_ACID, LIFEPO4, Chemistry

BMS_CURRENT_FACTOR = 3  # the BMS trips at this many times the site's current limits
BMS_CUTOFF_PCT = 5


class BatteryModel(ABC):
    """The interface of all battery models. `volts` is the terminal voltage at the power of the last step."""

    volts: float

    def __init__(self, battery: Battery, chemistry: Chemistry, cells: int, soc_pct: float) -> None:
        self.soc_pct = soc_pct
        self.chemistry, self.cells = chemistry, cells
        self.cutoff_pct = min(BMS_CUTOFF_PCT, battery.soc_min_pct / 2)
        self._trip_in_kw = BMS_CURRENT_FACTOR * battery.max_charge_a * battery.nominal_v / 1000
        self._trip_out_kw = BMS_CURRENT_FACTOR * battery.max_discharge_a * battery.nominal_v / 1000

    @property
    def wear(self) -> float:
        """The fraction of its life that is used, with the chemistry's usual life."""
        return self.wear_with(self.chemistry.life_cycles, self.chemistry.life_years)

    @abstractmethod
    def wear_with(self, life_cycles: float, life_years: float) -> float:
        """Return the fraction of its life that is used, given a data sheet's throughput and float life."""

    def cell_v(self, volts: float) -> float:
        return volts / self.cells

    @abstractmethod
    def volts_at(self, kw: float) -> float:
        """Return the terminal voltage at this power, in the present state."""

    @abstractmethod
    def max_charge_kw(self, hours: float) -> float: ...

    @abstractmethod
    def max_discharge_kw(self, hours: float) -> float: ...

    @abstractmethod
    def advance(self, kw: float, hours: float) -> None:
        """Advance one step. The power must be within `max_charge_kw` and `max_discharge_kw`."""


class IdealBattery(BatteryModel):
    """Constant voltage, no taper and no self-discharge. Each direction has the root of the round-trip efficiency."""

    def __init__(self, battery: Battery, soc_pct: float) -> None:
        chemistry = LIFEPO4 if battery.chemistry == "lifepo4" else LEAD_ACID
        super().__init__(battery, chemistry, round(battery.nominal_v / chemistry.nominal_v), soc_pct)
        self._one_way_efficiency = sqrt(battery.round_trip_efficiency)
        self._kwh_per_pct = battery.capacity_kwh / 100
        self._throughput_pct = self._age_h = 0.0
        self.volts = battery.nominal_v

    def wear_with(self, life_cycles: float, life_years: float) -> float:
        return max(self._throughput_pct / 100 / life_cycles, self._age_h / 8760 / life_years)

    def volts_at(self, kw: float) -> float:
        return self.volts

    def max_charge_kw(self, hours: float) -> float:
        kw = (100.0 - self.soc_pct) * self._kwh_per_pct / self._one_way_efficiency / hours
        return self._trip_in_kw if kw > self._trip_in_kw else kw if kw > 0.0 else 0.0

    def max_discharge_kw(self, hours: float) -> float:
        kw = (self.soc_pct - self.cutoff_pct) * self._kwh_per_pct * self._one_way_efficiency / hours
        return self._trip_out_kw if kw > self._trip_out_kw else kw if kw > 0.0 else 0.0

    def advance(self, kw: float, hours: float) -> None:
        self._age_h += hours
        if kw > 0.0:
            self.soc_pct += kw * self._one_way_efficiency * hours / self._kwh_per_pct
        else:
            drawn_pct = -kw / self._one_way_efficiency * hours / self._kwh_per_pct
            self.soc_pct -= drawn_pct
            self._throughput_pct += drawn_pct
