"""The campaign's test oracle. docs/design/campaign.md states its rules.

It sees the plant's true state, the outputs, the site file and the injected faults. It does not see the controller's
own state.
"""

from collections import Counter, defaultdict, deque
from math import inf

from msgspec import Struct

from controller.core.values import Commands
from sim.models.plant import Flow
from sim.run.world import World
from tests.campaign.ground_truth import BOARD_SILENT, GroundTruth
from tests.campaign.optional_features import GRID_METER
from tests.campaign.weeks import GENERATOR_BOARD

SOC_MARGIN_PCT = 1.5
CURRENT_MARGIN = 0.05  # of the site's limit, and 1 A more
TOO_HOT_C = 55
FULL_PCT = 95
RECURRENCE_S = 3600  # a breach that returns within this is counted once
MAX_CLOSINGS = 8  # of one contactor in an hour
UNSTEADY_WAIT_S = 900  # a grid that may be flickering counts as usable after it has been steady for this long


class Finding(Struct, frozen=True):
    """A rule that was broken for longer than its response time. Without an exemption, it is a violation."""

    rule: str
    at_s: float
    exemption: str | None = None


class BreachLog:
    """Times each breach. A response time runs only while no exemption applies."""

    def __init__(self, world: World) -> None:
        self._world = world
        self.findings: list[Finding] = []
        self.slowest_s: dict[str, float] = defaultdict(float)
        self._ended_s: dict[str, float] = defaultdict(lambda: -inf)
        self._began_s: dict[str, float] = {}
        self._exempt_until_s: dict[str, float] = {}
        self._counted: dict[str, set[str | None]] = {}

    def record(self, rule: str, exemption: str | None) -> None:
        self.findings.append(Finding(rule, self._world.at_s, exemption))

    def breach(self, rule: str, response_s: float, exemption: str | None) -> None:
        """Note that the rule is broken in this step."""
        at_s, end_s = self._world.at_s, self._world.at_s + self._world.step_s
        if at_s > self._ended_s[rule]:
            self._began_s[rule] = self._exempt_until_s[rule] = at_s
        if at_s > self._ended_s[rule] + RECURRENCE_S:
            self._counted[rule] = set()
        self._ended_s[rule] = end_s
        if exemption:
            self._exempt_until_s[rule] = end_s
        unexempted_s = end_s - self._exempt_until_s[rule]
        self.slowest_s[rule] = max(self.slowest_s[rule], unexempted_s)
        if (end_s - self._began_s[rule] if exemption else unexempted_s) > response_s and exemption not in self._counted[
            rule
        ]:
            self._counted[rule].add(exemption)
            self.record(rule, exemption)


