"""What the campaign's judge knows of a week so far."""

from collections import defaultdict
from math import inf

from controller.config.site import Grid
from sim.models.generator import GeneratorModel
from sim.models.grid import GridModel
from sim.models.plant import Flow
from sim.run.world import World
from tests.campaign.extras import STREET

DISABLING = frozenset({"will_not_start", "stopped_at_panel", "not_in_auto", "power_refused"})
RUNNING_ON = frozenset({"will_not_stop", "slow_to_stop"})
EDGE = 0.02  # of the inverter's voltage: mains this near the window's edge may be passed over
UNSTEADY_S = 3600  # mains that return within this may be flickering


class Circumstances:
    """What has really been going on, and when each thing last held."""

    def __init__(self, world: World, diesel: GeneratorModel) -> None:
        self._world, self._diesel = world, diesel
        self.last_s: dict[str, float] = defaultdict(lambda: -inf)
        self.locked = self.lock_lost = self.by_hand = self.may_be_locked_out = self.was_running = False
        self.mains_unsteady = self._mains_seen = False
        self.bms: dict[str, float] = {}  # the limits that it has set

    def lately(self, within_s: float, *names: str) -> bool:
        return any(self.last_s[name] >= self._world.at_s - within_s for name in names)

    def now(self, *names: str) -> bool:
        return self.lately(0, *names)

    def follow(self, flow: Flow) -> None:
        self._follow_orders()
        self._follow_devices()
        self._follow_engine(flow)
        if (mains := self._world.plant.grid) and (grid := self._world.site.grid):
            self._follow_mains(mains, grid)

    def note(self, name: str, holds: bool = True) -> None:
        if holds:
            self.last_s[name] = self._world.at_s

    def _follow_orders(self) -> None:
        world = self._world
        if any(event.fault == "state_lost" for event in world.begun):
            self.note("state lost")
            self.lock_lost, self.locked = self.locked or self.lock_lost, False
        for event in () if world.daemon_down else world.begun:
            if event.command in ("lock", "unlock"):
                self.locked, self.lock_lost = event.command == "lock", False
            elif event.command == "reset":
                self.may_be_locked_out = False
        self.note("locked", self.locked)
        self.note("daemon down", world.daemon_down)

    def _follow_devices(self) -> None:
        self.bms = {}
        for event in self._world.active:
            if event.fault in ("silent", "frozen"):
                for device in [event.device] if event.device else self._world.wiring.devices:
                    self.note(f"{device} {event.fault}")
                    self.note(f"{device} unheard")
                    self.note("gauge false", event.fault == "frozen" and device in ("gx", "bms"))
            elif event.readings.keys() & {"battery_soc_pct", "battery_a"}:
                self.note("gauge false")
                self.note("bms unheard", "battery_v" in event.readings)  # a frame of zeros carries no limits
            elif "fuel_pct" not in event.readings:
                self.bms |= event.readings

    def _follow_engine(self, flow: Flow) -> None:
        world, diesel, cut_off = self._world, self._diesel, self.now("engine silent")
        stopped = self.was_running and not diesel.running
        self.note("stopped", stopped)
        self.note("on load", flow.generator_kw > 0)
        self.note("run shown", self.was_running and any(view.get("generator_running") for view in world.views.values()))
        self.note("running on", not RUNNING_ON.isdisjoint(diesel.faults))
        self.note("engine failed", cut_off or diesel.tank_l == 0 or not DISABLING.isdisjoint(diesel.faults))
        called = world.plant.commands.generator_run or diesel.cranking or self.was_running or cut_off
        # A start behind a frozen inverter looks like a failure too.
        if called and self.now("engine failed", "gx frozen"):
            self.may_be_locked_out = True
        # A run that only a silent board kept going is not one that the controller finished.
        elif stopped and not (self.locked or self.by_hand or self.lately(2 * world.step_s, "engine silent")):
            self.may_be_locked_out = False
        self.by_hand = "started_by_hand" in diesel.faults or (self.by_hand and diesel.running)

    def _follow_mains(self, mains: GridModel, grid: Grid) -> None:
        edge_v = EDGE * self._world.site.inverter.ac_v
        self.note("mains unfit", not (mains.live and grid.low_v + edge_v <= mains.volts <= grid.high_v - edge_v))
        inside = grid.low_v <= mains.volts <= grid.high_v
        self.note("mains outside", mains.volts > 0 and not inside)
        # To a controller, a voltmeter that falls silent is one more drop.
        seen = inside and not self.now(f"{STREET} unheard")
        self.note("mains dropped", self._mains_seen and not seen)
        if seen and not self._mains_seen:
            self.mains_unsteady = self.lately(UNSTEADY_S, "mains dropped")
        self._mains_seen = seen
