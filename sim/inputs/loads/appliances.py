"""A list of appliances in a CSV file."""

import re
from collections.abc import Sequence
from difflib import get_close_matches
from pathlib import Path

from msgspec.structs import replace

from controller.config.keys import Priority
from drivers.files import quoted
from sim.config.demand import Appliance
from sim.inputs.loads.pattern import Pattern
from sim.inputs.loads.schedule import BadSchedule, weekly_pattern
from sim.inputs.series import LIMIT_KW
from sim.inputs.table import POWER_UNITS, Column, Table, header_words, top_lines
from sim.models.circuits import PRIORITIES

LIMIT_APPLIANCES = 2000

_NAMES = ("name", "appliance", "appliances", "appliancename", "device", "equipment", "item", "description")
_NAME = Column("name", (*_NAMES, "load", "loadname", "loaddescription"))
_WHEN = ("hours", "hourson", "onhours", "hoursofuse", "operatinghours", "timeofuse", "schedule", "when", "times")
_HOURS = Column("hours", _WHEN, required=False)  # its absence has a message of its own
_COUNT = Column("count", ("count", "quantity", "qty", "number", "units", "numberofunits", "noofunits"), required=False)
_PRIORITY = Column("priority", ("priority",), required=False)
_DAYS = Column("days", ("days", "day", "weekdays", "daysofweek", "daysoftheweek"), required=False)
_DUTY = Column("duty_pct", ("duty", "dutypct", "dutypctpct", "dutycycle", "dutycyclepct"), required=False)
_OPTIONAL = (_COUNT, _PRIORITY, _DAYS, _DUTY)
_RATINGS = ("rated", "rating", "each", "unit", "wattage")
_PRIORITY_WORDS: dict[str, Priority] = {
    **{priority: priority for priority in PRIORITIES},
    **dict(zip(("high", "medium", "low"), PRIORITIES, strict=True)),
    "": "critical",
}


def appliance_headers(text: str) -> list[list[str]] | None:
    """Return the words of each header if this text is a list of appliances, and None if not."""
    for line in top_lines(text):
        headers = [header_words(cell) for cell in re.split(r"[,;\t|]", line)]
        names = {"".join(words) for words in headers if words}
        timed = names & {"time", "timestamp", "date", "datetime", "hour"}
        scheduled = names & {*_HOURS.names, *_COUNT.names, *_PRIORITY.names}
        listed = names & {*_NAMES, *_COUNT.names, *_PRIORITY.names}
        powered = any(word in POWER_UNITS or word == "power" for words in headers for word in words)
        # With a column missing it is still a list, so that the message names that column.
        if (scheduled and names & {*_NAME.names}) or (powered and listed and not timed and len(names) > 2):
            return headers
    return None


def read_appliances(path: Path, headers: Sequence[Sequence[str]]) -> Pattern:
    """Read a CSV of `name,watts,count,hours,priority,days,duty_pct`, or raise InputError."""
    power, is_total = _power_column(headers)
    table = Table(path, (_NAME, power, _HOURS, *_OPTIONAL))
    if len(table) > LIMIT_APPLIANCES:
        raise table.error(LIMIT_APPLIANCES, f"the list is over the limit of {LIMIT_APPLIANCES} rows. Use count.")
    if "hours" not in table:
        raise table.error(
            None, 'there is no hours column. Add one that says when each is on, like "09:00-13:00" or "all day".'
        )
    _check_not_misnamed(table)
    duties_pct = _duties_pct(table, any("pct" in words and "duty" in words for words in headers))
    appliances = []
    for row, kw in enumerate(table.numbers(power.key)):
        name, count = table.texts("name")[row], _count(table, row)
        if re.fullmatch(r"(?i)(sub|grand)?\W?totals?\W*", name):
            raise table.cell_error(row, "name", "A sum within the list would count twice. Remove the row.")
        if not 0 <= kw <= LIMIT_KW:
            raise table.cell_error(row, power.key, f"It must be from 0 to {LIMIT_KW} kW. Check the header's unit.")
        appliance = Appliance(
            name,
            table.texts("hours")[row],
            kw=kw,
            count=min(count, 1) if is_total else count,
            days=_text(table, "days", row),
            duty_pct=duties_pct[row],
            priority=_priority(table, row),
        )
        appliances.append(appliance)
    try:
        pattern = weekly_pattern(appliances)
    except BadSchedule as bad:
        raise table.cell_error(bad.index, bad.key, bad.problem) from None
    if "priority" not in table:
        pattern = replace(pattern, kw=pattern.kw.sum(axis=0, keepdims=True), priorities=())
    return replace(pattern, notes=unread_notes(table))


def unread_notes(table: Table) -> tuple[str, ...]:
    headers = ", ".join(map(quoted, list(table.unread)[:20]))
    return (f"These columns of the load file are not used: {headers}.",) if headers else ()


def _power_column(headers: Sequence[Sequence[str]]) -> tuple[Column, bool]:
    """Return the column of power, and whether it has been multiplied by the count already."""
    powers = [words for words in headers if any(word in POWER_UNITS for word in words)]
    each = [words for words in powers if "total" not in words]
    rated = any(word in _RATINGS for words in each for word in words)
    # "Power (W)" and "Watts" are all filler and unit, which leaves an empty name.
    names = ("power", *_RATINGS) if rated else ("power", "", "load", *_RATINGS)
    return Column("watts", names, POWER_UNITS), bool(powers) and not each


def _check_not_misnamed(table: Table) -> None:
    for column in _OPTIONAL:
        for header in () if column.key in table else table.unread:
            if get_close_matches("".join(header_words(header)), column.names, cutoff=0.8):
                raise table.error(None, f"{quoted(header)} is not a known column. Name it {column.key}, or remove it.")


def _text(table: Table, key: str, row: int) -> str:
    return table.texts(key)[row] if key in table else ""


def _count(table: Table, row: int) -> int:
    if match := re.fullmatch(r"(\d{1,4})([.,]00?)?", _text(table, "count", row) or "1"):
        return int(match[1])
    raise table.cell_error(row, "count", "Write a whole number below 10000.")


def _priority(table: Table, row: int) -> Priority:
    if priority := _PRIORITY_WORDS.get(_text(table, "priority", row).casefold()):
        return priority
    raise table.cell_error(row, "priority", "Write critical, essential or deferrable.")


def _duties_pct(table: Table, header_says_pct: bool) -> list[float]:
    """Read 40 %, 40 or 0.4. Bare numbers are shares if the header has no % and none is above 1."""
    duties = []
    for row in range(len(table)):
        match = re.fullmatch(r"((?:\d*[.,])?\d+(?:[eE][-+]?\d\d?)?) ?(%?)", _text(table, "duty_pct", row) or "100%")
        if not match or (number := float(match[1].replace(",", "."))) > 100:
            raise table.cell_error(row, "duty_pct", 'Write the share of its hours for which it draws, like "40 %".')
        duties.append((number, header_says_pct or bool(match[2])))
    bare = {row: number for row, (number, is_pct) in enumerate(duties) if not is_pct}
    shares = max(bare.values(), default=0) <= 1
    for row, number in bare.items():
        if 0 < number <= 1 and not shares:
            raise table.cell_error(row, "duty_pct", "Other rows are percentages. Write this one with a % sign.")
    return [number * 100 if shares and not is_pct else number for number, is_pct in duties]
