"""When appliances are on, as people write it, and the week of load that follows."""

import re
import unicodedata
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from sim.config.demand import Appliance
from sim.inputs.loads.pattern import A_MONDAY, Pattern
from sim.models.circuits import PRIORITIES

DAY_MIN = 1440

_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_NAMED_DAYS = {r"daily|all( days| week)?|every ?day": "mon-sun", "weekdays?": "mon-fri", "weekends?": "sat-sun"}
_ALL_DAY = re.compile(r"all[- ]?day|always|continuous|24 ?(h|hrs?|hours)?|24/7")
_CLOCK = re.compile(r"(\d\d?)(?:[:.h]?([0-5]\d)(?::00)?)? ?(?:h|([ap])\.?m\.?)?")
_MONTH = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_DATE = re.compile(rf".*({_MONTH}).*|\d+([-/.])\d+\2\d+([ t][\d:]+)?|\d\d?/\d\d?|[3-5]\d{{4}}")
_HOURS_FIX = 'Write hours like "9-13", "08:30-12:00, 14-16" or "all day".'

Span = tuple[int, int]
"""From and to, in minutes after midnight. An overnight span ends after DAY_MIN."""


class BadSchedule(Exception):
    """`problem` is whole sentences about the value of `key` in the appliance at `index`."""

    def __init__(self, index: int, key: str, problem: str) -> None:
        self.index = index
        self.key = key
        self.problem = problem


def weekly_pattern(appliances: Sequence[Appliance]) -> Pattern:
    """Add up a week, minute by minute, or raise BadSchedule."""
    # The eighth day takes what runs past Sunday's midnight.
    kw = np.zeros((len(PRIORITIES), 8 * DAY_MIN))
    for index, appliance in enumerate(appliances):
        key = "hours"
        try:
            spans = parse_hours(appliance.hours)
            key = "days"
            days = parse_days(appliance.days)
        except ValueError as error:
            raise BadSchedule(index, key, str(error)) from None
        row_kw = kw[PRIORITIES.index(appliance.priority)]
        for day in days:
            for on, off in spans:
                row_kw[day * DAY_MIN + on : day * DAY_MIN + off] += appliance.mean_kw
    kw[:, :DAY_MIN] += kw[:, 7 * DAY_MIN :]
    return Pattern(A_MONDAY, 60 * np.arange(7 * DAY_MIN + 1, dtype=float), kw[:, : 7 * DAY_MIN], PRIORITIES)


def parse_hours(text: str) -> list[Span]:
    text = _plain(text)
    if _ALL_DAY.fullmatch(text):
        return [(0, DAY_MIN)]
    if _DATE.fullmatch(text):
        raise ValueError(
            'That is a date, which a spreadsheet makes of hours like 9-13. Type them again as "09:00-13:00".'
        )
    if re.fullmatch(r"\d\d?([.,]\d+)? ?(h|hrs?|hours?)?", text):
        raise ValueError(f"That says for how long, but not when. {_HOURS_FIX}")
    spans = sorted(map(_span, _items(text)))
    if not spans:
        raise ValueError(_HOURS_FIX)
    tomorrow = (spans[0][0] + DAY_MIN, 0)
    if any(off > on for (_, off), (on, _) in pairwise([*spans, tomorrow])):
        raise ValueError("These hours overlap. Give each hour once.")
    return spans


def parse_days(text: str) -> set[int]:
    """Return the weekdays, with Monday as 0."""
    text = _plain(text) or "daily"
    for name, meaning in _NAMED_DAYS.items():
        text = re.sub(rf"\b({name})\b", meaning, text)
    days: set[int] = set()
    for item in _items(text.replace("/", ",")) or [text]:
        first, dash, last = item.partition("-")
        start, end = _weekday(first), _weekday(last if dash else first)
        days.update((start + later) % 7 for later in range((end - start) % 7 + 1))
    return days


def _plain(text: str) -> str:
    text = " ".join(unicodedata.normalize("NFKC", text).casefold().split()).lstrip("'")
    return re.sub(r" ?(?:[-\u2010-\u2015\u2212]|\bto\b) ?", "-", text)


def _items(text: str) -> list[str]:
    """Split at marks, at "and", and at any space that does not lead to am, pm or h."""
    return [item for item in re.split(r" ?(?:[,;&+]|\band\b) ?| (?![ap]\.?m|h)", text) if item]


def _span(text: str) -> Span:
    first, _, last = text.partition("-")
    start, end = _CLOCK.fullmatch(first), _CLOCK.fullmatch(last)
    if not start or not end:
        raise ValueError(_HOURS_FIX)
    if bool(start[3]) != bool(end[3]):
        raise ValueError("Put am or pm after both times, or use the 24-hour clock.")
    on, off = _minutes(start) % DAY_MIN, _minutes(end)
    if on == off:
        raise ValueError('It starts when it ends. If it is always on, write "all day".')
    if 0 < off < on < 13 * 60 and not end[3] and not last.startswith("0") and len(end[1]) == 1:
        raise ValueError('That may end in the afternoon or the next morning. Write it like "9-17" or "09:00-05:00".')
    return on, off if off > on else off + DAY_MIN


def _minutes(clock: re.Match[str]) -> int:
    hour, minute, half = int(clock[1]), int(clock[2] or 0), clock[3]
    if hour * 60 + minute > DAY_MIN or (half and hour > 12):
        raise ValueError(f"There is no such time of day. {_HOURS_FIX}")
    return 60 * (hour % 12 + 12 * (half == "p") if half else hour) + minute


def _weekday(word: str) -> int:
    stem = word.removesuffix(".").removesuffix("s")
    for day, name in enumerate(_WEEKDAYS):
        if len(stem) >= 2 and name.startswith(stem):
            return day
    raise ValueError('Write days like "mon-fri", "tue, thu" or "daily".')
