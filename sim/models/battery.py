"""Battery physics. A battery knows nothing of the site's limits; its BMS trips at wider ones.

Power is at the terminals, and positive when charging. Half the round trip is lost each way, whatever
the voltage does. Rates are in SOC points an hour: C/20 is 5.
"""

from abc import ABC, abstractmethod
from math import exp, sqrt
from typing import Literal

from msgspec import Struct

from controller.config.site import Battery

BMS_CURRENT_FACTOR = 3  # the BMS trips at this many times the site's current limits
BMS_CUTOFF_PCT = 5
_FULL_PCT = 100 - 1e-9  # rounding must not leave a battery short of 100


class _Chemistry(Struct, frozen=True, kw_only=True):
    """Voltages are a cell's."""

    nominal_v: float
    absorption_v: float
    lowest_v: float
    rest_v: tuple[float, ...]  # open circuit, evenly spaced from empty to full
    sag_v: float  # at C/20, before it steepens
    available_share: float  # Manwell and McGowan's c
    top_pct: float  # the last points of charge, which go in slowly
    top_k_per_h: float  # their k, within those points
    deep_k_per_h: float  # what k tends to below them
    fill_h: float  # at the absorption voltage, the current would fill the available well in this time
    finish_pct_per_h: float  # the taper ends here, so that 100 % is reached
    leak_per_month: float
    life_cycles: float  # energy drawn in its life, over its capacity
    life_years: float


# Manwell and McGowan (1993), with one change: k grows with the depth of discharge. A constant k that
# gives the taper in table 3 of Ani (2014) cannot carry C/20 below 36 %.
# - available_share and top_k_per_h are HOMER's for that study's battery, the Surrette 6CS25P, as
#   remembered: no copy was at hand. With a constant k and no leak they give that table within 0.01.
# - top_pct and finish_pct_per_h were fitted: a quick end of charge, yet within 0.3 points of that table.
# - deep_k_per_h and sag_v were fitted to 47 V at 30 % and 46 V at 15 to 20 %, for a 48 V bank at C/20.
# - life_cycles is the Trojan L16P's in Olatomiwa (2016); life_years is from Okundamiya et al. (2015).
# The rest are typical figures.
LEAD_ACID = _Chemistry(
    nominal_v=2.0,
    absorption_v=2.4,
    lowest_v=1.6,
    rest_v=(1.95, 2.13),
    sag_v=0.018,
    available_share=0.237,
    top_pct=1.0,
    top_k_per_h=0.478,
    deep_k_per_h=4.0,
    fill_h=1.0,
    finish_pct_per_h=0.08,
    leak_per_month=0.03,
    life_cycles=1075 / 2,
    life_years=10,
)

# Typical figures, fitted to nothing.
LIFEPO4 = _Chemistry(
    nominal_v=3.2,
    absorption_v=3.55,
    lowest_v=2.5,
    rest_v=(2.85, 3.18, 3.24, 3.27, 3.28, 3.29, 3.30, 3.32, 3.33, 3.34, 3.38),
    sag_v=0.012,
    available_share=0.8,
    top_pct=1.0,
    top_k_per_h=4.0,
    deep_k_per_h=4.0,
    fill_h=0.15,
    finish_pct_per_h=2.0,
    leak_per_month=0.02,
    life_cycles=3500,
    life_years=15,
)
_STEEP_PCT = 28  # the sag has doubled when the available well is about this low
_EMPTY_PCT = 3  # keeps it finite in an empty well


class Bank(ABC):
    """What every model offers. `volts` is the terminal voltage under the power last carried."""

    volts: float

    def __init__(self, battery: Battery, chemistry: _Chemistry, soc_pct: float) -> None:
        self.soc_pct = soc_pct
        self._chemistry = chemistry
        self._cells = round(battery.nominal_v / chemistry.nominal_v)
        self._one_way = sqrt(battery.round_trip_efficiency)
        self._kwh_per_pct = battery.capacity_kwh / 100
        self._cutoff_pct = min(BMS_CUTOFF_PCT, battery.soc_min_pct / 2)
        self._trip_in_kw = BMS_CURRENT_FACTOR * battery.max_charge_a * battery.nominal_v / 1000
        self._trip_out_kw = BMS_CURRENT_FACTOR * battery.max_discharge_a * battery.nominal_v / 1000
        self._drawn_pct = self._age_h = 0.0

    @property
    def wear(self) -> float:
        """The share of its life used: by throughput or by age, whichever is ending it sooner."""
        chemistry = self._chemistry
        return max(self._drawn_pct / 100 / chemistry.life_cycles, self._age_h / 8760 / chemistry.life_years)

    def cell_v(self, volts: float) -> float:
        return volts / self._cells

    @abstractmethod
    def volts_at(self, kw: float) -> float:
        """Return the terminal voltage if it carried this power now."""

    @abstractmethod
    def can_take_kw(self, hours: float) -> float: ...

    @abstractmethod
    def can_give_kw(self, hours: float) -> float: ...

    @abstractmethod
    def carry(self, kw: float, hours: float) -> None:
        """Live through a step at a power that it can take or give."""


