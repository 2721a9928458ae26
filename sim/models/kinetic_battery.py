"""The realistic battery: charge in ampere-hours, and a terminal voltage that follows the current.

Energy is lost because charging takes a higher voltage than discharging gives, and to gassing. So the site's
`round_trip_efficiency` plays no part. Rates are in percentage points of SOC per hour: C/20 is 5.
"""

from math import exp

from controller.config.site import Battery
from sim.config.site import Simulation
from sim.models.ageing import LithiumAgeing, SchifferAgeing
from sim.models.battery import BatteryModel
from sim.models.chemistry import LEAD_ACID, LIFEPO4, Chemistry

_FULL_PCT = 100 - 1e-9  # rounding must not leave a battery short of 100
_STEEP_PCT = 28  # the sag has doubled when the available well is about this low
_EMPTY_PCT = 3  # keeps the sag finite when the available well is empty
_GASSING_PER_V = 11.0  # Schiffer et al. (2007) give 11 for a cell, from memory
_RELAX_H = 0.1
_HEADROOM_V = 0.1  # a source that no charger regulates can push a cell this far above absorption


class KineticBattery(BatteryModel):
    """The two-well kinetic model (KiBaM). The terminals reach the available well. The bound well equalises slowly.

    The state is the SOC, the head (the available well's level minus the SOC) and the surface voltage. Each step is
    solved exactly for the k at its start, so the model is stable at any step length.
    """

    def __init__(
        self, battery: Battery, simulation: Simulation, step_h: float = 0.0, chemistry: Chemistry | None = None
    ) -> None:
        """The "kinetic" model is always lead-acid, for any chemistry in the site file."""
        chemistry = chemistry or (LIFEPO4 if simulation.battery_model == "lifepo4" else LEAD_ACID)
        super().__init__(battery, chemistry, _cells(battery, simulation, chemistry), simulation.initial_soc_pct)
        self.capacity_ah = battery.capacity_kwh * 10 / battery.nominal_v * simulation.true_capacity_pct
        self.charge_blocked = self.discharge_blocked = False  # by an open switch
        self.ageing = LithiumAgeing() if simulation.battery_model == "lifepo4" else SchifferAgeing()
        self.amps = 0.0  # in the last step
        self._head_pct = self._surface_v = 0.0
        self._fill_h = max(chemistry.fill_h, step_h)  # a long step shows its mean current at the absorption voltage
        self._bound_ratio = 1 / chemistry.available_share - 1
        self._self_discharge_per_h = chemistry.self_discharge_per_month / 730
        self._kw_per_rate_v = self.capacity_ah / 100 * self.cells / 1000  # for a rate of 1, at 1 V a cell
        self._c20_kw = 5 * chemistry.nominal_v * self._kw_per_rate_v
        self.set_temperature(simulation.battery_temp_c)

    @property
    def full(self) -> bool:
        return self.soc_pct >= self.chemistry.full_pct

    def wear_with(self, life_cycles: float, life_years: float) -> float:
        return self.ageing.wear(life_cycles, life_years)

    def set_temperature(self, temp_c: float) -> None:
        """A cold battery needs a higher voltage for the same current, which is why chargers compensate."""
        chemistry, self.temp_c = self.chemistry, temp_c
        self._absorption_v = chemistry.absorption_v + chemistry.charging_v_per_c * (temp_c - 25)
        self._highest_v = self._absorption_v + _HEADROOM_V
        self._update_derived()
        self.volts = self.volts_at(0.0)

    def volts_at(self, kw: float) -> float:
        chemistry, idle_v = self.chemistry, self._idle_v
        if kw > 0:
            rise_v = chemistry.rise_v * (kw / self._c20_kw) ** chemistry.rate_exponent
            knee_v = self._span_v * (kw / self._acceptance_kw) ** chemistry.knee_exponent
            return float(min(idle_v + max(rise_v, knee_v), self._highest_v) * self.cells)
        steepening = 1 + _STEEP_PCT / (self.soc_pct + self._head_pct + _EMPTY_PCT)
        sag_v = chemistry.sag_v * (-kw / self._c20_kw) ** chemistry.rate_exponent * steepening
        return float(max(idle_v - sag_v, chemistry.lowest_v) * self.cells)

    def charge_kw_at(self, cell_v: float) -> float:
        """Return the power that the battery takes from a charger that holds this voltage."""
        chemistry, above_v = self.chemistry, min(cell_v, self._highest_v) - self._idle_v
        if above_v <= 0 or self.charge_blocked:
            return 0.0
        rise_kw = self._c20_kw * (above_v / chemistry.rise_v) ** (1 / chemistry.rate_exponent)
        knee_kw = self._acceptance_kw * (above_v / self._span_v) ** (1 / chemistry.knee_exponent)
        return float(min(rise_kw, knee_kw, self._trip_in_kw))

    def max_charge_kw(self, hours: float) -> float:
        kw = self.charge_kw_at(self._highest_v)
        if self.chemistry.gassing_pct_per_h:  # any excess turns into gas
            return kw
        to_full = (100 - self.soc_pct) / hours + self.soc_pct * self._self_discharge_per_h
        return min(kw, to_full / self.chemistry.charge_efficiency * self._highest_v * self._kw_per_rate_v)

    def max_discharge_kw(self, hours: float) -> float:
        if self.discharge_blocked:
            return 0.0
        k, soc_pct = self._k_per_h, self.soc_pct
        decay = exp(-k * hours)
        rate = (soc_pct + self._head_pct * decay) / (hours + self._bound_ratio * (1 - decay) / k)
        rate = min(rate, (soc_pct - self.cutoff_pct) / hours) - soc_pct * self._self_discharge_per_h
        if rate <= 0:
            return 0.0
        # The voltage is taken at a power that is a little too high, so the current never exceeds the rate.
        kw = min(rate * self._idle_v * self._kw_per_rate_v, self._trip_out_kw)
        return min(rate * self.cell_v(self.volts_at(-kw)) * self._kw_per_rate_v, self._trip_out_kw)

    def advance(self, kw: float, hours: float) -> None:
        chemistry, volts = self.chemistry, self.volts_at(kw)
        self.volts, self.amps = volts, kw * 1000 / volts
        rate, cell_v = 100 * self.amps / self.capacity_ah, volts / self.cells
        self._update_surface(rate, cell_v, hours)
        self.ageing.update(max(0.0, -rate * hours), hours, self.soc_pct, self.full, self.temp_c)
        if rate > 0:
            gassing = chemistry.gassing_pct_per_h * exp(_GASSING_PER_V * (cell_v - self._absorption_v))
            rate = max(0.0, rate - gassing) * chemistry.charge_efficiency
        rate -= self.soc_pct * self._self_discharge_per_h
        k = self._k_per_h
        decay = exp(-k * hours)
        soc_pct = self.soc_pct + rate * hours
        self.soc_pct = 100.0 if soc_pct > _FULL_PCT else soc_pct if soc_pct > 0 else 0.0
        self._head_pct = self._head_pct * decay + rate * self._bound_ratio * (1 - decay) / k
        self._update_derived()

    def _update_surface(self, rate: float, cell_v: float, hours: float) -> None:
        """A part of the charging voltage lingers, until time or a discharge takes it away."""
        chemistry = self.chemistry
        by_charge = abs(rate) / chemistry.surface_pct
        per_h = by_charge + 1 / chemistry.surface_h
        target_v = chemistry.surface_share * (cell_v - self._rest_v) * by_charge / per_h if rate > 0 else 0.0
        self._surface_v = target_v + (self._surface_v - target_v) * exp(-per_h * hours)
        excess_v = self._rest_v + self._surface_v - (chemistry.relaxed_v + self._absorption_v - chemistry.absorption_v)
        if rate < chemistry.tail_pct_per_h and excess_v > 0:
            self._surface_v -= min(excess_v, self._surface_v) * (1 - exp(-hours / _RELAX_H))

    def _update_derived(self) -> None:
        """Update the values that depend on the state, once per step."""
        chemistry, soc_pct = self.chemistry, self.soc_pct
        depth_pct, level_pct = 100 - soc_pct, soc_pct + self._head_pct
        if not depth_pct or not 0 <= level_pct <= 100:
            level_pct = 100.0 if level_pct > 0 else 0.0
            self._head_pct = level_pct - soc_pct
        top_share = chemistry.top_pct / depth_pct if depth_pct > chemistry.top_pct else 1.0
        self._k_per_h = k = chemistry.deep_k_per_h + top_share * (chemistry.top_k_per_h - chemistry.deep_k_per_h)
        curve = chemistry.rest_v
        position = level_pct / 100 * (len(curve) - 1)
        below = int(position) if level_pct < 100 else len(curve) - 2
        self._rest_v = curve[below] + (position - below) * (curve[below + 1] - curve[below])
        self._idle_v = min(self._rest_v + self._surface_v, self._absorption_v - 0.01)
        self._span_v = self._absorption_v - self._idle_v
        # The charge acceptance: the steady current that would fill the available well, and the gassing.
        decay = exp(-k * self._fill_h)
        rate = (depth_pct - self._head_pct * decay) / (self._fill_h + self._bound_ratio * (1 - decay) / k)
        rate = max(rate, chemistry.finish_pct_per_h) + chemistry.gassing_pct_per_h
        self._acceptance_kw = rate * self._absorption_v * self._kw_per_rate_v


def _cells(battery: Battery, simulation: Simulation, chemistry: Chemistry) -> int:
    if (battery.chemistry == "lifepo4") == (simulation.battery_model == "lifepo4") and battery.cells:
        return battery.cells
    if simulation.battery_model == "lifepo4" and battery.nominal_v == 48:
        return simulation.battery_cells
    return round(battery.nominal_v / chemistry.nominal_v)