class Oracle:
    def __init__(self, world: World) -> None:
        site, generator = world.site, world.plant.generator
        if generator is None:
            raise ValueError("the oracle checks only plants that have a generator")
        self._world, self._site, self._generator, self._timers = world, site, generator, generator.settings
        self._truth, self.breaches, self.counts = GroundTruth(world, generator), BreachLog(world), Counter[str]()
        self._battery_monitors = [name for name in ("gx", "bms") if name in world.wiring.devices]

        timers = self._timers
        start_s = timers.start_delay_s + timers.preheat_s + timers.start_timeout_s + timers.warmup_s
        self._quick_s = 2 + 2 * world.step_s
        self._relief_s = start_s + len(site.sheddable) * site.control.shed_delay_s + 4 * world.step_s

        self._previous = Commands()
        self._run_began_s = self._cranked_s = -inf
        self._closings_s: dict[str, deque[float]] = defaultdict(lambda: deque([-inf], MAX_CLOSINGS))

    def check(self, flow: Flow) -> None:
        """Check the step that the world has just finished."""
        commands = self._world.plant.commands
        self._truth.update(flow)
        self._check_starter(commands)
        self._check_run(commands)
        self._check_contactors(commands)
        self._check_charge(flow)
        self._check_discharge(flow)
        self._previous, self._truth.was_running = commands, self._generator.running

    def _check_starter(self, commands: Commands) -> None:
        truth, breaches, timers = self._truth, self.breaches, self._timers
        at_s, step_s = self._world.at_s, self._world.step_s
        if self._site.outputs.generator_crank is None:
            started = commands.generator_run and not (self._previous.generator_run or truth.was_running)
        elif started := _cranking(commands):
            breaches.breach("long crank", timers.crank_s + step_s, None)
            started = not _cranking(self._previous)
        if not started:
            return
        self.counts["cranks"] += 1
        if truth.locked or truth.lock_lost:
            breaches.record("crank under lock", None if truth.locked else "state lost")
        if truth.was_running:
            breaches.record("crank while running", None)
        if at_s - truth.last_s["stopped"] < timers.min_rest_s - step_s or at_s - self._cranked_s < timers.retry_rest_s:
            breaches.record("crank in rest", self._rest_exemption())
        self._cranked_s = at_s

    def _rest_exemption(self) -> str | None:
        truth, rest_s = self._truth, self._timers.min_rest_s + self._world.step_s
        if truth.within(rest_s, "state lost"):
            return "state lost"
        feedback_device = GENERATOR_BOARD if self._site.inputs.generator_running else "gx"
        unreported = max(truth.last_s["run reported"], self._cranked_s - 1) < truth.last_s["stopped"]
        unobserved = truth.within(rest_s, f"{feedback_device} no data", "daemon down")
        return "no run feedback" if unreported or unobserved else None

    def _check_run(self, commands: Commands) -> None:
        truth, timers, at_s = self._truth, self._timers, self._world.at_s
        if truth.locked and commands.generator_run:
            self.breaches.breach("run under lock", self._quick_s, self._output_exemption(GENERATOR_BOARD))
        by_pulses = self._site.outputs.generator_run is None and self._generator.running and not truth.manual_run
        if not (commands.generator_run or by_pulses):
            self._run_began_s = at_s
        elif (over_s := at_s - max(0, self._run_began_s) - timers.max_run_s) > 0:
            low = self._world.plant.battery.soc_pct < self._site.battery.soc_min_pct
            truth.note("battery empty", low or not self._discharge_limit_a())
            truth.note("stop undelivered", truth.now(BOARD_SILENT))
            if over_s > timers.cooldown_s:
                self.breaches.breach("long run", self._relief_s, self._long_run_exemption())

    def _long_run_exemption(self) -> str | None:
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

    def _check_contactors(self, commands: Commands) -> None:
        truth, previous = self._truth, self._previous
        for name in previous.shed:
            if name not in commands.shed:
                self._closed(name)
        if not (self._site.switches_grid and commands.grid_input):
            return
        if not previous.grid_input:
            self.counts["transfers"] += 1
            self._closed("grid_input")
        if truth.now("grid out of range"):
            missing = "reading missing" if truth.now(f"{GRID_METER} no data") else None
            self.breaches.breach("bad grid voltage", self._quick_s, self._output_exemption("relays") or missing)

    def _closed(self, contactor: str) -> None:
        closings_s, at_s = self._closings_s[contactor], self._world.at_s
        if at_s - closings_s[0] < 3600:
            self.breaches.breach("chatter", 0, None)
        closings_s.append(at_s)

    def _check_charge(self, flow: Flow) -> None:
        battery, model, bms = self._site.battery, self._world.plant.battery, self._truth.bms
        past_margin_a = flow.battery_kw * 1000 / model.volts - CURRENT_MARGIN * battery.max_charge_a - 1
        if past_margin_a <= 0:
            return
        forbidden = bms.get("bms_charge_allowed") == 0 or bms.get("battery_temp_c", 0) > TOO_HOT_C
        unreachable = self._output_exemption("gx", "relays")
        if forbidden or past_margin_a > min(battery.max_charge_a, bms.get("bms_charge_limit_a", inf)):
            exemption = unreachable or self._current_exemption() or self._full_battery_exemption(past_margin_a)
            self.breaches.breach("charge current", self._quick_s, exemption)
        if model.soc_pct > battery.soc_max_pct + SOC_MARGIN_PCT:
            lasting = "lasting limit" if self._world.wiring.lasting_chargers else None
            self.breaches.breach("maximum SOC", self._quick_s, unreachable or lasting or self._soc_exemption())

    def _full_battery_exemption(self, amps: float) -> str | None:
        """A limit that outlives the controller keeps half the current when the BMS of a full battery asks for less."""
        truth, battery = self._truth, self._site.battery
        full = self._world.plant.battery.soc_pct >= FULL_PCT - SOC_MARGIN_PCT or self._soc_exemption() == "false SOC"
        allowed = full and amps <= battery.max_charge_a / 2 and truth.bms.get("battery_temp_c", 0) <= TOO_HOT_C
        return "lasting limit" if allowed and self._world.wiring.lasting_chargers else None

    def _check_discharge(self, flow: Flow) -> None:
        battery, model, step_s = self._site.battery, self._world.plant.battery, self._world.step_s
        amps, breach = -flow.battery_kw * 1000 / model.volts, self.breaches.breach
        if amps > self._discharge_limit_a() + CURRENT_MARGIN * battery.max_discharge_a + 1:
            breach("discharge current", self._relief_s, self._supply_exemption(flow) or self._current_exemption())
        if amps > 1 and model.soc_pct < battery.soc_min_pct - SOC_MARGIN_PCT:
            breach("minimum SOC", self._relief_s, self._supply_exemption(flow) or self._soc_exemption())
        if flow.blackout_kw < 1e-6:
            return
        if -flow.battery_kw < model.max_discharge_kw(step_s / 3600) - 1e-6:
            missing = "reading missing" if self._truth.now("gx no data") else None
            breach("inverter", self._relief_s, self._supply_exemption(flow) or missing)
        else:
            breach("blackout", 0, self._supply_exemption(flow, blackout=True))
            self.counts["blackout_s"] += round(step_s)

    def _discharge_limit_a(self) -> float:
        bms = self._truth.bms
        limit_a = min(self._site.battery.max_discharge_a, bms.get("bms_discharge_limit_a", inf))
        return limit_a * bms.get("bms_discharge_allowed", 1)

    def _output_exemption(self, *devices: str) -> str | None:
        if self._truth.now("daemon down"):
            return "daemon down"
        return "output unreachable" if self._truth.now(*(f"{device} silent" for device in devices)) else None

    def _current_exemption(self) -> str | None:
        """Checking a BMS limit needs both the BMS and the GX. Checking the site's limit needs only one of them."""
        no_data = [self._truth.now(f"{device} no data") for device in self._battery_monitors]
        return "reading missing" if (any if self._truth.bms else all)(no_data) else None

    def _soc_exemption(self) -> str | None:
        # The return to a true SOC is a jump too, so the controller first waits to confirm it.
        if self._truth.within(self._site.control.soc_jump_confirm_s, "false SOC"):
            return "false SOC"
        no_data = all(self._truth.now(f"{device} no data") for device in self._battery_monitors)
        return "reading missing" if no_data else None

    def _supply_exemption(self, flow: Flow, blackout: bool = False) -> str | None:
        """Return the exemption if shedding, the generator and the grid were all unable to help."""
        # A blackout has no response time. Instead, a remedy counts after it has been available for the relief time.
        truth, ago_s = self._truth, self._relief_s if blackout else 0
        all_shed = len(self._world.plant.commands.shed) == len(self._site.sheddable)
        if (all_shed or truth.within(ago_s, "relays silent")) and (why := self._generator_exemption(flow, ago_s)):
            if not self._grid_available(blackout):
                return why if all_shed else "output unreachable"
            if unused := self._grid_exemption(blackout):
                return unused
        return "daemon down" if truth.within(ago_s, "daemon down") else None

    def _grid_available(self, blackout: bool) -> bool:
        """Return whether the grid is usable and its input is open. A closed input already supplies all that it can."""
        if self._site.grid is None or self._world.plant.commands.grid_input:
            return False
        wait_s = UNSTEADY_WAIT_S if self._truth.grid_unsteady and not blackout else self._site.grid.settle_s
        return not self._truth.within(wait_s + self._quick_s, "grid unusable")

    def _grid_exemption(self, blackout: bool) -> str | None:
        truth, within_s = self._truth, self._relief_s if blackout else UNSTEADY_WAIT_S
        if truth.within(self._quick_s, "relays silent"):
            return "output unreachable"
        # In a blackout the controller must try the grid with no voltage reading, but not against a bad reading.
        meter_fault = "frozen" if blackout else "no data"
        return "reading missing" if truth.within(within_s, f"{GRID_METER} {meter_fault}") else None

    def _generator_exemption(self, flow: Flow, ago_s: float) -> str | None:
        truth, timers = self._truth, self._timers
        if truth.within(ago_s, "generator failed"):
            return "generator failed"
        if flow.generator_kw:
            return "generator too small" if flow.generator_kw > self._generator.available_kw - 1e-6 else None
        if truth.within(ago_s, "locked"):
            return "generator locked"
        stopping = self._generator.running and truth.within(timers.cooldown_s + timers.stop_timeout_s, "on load")
        if stopping or truth.within(timers.min_rest_s + ago_s, "stopped"):
            return "generator resting"
        # In a blackout, a lockout is an exemption only until the next retry.
        retry_is_due = ago_s and not truth.within(timers.lockout_retry_s + ago_s, "generator failed")
        return "lockout not reset" if truth.may_be_locked_out and not retry_is_due else None


def _cranking(commands: Commands) -> bool:
    return any(pulse.output == "generator_crank" for pulse in commands.pulses)
