"""The offline run: the daemon's own step, called directly against the plant."""

from collections.abc import Iterator
from contextlib import suppress

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from controller.core.battery.soc_estimator import Charge
from controller.core.generator.counters import Logbook
from controller.core.generator.overrides import Order
from controller.core.generator.status import Genset
from controller.core.operator import Refused, obey
from controller.core.restart import (
    CONTACTS,
    DUMP_CONTACT,
    GRID_CONTACT,
    RUN_CONTACT,
    SHED_CONTACT,
    Memory,
    remember,
    resume,
    worth_saving,
)
from controller.core.state import State
from controller.core.step import step
from controller.core.values import Commands, Event, Now, Report
from controller.forecast.hourly_history import Learned
from sim.config.site import SimSite
from sim.models.plant import UNTOUCHED, Flow
from sim.run.step_with_planner import Planned
from sim.run.world import World
from sim.scenario.file import Happening

LEVERS = {  # the command that each output carries
    "generator_run": "generator_run",
    "generator_input": "generator_input",
    "generator_limit": "generator_kw",
    "charge_limit": "charge_limit_a",
    "dump_load": "dump_load",
    "grid_input": "grid_input",
}
WRONG_BY_H = 12


class Row(Struct, frozen=True, gc=False):
    """One step of a run. PV, wind and load are as available and demanded."""

    now: Now
    pv_kw: float
    wind_kw: float
    load_kw: float
    flow: Flow
    soc_pct: float  # at the end of the step
    running: bool
    state: State
    commands: Commands
    events: list[Event]


def simulate(world: World, start_hour: float = 0.0, mishaps: "Mishaps | None" = None) -> Iterator[Row]:
    site, plant, step_s = world.site, world.plant, world.step_s
    state, unwired = State(), unwired_levers(site)
    mishaps = mishaps or (Mishaps(world) if world.scripted else None)
    decide = Planned(site).step if site.plans else step
    while world.begin():
        now = Now(world.at_s, step_s, (start_hour + world.at_s / 3600.0) % 24.0)
        if mishaps:
            state, commands, events = mishaps.step(state, list(world.reports), now)
            levers = mishaps.delivered(commands, now)
        else:
            state, commands, events = decide(site, state, world.reports, now)
            levers = commands
        flow = plant.advance(replace(levers, **unwired) if unwired else levers)
        running = plant.diesel is not None and plant.diesel.running
        pv_kw, wind_kw, load_kw = world.powers
        yield Row(now, pv_kw, wind_kw, load_kw, flow, plant.battery.soc_pct, running, state, commands, events)


def unwired_levers(site: SimSite) -> dict[str, object]:
    """Return the commands that reach nothing. A site that lists no devices has every lever."""
    unwired = [lever for output, lever in LEVERS.items() if site.devices and not getattr(site.outputs, output)]
    return {lever: getattr(UNTOUCHED, lever) for lever in unwired}


def order_of(event: Happening) -> Order | None:
    from_s, until_s = event.span_s
    return event.command and (Order(event.command, until_s - from_s) if event.lasting else Order(event.command))


class Mishaps:
    """The step, with what a scenario does to the daemon itself: kills, lost state, a wrong clock, orders."""

    def __init__(self, world: World, learned: Learned | None = None) -> None:
        self._world = world
        self._saved = Memory()
        self._lost = False
        self._planned = Planned(world.site, learned) if world.site.plans else None

    def step(self, state: State, reports: list[Report], now: Now) -> tuple[State, Commands, list[Event]]:
        world, site = self._world, self._world.site
        faults = {event.fault for event in world.begun}
        if "state_lost" in faults:  # a daemon's own time would begin again at nought
            self._saved = Memory(charge=Charge(full_s=now.s), genset=Genset(logbook=Logbook(ran_s=now.s)))
            self._lost = True
            self._planned = self._planned and Planned(site)
        if world.daemon_down:
            return self._restarted(now), _left_alone(world.plant.levers, now), []
        if "daemon_killed" in faults or "state_lost" in faults:
            state = self._restarted(now)
            self._planned = self._planned and self._planned.restarted()
        if self._lost or state.troubles:
            state, self._lost = replace(state, troubles={"state_lost": ""} if self._lost else {}), False
        if world.faulty("clock_wrong"):
            now = replace(now, hour=((now.hour or 0) + WRONG_BY_H) % 24 if site.control.trust_clock else None)
        for order in filter(None, map(order_of, world.begun)):
            with suppress(Refused):
                state, _ = obey(site, state, order, now)
        if state.unread:
            reports.append(Report("", now.s, self._contacts()))
        state, commands, events = (self._planned.step if self._planned else step)(site, state, reports, now)
        if worth_saving(self._saved, memory := remember(state, now)):
            self._saved = msgspec.json.decode(msgspec.json.encode(memory), type=Memory)
        return state, commands, events

    def delivered(self, commands: Commands, now: Now) -> Commands:
        """Return where the levers come to stand: those of a silent device stay as they were."""
        world = self._world
        cut = [wire for wire in world.wiring.wires if wire.device not in world.views]
        if not cut:
            return commands
        held = _left_alone(world.plant.levers, now)
        outputs, circuits = {wire.output for wire in cut}, {wire.circuit for wire in cut}
        return replace(
            commands,
            **{lever: getattr(held, lever) for output, lever in LEVERS.items() if output in outputs},
            shed=tuple(name for name in held.shed if name in circuits)
            + tuple(name for name in commands.shed if name not in circuits),
            pulses=tuple(pulse for pulse in held.pulses if pulse.output in outputs)
            + tuple(pulse for pulse in commands.pulses if pulse.output not in outputs),
        )

    def _contacts(self) -> dict[str, float]:
        world, held = self._world, self._world.plant.levers
        found = {SHED_CONTACT + load.name: float(load.name in held.shed) for load in world.site.sheddable}
        found |= {RUN_CONTACT: float(held.generator_run), DUMP_CONTACT: float(held.dump_load)}
        if world.site.grid:
            found[GRID_CONTACT] = float(held.grid_input)
        if not world.site.devices:
            return found
        heard = (wire for wire in world.wiring.wires if wire.output in CONTACTS and wire.device in world.views)
        return {name: found[name] for name in (CONTACTS[wire.output] + wire.circuit for wire in heard)}

    def _restarted(self, now: Now) -> State:
        state = resume(self._world.site, self._saved, now.s)
        unread = {RUN_CONTACT, GRID_CONTACT} if self._world.site.grid else {RUN_CONTACT}
        return state if self._world.site.devices else replace(state, unread=frozenset(unread))


def _left_alone(levers: Commands, now: Now) -> Commands:
    """The relays stay as they were, but for those that the board times."""
    return replace(levers, pulses=tuple(pulse for pulse in levers.pulses if now.s < pulse.until_s))
