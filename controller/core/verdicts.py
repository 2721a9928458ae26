"""When a reading proves stuck, what was concluded from it is withdrawn."""

from msgspec.structs import replace

from controller.config.site import Generator, Site
from controller.core.battery.soc_estimator import without_verdicts
from controller.core.generator.loading import Loading
from controller.core.generator.state_machine import reset
from controller.core.generator.status import GeneratorStatus
from controller.core.inputs.cross_check import CrossCheck
from controller.core.inputs.validation import ValidatedReadings
from controller.core.state import State

BATTERY_EVIDENCE = frozenset({"battery_v", "battery_a"})
GENERATOR_EVIDENCE = frozenset({"battery_a", "load_kw", "generator_kw", "generator_connected", "generator_running"})


def withdraw_verdicts(site: Site, previous: State, inputs: ValidatedReadings, check: CrossCheck) -> State:
    """A SOC that was rejected on a stuck voltage is believed again. An unseen generator is not blamed."""
    if previous.soc.rejected and _takes_no_more(previous):
        previous = replace(previous, soc=without_verdicts(previous.soc))
    if not (check.stuck or inputs.frozen):
        return previous
    names = {name for source, name in check.stuck.keys() - previous.cross_check.stuck.keys()}
    if not names.isdisjoint(BATTERY_EVIDENCE):
        previous = replace(previous, soc=without_verdicts(previous.soc))
    for source in set(inputs.frozen).difference(previous.inputs.frozen):
        names.update(inputs.freeze_trackers[source].values)
    if site.generator is None or names.isdisjoint(GENERATOR_EVIDENCE):
        return previous
    return replace(previous, generator=_forgiven(previous.generator, site.generator))


def _takes_no_more(state: State) -> bool:
    """With no voltage to show it, a battery that takes nothing from the generator is the sign of a full one."""
    return state.generator.dispatch.idle.on and not state.soc.own.voltage_responds


def _forgiven(generator: GeneratorStatus, settings: Generator) -> GeneratorStatus:
    """Only once until it next takes load, or a reading that sticks again and again would undo every lockout."""
    if generator.forgiven or not generator.machine.failures:
        return generator
    machine = reset(generator.machine, settings, generator.counters.last_ran_s)
    return replace(generator, machine=machine, loading=Loading(), forgiven=True)
