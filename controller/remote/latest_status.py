"""A clinic's present state, from messages that come in any order and by any clock."""

from msgspec import Struct
from msgspec.structs import replace

from controller.core.alarms.catalogue import ALARMS, SEVERITIES
from controller.remote.fleet import Clinic
from controller.remote.message_validation import Letter
from controller.remote.sequence_ranges import Place
from controller.telemetry.mqtt.messages import Alarm, Status, Telemetry

MISSED_REPORTS = 3
SLACK_S = 10


class Present(Struct, frozen=True):
    """Stored as JSON, so a field may be added but never renamed."""

    clinic: Clinic
    offline: bool = False  # its will has come, or it has said goodbye
    interval_s: float = 60
    status: Status | None = None  # the last that it sent while online
    # Of the message that `clinic` shows:
    epoch: str | None = None  # None for a status
    believed_s: float | None = None
    received_s: float = 0


def stranger(name: str) -> Present:
    return Present(Clinic(name=name, heard_s=None, silent=False))


def seen_at(present: Present, now_s: float) -> Clinic:
    """Return the clinic, silent or not. A last word far in the future means that our own clock was set back."""
    heard_s, patience_s = present.clinic.heard_s, MISSED_REPORTS * present.interval_s + SLACK_S
    return replace(present.clinic, silent=present.offline or heard_s is None or abs(now_s - heard_s) > patience_s)


def after_status(present: Present, letter: Letter, status: Status) -> Present:
    if not status.online:
        return replace(present, offline=True)
    if letter.retained and (status == present.status or _predates(letter, present)):
        return present
    clinic = replace(
        present.clinic,
        mode=status.mode,
        source=_source(status),
        grid_usable=status.grid_usable,
        plan=status.plan,
        reason=status.reason,
        generator=status.generator,
        readings=status.readings,
        critical_hours_left=status.critical_hours_left,
        estimated=status.estimated,
        alarms=_worst_first(status.alarms),
    )
    interval_s = min(max(status.interval_s or present.interval_s, 1), 86_400)
    return _heard(Present(clinic, False, interval_s, status, None, letter.believed_s, letter.received_s), letter)


def after_record(present: Present, letter: Letter, place: Place) -> Present:
    clinic, record = replace(present.clinic, missing=present.clinic.missing + place.missing), letter.content
    if isinstance(record, Telemetry) and (place.highest or _rewound(letter, place, present)):
        overtaken = _overtaken(letter, record, present)
        if not overtaken or present.epoch is None:  # a status lacks these two
            clinic = replace(clinic, fuel_days_left=record.fuel_days_left, run_hours=record.run_hours)
        if not overtaken:
            clinic = _showing(clinic, record)
            present = replace(present, epoch=record.epoch, believed_s=letter.believed_s, received_s=letter.received_s)
    return _heard(replace(present, clinic=clinic), letter)


def _overtaken(letter: Letter, record: Telemetry, present: Present) -> bool:
    """Return whether what is shown is newer than the top of a numbering.

    Only the clinic's clock can rank it against a status or another epoch. That clock may lie, so its word holds only
    until the next report is overdue.
    """
    fresh = abs(letter.received_s - present.received_s) < 1.5 * present.interval_s
    return record.epoch != present.epoch and fresh and _predates(letter, present)


def _rewound(letter: Letter, place: Place, present: Present) -> bool:
    """Return whether an old number carries news, as from a clinic whose card was restored from an image."""
    return not place.new and present.believed_s is not None and (letter.believed_s or 0) > present.believed_s


def _predates(letter: Letter, present: Present) -> bool:
    time_s = letter.believed_s
    return time_s is not None and present.believed_s is not None and time_s < present.believed_s


def _heard(present: Present, letter: Letter) -> Present:
    if letter.retained:
        return present
    return replace(present, offline=False, clinic=replace(present.clinic, heard_s=letter.received_s))


def _showing(clinic: Clinic, record: Telemetry) -> Clinic:
    worded = {alarm.code: alarm for alarm in clinic.alarms}
    return replace(
        clinic,
        mode=record.mode,
        source=_source(record),
        reason=clinic.reason if (record.mode, _source(record)) == (clinic.mode, clinic.source) else "",
        generator=record.generator,
        readings=record.readings,
        critical_hours_left=record.critical_hours_left,
        alarms=_worst_first(tuple(worded.get(code) or _alarm(code) for code in dict.fromkeys(record.alarms))),
    )


def _source(message: Status | Telemetry) -> str | None:
    return (message.source or "generator") if message.mode == 4 else None


def _alarm(code: str) -> Alarm:
    """Word an alarm of which only the code has come."""
    advice = ALARMS.get(code)
    return Alarm(code, advice.severity, f"{advice.problem} {advice.action}") if advice else Alarm(code, "warning", code)


def _worst_first(alarms: tuple[Alarm, ...]) -> tuple[Alarm, ...]:
    ranks: dict[str, int] = {severity: rank for rank, severity in enumerate(SEVERITIES)}
    return tuple(sorted(alarms, key=lambda alarm: ranks.get(alarm.severity, ranks["warning"])))
