"""One result of a check: a fault, a warning or a note, with advice."""

from typing import Literal

from msgspec import Struct


class Finding(Struct, frozen=True):
    level: Literal["fault", "warning", "note"]  # only a fault fails the check
    problem: str
    advice: tuple[str, ...] = ()  # likeliest first


def fault(problem: str, *advice: str) -> Finding:
    return Finding("fault", problem, advice)


def warning(problem: str, *advice: str) -> Finding:
    return Finding("warning", problem, advice)


def note(problem: str, *advice: str) -> Finding:
    return Finding("note", problem, advice)
