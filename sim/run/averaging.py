"""Averaged steps: what the simulator changes when a step is at least `simulation.averaged_from_s` long.

Such a step shows exact means, which have no noise, and events of a few seconds cannot be seen in it. The daemon never
takes one, whatever its interval. docs/design/models.md lists every effect.
"""

from msgspec.structs import replace

from controller.core.battery.soc_filter import SocFilter
from controller.core.debounce import Debounce
from controller.core.grid.qualification import STEADY_S
from controller.core.inputs.cross_check import CrossCheck
from controller.core.state import State
from controller.core.values import Now


def forget_transients(state: State, now: Now) -> State:
    """Clear what the step remembers only to detect faults that last for seconds."""
    qualification = state.grid.qualification
    steady = replace(
        qualification, flickers=0, flickered_on_return=False, dropped_s=min(qualification.dropped_s, now.s - STEADY_S)
    )
    # A large change within one step is not a jump, and a mean voltage says little of the SOC.
    own = SocFilter(full_progress=state.soc.own.full_progress, cells=state.soc.own.cells)
    soc = state.soc if state.soc.estimated else replace(state.soc, anchor_pct=None, own=own)
    return replace(
        state,
        inputs=replace(state.inputs, freeze_trackers={}),  # two equal means are not a frozen device
        cross_check=CrossCheck(),
        soc=soc,
        generator=replace(state.generator, dispatch=replace(state.generator.dispatch, idle=Debounce())),
        grid=replace(state.grid, qualification=steady, charging=False),  # an outage is not flicker
    )
