"""Raising, latching and clearing alarms. conditions.py has their causes, and catalogue.py their texts."""

from msgspec import field

from controller.core.alarms.catalogue import ALARMS
from controller.core.debounce import Conditions, set_back_s
from controller.core.frozen import Frozen
from controller.core.values import Event, Now

CLEAR_S, FLICKER_CLEAR_S = 5, 60


class Alarms(Frozen, frozen=True, kw_only=True):
    conditions: Conditions = field(default=Conditions(), name="active")
    acknowledged: frozenset[str] = frozenset()

    @property
    def raised(self) -> dict[str, str]:
        """Each raised alarm's code, with a detail for the engineer."""
        return self.conditions.active


def update_alarms(previous: Alarms, causes: dict[str, str], now: Now, events: list[Event]) -> Alarms:
    """Raise an alarm once its cause has lasted. Clear it once the cause has gone, and it is not latched."""
    if not (causes or previous.conditions.active or previous.conditions.pending_since_s):
        return previous
    causes = _latched(previous) | causes
    conditions = previous.conditions.update(causes, now, _delay_s)
    raised = {code: causes.get(code, detail) for code, detail in conditions.active.items()}
    _log_changes(previous.raised, raised, events)
    return Alarms(
        conditions=Conditions(raised, _interrupted(previous.conditions, causes, now) | conditions.pending_since_s),
        acknowledged=previous.acknowledged.intersection(raised),
    )


def without_unknown_codes(alarms: Alarms) -> Alarms:
    """A state that a later release saved may hold alarms that this one does not have."""
    conditions = Conditions(
        {code: detail for code, detail in alarms.raised.items() if code in ALARMS},
        {code: since_s for code, since_s in alarms.conditions.pending_since_s.items() if code in ALARMS},
    )
    return Alarms(conditions=conditions, acknowledged=alarms.acknowledged)


def _latched(alarms: Alarms) -> dict[str, str]:
    return {
        code: detail
        for code, detail in alarms.raised.items()
        if ALARMS[code].latches and code not in alarms.acknowledged
    }


def _interrupted(conditions: Conditions, causes: dict[str, str], now: Now) -> dict[str, float]:
    """Return the waits that go on although their cause is absent for this sample."""
    waits = {
        code: set_back_s(since_s, now)
        for code, since_s in conditions.pending_since_s.items()
        if ALARMS[code].flickers and code not in causes and code not in conditions.active
    }
    return {code: since_s for code, since_s in waits.items() if since_s is not None}


def _delay_s(code: str, rising: bool) -> float:
    return ALARMS[code].after_s if rising else FLICKER_CLEAR_S if ALARMS[code].flickers else CLEAR_S


def _log_changes(before: dict[str, str], after: dict[str, str], events: list[Event]) -> None:
    for code, detail in after.items():
        if code not in before:
            events.append(Event("alarm", f"{ALARMS[code].problem} {detail}".strip(), code))
    for code in before:
        if code not in after:
            events.append(Event("alarm_cleared", f"Cleared: {ALARMS[code].problem}", code))
