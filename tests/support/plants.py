"""Sites and rigs that the tests share."""

import msgspec

from controller.config.site_file import with_defaults
from controller.config.wiring import Wiring
from controller.core.operator import OperatorCommand, apply_command
from controller.core.reasons import reason
from controller.core.restart import Memory, remember, resume
from controller.core.state import State
from controller.core.step import step
from controller.core.values import Now, Report
from controller.status import describe, qualities
from sim.config.site import SimSite
from sim.run.loop import simulate
from sim.run.world import World

TABLES = {
    "site": {"name": "test"},
    "pv": {"rated_kw": 6},
    "wind": {"rated_kw": 3},
    "battery": {"capacity_kwh": 48, "soc_min_pct": 25, "max_charge_a": 60, "max_discharge_a": 80},
    "inverter": {"rated_kw": 5},
    "generator": {"rated_kw": 5},
    "control": {"soc_jump_confirm_s": 0},  # so that a test can set the SOC at will
}
CIRCUITS = [
    {"name": "fridge", "rated_kw": 0.4},
    {"name": "ward", "rated_kw": 0.3, "priority": "essential"},
    {"name": "fans", "rated_kw": 0.2, "priority": "deferrable"},
    {"name": "television", "rated_kw": 0.1, "priority": "deferrable"},
]


def make_site(**changes):
    """A plant that starts its generator at 30 % and stops it at 80 %. A table given as None is left out."""
    tables = dict(TABLES)
    for name, keys in changes.items():
        tables[name] = tables.get(name, {}) | keys if isinstance(keys, dict) else keys
    site = msgspec.convert({name: keys for name, keys in tables.items() if keys is not None}, SimSite)
    return with_defaults(site)


def run(site, steps, step_s, events=(), start_hour=0):
    """Simulate a site that lists no devices."""
    return simulate(World(site, Wiring(), steps, step_s, events), start_hour)


class Rig:
    """The step, fed by hand: set readings, let time pass, look at what it commands.

    `readings` come from a source called "meter". `others` has those of less trusted sources, by name.
    """

    def __init__(self, site=None, **readings):
        self.site = site or make_site()
        self.readings = {"pv_kw": 0, "wind_kw": 0, "load_kw": 1, "generator_kw": 0, "battery_v": 48}
        self.readings |= {"battery_soc_pct": 60} | readings
        self.state, self.now_s, self.events, self.history = State(), 0, [], []
        self.others, self.reports, self.hour = {}, {}, 12
        self.meter = "alive"  # or "frozen", or "silent"
        self.wait(1)

    def wait(self, seconds, tick_s=1, **readings):
        """Run ticks for this long with these readings changed. None is unknown."""
        self.readings |= readings
        known = {name: value for name, value in self.readings.items() if value is not None}
        for _ in range(round(seconds / tick_s)):
            self.now_s += tick_s
            self.now = Now(self.now_s, tick_s, self.hour)
            flicker = {"flicker": len(self.history) % 2}
            if self.meter != "silent":
                self.reports["meter"] = Report("meter", self.now_s, known | flicker if self.meter == "alive" else known)
            self.reports |= {name: Report(name, self.now_s, each | flicker) for name, each in self.others.items()}
            self.state, self.commands, events = step(self.site, self.state, list(self.reports.values()), self.now)
            self.events += events
            self.history.append(self.commands)
        return self

    def jump(self, seconds):
        """Let time pass with no tick."""
        self.now_s += seconds
        return self

    def command(self, action, remote=False, **details):
        self.state, self.answer = apply_command(
            self.site, self.state, OperatorCommand(action, **details), self.now, remote
        )
        return self

    def restart(self, remembering=True):
        memory = remember(self.state, self.now) if remembering else Memory()
        self.state = resume(self.site, msgspec.json.decode(msgspec.json.encode(memory), type=Memory), self.now_s)
        return self

    @property
    def generator_state(self):
        return self.state.generator.state

    @property
    def reason(self):
        return reason(self.state)

    @property
    def status(self):
        return describe(self.site, self.state, self.now)

    @property
    def soc_pct(self):
        return self.status["readings"]["battery_soc_pct"]

    @property
    def alarms(self):
        return {alarm["code"] for alarm in self.status["alarms"]}

    @property
    def ever_ran(self):
        return any(commands.generator_run for commands in self.history)

    def quality(self, name):
        return qualities(self.site, self.state, list(self.reports.values()), self.now)[name]

    def count(self, code):
        return sum(event.code == code for event in self.events)


def started(site=None, **readings):
    """A rig whose generator has just taken load, at 29 %."""
    return Rig(site, **readings).wait(22, battery_soc_pct=29).wait(22, generator_kw=4)
