"""Figures and states in plain words."""

from datetime import datetime, tzinfo

from controller.config.durations import DAY_S, HOUR_S

UNKNOWN = "unknown"
MODES = {1: "Sun", 2: "Sun and wind", 3: "Battery", 4: "Diesel"}
GENERATOR = {
    "absent": "None",
    "stopped": "Stopped",
    "preheating": "Preheating",
    "starting": "Starting",
    "retrying": "Did not start; trying again",
    "warming": "Warming up",
    "loaded": "Running",
    "cooling": "Cooling down",
    "stopping": "Stopping",
    "resting": "Resting",
    "locked_out": "Locked out",
    "running_by_hand": "Running, started by hand",
    "running_on": "Will not stop",
}
FRIDGE_RANGE_C = (2, 8)


def mode(number: int | None, source: str | None) -> str:
    return f"Mode {number}: {'Grid' if source == 'grid' else MODES[number]}" if number else "Mode unknown"


def grid(usable: bool, source: str | None) -> str:
    if source == "grid":
        return "Supplying the clinic"
    return "On, and not in use" if usable else "Not available"


def amount(value: float | None, unit: str, digits: int = 0) -> str:
    return UNKNOWN if value is None else f"{round(value, digits) + 0.0:,.{digits}f}\N{NO-BREAK SPACE}{unit}"


def lasting(seconds: float | None) -> str:
    """Round down, so as never to promise more time than there is."""
    if seconds is None:
        return UNKNOWN
    if seconds >= 1000 * DAY_S:
        return "years"
    for unit, unit_s, from_s in (("day", DAY_S, 3 * DAY_S), ("hour", HOUR_S, 2 * HOUR_S), ("minute", 60, 60)):
        if seconds >= from_s:
            return counted(int(seconds // unit_s), unit)
    return counted(int(max(0.0, seconds)), "second")


def hours_left(hours: float | None) -> str:
    if hours is None:
        return UNKNOWN
    return "no time" if hours < 1 / 60 else lasting(hours * HOUR_S)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def when(time_s: float, zone: tzinfo) -> str:
    try:
        local = datetime.fromtimestamp(time_s, zone)
    except (OverflowError, OSError, ValueError):
        return UNKNOWN
    return f"{local:%a} {local.day} {local:%b, %H:%M}"
