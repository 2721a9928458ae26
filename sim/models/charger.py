"""The chargers' own sequence: bulk, absorption and float. All the chargers of a plant follow one sequence."""

from typing import Literal

from sim.config.site import Simulation
from sim.models.kinetic_battery import KineticBattery

REBULK_H = 1.0  # the voltage must stay low for this long, so that a cloud or a surge begins no new cycle

Stage = Literal["bulk", "absorption", "float"]


class ChargerModel:
    def __init__(self, battery: KineticBattery, simulation: Simulation) -> None:
        chemistry, self._battery = battery.chemistry, battery
        self._absorption_v = battery.cell_v(simulation.absorption_v or 0.0) or chemistry.absorption_v
        self._float_v = min(battery.cell_v(simulation.float_v or 0.0) or chemistry.float_v, self._absorption_v)
        self._longest_h = (simulation.absorption_s or 0.0) / 3600 or chemistry.absorption_h
        self._v_per_c = chemistry.charging_v_per_c if simulation.temperature_compensation else 0.0
        self._tail_a = chemistry.tail_pct_per_h / 100 * battery.capacity_ah
        self.restart()

    def restart(self) -> None:
        self.stage: Stage = "bulk"
        self._absorbed_h = self._low_h = 0.0

    @property
    def target_v(self) -> float:
        """For one cell."""
        cell_v = self._float_v if self.stage == "float" else self._absorption_v
        return cell_v + self._v_per_c * (self._battery.temp_c - 25)

    def most_kw(self, hours: float) -> float:
        """Return the power that brings the battery to the stage's voltage."""
        return min(self._battery.charge_kw_at(self.target_v), self._battery.max_charge_kw(hours))

    def update(self, at_target: bool, hours: float) -> None:
        """Call after the battery's step. `at_target` says that the voltage limited the current in that step."""
        battery = self._battery
        if at_target and self.stage != "float":
            self._absorbed_h += hours
            ended = self._absorbed_h >= self._longest_h - 1e-9 or battery.amps < self._tail_a
            self.stage = "float" if ended else "absorption"
        rebulk_v = self._float_v + self._v_per_c * (battery.temp_c - 25) - battery.chemistry.rebulk_drop_v
        self._low_h = self._low_h + hours if battery.cell_v(battery.volts) < rebulk_v else 0.0
        if self._low_h >= REBULK_H:
            self.restart()
