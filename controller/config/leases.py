"""Which outputs can be leased: held by renewing the relay board's own timed pulse."""

from collections.abc import Iterable

from controller.config.outputs import Output, OutputKind
from drivers.catalogue import Profile

RENEWALS = 4  # in each lease
TIMEOUTS = 5  # in the shortest lease. A silent device holds a line for two, and a renewal must still be in time


def lease_problem(
    output: Output, kind: OutputKind, control: str, board: Profile, line: Iterable[Profile], interval_s: float
) -> str | None:
    """Return why the output cannot have its lease. `line` has the profiles of all devices on the board's bus."""
    if (lease_s := output.lease_s) is None:
        return None
    if kind.form == "limit":
        return "only a relay can be leased. Remove lease_s."
    if not kind.leasable:
        return "this input would be cut off when the controller dies, and the clinic needs it then. Remove lease_s."
    if not (control.startswith("relay_") and board.longest_pulse_s) or board.controls[control].stored:
        return (
            f'"{output.device}" cannot time this output by itself.'
            " Remove lease_s, or use a board that can, such as waveshare-relay."
        )
    if lease_s > board.longest_pulse_s:
        return f'"{output.device}" cannot time so long a lease. Make it at most {board.longest_pulse_s:g}.'
    least_s = max(RENEWALS * max(interval_s, board.pulse_step_s), TIMEOUTS * max(each.timeout_s for each in line))
    if lease_s < least_s:
        return f"the relay could drop between two renewals. Make it at least {least_s:g}."
    if output.on_exit == "on":
        return 'a leased relay cannot stay on after the daemon exits. Remove on_exit = "on", or lease_s.'
    return None
