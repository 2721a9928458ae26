"""What the planner tells the step. It is made off the tick, in controller/forecast/."""

from math import inf
from typing import Literal

from controller.config.keys import Priority
from controller.core.frozen import Frozen
from controller.core.values import Event, Now

Fallback = Literal["waiting", "learning", "clock", "unseen", "failed"]
FALLBACKS: dict[Fallback, str] = {
    "waiting": "no plan has been made yet",
    "learning": "too few days have been seen to learn from",
    "clock": "the clock cannot be trusted",
    "unseen": "the battery's charge or the power flows are not known",
    "failed": "the planner has failed",
}


class Plan(Frozen, frozen=True):
    """Advice for the next few minutes. Start conditions, people and the generator's own rules all go before it."""

    fallback: Fallback | None = None  # why there is none, so that cycle charging runs
    until_s: float = inf  # a planner that has said nothing new by then has failed
    run: bool = False
    kw: float = 0.0  # the best output if the generator runs, for whatever reason
    reason: str = ""  # for the run, or else the next one; completes "The generator was started because ..."
    # What lies ahead, for people to read.
    start_s: float | None = None  # the next start, if one is more likely than not within a day
    stop_s: float | None = None  # the end of this run, or of the next
    chance: float | None = None  # of a start within a day
    # While fuel is rationed, circuits of these priorities go off when the battery is below this level.
    rationed: tuple[Priority, ...] = ()
    ration_pct: float = 0.0
    reserve_pct: float = 0.0  # the SOC that holds `reserve_hours`


WAITING = Plan("waiting")
FAILED = Plan("failed")


def update_plan(previous: Plan, plan: Plan, now: Now, events: list[Event]) -> Plan:
    """Return the plan that holds, and log when cycle charging takes over or hands back."""
    if now.s > plan.until_s:
        plan = FAILED
    if plan.fallback != previous.fallback:
        words = fallback_words(plan.fallback) if plan.fallback else "The generator follows the forecast."
        events.append(Event("plan", words))
    return plan


def fallback_words(fallback: Fallback) -> str:
    return f"The generator follows cycle charging, because {FALLBACKS[fallback]}."
