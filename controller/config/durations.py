"""Lengths of time as people write and read them."""

import math
import re

HOUR_S = 3600
DAY_S = 86_400
WEEK_S = 7 * DAY_S
YEAR_S = 365 * DAY_S

_UNITS = (
    (0.001, "ms millisecond milliseconds"),
    (1, "s sec secs second seconds"),
    (60, "m min mins minute minutes"),
    (HOUR_S, "h hr hrs hour hours"),
    (DAY_S, "d day days"),
    (7 * DAY_S, "w wk week weeks"),
    (365 * DAY_S, "y yr year years"),
)
_UNIT_S = {name: seconds for seconds, names in _UNITS for name in names.split()}
# A comma before exactly three digits may mark thousands, so it is not taken for a decimal comma.
_TERM = re.compile(r"(\d{1,12}(?:\.\d*|,\d\d?)?|\.\d+)\s*([a-z]+)(?:,?\s*(?:and\s+)?(?=[\d.])|$)")


def parse_duration(text: str) -> float:
    """Return the seconds in `30s`, `1.5h`, `2 days` or `1h 30min`. Raise ValueError unless above zero."""
    words = text.strip().lower()
    unsigned = words.removeprefix("-")
    if re.fullmatch(r"\d+(\.\d+)?", words) and float(words) > 0:
        raise ValueError(f"{text!r} has no unit. Write {words}s, {words}min, {words}h or {words}d.")
    terms = _TERM.findall(unsigned)
    if not terms or _TERM.sub("", unsigned) or any(unit not in _UNIT_S for _, unit in terms):
        raise ValueError(f"{text!r} is not a duration. Write it like 30s, 1min, 1.5h or 7d.")
    seconds = sum(float(number.replace(",", ".")) * _UNIT_S[unit] for number, unit in terms)
    seconds = round(seconds, 6)  # 1.1 * 3600 is not quite 3960
    if seconds == 0 or unsigned != words:
        raise ValueError(f"{text!r} is too short. A duration must be above zero, like 30s.")
    return seconds


def format_duration(seconds: float) -> str:
    """Say a length of time in at most two units: `0.5 s`, `2 h 5 min`, `3 days 4 h`."""
    if not math.isfinite(seconds):
        return "an unknown time"
    if seconds < 10:
        return f"{round(max(0, seconds), 3 if seconds < 1 else 1):g} s"
    minutes, rest_s = divmod(round(seconds), 60)
    if minutes < 60:
        return _two_units(minutes, "min", rest_s, "s")
    hours, minutes = divmod(round(seconds / 60), 60)
    if hours < 24:
        return _two_units(hours, "h", minutes, "min")
    days, hours = divmod(round(seconds / 3600), 24)
    return _two_units(days, "day" if days == 1 else "days", hours, "h")


def _two_units(large: int, large_unit: str, small: int, small_unit: str) -> str:
    return " ".join(f"{count} {unit}" for count, unit in ((large, large_unit), (small, small_unit)) if count)
