"""When a reading proves stuck, what was concluded from it is withdrawn."""

from msgspec.structs import replace

from controller.config.site import Site
from controller.core.battery.soc_estimator import without_verdicts
from controller.core.generator.loading import Loading
from controller.core.generator.state_machine import reset
from controller.core.inputs.cross_check import CrossCheck
from controller.core.inputs.validation import ValidatedReadings
from controller.core.state import State

BATTERY_EVIDENCE = frozenset({"battery_v", "battery_a"})
GENERATOR_EVIDENCE = frozenset({"battery_a", "load_kw", "generator_kw", "generator_connected", "generator_running"})


def withdraw_verdicts(site: Site, previous: State, inputs: ValidatedReadings, check: CrossCheck) -> State:
    """A SOC that was rejected on a stuck voltage is believed again. An unseen generator is not blamed."""
    if not (check.stuck or inputs.frozen):
        return previous
    names = {name for source, name in check.stuck.keys() - previous.cross_check.stuck.keys()}
    if not names.isdisjoint(BATTERY_EVIDENCE):
        previous = replace(previous, soc=without_verdicts(previous.soc))
    for source in set(inputs.frozen).difference(previous.inputs.frozen):
        names.update(inputs.freeze_trackers[source].values)
    if site.generator is None or names.isdisjoint(GENERATOR_EVIDENCE):
        return previous
    generator = previous.generator
    machine = reset(generator.machine, site.generator, generator.counters.last_ran_s)
    loading = Loading() if generator.machine.failures else generator.loading
    return replace(previous, generator=replace(generator, machine=machine, loading=loading))
