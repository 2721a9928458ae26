"""A battery monitor, whose SOC is its own count. With no offset and the true capacity, the count is exact."""

from math import inf

from sim.config.site import Simulation
from sim.models.kinetic_battery import KineticBattery


class MonitorModel:
    def __init__(self, battery: KineticBattery, simulation: Simulation) -> None:
        self._battery = battery
        self.offset_a = simulation.monitor_offset_a
        self.soc_pct = self._true_pct = battery.soc_pct
        self._gain = simulation.true_capacity_pct / (simulation.monitor_capacity_pct or simulation.true_capacity_pct)
        self._reset_every_h = 24 * (simulation.monitor_reset_every_days or inf)
        self._since_reset_h = 0.0

    def reset(self) -> None:
        """Many monitors start at 100 % after they lose power."""
        self.soc_pct, self._since_reset_h = 100.0, 0.0

    def update(self, hours: float) -> None:
        battery = self._battery
        change_pct, offset_pct = battery.soc_pct - self._true_pct, 100 * self.offset_a * hours / battery.capacity_ah
        # Counted as an error, so that an exact monitor gathers no rounding.
        error_pct = self.soc_pct - self._true_pct + (self._gain - 1) * change_pct + self._gain * offset_pct
        if battery.full and battery.amps > 0:
            error_pct = 0.0
        self._true_pct = battery.soc_pct
        self.soc_pct = min(100.0, max(0.0, battery.soc_pct + error_pct))
        self._since_reset_h += hours
        if self._since_reset_h >= self._reset_every_h:
            self.reset()
