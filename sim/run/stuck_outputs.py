"""Commands as a failed output passes them on. An output is named by its key in [outputs], or by its circuit."""

from collections.abc import Sequence
from math import inf

from msgspec.structs import replace

from controller.config.outputs import OUTPUTS
from controller.core.values import Commands, Pulse
from sim.scenario.file import ScenarioEvent


def with_stuck_outputs(commands: Commands, events: Sequence[ScenarioEvent]) -> Commands:
    for event in events:
        if event.output:
            commands = with_output(commands, event.output, event.fault == "stuck_on")
    return commands


def with_output(commands: Commands, output: str, on: bool) -> Commands:
    """Energise or release an output. A limit that is on allows nothing, and one that is off limits nothing."""
    kind = OUTPUTS.get(output)
    if kind and kind.command:
        return replace(commands, **{kind.command: on if kind.form == "switch" else 0.0 if on else inf})
    return with_output_of(Commands(shed=(output,) * on, pulses=(Pulse(output, 0.0, inf),) * on), commands, output)


def with_output_of(other: Commands, commands: Commands, output: str) -> Commands:
    """Return the commands, with one output as it is in the other commands."""
    if (kind := OUTPUTS.get(output)) is None or kind.form == "circuit":
        shed = (*(name for name in commands.shed if name != output), *(name for name in other.shed if name == output))
        return replace(commands, shed=shed)
    if kind.command:
        return replace(commands, **{kind.command: getattr(other, kind.command)})
    kept = (pulse for pulse in commands.pulses if pulse.output != output)
    return replace(commands, pulses=(*kept, *(pulse for pulse in other.pulses if pulse.output == output)))
