"""The sweep's results as the safety page's tables."""

from collections import Counter, defaultdict
from collections.abc import Sequence

from scripts.generate_docs import table
from tests.sweep.exceptions import DARK, SILENT, Excepted, is_listed
from tests.sweep.trial import Outcome

HEADINGS = {"device": "Device", "reading": "Reading", "output": "Output", "equipment": "Scenario fault"}


def failure_tables(outcomes: Sequence[Outcome]) -> str:
    parts = [_exceptions("What can darken the clinic", DARK, [each for each in outcomes if each.dark_h])]
    parts.append(_exceptions("What can pass with no alarm", SILENT, [each for each in outcomes if each.silent]))
    parts += [
        _grid(heading, [each for each in outcomes if each.trial.failure.group == group])
        for group, heading in HEADINGS.items()
    ]
    return "\n".join(parts)


def _exceptions(heading: str, exceptions: tuple[Excepted, ...], outcomes: list[Outcome]) -> str:
    counts = [sum(is_listed((each,), outcome) for outcome in outcomes) for each in exceptions]
    rows = [(each.failure, str(count), each.cure) for each, count in zip(exceptions, counts, strict=True) if count]
    return table((heading, "Trials", "What removes it"), rows)


def _grid(heading: str, outcomes: list[Outcome]) -> str:
    cells = defaultdict(list)
    for outcome in outcomes:
        cells[outcome.trial.failure.part, outcome.trial.failure.way].append(outcome)
    parts, ways = (list(dict.fromkeys(key[index] for key in cells)) for index in (0, 1))
    rows = ((f"`{part}`", *(_cell(cells[part, way]) for way in ways)) for part in sorted(parts))
    return table((heading, *map(str.capitalize, ways)), rows)


def _cell(outcomes: list[Outcome]) -> str:
    """Give the usual first alarm, and the worst of all the sites and times."""
    alarms = Counter(outcome.alarm for outcome in outcomes if outcome.alarm)
    words = [f"`{code}`" for code, _ in alarms.most_common(1)]
    words += ["**silent**"] * any(outcome.silent for outcome in outcomes)
    words += ["**dark**"] * any(outcome.dark_h for outcome in outcomes)
    return ", ".join(words) or "-"
