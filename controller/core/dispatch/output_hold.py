"""After the AC output was lost, how long does the generator run on? The output may be back only because it runs."""

from controller.core.debounce import Conditions
from controller.core.generator.run_request import OutputHold
from controller.core.values import Now

RELAPSE_S = 1800
GROWTH, LONGEST_S = 4, 16 * 3600.0


def update_output_hold(previous: OutputHold, before: Conditions, conditions: Conditions, now: Now) -> OutputHold:
    """Each time that the output is lost again soon after such a run, the next is longer."""
    if "output" not in conditions.active:
        return previous
    if "output" in before.active:
        return OutputHold(previous.hold_s, now.s)
    relapse = previous.last_s is not None and not now.lasted(previous.last_s, RELAPSE_S)
    return OutputHold(min(LONGEST_S, GROWTH * previous.hold_s), now.s) if relapse else OutputHold(last_s=now.s)
