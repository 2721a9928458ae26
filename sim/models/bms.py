"""A BMS with a charge switch and a discharge switch. Its current limits are only advice to the chargers."""

from collections.abc import Collection

from controller.config.site import Battery
from sim.models.kinetic_battery import KineticBattery

RATED_FACTOR = 2  # the limits that it reports, over the site's
CHARGE_C = (0.0, 55.0)
TAPER_FROM_PCT = 90.0
TAPER_RATES = (0.2, 0.1)  # of the capacity in Ah, in the first and in the second half of the taper
RECHARGE_PCT = 98.0  # after a full charge, the charge switch closes again here
RECOVERY_PCT = 3.0  # above the cut-off, the discharge switch closes again


class BmsModel:
    """Lead-acid has none, so only an injected fault opens its switches."""

    def __init__(self, battery: KineticBattery, settings: Battery, fitted: bool) -> None:
        self._battery, self._settings, self._fitted = battery, settings, fitted
        self.faults: Collection[str] = ()
        self._full = self._empty = False
        self.update()

    def update(self) -> None:
        battery, soc_pct = self._battery, self._battery.soc_pct
        self._full = soc_pct > RECHARGE_PCT if self._full else soc_pct >= 100
        self._empty = soc_pct < battery.cutoff_pct + (RECOVERY_PCT if self._empty else 0.01)
        protecting = self._full or not CHARGE_C[0] <= battery.temp_c <= CHARGE_C[1]
        battery.charge_blocked = (self._fitted and protecting) or "bms_blocks_charge" in self.faults
        battery.discharge_blocked = (self._fitted and self._empty) or "bms_blocks_discharge" in self.faults

    def readings(self, volts: float) -> dict[str, float]:
        battery = self._battery
        if not (self._fitted or battery.charge_blocked or battery.discharge_blocked):
            return {}
        charge_a = RATED_FACTOR * self._settings.max_charge_a
        if self._fitted and battery.soc_pct >= TAPER_FROM_PCT:
            charge_a = min(charge_a, TAPER_RATES[battery.soc_pct >= (TAPER_FROM_PCT + 100) / 2] * battery.capacity_ah)
        discharge_a = RATED_FACTOR * self._settings.max_discharge_a
        return {
            "cell_min_v": battery.cell_v(volts),
            "cell_max_v": battery.cell_v(volts),
            "bms_charge_limit_a": 0.0 if battery.charge_blocked else charge_a,
            "bms_discharge_limit_a": 0.0 if battery.discharge_blocked else discharge_a,
            "bms_charge_allowed": float(not battery.charge_blocked),
            "bms_discharge_allowed": float(not battery.discharge_blocked),
        }
