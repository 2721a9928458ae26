"""The campaign's judge. docs/reference/scenarios.md states its rules.

It sees the plant's true state, where the levers stand, the site file and the list of mishaps. It sees nothing
of what the controller believes.
"""

from collections import Counter, defaultdict, deque
from math import inf

from msgspec import Struct

from controller.core.values import Commands
from sim.models.plant import Flow
from sim.run.world import World
from tests.campaign.circumstances import Circumstances
from tests.campaign.extras import STREET

SOC_MARGIN_PCT = 1.5
CURRENT_MARGIN = 0.05  # of the site's limit, and 1 A more
TOO_HOT_C = 55
RELAPSE_S = 3600  # a breach that returns within this is counted once
MOST_CLOSINGS = 8  # of one contactor in an hour
UNSTEADY_WAIT_S = 900  # mains that may be flickering count once they have lasted this long


class Finding(Struct, frozen=True):
    """A rule that was broken past its response time. Without an excuse it is a violation."""

    rule: str
    at_s: float
    excuse: str | None = None


class Ledger:
    """Times each breach. A response time runs only while there is no excuse."""

    def __init__(self, world: World) -> None:
        self._world = world
        self.findings: list[Finding] = []
        self.slowest_s: dict[str, float] = defaultdict(float)
        self._ended_s: dict[str, float] = defaultdict(lambda: -inf)
        self._began_s: dict[str, float] = {}
        self._excused_s: dict[str, float] = {}  # until when
        self._counted: dict[str, set[str | None]] = {}

    def find(self, rule: str, excuse: str | None) -> None:
        self.findings.append(Finding(rule, self._world.at_s, excuse))

    def breach(self, rule: str, response_s: float, excuse: str | None) -> None:
        """Note that the rule is broken in this step."""
        at_s, end_s = self._world.at_s, self._world.at_s + self._world.step_s
        if at_s > self._ended_s[rule]:
            self._began_s[rule] = self._excused_s[rule] = at_s
        if at_s > self._ended_s[rule] + RELAPSE_S:
            self._counted[rule] = set()
        self._ended_s[rule] = end_s
        if excuse:
            self._excused_s[rule] = end_s
        unexcused_s = end_s - self._excused_s[rule]
        self.slowest_s[rule] = max(self.slowest_s[rule], unexcused_s)
        if (end_s - self._began_s[rule] if excuse else unexcused_s) > response_s and excuse not in self._counted[rule]:
            self._counted[rule].add(excuse)
            self.find(rule, excuse)


