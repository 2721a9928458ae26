"""The plan in plain words, for every page, terminal and message."""

from controller.core.dispatch.plan import Plan, fallback_words
from controller.core.generator.states import GeneratorState
from controller.core.state import State
from controller.core.values import Now

COARSE_MIN = 30  # times are rounded to this, because the forecast is no more exact


def plan_words(state: State, now: Now) -> str:
    plan = state.plan
    if plan.fallback or now.hour is None:
        ahead = f"{fallback_words(plan.fallback or 'clock')} It starts when the battery runs low."
    else:
        ahead = _ahead(state, now.s, now.hour)
    return " ".join(filter(None, (ahead, _rationing(plan))))


def _ahead(state: State, now_s: float, hour: float) -> str:
    plan, generator = state.plan, state.generator

    def about(at_s: float) -> str:
        minutes = 60 * hour + max(0.0, at_s - now_s) / 60
        days, minute = divmod(COARSE_MIN * round(minutes / COARSE_MIN), 24 * 60)
        day = ("today", "tomorrow", "the day after tomorrow")[min(days, 2)]
        return "about midnight" if (days, minute) == (1, 0) else f"about {minute // 60:02}:{minute % 60:02} {day}"

    # Overrides and faults come before the plan, so the text must not promise a start that they prevent.
    if generator.overrides.locked or generator.state is GeneratorState.LOCKED_OUT:
        return "No start can be planned while the generator is locked."
    if generator.overrides.manual or generator.start_inhibited or generator.state is GeneratorState.RUNNING_BY_HAND:
        return "The plan waits until the controller has charge of the generator."
    if generator.feedback.running:
        if not plan.run:
            return "The generator stops as soon as it is no longer needed."
        return f"The generator is expected to run {f'until {about(plan.stop_s)}' if plan.stop_s else 'for now'}."
    request = generator.dispatch.request
    because = f", because {reason}" if (reason := request.reason if request else plan.reason) else ""
    if request or plan.run or (plan.start_s is not None and plan.start_s <= now_s):
        return f"The generator is expected to start shortly{because}."
    if plan.start_s is None:
        return "No start is expected in the next 24 hours."
    return f"The generator is expected to start at {about(plan.start_s)}{because}."


def _rationing(plan: Plan) -> str:
    if not plan.rationed:
        return ""
    return (
        f"Fuel is rationed until the next delivery, so {' and '.join(plan.rationed)} circuits"
        f" go off while the battery is below {plan.ration_pct:.0f} %."
    )
