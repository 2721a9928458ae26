"""The plant as its own devices see it, with a scenario's faults laid over both."""

from collections.abc import Iterable, Iterator, Sequence
from math import inf
from random import Random

from controller.config.wiring import Wiring
from controller.core.values import Commands, Report
from sim.config.site import SimSite
from sim.inputs.series import Powers
from sim.models.circuits import Circuits, Mix
from sim.models.plant import Flow, Plant
from sim.scenario.file import ScenarioEvent

ALL_SEEING = "plant"  # the one source of a site that lists no devices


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
        self.plant = Plant(site, step_s, Circuits(site, mix), seed)
        self.at_s = -step_s
        self.powers: Powers = (0.0, 0.0, 0.0)
        self.active: list[ScenarioEvent] = []
        self.begun: list[ScenarioEvent] = []  # in this step
        self.daemon_down = False
        self.views: dict[str, dict[str, float]] = {}  # what each device that answers would say
        self.reports: list[Report] = []  # the latest of each device: a silent one's grows old
        self._steps: Iterator[Powers] = iter(steps)
        self._index = -1.0
        self._events = [(*event.span_s, event) for event in events]
        self._next_change_s = 0.0 if events else inf
        self.scripted = bool(events)
        self._noise = Random(0)
        self._delivery_s = site.fuel_every_days * 86400
        self._knows = {name: sorted(device.readings) for name, device in wiring.devices.items()}
        self._on_load_only = {name for name, device in wiring.devices.items() if device.sees_generator_only_on_load}
        groups = [(name, group) for name, choices in site.sources.items() for group in choices]
        # Each of several devices that add up to one reading sees an equal part.
        self._parts = [(each, name, len(group)) for name, group in groups if isinstance(group, tuple) for each in group]

    def begin(self) -> bool:
        """Begin the next step. Return False when the weather has run out."""
        if (powers := next(self._steps, None)) is None:
            return False
        self._index += 1.0
        self.at_s = self._index * self.step_s
        if self.begun or self.at_s >= self._next_change_s:
            self._turn_page()
        if self.at_s >= self._delivery_s:
            self._deliver_fuel()
        pv_kw, wind_kw, load_kw = self.powers = self._overruled(powers) if self.active else powers
        self.plant.expose(pv_kw, wind_kw, load_kw, self.at_s)
        truth = self.plant.sense()
        if self._knows or self.scripted or (self.plant.generator and self.plant.generator.tank_l is not None):
            self._report(truth | self._details(truth))
        else:
            self.reports = [Report(ALL_SEEING, self.at_s, truth)]
        return True

    def finish(self, commands: Commands) -> Flow:
        return self.plant.advance(commands)

    def faulty(self, fault: str, device: str | None = None) -> bool:
        return any(event.fault == fault and event.device in (None, device) for event in self.active)

    def _overruled(self, powers: Powers) -> Powers:
        for event in self.active:
            given = (event.pv_kw, event.wind_kw, event.load_kw)
            pv_kw, wind_kw, load_kw = (old if new is None else new for old, new in zip(powers, given, strict=True))
            powers = pv_kw, wind_kw, load_kw
        return powers

    def _report(self, truth: dict[str, float]) -> None:
        self.views = self._views(truth)
        latest = {report.source: report for report in self.reports}
        latest |= {name: Report(name, self.at_s, view) for name, view in self.views.items()}
        self.reports = [latest[name] for name in self._knows or (ALL_SEEING,) if name in latest]

    def _turn_page(self) -> None:
        at_s, since_s = self.at_s + 1e-9, self.at_s + 1e-9 - self.step_s
        self.begun = [event for from_s, _, event in self._events if since_s < from_s <= at_s]
        # One that is shorter than a step lasts for a step.
        self.active = [
            event for from_s, until_s, event in self._events if from_s <= at_s and (at_s < until_s or since_s < from_s)
        ]
        self.daemon_down = any(event.fault == "daemon_killed" and event.lasting for event in self.active)
        edges = (edge for from_s, until_s, _ in self._events for edge in (from_s, until_s))
        self._next_change_s = min((edge - 1e-9 for edge in edges if edge > at_s), default=inf)
        for part in self.plant.generator, self.plant.grid:
            if part:
                part.faults = {event.fault for event in self.active if event.fault}

    def _deliver_fuel(self) -> None:
        self._delivery_s += self.site.fuel_every_days * 86400
        if self.plant.generator:
            self.plant.generator.tank_l = self.plant.generator.settings.tank_l

    def _details(self, truth: dict[str, float]) -> dict[str, float]:
        """Return the readings that only some devices have."""
        battery, diesel = self.site.battery, self.plant.generator
        cell_v = self.plant.battery.cell_v(truth["battery_v"])
        details = {
            "battery_temp_c": 27.0,
            "fridge_temp_c": 5.0,
            "cell_min_v": cell_v,
            "cell_max_v": cell_v,
            "bms_charge_limit_a": 2 * battery.max_charge_a,
            "bms_discharge_limit_a": 2 * battery.max_discharge_a,
            "bms_charge_allowed": 1.0,
            "bms_discharge_allowed": 1.0,
        }
        if diesel:
            details["generator_connected"] = truth.get("generator_connected", 0.0)
            details["generator_auto"] = float("not_in_auto" not in diesel.faults)
            details["generator_v"] = self.site.inverter.ac_v * diesel.running
            details["generator_hz"] = 50.0 * diesel.running
            if diesel.tank_l is not None and diesel.settings.tank_l:
                details["fuel_pct"] = 100 * diesel.tank_l / diesel.settings.tank_l
        return details

    def _views(self, truth: dict[str, float]) -> dict[str, dict[str, float]]:
        views = {}
        for name in self._knows or (ALL_SEEING,):
            if self.active and self.faulty("silent", name):
                continue
            frozen = self.active and self.faulty("frozen", name) and name in self.views
            views[name] = self.views[name] if frozen else self._view(name, truth)
        return views

    def _view(self, device: str, truth: dict[str, float]) -> dict[str, float]:
        view = truth
        for event in self.active:
            if (event.readings or event.noise) and event.device in (None, device):
                view = view | event.readings
                view |= {
                    name: view[name] + self._noise.uniform(-by, by) for name, by in event.noise.items() if name in view
                }
        if not self._knows:
            return view
        view = {name: view[name] for name in self._knows[device] if name in view}
        if device in self._on_load_only and not view.get("generator_connected"):
            view.pop("generator_running", None)
        for source, name, among in self._parts:
            if source == device and name in view:
                view[name] /= among
        for pin, name in self.wiring.devices[device].inputs.items():
            if name in view:
                view[pin] = view[name]
        return view
