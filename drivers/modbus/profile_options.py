"""The options that a Modbus profile offers, and what a site has made of them."""

from collections.abc import Mapping
from typing import Annotated

from msgspec import Meta, Struct

from drivers.files.toml_schema import fold

Word = bool | int | float | str
Condition = dict[str, Word | list[Word]]  # each option named must have that value, or one of those


class _Option(Struct, tag_field="kind", forbid_unknown_fields=True):
    about: str


class Choice(_Option, tag="choice"):
    choices: Annotated[list[Word], Meta(min_length=2)]  # the first is the default

    @property
    def wanted(self) -> str:
        first, *others = (f'"{it}"' if isinstance(it, str) else str(it).lower() for it in self.choices)
        return " or ".join([f"{first} (the default)", *others])

    def take(self, given: object) -> Word | None:
        if given is None:
            return self.choices[0]
        if isinstance(given, float) and given.is_integer():
            given = int(given)
        return next((it for it in self.choices if given is it or fold(given) == fold(_plain(it))), None)


class Amount(_Option, tag="number"):
    default: float
    min: Annotated[float, Meta(gt=0)]
    max: float

    @property
    def wanted(self) -> str:
        return f"a number from {self.min:g} to {self.max:g} ({self.default:g} by default)"

    def take(self, given: object) -> float | None:
        number = self.default if given is None else _number(given)
        return number if number is not None and self.min <= number <= self.max else None


class Units(_Option, tag="units"):
    most: Annotated[int, Meta(ge=1, le=32)] = 1

    @property
    def wanted(self) -> str:
        return "a unit id from 0 to 255" + (f", or a list of up to {self.most}" if self.most > 1 else "")

    def take(self, given: object) -> tuple[int, ...] | None:
        listed = [] if given is None else given if isinstance(given, list | tuple) else [given]
        units = tuple(int(it) for it in map(_number, listed) if it is not None and it in range(256))
        return units if len(units) == len(listed) <= self.most else None


Option = Choice | Amount | Units


class Chosen:
    """A profile's options as one site has set them. A wrong one raises ValueError."""

    def __init__(self, profile: str, offered: Mapping[str, Option], given: Mapping[str, object]) -> None:
        if given and not offered:
            raise ValueError(f"{profile} has no options. Remove them.")
        spelled = {fold(name): name for name in offered}
        for name in given:
            if fold(name) not in spelled:
                raise ValueError(f"{name!r} is not an option. The options of {profile} are: {', '.join(offered)}.")
        given = {spelled[fold(name)]: value for name, value in given.items()}
        self.words: dict[str, Word] = {}
        self.units: dict[str, tuple[int, ...]] = {}
        for name, option in offered.items():
            value = option.take(given.get(name))
            if value is None:
                raise ValueError(f"{name} must be {option.wanted}.")
            if isinstance(value, tuple):
                self.units[name] = value
            else:
                self.words[name] = value

    def meets(self, condition: Condition) -> bool:
        return all(self.words[name] in as_list(allowed) for name, allowed in condition.items())


def as_list(allowed: Word | list[Word]) -> list[Word]:
    return allowed if isinstance(allowed, list) else [allowed]


def _plain(word: Word) -> Word:
    return int(word) if isinstance(word, float) and word.is_integer() else word


def _number(given: object) -> float | None:
    """Read 48, 48.0 and "48" alike, but not true as 1."""
    try:
        return float(str(given))
    except ValueError:
        return None
