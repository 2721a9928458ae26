"""Two controls that are not ours alone: an inverter's input limit, and a start command that its screen also sets."""

from collections.abc import Mapping, Sequence
from math import isnan

from controller.core.generator.states import CONTACT_CLOSED, TOLD_TO_STOP, GeneratorState
from controller.core.values import Now
from controller.runtime.device_poller import DevicePoller
from controller.runtime.input_limit import InputLimit
from controller.runtime.setpoints import Key, Setpoint, Setpoints
from controller.runtime.state_file import Saved


class SharedControls:
    """Narrows the setpoints to those that are ours to write. Only the tick uses it."""

    def __init__(self, pollers: Sequence[DevicePoller], saved: Saved, state_lost: bool, fresh_s: float) -> None:
        shared = {each.wire.output: (poller, each) for poller in pollers for each in poller.outputs if each.wire.shared}
        self._limit, self._run = shared.get("generator_limit"), shared.get("generator_run")
        self._fresh_s, self._wanted_before = fresh_s, False
        self.input_limit = saved.input_limit if self._limit else InputLimit()
        self.own_run = bool(saved.own_run)  # the start command's 1 is ours
        if saved.own_run is None:  # with no record, a run that may be ours must not go on for ever
            self.own_run = state_lost or saved.memory.generator.state in CONTACT_CLOSED | TOLD_TO_STOP

    @property
    def decisions(self) -> tuple[object, ...]:
        """What must be saved before a control is written."""
        return self.own_run, self.input_limit.found_a

    def to_adopt(self, held: Mapping[Key, float], generator: GeneratorState) -> Mapping[Key, float]:
        """Hide a manual start from the step, which would adopt the run and then stop it."""
        if self._run and not self.own_run and generator not in CONTACT_CLOSED and self._run[1].wire.key in held:
            return {**held, self._run[1].wire.key: 0.0}
        return held

    def narrowed(self, wanted: Setpoints, now: Now, monotonic_s: float, at_exit: bool = False) -> Setpoints:
        result: dict[Key, Setpoint | None] = dict(wanted)
        if self._run and (key := self._run[1].wire.key) in wanted:
            result[key] = self._start_command(self._run[1].held, wanted[key])
        if self._limit:
            poller, output = self._limit
            key, on_generator = output.wire.key, poller.on_generator(monotonic_s - self._fresh_s)
            self.input_limit = limit = self.input_limit.updated(output, on_generator, now)
            if at_exit:
                result[key] = limit.at_exit(output, on_generator, wanted.get(key))
            elif key in wanted:
                result[key] = limit.setpoint(output, on_generator, wanted[key], now)
        return {key: setpoint for key, setpoint in result.items() if setpoint}

    def _start_command(self, held: float | None, wanted: Setpoint) -> Setpoint | None:
        if wanted.value:
            self.own_run |= held != 1
        elif held == 0 and not self._wanted_before:  # or our 1 could still be on its way
            self.own_run = False
        self._wanted_before = bool(wanted.value)
        meaningless = held is not None and isnan(held)
        return wanted if self.own_run or meaningless else None
