"""Raising, latching and clearing alarms. symptoms.py has their causes, and advice.py their words."""

from msgspec import Struct

from controller.core.alarms.catalogue import ADVICE
from controller.core.debounce import Conditions
from controller.core.values import Event, Now

Seen = dict[str, str]  # each true condition's code, with a detail for the engineer

CLEAR_S = 5


class Alarms(Struct, frozen=True, gc=False):
    active: Conditions = Conditions()
    acknowledged: frozenset[str] = frozenset()


def follow_alarms(was: Alarms, seen: Seen, now: Now, events: list[Event]) -> Alarms:
    before = was.active
    if seen == before.held and not before.turning_s:
        return was
    for code, detail in before.held.items():
        if ADVICE[code].latches and code not in was.acknowledged:
            seen.setdefault(code, detail)
    active = before.follow(seen, now, lambda code, coming: ADVICE[code].after_s if coming else CLEAR_S)
    if any(seen.get(code, detail) != detail for code, detail in active.held.items()):
        active = Conditions({code: seen.get(code, detail) for code, detail in active.held.items()}, active.turning_s)
    if active is before:
        return was
    for code, detail in active.held.items():
        if code not in before.held:
            events.append(Event("alarm", f"{ADVICE[code].problem} {detail}".strip(), code))
    events += [
        Event("alarm_cleared", f"Cleared: {ADVICE[code].problem}", code)
        for code in before.held
        if code not in active.held
    ]
    return Alarms(active, was.acknowledged.intersection(active.held))
