"""While the battery may take no charge, the generator can only carry the load. It is not run while the sun can."""

from controller.core.context import Context
from controller.core.dispatch.routine_runs import daytime
from controller.core.generator.status import GeneratorStatus

RETRY_S = 3600
MARGIN_PCT = 5.0  # above empty: each try costs the battery a little that it cannot get back


def try_without_generator(generator: GeneratorStatus, context: Context) -> tuple[bool, float | None]:
    """Return whether a low battery is no reason to run now, and when the battery last had to carry the load.

    A running generator hides the sun, because the chargers curtail it. So by day it is stopped once an hour, to see.
    """
    if not context.limits.charge_blocked:
        return False, None
    drained_s = generator.dispatch.drained_s
    if not generator.feedback.supplying:
        unknown = context.flows.net_kw is None
        return (False, context.now.s) if context.flows.draining or unknown else (True, drained_s)
    can_spare = (context.soc.pct or 0.0) > context.site.battery.empty_pct + MARGIN_PCT
    due = drained_s is None or context.now.lasted(drained_s, RETRY_S)
    return can_spare and due and daytime(context), drained_s
