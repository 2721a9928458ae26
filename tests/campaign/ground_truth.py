"""The plant's true state and the injected faults, as the campaign's oracle needs them."""

from collections import defaultdict
from math import inf

from controller.config.site import Grid
from sim.models.generator import GeneratorModel
from sim.models.grid import GridModel
from sim.models.plant import Flow
from sim.run.world import World
from tests.campaign.optional_features import GRID_METER
from tests.campaign.weeks import GENERATOR_BOARD

BOARD_SILENT = f"{GENERATOR_BOARD} silent"
DISABLING_FAULTS = frozenset({"will_not_start", "stopped_at_panel", "not_in_auto", "power_refused"})
STOP_FAULTS = frozenset({"will_not_stop", "slow_to_stop"})
VOLTAGE_MARGIN = 0.02  # of the inverter's voltage: the controller may refuse a grid this close to a voltage limit
UNSTEADY_S = 3600  # a grid that returns within this time may be flickering


class GroundTruth:
    """Records when each named condition was last true."""

    def __init__(self, world: World, generator: GeneratorModel) -> None:
        self._world, self._generator = world, generator
        self.last_s: dict[str, float] = defaultdict(lambda: -inf)
        self.locked = self.lock_lost = self.manual_run = self.may_be_locked_out = self.was_running = False
        self.grid_unsteady = self._grid_seen = False
        self.bms: dict[str, float] = {}  # the limits that the BMS has set

    def within(self, within_s: float, *names: str) -> bool:
        return any(self.last_s[name] >= self._world.at_s - within_s for name in names)

    def now(self, *names: str) -> bool:
        return self.within(0, *names)

    def update(self, flow: Flow) -> None:
        self._update_commands()
        self._update_devices()
        self._update_generator(flow)
        if (model := self._world.plant.grid) and (grid := self._world.site.grid):
            self._update_grid(model, grid)

    def note(self, name: str, holds: bool = True) -> None:
        if holds:
            self.last_s[name] = self._world.at_s

    def _update_commands(self) -> None:
        world = self._world
        if any(event.fault == "state_lost" for event in world.new_events):
            self.note("state lost")
            self.lock_lost, self.locked = self.locked or self.lock_lost, False
        for event in () if world.daemon_down else world.new_events:
            if event.command in ("lock", "unlock"):
                self.locked, self.lock_lost = event.command == "lock", False
            elif event.command == "reset":
                self.may_be_locked_out = False
        self.note("locked", self.locked)
        self.note("daemon down", world.daemon_down)

    def _update_devices(self) -> None:
        self.bms = {}
        for event in self._world.active_events:
            if event.fault in ("silent", "frozen"):
                for device in [event.device] if event.device else self._world.wiring.devices:
                    self.note(f"{device} {event.fault}")
                    self.note(f"{device} no data")
                    self.note("false SOC", event.fault == "frozen" and device in ("gx", "bms"))
            elif event.readings.keys() & {"battery_soc_pct", "battery_a"}:
                self.note("false SOC")
                self.note("bms no data", "battery_v" in event.readings)  # a frame of zeros carries no limits
            elif "fuel_pct" not in event.readings:
                self.bms |= event.readings

    def _update_generator(self, flow: Flow) -> None:
        world, generator, board_silent = self._world, self._generator, self.now(BOARD_SILENT)
        stopped = self.was_running and not generator.running
        self.note("stopped", stopped)
        self.note("on load", flow.generator_kw > 0)
        self.note(
            "run reported",
            self.was_running and any(view.get("generator_running") for view in world.device_readings.values()),
        )
        self.note("stop fault", not STOP_FAULTS.isdisjoint(generator.faults))
        self.note(
            "generator failed",
            board_silent or generator.tank_l == 0 or not DISABLING_FAULTS.isdisjoint(generator.faults),
        )
        called = world.plant.commands.generator_run or generator.cranking or self.was_running or board_silent
        # A start behind a frozen inverter also looks like a failed start.
        if called and self.now("generator failed", "gx frozen"):
            self.may_be_locked_out = True
        # A completed run clears a lockout. A run that lasted only because the relay board was silent does not count.
        elif stopped and not (self.locked or self.manual_run or self.within(2 * world.step_s, BOARD_SILENT)):
            self.may_be_locked_out = False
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
