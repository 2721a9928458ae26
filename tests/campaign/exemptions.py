"""The reasons why no controller could have kept a rule. docs/design/campaign.md explains each."""

from collections.abc import Collection

from sim.models.plant import Flow
from sim.run.world import World
from tests.campaign.ground_truth import BOARD_SILENT, GroundTruth
from tests.campaign.optional_features import GRID_METER

SOC_MARGIN_PCT = 1.5
TOO_HOT_C = 55
FULL_PCT = 95
UNSTEADY_WAIT_S = 900  # a grid that may be flickering counts as usable after it has been steady for this long
FEEDBACK = tuple(f"generator_{name} faulty" for name in ("running", "connected", "kw", "v", "hz"))
FLOWS = tuple(f"{name} faulty" for name in ("battery_a", "battery_v", "load_kw", "pv_kw", "wind_kw"))


class Exemptions:
    def __init__(self, world: World, truth: GroundTruth, quick_s: float, relief_s: float) -> None:
        assert world.plant.generator
        self._world, self._site, self._truth, self._generator = world, world.site, truth, world.plant.generator
        self._timers, self._quick_s, self._relief_s = world.plant.generator.settings, quick_s, relief_s
        limits = [wire for wire in world.wiring.wires if wire.output == "charge_limit"]
        self._chargers = [wire.device for wire in limits]
        self._least_a = sum(world.wiring.devices[w.device].profile.controls[w.control].settle(0) for w in limits)

    def output(self, *devices: str) -> str | None:
        if self._truth.now("daemon down"):
            return "daemon down"
        return "output unreachable" if self._truth.now(*(f"{device} silent" for device in devices)) else None

    def running(self) -> str | None:
        """A generator that runs unasked and gives no power looks just like a stuck running signal, or like none."""
        return "no run feedback" if self._truth.within(self._relief_s, "hidden run") else None

    def rest(self, cranked_s: float) -> str | None:
        truth, rest_s = self._truth, self._timers.min_rest_s + self._world.step_s
        if truth.within(rest_s, "state lost"):
            return "state lost"
        empty = self._world.plant.battery.soc_pct < self._site.battery.empty_pct + SOC_MARGIN_PCT
        if empty or truth.within(self._relief_s, "blackout"):
            return "battery empty"
        if self.soc() == "false SOC":
            return "false SOC"
        unreported = max(truth.last_s["run reported"], cranked_s - 1) < truth.last_s["stopped"]
        return "no run feedback" if unreported or truth.within(rest_s, *FEEDBACK, "daemon down", "hidden run") else None

    def long_run(self) -> str | None:
        truth, timers = self._truth, self._timers
        # After either of these two, the controller restarts its run timer.
        if truth.within(timers.max_run_s + self._relief_s, "state lost"):
            return "state lost"
        if truth.within(timers.max_run_s + self._relief_s, "stop undelivered"):
            return "output unreachable"
        if self._site.outputs.generator_run is None and truth.within(timers.stop_timeout_s, "stop fault"):
            return "generator failed"
        reasons = ("battery empty", "false SOC", "daemon down")
        return next((reason for reason in reasons if truth.within(self._relief_s, reason)), None)

    def current(self) -> str | None:
        faulty = self._truth.now(*FLOWS, *(f"{name} faulty" for name in self._truth.bms))
        return "reading faulty" if faulty else None

    def soc(self) -> str | None:
        # The return to a true SOC is a jump too, so the controller first waits to confirm it.
        if self._truth.within(self._site.control.soc_jump_confirm_s, "false SOC"):
            return "false SOC"
        return "reading faulty" if self._truth.now("battery_soc_pct faulty") else None

    def charge_current(self, flow: Flow, amps: float) -> str | None:
        if not self._chargers or amps <= self._least_a:
            return "charger takes no such limit"
        return self.output(*self._chargers, "relays") or self.current() or self._full_battery(amps) or self._wind(flow)

    def maximum_soc(self, flow: Flow, alarms: Collection[str]) -> str | None:
        if self._least_a:
            return "charger takes no such limit"
        lasting = "lasting limit" if self._world.wiring.lasting_chargers else None
        rejected = "full charge for a rejected SOC" if "soc_suspect" in alarms else None
        return self.output(*self._chargers, "relays") or lasting or self.soc() or self._wind(flow) or rejected

    def _full_battery(self, amps: float) -> str | None:
        """A limit that outlives the controller keeps half the current when the BMS of a full battery asks for less."""
        truth, battery = self._truth, self._site.battery
        full = self._world.plant.battery.soc_pct >= FULL_PCT - SOC_MARGIN_PCT or self.soc() == "false SOC"
        allowed = full and amps <= battery.max_charge_a / 2 and truth.bms.get("battery_temp_c", 0) <= TOO_HOT_C
        return "lasting limit" if allowed and self._world.wiring.lasting_chargers else None

    def _wind(self, flow: Flow) -> str | None:
        """With PV curtailed, the charge is the turbine's. The resistor would take more than that from the battery."""
        _, wind_kw, _ = self._world.powers
        only_wind = wind_kw >= flow.battery_kw and not self._world.plant.commands.dump_load
        return "dump load too large" if only_wind and flow.battery_kw < self._site.dump_kw else None

    def inverter_trip(self) -> str | None:
        truth, world = self._truth, self._world
        if world.plant.inverter.faults & {"inverter_off", "inverter_fan_blocked"}:
            return "inverter failed"
        if len(world.plant.commands.shed) == len(self._site.sheddable):
            return "critical load too large"
        return self.output("relays") or ("reading faulty" if truth.now("load_kw faulty") else None)

    def silence(self) -> str | None:
        if self._truth.now("daemon down"):
            return "daemon down"
        return "reading faulty" if self._truth.now("load_kw faulty") else None

    def lockout(self) -> str | None:
        return self._generator_unfit(0.0) or self._retry_not_due(0.0) or self.soc()

    def supply(self, flow: Flow, blackout: bool = False) -> str | None:
        """Return the exemption if shedding, the generator and the grid were all unable to help."""
        # A blackout has no response time. Instead, a remedy counts after it has been available for the relief time.
        truth, ago_s = self._truth, self._relief_s if blackout else 0
        all_shed = len(self._world.plant.commands.shed) == len(self._site.sheddable)
        if (all_shed or truth.within(ago_s, "relays silent")) and (why := self._no_generator(flow, ago_s)):
            if not self._grid_available(blackout):
                return why if all_shed else "output unreachable"
            if unused := self._grid_unusable(blackout):
                return unused
        return "daemon down" if truth.within(ago_s, "daemon down") else None

    def _grid_available(self, blackout: bool) -> bool:
        """Return whether the grid is usable and its input is open. A closed input already supplies all that it can."""
        if self._site.grid is None or self._world.plant.commands.grid_input:
            return False
        wait_s = UNSTEADY_WAIT_S if self._truth.grid_unsteady and not blackout else self._site.grid.settle_s
        return not self._truth.within(wait_s + self._quick_s, "grid unusable")

    def _grid_unusable(self, blackout: bool) -> str | None:
        truth, within_s = self._truth, self._relief_s if blackout else UNSTEADY_WAIT_S
        if truth.within(self._quick_s, "relays silent"):
            return "output unreachable"
        # In a blackout the controller must try the grid with no voltage reading, but not against a bad reading.
        meter_fault = "frozen" if blackout else "no data"
        return "reading faulty" if truth.within(within_s, f"{GRID_METER} {meter_fault}") else None

    def _generator_unfit(self, ago_s: float) -> str | None:
        truth = self._truth
        if truth.within(ago_s, "generator failed"):
            return "generator failed"
        if truth.within(ago_s, "inverter failed"):
            return "inverter failed"
        if truth.within(ago_s + self._timers.retry_rest_s, BOARD_SILENT):
            return "output unreachable"
        return "generator locked" if truth.within(ago_s, "locked") else None

    def _retry_not_due(self, ago_s: float) -> str | None:
        """Nothing tells the controller of a repair, so it can find out only by its next try."""
        failed = self._truth.within(
            self._timers.lockout_retry_s + ago_s, "generator failed", "inverter failed", "stalled"
        )
        return "retry not due" if failed else None

    def _no_generator(self, flow: Flow, ago_s: float) -> str | None:
        truth, timers = self._truth, self._timers
        if unfit := self._generator_unfit(ago_s):
            return unfit
        if flow.generator_kw:
            at_most = flow.generator_kw > self._generator.available_kw - 1e-6 or self._generator.stalls
            return "generator too small" if at_most else None
        stopping = self._generator.running and truth.within(timers.cooldown_s + timers.stop_timeout_s, "on load")
        if stopping or truth.within(timers.min_rest_s + ago_s, "stopped"):
            return "generator resting"
        return self._retry_not_due(ago_s)
