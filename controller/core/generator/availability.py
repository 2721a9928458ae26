"""What the loads may expect of the generator."""

from enum import Enum, auto

from controller.config.site import Generator
from controller.core.context import Context
from controller.core.generator.outputs import carries_load, requested_kw
from controller.core.generator.state_machine import start_unreached
from controller.core.generator.states import ON_LOAD, GeneratorState
from controller.core.generator.status import GeneratorStatus
from controller.core.generator.supply import output_kw

UNDERPOWERED_RATIO = 0.9  # of the requested power
NO_FEEDBACK_S = 1800  # with no SOC and no feedback, it is taken to carry the load for this long
NOT_READY = frozenset(
    {GeneratorState.RESTING, GeneratorState.STOPPING, GeneratorState.RUNNING_BY_HAND, GeneratorState.RUNNING_ON}
)


class GeneratorAvailability(Enum):
    ON_LOAD = auto()
    UNDERPOWERED = auto()  # on load, but it gives less than was requested
    READY = auto()  # it is starting, or would start if asked
    DELAYED = auto()  # it rests, or the site has none
    UNAVAILABLE = auto()
    UNAVAILABLE_AND_NEEDED = auto()


def generator_availability(
    previous: GeneratorStatus, generator: GeneratorStatus, context: Context
) -> GeneratorAvailability:
    if (settings := context.site.generator) is None:
        return GeneratorAvailability.DELAYED
    if context.unreached and start_unreached(context) and not generator.feedback.running:
        return _unavailable(generator)
    if _stopped_and_sound(generator):
        return GeneratorAvailability.READY
    if generator.feedback.running is None and _soc_long_lost(context):
        return _unavailable(generator)
    if carries_load(generator, settings, context.now):
        weak = _underpowered(previous, settings, context)
        return GeneratorAvailability.UNDERPOWERED if weak else GeneratorAvailability.ON_LOAD
    return _off_load(generator, settings)


def _stopped_and_sound(generator: GeneratorStatus) -> bool:
    machine = generator.machine
    sound = not (generator.unavailable or machine.failures or machine.last_failure)
    return sound and machine.state is GeneratorState.STOPPED and generator.feedback.running is not None


def _off_load(generator: GeneratorStatus, settings: Generator) -> GeneratorAvailability:
    machine = generator.machine
    if generator.unavailable or machine.failures >= settings.start_attempts:
        return _unavailable(generator)
    if machine.last_failure in ("stalled", "refused") and generator.dispatch.request:
        return GeneratorAvailability.UNAVAILABLE_AND_NEEDED
    if machine.last_failure or machine.state in NOT_READY:
        return GeneratorAvailability.DELAYED
    return GeneratorAvailability.READY


def _soc_long_lost(context: Context) -> bool:
    return context.soc_lost and context.now.lasted(context.soc.known_s, NO_FEEDBACK_S)


def _unavailable(generator: GeneratorStatus) -> GeneratorAvailability:
    needed = generator.dispatch.request is not None
    return GeneratorAvailability.UNAVAILABLE_AND_NEEDED if needed else GeneratorAvailability.UNAVAILABLE


def _underpowered(previous: GeneratorStatus, settings: Generator, context: Context) -> bool:
    """Return whether the battery discharges because the generator gives less than the last tick asked for."""
    if previous.state not in ON_LOAD or (context.flows.net_kw or 0.0) >= 0 or context.now.averaged:
        return False
    kw = output_kw(context)
    return kw is not None and kw < UNDERPOWERED_RATIO * requested_kw(previous, context, settings)