class Oracle:
    def __init__(self, world: World) -> None:
        site, diesel = world.site, world.plant.generator
        if diesel is None:
            raise ValueError("the oracle judges plants that have a generator")
        self._world, self._site, self._diesel, self._timers = world, site, diesel, diesel.settings
        self._facts, self.ledger, self.tally = Circumstances(world, diesel), Ledger(world), Counter[str]()
        self._gauges = [name for name in ("gx", "bms") if name in world.wiring.devices]

        timers = self._timers
        start_s = timers.start_delay_s + timers.preheat_s + timers.start_timeout_s + timers.warmup_s
        self._quick_s = 2 + 2 * world.step_s
        self._relief_s = start_s + len(site.sheddable) * site.control.shed_delay_s + 4 * world.step_s

        self._before = Commands()
        self._run_began_s = self._cranked_s = -inf
        self._closings_s: dict[str, deque[float]] = defaultdict(lambda: deque([-inf], MOST_CLOSINGS))

    def watch(self, flow: Flow) -> None:
        """Take in the step that the world has just finished."""
        commands = self._world.plant.commands
        self._facts.follow(flow)
        self._watch_starter(commands)
        self._watch_run(commands)
        self._watch_contactors(commands)
        self._watch_charge(flow)
        self._watch_discharge(flow)
        self._before, self._facts.was_running = commands, self._diesel.running

    def _watch_starter(self, commands: Commands) -> None:
        facts, ledger, timers = self._facts, self.ledger, self._timers
        at_s, step_s = self._world.at_s, self._world.step_s
        if self._site.outputs.generator_crank is None:
            begun = commands.generator_run and not (self._before.generator_run or facts.was_running)
        elif begun := _cranking(commands):
            ledger.breach("long crank", timers.crank_s + step_s, None)
            begun = not _cranking(self._before)
        if not begun:
            return
        self.tally["cranks"] += 1
        if facts.locked or facts.lock_lost:
            ledger.find("crank under lock", None if facts.locked else "state lost")
        if facts.was_running:
            ledger.find("crank while running", None)
        if at_s - facts.last_s["stopped"] < timers.min_rest_s - step_s or at_s - self._cranked_s < timers.retry_rest_s:
            ledger.find("crank in rest", self._why_rest_was_missed())
        self._cranked_s = at_s

    def _why_rest_was_missed(self) -> str | None:
        facts, rest_s = self._facts, self._timers.min_rest_s + self._world.step_s
        if facts.lately(rest_s, "state lost"):
            return "state lost"
        witness = "engine" if self._site.inputs.generator_running else "gx"
        unshown = max(facts.last_s["run shown"], self._cranked_s - 1) < facts.last_s["stopped"]
        return "run unseen" if unshown or facts.lately(rest_s, f"{witness} unheard", "daemon down") else None

    def _watch_run(self, commands: Commands) -> None:
        facts, timers, at_s = self._facts, self._timers, self._world.at_s
        if facts.locked and commands.generator_run:
            self.ledger.breach("run under lock", self._quick_s, self._out_of_reach("engine"))
        by_pulses = self._site.outputs.generator_run is None and self._diesel.running and not facts.by_hand
        if not (commands.generator_run or by_pulses):
            self._run_began_s = at_s
        elif (over_s := at_s - max(0, self._run_began_s) - timers.max_run_s) > 0:
            low = self._world.plant.battery.soc_pct < self._site.battery.soc_min_pct
            facts.note("battery spent", low or not self._discharge_limit_a())
            facts.note("stop undelivered", facts.now("engine silent"))
            if over_s > timers.cooldown_s:
                self.ledger.breach("long run", self._relief_s, self._why_it_runs_on())

    def _why_it_runs_on(self) -> str | None:
        facts, timers = self._facts, self._timers
        # After either of these two, the controller times the run afresh.
        if facts.lately(timers.max_run_s + self._relief_s, "state lost"):
            return "state lost"
        if facts.lately(timers.max_run_s + self._relief_s, "stop undelivered"):
            return "lever out of reach"
        if self._site.outputs.generator_run is None and facts.lately(timers.stop_timeout_s, "running on"):
            return "engine failed"
        reasons = ("battery spent", "gauge false", "daemon down")
        return next((reason for reason in reasons if facts.lately(self._relief_s, reason)), None)

    def _watch_contactors(self, commands: Commands) -> None:
        facts, before = self._facts, self._before
        for name in before.shed:
            if name not in commands.shed:
                self._closed(name)
        if not (self._site.switches_grid and commands.grid_input):
            return
        if not before.grid_input:
            self.tally["transfers"] += 1
            self._closed("grid_input")
        if facts.now("mains outside"):
            unseen = "meter unheard" if facts.now(f"{STREET} unheard") else None
            self.ledger.breach("bad mains", self._quick_s, self._out_of_reach("relays") or unseen)

    def _closed(self, contactor: str) -> None:
        closings_s, at_s = self._closings_s[contactor], self._world.at_s
        if at_s - closings_s[0] < 3600:
            self.ledger.breach("chatter", 0, None)
        closings_s.append(at_s)

    def _watch_charge(self, flow: Flow) -> None:
        battery, bank, bms = self._site.battery, self._world.plant.battery, self._facts.bms
        past_margin_a = flow.battery_kw * 1000 / bank.volts - CURRENT_MARGIN * battery.max_charge_a - 1
        if past_margin_a <= 0:
            return
        forbidden = bms.get("bms_charge_allowed") == 0 or bms.get("battery_temp_c", 0) > TOO_HOT_C
        if forbidden or past_margin_a > min(battery.max_charge_a, bms.get("bms_charge_limit_a", inf)):
            self.ledger.breach("charge current", self._quick_s, self._out_of_reach("gx", "relays") or self._unmetered())
        if bank.soc_pct > battery.soc_max_pct + SOC_MARGIN_PCT:
            self.ledger.breach("ceiling", self._quick_s, self._out_of_reach("gx", "relays") or self._ungauged())

    def _watch_discharge(self, flow: Flow) -> None:
        battery, bank, step_s = self._site.battery, self._world.plant.battery, self._world.step_s
        amps, breach = -flow.battery_kw * 1000 / bank.volts, self.ledger.breach
        if amps > self._discharge_limit_a() + CURRENT_MARGIN * battery.max_discharge_a + 1:
            breach("discharge current", self._relief_s, self._helpless(flow) or self._unmetered())
        if amps > 1 and bank.soc_pct < battery.soc_min_pct - SOC_MARGIN_PCT:
            breach("floor", self._relief_s, self._helpless(flow) or self._ungauged())
        if flow.dark_kw < 1e-6:
            return
        if -flow.battery_kw < bank.can_give_kw(step_s / 3600) - 1e-6:
            unseen = "meter unheard" if self._facts.now("gx unheard") else None
            breach("inverter", self._relief_s, self._helpless(flow) or unseen)
        else:
            breach("blackout", 0, self._helpless(flow, dark=True))
            self.tally["dark_s"] += round(step_s)

    def _discharge_limit_a(self) -> float:
        bms = self._facts.bms
        limit_a = min(self._site.battery.max_discharge_a, bms.get("bms_discharge_limit_a", inf))
        return limit_a * bms.get("bms_discharge_allowed", 1)

    def _out_of_reach(self, *devices: str) -> str | None:
        if self._facts.now("daemon down"):
            return "daemon down"
        return "lever out of reach" if self._facts.now(*(f"{device} silent" for device in devices)) else None

    def _unmetered(self) -> str | None:
        """A limit of the BMS's own is hidden by either device. The site's is hidden only by both."""
        unheard = [self._facts.now(f"{device} unheard") for device in self._gauges]
        return "meter unheard" if (any if self._facts.bms else all)(unheard) else None

    def _ungauged(self) -> str | None:
        if self._facts.lately(self._site.control.soc_jump_confirm_s, "gauge false"):  # its return is a jump too
            return "gauge false"
        return "meter unheard" if all(self._facts.now(f"{device} unheard") for device in self._gauges) else None

    def _helpless(self, flow: Flow, dark: bool = False) -> str | None:
        """Return why neither shedding, the engine nor the mains could help, if so."""
        # A blackout has no response time of its own, so a remedy counts once it has been there for as long as it takes.
        facts, ago_s = self._facts, self._relief_s if dark else 0
        all_shed = len(self._world.plant.commands.shed) == len(self._site.sheddable)
        if (all_shed or facts.lately(ago_s, "relays silent")) and (why := self._why_no_diesel(flow, ago_s)):
            if not self._mains_to_be_had(dark):
                return why if all_shed else "lever out of reach"
            if unused := self._why_no_mains(dark):
                return unused
        return "daemon down" if facts.lately(ago_s, "daemon down") else None

    def _mains_to_be_had(self, dark: bool) -> bool:
        """Return whether good mains stand at an open input. Behind a closed one, they give all that they can."""
        if self._site.grid is None or self._world.plant.commands.grid_input:
            return False
        wait_s = UNSTEADY_WAIT_S if self._facts.mains_unsteady and not dark else self._site.grid.settle_s
        return not self._facts.lately(wait_s + self._quick_s, "mains unfit")

    def _why_no_mains(self, dark: bool) -> str | None:
        facts, within_s = self._facts, self._relief_s if dark else UNSTEADY_WAIT_S
        if facts.lately(self._quick_s, "relays silent"):
            return "lever out of reach"
        # In the dark they must be tried unseen, but not against the voltmeter's word.
        return "meter unheard" if facts.lately(within_s, f"{STREET} {'frozen' if dark else 'unheard'}") else None

    def _why_no_diesel(self, flow: Flow, ago_s: float) -> str | None:
        facts, timers = self._facts, self._timers
        if facts.lately(ago_s, "engine failed"):
            return "engine failed"
        if flow.generator_kw:
            return "engine too small" if flow.generator_kw > self._diesel.most_kw - 1e-6 else None
        if facts.lately(ago_s, "locked"):
            return "engine locked"
        stopping = self._diesel.running and facts.lately(timers.cooldown_s + timers.stop_timeout_s, "on load")
        if stopping or facts.lately(timers.min_rest_s + ago_s, "stopped"):
            return "engine resting"
        # In the dark, a lockout holds only until its next retry.
        retry_is_due = ago_s and not facts.lately(timers.lockout_retry_s + ago_s, "engine failed")
        return "lockout not reset" if facts.may_be_locked_out and not retry_is_due else None


def _cranking(commands: Commands) -> bool:
    return any(pulse.output == "generator_crank" for pulse in commands.pulses)
