"""The campaign's test oracle. docs/design/campaign.md states its rules.

It sees the plant's true state, the outputs, the site file and the injected faults. Of the controller it sees only
what a person sees: the alarms, and whether the generator is locked out.
"""

from collections import Counter, defaultdict, deque
from collections.abc import Collection
from math import inf

from controller.core.alarms.catalogue import ALARMS
from controller.core.values import Commands
from sim.models.plant import Flow
from sim.run.loop import Row
from sim.run.world import World
from tests.campaign.breaches import BreachLog
from tests.campaign.exemptions import SOC_MARGIN_PCT, TOO_HOT_C, Exemptions
from tests.campaign.ground_truth import BOARD_SILENT, GroundTruth
from tests.campaign.optional_features import GRID_METER
from tests.campaign.plants import GENERATOR_BOARD

CURRENT_MARGIN = 0.05  # of the site's limit, and 1 A more
MAX_CLOSINGS = 8  # of one contactor in an hour
SILENT_S = 600


class Oracle:
    def __init__(self, world: World) -> None:
        site, generator = world.site, world.plant.generator
        if generator is None:
            raise ValueError("the oracle checks only plants that have a generator")
        self._world, self._site, self._generator, self._timers = world, site, generator, generator.settings
        self._truth, self.breaches, self.counts = GroundTruth(world, generator), BreachLog(world), Counter[str]()

        timers, step_s = self._timers, world.step_s
        start_s = timers.start_delay_s + timers.preheat_s + timers.start_timeout_s + timers.warmup_s
        self._quick_s = 2 + 2 * step_s
        self._relief_s = start_s + site.input_accept_s + len(site.sheddable) * site.control.shed_delay_s + 4 * step_s
        self._exempt = Exemptions(world, self._truth, self._quick_s, self._relief_s)

        self._trip_exemption: str | None = None
        self._previous = Commands()
        self._run_began_s = self._cranked_s = -inf
        self._closings_s: dict[str, deque[float]] = defaultdict(lambda: deque([-inf], MAX_CLOSINGS))

    def check(self, row: Row) -> None:
        """Check the step that the world has just finished."""
        commands, flow = self._world.plant.commands, row.flow
        self._truth.update(flow)
        self._check_starter(commands)
        self._check_run(commands)
        self._check_contactors(commands)
        self._check_charge(flow, row.state.alarms.raised)
        self._check_discharge(flow)
        self._check_blackout(flow, row.state.alarms.raised)
        self._check_lockout(row.state.generator.state)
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
            breaches.record("crank while running", self._exempt.running())
        if at_s - truth.last_s["stopped"] < timers.min_rest_s - step_s or at_s - self._cranked_s < timers.retry_rest_s:
            breaches.record("crank in rest", self._exempt.rest(self._cranked_s))
        self._cranked_s = at_s

    def _check_run(self, commands: Commands) -> None:
        truth, timers, at_s = self._truth, self._timers, self._world.at_s
        if truth.locked and commands.generator_run:
            self.breaches.breach("run under lock", self._quick_s, self._exempt.output(GENERATOR_BOARD))
        by_pulses = self._site.outputs.generator_run is None and self._generator.running and not truth.manual_run
        if not (commands.generator_run or by_pulses):
            self._run_began_s = at_s
        elif (over_s := at_s - max(0, self._run_began_s) - timers.max_run_s) > 0:
            low = self._world.plant.battery.soc_pct < self._site.battery.soc_min_pct
            truth.note("battery empty", low or not self._discharge_limit_a())
            truth.note("stop undelivered", truth.now(BOARD_SILENT))
            if over_s > timers.cooldown_s:
                self.breaches.breach("long run", self._relief_s, self._exempt.long_run())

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
            self.breaches.breach("bad grid voltage", self._quick_s, self._exempt.output("relays") or missing)

    def _closed(self, contactor: str) -> None:
        closings_s, at_s = self._closings_s[contactor], self._world.at_s
        if at_s - closings_s[0] < 3600:
            self.breaches.breach("chatter", 0, None)
        closings_s.append(at_s)

    def _check_charge(self, flow: Flow, alarms: Collection[str]) -> None:
        battery, model, bms = self._site.battery, self._world.plant.battery, self._truth.bms
        past_margin_a = flow.battery_kw * 1000 / model.volts - CURRENT_MARGIN * battery.max_charge_a - 1
        if past_margin_a <= 0:
            return
        forbidden = bms.get("bms_charge_allowed") == 0 or bms.get("battery_temp_c", 0) > TOO_HOT_C
        if forbidden or past_margin_a > min(battery.max_charge_a, bms.get("bms_charge_limit_a", inf)):
            self.breaches.breach("charge current", self._quick_s, self._exempt.charge_current(flow, past_margin_a))
        if model.soc_pct > battery.soc_max_pct + SOC_MARGIN_PCT:
            self.breaches.breach("maximum SOC", self._quick_s, self._exempt.maximum_soc(flow, alarms))

    def _check_discharge(self, flow: Flow) -> None:
        battery, model, exempt = self._site.battery, self._world.plant.battery, self._exempt
        amps, breach = -flow.battery_kw * 1000 / model.volts, self.breaches.breach
        if amps > self._discharge_limit_a() + CURRENT_MARGIN * battery.max_discharge_a + 1:
            rule = "discharge current" if self._discharge_limit_a() else "against the BMS"
            breach(rule, self._relief_s, exempt.supply(flow) or exempt.current())
        if amps > 1 and model.soc_pct < battery.soc_min_pct - SOC_MARGIN_PCT:
            breach("minimum SOC", self._relief_s, exempt.supply(flow) or exempt.soc())
        if amps > 1 and model.soc_pct < battery.empty_pct - SOC_MARGIN_PCT:
            breach("below empty", 0, exempt.supply(flow, blackout=True) or exempt.soc())

    def _check_blackout(self, flow: Flow, alarms: Collection[str]) -> None:
        trip, exempt = self._world.plant.inverter.trip, self._exempt
        if flow.blackout_kw < 1e-6:
            self._trip_exemption = None
            return
        self.counts["blackout_s"] += round(self._world.step_s)
        if trip == "battery":
            self.breaches.breach("blackout", 0, exempt.supply(flow, blackout=True))
        else:  # once it has tripped, only the inverter decides when it restarts
            self._trip_exemption = self._trip_exemption or exempt.inverter_trip()
            self.breaches.breach("inverter trip", 0, self._trip_exemption)
        if not any(ALARMS[code].severity == "critical" for code in alarms):
            self.breaches.breach("silent blackout", SILENT_S, exempt.silence())

    def _check_lockout(self, generator_state: str) -> None:
        low = self._world.plant.battery.soc_pct < self._site.battery.soc_min_pct - SOC_MARGIN_PCT
        if low and generator_state == "locked_out" and not self._world.daemon_down:
            self.breaches.breach("locked out", self._relief_s, self._exempt.lockout())

    def _discharge_limit_a(self) -> float:
        bms = self._truth.bms
        limit_a = min(self._site.battery.max_discharge_a, bms.get("bms_discharge_limit_a", inf))
        return limit_a * bms.get("bms_discharge_allowed", 1)


def _cranking(commands: Commands) -> bool:
    return any(pulse.output == "generator_crank" for pulse in commands.pulses)
