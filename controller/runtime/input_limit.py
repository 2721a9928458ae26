"""An inverter's input limit applies to whichever AC input is active, so it is only borrowed for the generator.

An inverter with two inputs keeps a limit for each, and shows the grid's again by itself. One with a changeover switch
has a single limit, which must be given back. What the control holds after the run tells them apart.
"""

import dataclasses
from math import inf, isclose

from msgspec import Struct
from msgspec.structs import replace

from controller.core.values import Now
from controller.runtime.output_writer import Output
from controller.runtime.setpoints import Setpoint
from drivers.family import Profile
from drivers.modbus.driver import ModbusProfile
from drivers.modbus.registers import Limit

RAMP_S = 300  # for this long after the generator connects, a rise is a step of its ramp
LATE_WRITE_S = 5  # after the generator has gone, a write that was on its way may still land


class InputLimit(Struct, frozen=True):
    """It is saved, so a field may be added, but keeps its name on disk."""

    grid_a: float | None = None  # as last seen without the generator
    found_a: float | None = None  # as seen when the generator connected. None while nothing is borrowed
    last_a: float | None = None  # as last seen with the generator
    connected_s: float = 0.0
    seen_s: float = 0.0  # when the generator was last the active input

    def updated(self, output: Output, on_generator: bool | None, now: Now) -> "InputLimit":
        held = output.held
        if on_generator is None or held is None or not 0 < held < inf:  # a GX shows what it does not know as 0
            return replace(self, seen_s=now.s) if on_generator else self
        if on_generator:
            if self.found_a is None:
                return InputLimit(self.grid_a or held, held, held, now.s, now.s)
            return replace(self, last_a=held, seen_s=now.s)
        if self.found_a is not None and (self._owed(output) or not now.lasted(self.seen_s, LATE_WRITE_S)):
            return self
        return InputLimit(grid_a=held)

    def setpoint(self, output: Output, on_generator: bool | None, wanted: Setpoint, now: Now) -> Setpoint | None:
        if on_generator:
            ramping = self.found_a is None or now.s - self.connected_s < RAMP_S
            return replace(wanted, on_generator=True, planned=ramping)
        # One tick later, the limit has been read since the input changed.
        return self._giving_back(output) if on_generator is False and now.lasted(self.seen_s, 2 * now.tick_s) else None

    def at_exit(self, output: Output, on_generator: bool | None, wanted: Setpoint | None) -> Setpoint | None:
        """The grid may return while nobody watches. But the generator must not be left with more than it can give."""
        if not on_generator:
            return None if on_generator is None else self._giving_back(output)
        if wanted and self.found_a is not None and self.found_a <= wanted.value:
            return Setpoint(self.found_a, on_generator=True, as_found=True)
        return wanted and replace(wanted, on_generator=True)

    def _giving_back(self, output: Output) -> Setpoint | None:
        if self.found_a is None or self.grid_a is None or not (self._owed(output) or output.unsure):
            return None
        return Setpoint(self.grid_a, on_generator=False, planned=True, as_found=True)

    def _owed(self, output: Output) -> bool:
        """Return whether the control still holds a value of ours. Any other value is the grid's own."""
        held = output.held or 0.0
        ours = any(value is not None and isclose(held, value) for value in (self.last_a, output.written.value))
        return ours and not isclose(held, self.grid_a or 0.0)


def uncapped(profile: Profile, control: str) -> Profile:
    """Return a profile whose driver can give back a grid's limit that is above the most we would set ourselves."""
    if not (isinstance(profile, ModbusProfile) and isinstance(limit := profile.controls[control], Limit)):
        return profile
    wide = {control: dataclasses.replace(limit, minimum=0.0, maximum=inf)}
    blocks = [
        dataclasses.replace(block, controls={**block.controls, **wide}) if control in block.controls else block
        for block in profile.blocks
    ]
    return dataclasses.replace(profile, blocks=blocks)
