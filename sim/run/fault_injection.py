"""The step, with the faults that a scenario injects into the daemon itself."""

from contextlib import suppress

import msgspec
from msgspec.structs import replace

from controller.config.outputs import OUTPUTS, position_name
from controller.core.battery.soc_estimator import SocEstimate
from controller.core.generator.counters import Counters
from controller.core.generator.status import GeneratorStatus
from controller.core.operator import OperatorCommand, Refused, apply_command
from controller.core.restart import GRID_CONTACT, RUN_CONTACT, Memory, remember, resume, worth_saving
from controller.core.state import State
from controller.core.step import step
from controller.core.values import Commands, Event, Now, Report
from controller.forecast.hourly_history import LearnedHistory
from sim.run.step_with_planner import StepWithPlanner
from sim.run.world import World
from sim.scenario.file import ScenarioEvent

WRONG_BY_H = 12


def command_of(event: ScenarioEvent) -> OperatorCommand | None:
    from_s, until_s = event.span_s
    return event.command and (
        OperatorCommand(event.command, until_s - from_s) if event.lasting else OperatorCommand(event.command)
    )


class DaemonWithFaults:
    """Kills, lost state, a wrong clock, operator commands, and outputs on a silent device."""

    def __init__(self, world: World, learned: LearnedHistory | None = None) -> None:
        self._world = world
        self._saved = Memory()
        self._state_lost = False
        self._planned = StepWithPlanner(world.site, learned) if world.site.has_planner else None

    def step(self, state: State, reports: list[Report], now: Now) -> tuple[State, Commands, list[Event]]:
        world, site = self._world, self._world.site
        faults = {event.fault for event in world.new_events}
        if "state_lost" in faults:  # a real daemon's clock would restart at zero, so its intervals restart now
            self._saved = Memory(
                soc=SocEstimate(last_full_s=now.s), generator=GeneratorStatus(counters=Counters(last_ran_s=now.s))
            )
            self._state_lost = True
            self._planned = self._planned and StepWithPlanner(site)
        if world.daemon_down:
            held = _held_outputs(world.plant.commands, now)
            held = replace(held, lasting_charge_limit_a=held.charge_limit_a)
            return self._restarted(now), replace(held, charge_limit_a=site.battery.max_charge_a), []  # unless it lasts
        if "daemon_killed" in faults or "state_lost" in faults:
            state = self._restarted(now)
            self._planned = self._planned and self._planned.restarted()
        if self._state_lost or state.runtime_alarms:
            state, self._state_lost = (
                replace(state, runtime_alarms={"state_lost": ""} if self._state_lost else {}),
                False,
            )
        if world.has_fault("clock_wrong"):
            now = replace(now, hour=((now.hour or 0) + WRONG_BY_H) % 24 if site.control.trust_clock else None)
        for command in filter(None, map(command_of, world.new_events)):
            with suppress(Refused):
                state, _ = apply_command(site, state, command, now)
        if state.unadopted:
            reports.append(Report("", now.s, self._relay_positions()))
        state, commands, events = (self._planned.step if self._planned else step)(site, state, reports, now)
        if worth_saving(self._saved, memory := remember(state, now)):
            self._saved = msgspec.json.decode(msgspec.json.encode(memory), type=Memory)
        return state, commands, events

    def delivered(self, commands: Commands, now: Now) -> Commands:
        """Return the commands that take effect. The outputs of a silent device keep their last values."""
        world = self._world
        unreachable = [wire for wire in world.wiring.wires if wire.device not in world.device_readings]
        if not unreachable:
            return commands
        held = _held_outputs(world.plant.commands, now)
        outputs, circuits = {wire.output for wire in unreachable}, {wire.circuit for wire in unreachable}
        return replace(
            commands,
            **{wire.kind.command: getattr(held, wire.kind.command) for wire in unreachable if wire.kind.command},
            shed=tuple(name for name in held.shed if name in circuits)
            + tuple(name for name in commands.shed if name not in circuits),
            pulses=tuple(pulse for pulse in held.pulses if pulse.output in outputs)
            + tuple(pulse for pulse in commands.pulses if pulse.output not in outputs),
        )

    def _relay_positions(self) -> dict[str, float]:
        """Return the positions of the relays that can be read."""
        world, held = self._world, self._world.plant.commands
        found = {position_name("shed", load.name): float(load.name in held.shed) for load in world.site.sheddable}
        found |= {
            position_name(name): float(getattr(held, kind.command))
            for name, kind in OUTPUTS.items()
            if kind.form == "switch"
        }
        readable = {
            position_name(wire.output, wire.circuit)
            for wire in world.wiring.wires
            if wire.device in world.device_readings
        }
        return {name: value for name, value in found.items() if name in readable or not world.site.devices}

    def _restarted(self, now: Now) -> State:
        state = resume(self._world.site, self._saved, now.s)
        unread = {RUN_CONTACT, GRID_CONTACT} if self._world.site.grid else {RUN_CONTACT}
        return state if self._world.site.devices else replace(state, unadopted=frozenset(unread))


def _held_outputs(commands: Commands, now: Now) -> Commands:
    """Return the outputs when nothing writes to them: relays hold their positions, and timed pulses end."""
    return replace(commands, pulses=tuple(pulse for pulse in commands.pulses if now.s < pulse.until_s))
