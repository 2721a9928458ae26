"""Why the plant is in its mode, in plain words."""

from controller.core.generator.states import IN_USE, GeneratorState
from controller.core.generator.status import GeneratorStatus
from controller.core.modes import Mode
from controller.core.state import State, source

DC_MODES: dict[Mode | None, str] = {
    Mode.PV: "The sun covers the load.",
    Mode.PV_WIND: "Sun and wind together cover the load.",
    Mode.BATTERY: "The battery covers what sun and wind cannot.",
    None: "The power readings are missing. The battery is taken to be carrying the load.",
}
WHY_NOT_RUNNING = {
    GeneratorState.RESTING: "is resting",
    GeneratorState.RETRYING: "did not start, and will be tried again",
    GeneratorState.STOPPING: "is stopping",
    GeneratorState.LOCKED_OUT: "is locked out",
}
WHY_RUNNING = {
    GeneratorState.RUNNING_BY_HAND: "Someone has started the generator by hand.",
    GeneratorState.RUNNING_ON: "The generator was told to stop, but runs on.",
    GeneratorState.COOLING: "The generator is cooling down before it stops.",
}


def reason(state: State) -> str:
    generator = state.generator
    match source(state):
        case "generator":
            return _why_running(generator)
        case "grid":
            why = state.grid.reason
            words = f"The grid is used because {why}." if why else "The grid carries the load."
            return f"{words} {_why_running(generator)}" if generator.state in IN_USE else words
    words = DC_MODES[state.dc_mode.mode]
    if request := generator.dispatch.request:
        return f"{words} The generator is wanted because {request.reason}, but it {_why_not_running(generator)}."
    return words


def _why_running(generator: GeneratorStatus) -> str:
    if generator.state in WHY_RUNNING:
        return WHY_RUNNING[generator.state]
    if request := generator.dispatch.request:
        return f"The generator was started because {request.reason}."
    return "The generator is no longer needed, and stops after its shortest run."


def _why_not_running(generator: GeneratorStatus) -> str:
    if generator.overrides.locked:
        return "is locked for maintenance"
    return WHY_NOT_RUNNING.get(generator.state, "cannot be started")
