"""Battery models. A model does not enforce the site's limits. Its BMS trips at wider ones.

Power is at the terminals, and positive when charging. Each direction has the square root of the round-trip
efficiency, at any voltage. Rates are in percentage points of SOC per hour: C/20 is 5.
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
    """The parameters of one chemistry. Voltages are per cell."""

    nominal_v: float
    absorption_v: float
    lowest_v: float
    rest_v: tuple[float, ...]  # open circuit, evenly spaced from empty to full
    sag_v: float  # at C/20, before the increase near empty
    available_share: float  # Manwell and McGowan's c
    top_pct: float  # the last percentage points of charge, which are absorbed slowly
    top_k_per_h: float  # the rate constant k within top_pct
    deep_k_per_h: float  # the limit of k at a deep discharge
    fill_h: float  # at the absorption voltage, the current would fill the available well in this time
    finish_pct_per_h: float  # the taper ends here, so that 100 % is reached
    self_discharge_per_month: float
    life_cycles: float  # lifetime throughput divided by capacity
    life_years: float


# Manwell and McGowan (1993), with one change: k grows with the depth of discharge. A constant k that
# gives the taper in table 3 of Ani (2014) cannot carry C/20 below 36 %.
# - available_share and top_k_per_h are HOMER's for that study's battery, the Surrette 6CS25P, from memory
#   and not checked against a copy. With a constant k and no self-discharge they give that table within 0.01.
# - top_pct and finish_pct_per_h were fitted: a quick end of charge, yet within 0.3 percentage points of that table.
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
    self_discharge_per_month=0.03,
    life_cycles=1075 / 2,
    life_years=10,
)

# Typical figures, not fitted to any measurement.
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
    self_discharge_per_month=0.02,
    life_cycles=3500,
    life_years=15,
)
_STEEP_PCT = 28  # the sag has doubled when the available well is about this low
_EMPTY_PCT = 3  # keeps the sag finite when the available well is empty


class BatteryModel(ABC):
    """The interface of all battery models. `volts` is the terminal voltage at the power of the last step."""

    volts: float

    def __init__(self, battery: Battery, chemistry: _Chemistry, soc_pct: float) -> None:
        self.soc_pct = soc_pct
        self._chemistry = chemistry
        self._cells = round(battery.nominal_v / chemistry.nominal_v)
        self._one_way_efficiency = sqrt(battery.round_trip_efficiency)
        self._kwh_per_pct = battery.capacity_kwh / 100
        self._cutoff_pct = min(BMS_CUTOFF_PCT, battery.soc_min_pct / 2)
        self._trip_in_kw = BMS_CURRENT_FACTOR * battery.max_charge_a * battery.nominal_v / 1000
        self._trip_out_kw = BMS_CURRENT_FACTOR * battery.max_discharge_a * battery.nominal_v / 1000
        self._throughput_pct = self._age_h = 0.0

    @property
    def wear(self) -> float:
        """The fraction of its life that is used, by throughput or by age, whichever is greater."""
        chemistry = self._chemistry
        return max(self._throughput_pct / 100 / chemistry.life_cycles, self._age_h / 8760 / chemistry.life_years)

    def cell_v(self, volts: float) -> float:
        return volts / self._cells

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
    """Constant voltage, no taper and no self-discharge."""

    def __init__(self, battery: Battery, soc_pct: float) -> None:
        super().__init__(battery, LIFEPO4 if battery.chemistry == "lifepo4" else LEAD_ACID, soc_pct)
        self.volts = battery.nominal_v

    def volts_at(self, kw: float) -> float:
        return self.volts

    def max_charge_kw(self, hours: float) -> float:
        kw = (100.0 - self.soc_pct) * self._kwh_per_pct / self._one_way_efficiency / hours
        return self._trip_in_kw if kw > self._trip_in_kw else kw if kw > 0.0 else 0.0

    def max_discharge_kw(self, hours: float) -> float:
        kw = (self.soc_pct - self._cutoff_pct) * self._kwh_per_pct * self._one_way_efficiency / hours
        return self._trip_out_kw if kw > self._trip_out_kw else kw if kw > 0.0 else 0.0

    def advance(self, kw: float, hours: float) -> None:
        self._age_h += hours
        if kw > 0.0:
            self.soc_pct += kw * self._one_way_efficiency * hours / self._kwh_per_pct
        else:
            drawn_pct = -kw / self._one_way_efficiency * hours / self._kwh_per_pct
            self.soc_pct -= drawn_pct
            self._throughput_pct += drawn_pct


class KineticBattery(BatteryModel):
    """The two-well kinetic model (KiBaM). The terminals reach the available well. The bound well equalises slowly.

    The state is the SOC and the head, which is the available well's level minus the SOC. Each step is solved
    exactly for the k at its start, so the model is stable at any step length.
    """

    def __init__(self, battery: Battery, chemistry: _Chemistry, soc_pct: float) -> None:
        super().__init__(battery, chemistry, soc_pct)
        self._head_pct = 0.0
        self._bound_ratio = 1 / chemistry.available_share - 1
        self._self_discharge_per_h = chemistry.self_discharge_per_month / 730
        self._kw_in = self._kwh_per_pct / self._one_way_efficiency  # for one percentage point per hour
        self._kw_out = self._kwh_per_pct * self._one_way_efficiency
        self._update_derived(0.0)

    def volts_at(self, kw: float) -> float:
        chemistry, rest_v = self._chemistry, self._rest_v
        if kw > 0:
            # The voltage reaches the absorption voltage at the full charge acceptance.
            share = kw / self._acceptance_kw if kw < self._acceptance_kw else 1.0
            return (rest_v + share * (chemistry.absorption_v - rest_v)) * self._cells
        steepening = 1 + _STEEP_PCT / (self.soc_pct + self._head_pct + _EMPTY_PCT)
        cell_v = rest_v - chemistry.sag_v * sqrt(-kw / self._kw_out / 5) * steepening
        return (cell_v if cell_v > chemistry.lowest_v else chemistry.lowest_v) * self._cells

    def max_charge_kw(self, hours: float) -> float:
        kw = self._fill_power_kw(hours) if hours > self._chemistry.fill_h else self._acceptance_kw
        to_full_kw = ((100 - self.soc_pct) / hours + self.soc_pct * self._self_discharge_per_h) * self._kw_in
        if kw > to_full_kw:
            kw = to_full_kw
        return kw if kw < self._trip_in_kw else self._trip_in_kw

    def max_discharge_kw(self, hours: float) -> float:
        k, soc_pct = self._k_per_h, self.soc_pct
        decay = exp(-k * hours)
        rate = (soc_pct + self._head_pct * decay) / (hours + self._bound_ratio * (1 - decay) / k)
        to_cutoff = (soc_pct - self._cutoff_pct) / hours
        kw = ((rate if rate < to_cutoff else to_cutoff) - soc_pct * self._self_discharge_per_h) * self._kw_out
        return self._trip_out_kw if kw > self._trip_out_kw else kw if kw > 0 else 0.0

    def advance(self, kw: float, hours: float) -> None:
        self._age_h += hours
        if kw > 0:
            rate = kw / self._kw_in
        else:
            rate = kw / self._kw_out
            self._throughput_pct -= rate * hours
        rate -= self.soc_pct * self._self_discharge_per_h
        k = self._k_per_h
        decay = exp(-k * hours)
        soc_pct = self.soc_pct + rate * hours
        self.soc_pct = 100.0 if soc_pct > _FULL_PCT else soc_pct if soc_pct > 0 else 0.0
        self._head_pct = self._head_pct * decay + rate * self._bound_ratio * (1 - decay) / k
        self._update_derived(kw)

    def _update_derived(self, kw: float) -> None:
        """Update the values that depend on the state, once per step."""
        chemistry, soc_pct = self._chemistry, self.soc_pct
        depth_pct, level_pct = 100 - soc_pct, soc_pct + self._head_pct
        if not depth_pct or not 0 <= level_pct <= 100:
            level_pct = 100.0 if level_pct > 0 else 0.0
            self._head_pct = level_pct - soc_pct
        top_share = chemistry.top_pct / depth_pct if depth_pct > chemistry.top_pct else 1.0
        self._k_per_h = chemistry.deep_k_per_h + top_share * (chemistry.top_k_per_h - chemistry.deep_k_per_h)
        curve = chemistry.rest_v
        position = level_pct / 100 * (len(curve) - 1)
        below = int(position) if level_pct < 100 else len(curve) - 2
        self._rest_v = curve[below] + (position - below) * (curve[below + 1] - curve[below])
        self._acceptance_kw = self._fill_power_kw(chemistry.fill_h)
        self.volts = self.volts_at(kw)

    def _fill_power_kw(self, hours: float) -> float:
        """Return the steady power that would fill the available well in this time."""
        k, depth_pct = self._k_per_h, 100 - self.soc_pct
        decay = exp(-k * hours)
        rate = (depth_pct - self._head_pct * decay) / (hours + self._bound_ratio * (1 - decay) / k)
        min_rate = self._chemistry.finish_pct_per_h if depth_pct else 0.0
        return ((rate if rate > min_rate else min_rate) + self.soc_pct * self._self_discharge_per_h) * self._kw_in


def make_battery(battery: Battery, model: Literal["ideal", "kinetic", "lifepo4"], soc_pct: float) -> BatteryModel:
    """Return a battery at rest. The "kinetic" model is always lead-acid, for any chemistry in the site file."""
    if model == "ideal":
        return IdealBattery(battery, soc_pct)
    return KineticBattery(battery, LEAD_ACID if model == "kinetic" else LIFEPO4, soc_pct)
