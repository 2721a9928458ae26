"""The generator stage, in two halves: what it does before dispatch decides, and what it does next."""

from msgspec import field
from msgspec.structs import replace

from controller.core.context import Context
from controller.core.frozen import Frozen
from controller.core.generator.counters import Counters, update_counters
from controller.core.generator.feedback import Feedback, update_feedback
from controller.core.generator.guards import GuardInputs
from controller.core.generator.overrides import Overrides
from controller.core.generator.run_request import DispatchStatus
from controller.core.generator.state_machine import advance
from controller.core.generator.states import CONTACT_CLOSED, GeneratorState, Machine
from controller.core.values import Event


class GeneratorStatus(Frozen, frozen=True, kw_only=True):
    overrides: Overrides = field(default=Overrides(), name="standing")
    dispatch: DispatchStatus = field(default=DispatchStatus(), name="demand")
    feedback: Feedback = Feedback()
    machine: Machine = field(default=Machine(), name="engine")
    counters: Counters = field(default=Counters(), name="logbook")
    start_inhibited: bool = field(default=False, name="barred")

    @property
    def state(self) -> GeneratorState:
        return self.machine.state

    @property
    def unavailable(self) -> bool:
        return self.start_inhibited or self.machine.state is GeneratorState.LOCKED_OUT


def observe_generator(previous: GeneratorStatus, context: Context, events: list[Event]) -> GeneratorStatus:
    """Read the feedback, end an override that has run out, and see whether anything forbids a start."""
    if (settings := context.site.generator) is None:
        return previous
    overrides = previous.overrides
    if overrides.manual and context.now.lasted(overrides.until_s, 0):
        overrides = Overrides(locked=overrides.locked)
        events.append(Event("override_ended", "The generator is back on automatic."))
    state = previous.machine.state
    feedback = update_feedback(previous.feedback, context, settings, state)
    inhibited = _start_inhibited(context, overrides, feedback, state)
    return replace(previous, overrides=overrides, feedback=feedback, start_inhibited=inhibited)


def update_generator(
    generator: GeneratorStatus, dispatch: DispatchStatus, context: Context, events: list[Event]
) -> GeneratorStatus:
    """Run the state machine on the feedback and the run request. Then count hours, starts and fuel."""
    if (settings := context.site.generator) is None:
        return generator
    overrides, feedback = generator.overrides, generator.feedback
    stopped = generator.machine.state is GeneratorState.STOPPED and not (feedback.running or generator.counters.running)
    if stopped and dispatch.request is None:
        return replace(generator, dispatch=dispatch)
    given = GuardInputs(
        machine=generator.machine,
        settings=settings,
        context=context,
        feedback=feedback,
        wanted=dispatch.request is not None,
        start_inhibited=generator.start_inhibited,
        stop_requested=overrides.manual == "stop" and generator.machine.run_began_s <= overrides.since_s,
    )
    machine = advance(given, events)
    running = machine.state in CONTACT_CLOSED if feedback.running is None else feedback.running
    counters = update_counters(generator.counters, context, settings, running)
    return replace(generator, dispatch=dispatch, machine=machine, counters=counters)


def _start_inhibited(context: Context, overrides: Overrides, feedback: Feedback, state: GeneratorState) -> bool:
    site = context.site
    if overrides.locked or context.readings.get("generator_auto") == 0 or not site.can_start:
        return True
    # A starter motor must never meet an engine that might be rotating.
    return feedback.running is None and site.outputs.generator_crank is not None and state not in CONTACT_CLOSED
