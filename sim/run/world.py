"""The simulated site: the plant model, the readings that its devices report, and the faults injected into both."""

from collections.abc import Iterable, Iterator, Sequence
from math import inf
from random import Random

from controller.config.durations import DAY_S
from controller.config.wiring import Wiring
from controller.core.values import Commands, Report
from sim.config.site import SimSite
from sim.inputs.series import Powers
from sim.models.circuits import Circuits, Mix
from sim.models.limit_steps import LimitSteps
from sim.models.plant import Flow, Plant
from sim.models.realistic_plant import RealisticPlant
from sim.scenario.file import ScenarioEvent

DEFAULT_SOURCE = "plant"  # reports every reading, for a site that lists no devices


class World:
    def __init__(
        self,
        site: SimSite,
        wiring: Wiring,
        steps: Iterable[Powers],
        step_s: float,
        events: Sequence[ScenarioEvent] = (),
        mix: Mix | None = None,
        seed: int = 0,  # of the outages
    ) -> None:
        self.site, self.wiring, self.step_s = site, wiring, step_s
        ideal = site.simulation.battery_model == "ideal"
        self.plant = (Plant if ideal else RealisticPlant)(site, step_s, Circuits(site, mix), seed)
        if isinstance(self.plant, RealisticPlant) and wiring.wires and site.outputs.chargers:
            self.plant.limit_steps = LimitSteps(site, wiring)
        self.at_s = -step_s
        self.powers: Powers = (0.0, 0.0, 0.0)
        self.active_events: list[ScenarioEvent] = []
        self.new_events: list[ScenarioEvent] = []  # those that begin in this step
        self.daemon_down = False
        self.device_readings: dict[str, dict[str, float]] = {}  # of each device that is not silent
        self.reports: list[Report] = []  # the latest of each device; a silent device's report goes stale
        self._steps: Iterator[Powers] = iter(steps)
        self._index = -1.0
        self._events = [(*event.span_s, event) for event in events]
        self._next_change_s = 0.0 if events else inf
        self.has_events = bool(events)
        self._noise = Random(0)
        self._delivery_s = site.fuel_every_days * DAY_S
        self._reading_names = {name: sorted(device.readings) for name, device in wiring.devices.items()}
        self._on_load_only = {name for name, device in wiring.devices.items() if device.sees_generator_only_on_load}
        groups = [(name, group) for name, choices in site.sources.items() for group in choices]
        # Each of several devices that add up to one reading reports an equal part.
        self._summed_readings = [
            (each, name, len(group)) for name, group in groups if isinstance(group, tuple) for each in group
        ]

    def begin(self) -> bool:
        """Begin the next step. Return False at the end of the inputs."""
        if (powers := next(self._steps, None)) is None:
            return False
        self._index += 1.0
        self.at_s = self._index * self.step_s
        if self.new_events or self.at_s >= self._next_change_s:
            self._update_events()
        if self.at_s >= self._delivery_s:
            self._deliver_fuel()
        pv_kw, wind_kw, load_kw = self.powers = self._with_power_overrides(powers) if self.active_events else powers
        self.plant.begin_step(pv_kw, wind_kw, load_kw, self.at_s)
        actual = self.plant.sense()
        if self._reading_names or self.has_events or (self.plant.generator and self.plant.generator.tank_l is not None):
            self._update_reports(self._optional_readings(actual) | actual)
        else:
            self.reports = [Report(DEFAULT_SOURCE, self.at_s, actual)]
        return True

    def finish(self, commands: Commands) -> Flow:
        """Complete the step with the values that emulated devices hold, which are already rounded to their steps."""
        if isinstance(self.plant, RealisticPlant):
            self.plant.limit_steps = None
        return self.plant.advance(commands)

    def has_fault(self, fault: str, device: str | None = None) -> bool:
        return any(event.fault == fault and event.device in (None, device) for event in self.active_events)

    def _with_power_overrides(self, powers: Powers) -> Powers:
        for event in self.active_events:
            given = (event.pv_kw, event.wind_kw, event.load_kw)
            pv_kw, wind_kw, load_kw = (old if new is None else new for old, new in zip(powers, given, strict=True))
            powers = pv_kw, wind_kw, load_kw
        return powers

    def _update_reports(self, actual: dict[str, float]) -> None:
        self.device_readings = self._read_devices(actual)
        latest = {report.source: report for report in self.reports}
        latest |= {name: Report(name, self.at_s, readings) for name, readings in self.device_readings.items()}
        self.reports = [latest[name] for name in self._reading_names or (DEFAULT_SOURCE,) if name in latest]

    def _update_events(self) -> None:
        at_s, since_s = self.at_s + 1e-9, self.at_s + 1e-9 - self.step_s
        self.new_events = [event for from_s, _, event in self._events if since_s < from_s <= at_s]
        # An event that is shorter than a step lasts for one step.
        self.active_events = [
            event for from_s, until_s, event in self._events if from_s <= at_s and (at_s < until_s or since_s < from_s)
        ]
        self.daemon_down = any(event.fault == "daemon_killed" and event.lasting for event in self.active_events)
        edges = (edge for from_s, until_s, _ in self._events for edge in (from_s, until_s))
        self._next_change_s = min((edge - 1e-9 for edge in edges if edge > at_s), default=inf)
        for part in self.plant.generator, self.plant.grid:
            if part:
                part.faults = {event.fault for event in self.active_events if event.fault}
        if isinstance(self.plant, RealisticPlant):
            self._update_battery_faults(self.plant)

    def _update_battery_faults(self, plant: RealisticPlant) -> None:
        temps_c = [event.battery_temp_c for event in self.active_events if event.battery_temp_c is not None]
        plant.set_conditions(
            temps_c[-1] if temps_c else self.site.simulation.battery_temp_c,
            {event.fault for event in self.active_events if event.fault},
        )
        if any(event.fault == "monitor_reset" for event in self.new_events):
            plant.monitor.reset()

    def _deliver_fuel(self) -> None:
        self._delivery_s += self.site.fuel_every_days * DAY_S
        if self.plant.generator:
            self.plant.generator.tank_l = self.plant.generator.settings.tank_l

    def _optional_readings(self, actual: dict[str, float]) -> dict[str, float]:
        """Return the readings that only some devices have. The plant's own readings go before these."""
        battery, generator = self.site.battery, self.plant.generator
        cell_v = self.plant.battery.cell_v(actual["battery_v"])
        details = {
            "battery_temp_c": self.site.simulation.battery_temp_c,
            "fridge_temp_c": 5.0,
            "cell_min_v": cell_v,
            "cell_max_v": cell_v,
            "bms_charge_limit_a": 2 * battery.max_charge_a,
            "bms_discharge_limit_a": 2 * battery.max_discharge_a,
            "bms_charge_allowed": 1.0,
            "bms_discharge_allowed": 1.0,
        }
        if generator:
            details["generator_connected"] = actual.get("generator_connected", 0.0)
            details["generator_auto"] = float("not_in_auto" not in generator.faults)
            details["generator_v"] = self.site.inverter.ac_v * generator.running
            details["generator_hz"] = 50.0 * generator.running
            if generator.tank_l is not None and generator.settings.tank_l:
                details["fuel_pct"] = 100 * generator.tank_l / generator.settings.tank_l
        return details

    def _read_devices(self, actual: dict[str, float]) -> dict[str, dict[str, float]]:
        by_device = {}
        for name in self._reading_names or (DEFAULT_SOURCE,):
            if self.active_events and self.has_fault("silent", name):
                continue
            frozen = self.active_events and self.has_fault("frozen", name) and name in self.device_readings
            by_device[name] = self.device_readings[name] if frozen else self._read_device(name, actual)
        return by_device

    def _read_device(self, device: str, actual: dict[str, float]) -> dict[str, float]:
        readings = actual
        for event in self.active_events:
            if (event.readings or event.noise) and event.device in (None, device):
                readings = readings | event.readings
                readings |= {
                    name: readings[name] + self._noise.uniform(-amplitude, amplitude)
                    for name, amplitude in event.noise.items()
                    if name in readings
                }
        if not self._reading_names:
            return readings
        readings = {name: readings[name] for name in self._reading_names[device] if name in readings}
        if device in self._on_load_only and not readings.get("generator_connected"):
            readings.pop("generator_running", None)
        for source, name, device_count in self._summed_readings:
            if source == device and name in readings:
                readings[name] /= device_count
        for pin, name in self.wiring.devices[device].inputs.items():
            if name in readings:
                readings[pin] = readings[name]
        return readings
