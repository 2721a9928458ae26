"""The plant with a realistic battery, and with the chargers, BMS and battery monitor that go with one."""

from collections.abc import Collection

from controller.core.inputs.power_balance import PowerBalance
from controller.core.values import Commands
from sim.config.site import REALISTIC_KEYS, SimSite, Simulation
from sim.models.bms import BmsModel
from sim.models.charger import ChargerModel
from sim.models.kinetic_battery import KineticBattery
from sim.models.limit_steps import LimitSteps
from sim.models.monitor import MonitorModel
from sim.models.plant import Flow, Plant


class RealisticPlant(Plant):
    battery: KineticBattery
    limit_steps: LimitSteps | None = None  # None holds any limit exactly
    _held: tuple[tuple[float, bool], float] | None = None  # this step's question to `limit_steps`, and its answer
    _had_ac_source = False

    def set_conditions(self, temp_c: float, faults: Collection[str]) -> None:
        if temp_c != self.battery.temp_c:
            self.battery.set_temperature(temp_c)
        self.bms.faults = faults
        self.bms.update()

    def sense(self) -> dict[str, float]:
        readings = super().sense()
        readings["battery_a"] += self.monitor.offset_a
        readings["battery_soc_pct"] = self.monitor.soc_pct
        readings["battery_temp_c"] = self.battery.temp_c
        return readings | self.bms.readings(readings["battery_v"])

    def advance(self, commands: Commands) -> Flow:
        target_kw = self.charger.most_kw(self._hours)
        flow = super().advance(commands)
        self.charger.update(0 < target_kw <= flow.battery_kw + 1e-9, self._hours)
        if self._ac_source and not self._had_ac_source:  # an inverter-charger begins anew when its input returns
            self.charger.restart()
        self._had_ac_source, self._held = self._ac_source, None
        self.bms.update()
        self.monitor.update(self._hours)
        return flow

    @property
    def _ac_source(self) -> bool:
        return self.on_grid or self.on_generator

    def _make_battery(self, site: SimSite, step_s: float) -> KineticBattery:
        battery = KineticBattery(site.battery, site.simulation, step_s / 3600)
        self.charger = ChargerModel(battery, site.simulation)
        self.bms = BmsModel(battery, site.battery, fitted=site.simulation.battery_model == "lifepo4")
        self.monitor = MonitorModel(battery, site.simulation)
        return battery

    def _charge_acceptance_kw(self) -> float:
        battery, limit_a = self.battery, min(self._limit_a(), self._charger_limit_a)
        most_kw = self.charger.most_kw(self._hours)
        kw = min(most_kw, limit_a * battery.volts / 1000)
        # The limit is a current, so its power depends on the voltage that it brings about.
        return min(most_kw, limit_a * battery.volts_at(kw) / 1000)

    def _limit_a(self) -> float:
        asked = self.commands.charge_limit_a, self._ac_source
        if self.limit_steps is None:
            return asked[0]
        if self._held is None or self._held[0] != asked:
            self._held = asked, self.limit_steps.held_a(asked[0], self._measured_flows(), asked[1])
        return self._held[1]

    def _measured_flows(self) -> PowerBalance:
        """Return the flows by which the daemon would share the limit among the chargers."""
        flow = self._flow
        return PowerBalance(
            pv_kw=max(0.0, self._pv_kw - flow.curtailed_kw),
            wind_kw=self._wind_kw,
            demand_kw=self._demand_kw * self._connected / self.site.inverter.efficiency,
            net_kw=flow.battery_kw,
            kw_per_a=self.battery.volts / 1000,
        )


def battery_notes(site: SimSite) -> list[str]:
    simulation = site.simulation
    given = [key for key in REALISTIC_KEYS if getattr(simulation, key) != getattr(Simulation(), key)]
    if simulation.battery_model != "ideal" or not given:
        return []
    return [f'The ideal battery ignores {", ".join(given)}. Set simulation.battery_model to "kinetic" or "lifepo4".']
