"""The plant's true state and the injected faults, as the campaign's oracle needs them."""

from collections import defaultdict
from math import inf

from controller.config.site import Grid
from sim.models.generator import GeneratorModel
from sim.models.grid import GridModel
from sim.models.plant import Flow
from sim.run.world import World
from sim.scenario.file import ScenarioEvent
from tests.campaign.optional_features import GRID_METER
from tests.campaign.plants import GENERATOR_BOARD

BOARD_SILENT = f"{GENERATOR_BOARD} silent"
DISABLING_FAULTS = frozenset({"will_not_start", "stopped_at_panel", "not_in_auto", "power_refused", "breaker_tripped"})
STOP_FAULTS = frozenset({"will_not_stop", "slow_to_stop"})
BMS_LIMITS = {
    "bms_charge_limit_a",
    "bms_discharge_limit_a",
    "bms_charge_allowed",
    "bms_discharge_allowed",
    "battery_temp_c",
}
SOC_EVIDENCE = ("battery_soc_pct", "battery_a", "battery_v")
VOLTAGE_MARGIN = 0.02  # of the inverter's voltage: the controller may refuse a grid this close to a voltage limit
UNSTEADY_S = 3600  # a grid that returns within this time may be flickering


class GroundTruth:
    """Records when each named condition was last true."""

    def __init__(self, world: World, generator: GeneratorModel) -> None:
        self._world, self._generator = world, generator
        self.last_s: dict[str, float] = defaultdict(lambda: -inf)
        self.locked = self.lock_lost = self.manual_run = self.was_running = False
        self.grid_unsteady = self._grid_seen = self._loss_unseen = False
        self.bms: dict[str, float] = {}  # the limits that the BMS has set
        self._events: list[ScenarioEvent] = []
        self._device_faults: set[str] = set()
        self._stalls = 0

    def within(self, within_s: float, *names: str) -> bool:
        return any(self.last_s[name] >= self._world.at_s - within_s for name in names)

    def now(self, *names: str) -> bool:
        return self.within(0, *names)

    def update(self, flow: Flow) -> None:
        self._update_commands()
        self._update_devices()
        self._update_generator(flow)
        self.note("inverter failed", "inverter_off" in self._world.plant.inverter.faults)
        self.note("blackout", flow.blackout_kw > 0)
        if (model := self._world.plant.grid) and (grid := self._world.site.grid):
            self._update_grid(model, grid)

    def note(self, name: str, holds: bool = True) -> None:
        if holds:
            self.last_s[name] = self._world.at_s

    def _update_commands(self) -> None:
        world = self._world
        if any(event.fault == "state_lost" for event in world.new_events):
            self._loss_unseen = True
            self.lock_lost, self.locked = self.locked or self.lock_lost, False
        self.note("state lost", self._loss_unseen)  # it takes effect when the daemon is back
        self._loss_unseen &= world.daemon_down
        for event in () if world.daemon_down else world.new_events:
            if event.command in ("lock", "unlock"):
                self.locked, self.lock_lost = event.command == "lock", False
        self.note("locked", self.locked)
        self.note("daemon down", world.daemon_down)

    def _update_devices(self) -> None:
        if (events := self._world.active_events) is not self._events:
            self._events, self._device_faults, self.bms = events, set(), {}
            for event in events:
                self._add_fault(event)
        for name in self._device_faults:
            self.note(name)

    def _add_fault(self, event: ScenarioEvent) -> None:
        """Name each device that gives no data, and each reading that some device does not report truly."""
        devices = self._world.wiring.devices
        false = {*event.readings, *event.frozen, *event.missing}
        if event.readings and event.readings.keys() <= BMS_LIMITS:
            self.bms |= event.readings
            return
        for name in [event.device] if event.device else devices:
            if event.fault in ("silent", "frozen"):
                self._device_faults |= {f"{name} {event.fault}", f"{name} no data"}
            zeros = event.readings.get("battery_v") == 0  # a frame of zeros tells nothing of the battery
            whole = event.fault in ("silent", "frozen")
            for reading in devices[name].readings:
                if whole or reading in false or (zeros and reading.startswith(("battery_", "bms_"))):
                    self._device_faults.add(f"{reading} faulty")
                    if reading in SOC_EVIDENCE and event.fault != "silent":
                        self._device_faults.add("false SOC")

    def _update_generator(self, flow: Flow) -> None:
        world, generator = self._world, self._generator
        self.note("stopped", self.was_running and not generator.running)
        self.note("stalled", generator.stalls > self._stalls)
        self._stalls = generator.stalls
        self.note("on load", flow.generator_kw > 0)
        self.note("stop fault", not STOP_FAULTS.isdisjoint(generator.faults))
        unbidden = self.manual_run or (generator.running and self.now("stop fault"))
        self.note("hidden run", unbidden and not flow.generator_kw)
        self.note(
            "run reported",
            self.was_running and any(view.get("generator_running") for view in world.device_readings.values()),
        )
        self.note("generator failed", generator.tank_l == 0 or not DISABLING_FAULTS.isdisjoint(generator.faults))
        self.manual_run = "started_by_hand" in generator.faults or (self.manual_run and generator.running)

    def _update_grid(self, model: GridModel, grid: Grid) -> None:
        margin_v = VOLTAGE_MARGIN * self._world.site.inverter.ac_v
        self.note("grid unusable", not (model.live and grid.low_v + margin_v <= model.volts <= grid.high_v - margin_v))
        inside = grid.low_v <= model.volts <= grid.high_v
        self.note("grid out of range", model.volts > 0 and not inside)
        # The controller cannot tell a silent voltmeter from a drop of the grid.
        seen = inside and not self.now(f"{GRID_METER} no data")
        self.note("grid dropped", self._grid_seen and not seen)
        if seen and not self._grid_seen:
            self.grid_unsteady = self.within(UNSTEADY_S, "grid dropped")
        self._grid_seen = seen