class IdealBattery(Bank):
    """Constant voltage, no taper and no self-discharge."""

    def __init__(self, battery: Battery, soc_pct: float) -> None:
        super().__init__(battery, LIFEPO4 if battery.chemistry == "lifepo4" else LEAD_ACID, soc_pct)
        self.volts = battery.nominal_v

    def volts_at(self, kw: float) -> float:
        return self.volts

    def can_take_kw(self, hours: float) -> float:
        kw = (100.0 - self.soc_pct) * self._kwh_per_pct / self._one_way / hours
        return self._trip_in_kw if kw > self._trip_in_kw else kw if kw > 0.0 else 0.0

    def can_give_kw(self, hours: float) -> float:
        kw = (self.soc_pct - self._cutoff_pct) * self._kwh_per_pct * self._one_way / hours
        return self._trip_out_kw if kw > self._trip_out_kw else kw if kw > 0.0 else 0.0

    def carry(self, kw: float, hours: float) -> None:
        self._age_h += hours
        if kw > 0.0:
            self.soc_pct += kw * self._one_way * hours / self._kwh_per_pct
        else:
            drawn_pct = -kw / self._one_way * hours / self._kwh_per_pct
            self.soc_pct -= drawn_pct
            self._drawn_pct += drawn_pct


class KineticBattery(Bank):
    """Two wells: the terminals reach only the available one, and the bound one levels with it slowly.

    The state is the SOC, and the head: how far the available well's level stands above it. Each step
    is solved exactly for the k at its start, so none is too long to be stable.
    """

    def __init__(self, battery: Battery, chemistry: _Chemistry, soc_pct: float) -> None:
        super().__init__(battery, chemistry, soc_pct)
        self._head_pct = 0.0
        self._bound_ratio = 1 / chemistry.available_share - 1
        self._leak_per_h = chemistry.leak_per_month / 730
        self._kw_in = self._kwh_per_pct / self._one_way  # for a rate of one point an hour
        self._kw_out = self._kwh_per_pct * self._one_way
        self._settle(0.0)

    def volts_at(self, kw: float) -> float:
        chemistry, rest_v = self._chemistry, self._rest_v
        if kw > 0:
            # To take all that it accepts, it must stand at the absorption voltage.
            share = kw / self._accepts_kw if kw < self._accepts_kw else 1.0
            return (rest_v + share * (chemistry.absorption_v - rest_v)) * self._cells
        steepening = 1 + _STEEP_PCT / (self.soc_pct + self._head_pct + _EMPTY_PCT)
        cell_v = rest_v - chemistry.sag_v * sqrt(-kw / self._kw_out / 5) * steepening
        return (cell_v if cell_v > chemistry.lowest_v else chemistry.lowest_v) * self._cells

    def can_take_kw(self, hours: float) -> float:
        kw = self._fills_kw(hours) if hours > self._chemistry.fill_h else self._accepts_kw
        to_full_kw = ((100 - self.soc_pct) / hours + self.soc_pct * self._leak_per_h) * self._kw_in
        if kw > to_full_kw:
            kw = to_full_kw
        return kw if kw < self._trip_in_kw else self._trip_in_kw

    def can_give_kw(self, hours: float) -> float:
        k, soc_pct = self._k_per_h, self.soc_pct
        kept = exp(-k * hours)
        rate = (soc_pct + self._head_pct * kept) / (hours + self._bound_ratio * (1 - kept) / k)
        to_cutoff = (soc_pct - self._cutoff_pct) / hours
        kw = ((rate if rate < to_cutoff else to_cutoff) - soc_pct * self._leak_per_h) * self._kw_out
        return self._trip_out_kw if kw > self._trip_out_kw else kw if kw > 0 else 0.0

    def carry(self, kw: float, hours: float) -> None:
        self._age_h += hours
        if kw > 0:
            rate = kw / self._kw_in
        else:
            rate = kw / self._kw_out
            self._drawn_pct -= rate * hours
        rate -= self.soc_pct * self._leak_per_h
        k = self._k_per_h
        kept = exp(-k * hours)
        soc_pct = self.soc_pct + rate * hours
        self.soc_pct = 100.0 if soc_pct > _FULL_PCT else soc_pct if soc_pct > 0 else 0.0
        self._head_pct = self._head_pct * kept + rate * self._bound_ratio * (1 - kept) / k
        self._settle(kw)

    def _settle(self, kw: float) -> None:
        """Work out, once a step, what follows from the state."""
        chemistry, soc_pct = self._chemistry, self.soc_pct
        depth_pct, level_pct = 100 - soc_pct, soc_pct + self._head_pct
        if not depth_pct or not 0 <= level_pct <= 100:
            level_pct = 100.0 if level_pct > 0 else 0.0
            self._head_pct = level_pct - soc_pct
        top_share = chemistry.top_pct / depth_pct if depth_pct > chemistry.top_pct else 1.0
        self._k_per_h = chemistry.deep_k_per_h + top_share * (chemistry.top_k_per_h - chemistry.deep_k_per_h)
        curve = chemistry.rest_v
        place = level_pct / 100 * (len(curve) - 1)
        below = int(place) if level_pct < 100 else len(curve) - 2
        self._rest_v = curve[below] + (place - below) * (curve[below + 1] - curve[below])
        self._accepts_kw = self._fills_kw(chemistry.fill_h)
        self.volts = self.volts_at(kw)

    def _fills_kw(self, hours: float) -> float:
        """Return the steady power that would fill the available well in this time."""
        k, depth_pct = self._k_per_h, 100 - self.soc_pct
        kept = exp(-k * hours)
        rate = (depth_pct - self._head_pct * kept) / (hours + self._bound_ratio * (1 - kept) / k)
        least = self._chemistry.finish_pct_per_h if depth_pct else 0.0
        return ((rate if rate > least else least) + self.soc_pct * self._leak_per_h) * self._kw_in


def make_battery(battery: Battery, model: Literal["ideal", "kinetic", "lifepo4"], soc_pct: float) -> Bank:
    """Return a battery at rest. The kinetic one is lead-acid, whatever chemistry the site names."""
    if model == "ideal":
        return IdealBattery(battery, soc_pct)
    return KineticBattery(battery, LEAD_ACID if model == "kinetic" else LIFEPO4, soc_pct)
