"""A site's tables as the text of a site file."""

import re
from collections.abc import Mapping

import tomli_w

_LIST_OF_NUMBERS = re.compile(r"\[\n((?: +[-+\d.e]+,\n)+) *\]")


def site_text(tables: Mapping[str, object]) -> str:
    """Leave out values that are None, because TOML has no null, and keep each list of numbers on one line."""
    text = tomli_w.dumps(_without_none(tables))
    return _LIST_OF_NUMBERS.sub(lambda found: f"[{' '.join(found[1].split()).rstrip(',')}]", text)


def _without_none(table: Mapping[str, object]) -> dict[str, object]:
    def cleaned(value: object) -> object:
        if isinstance(value, dict):
            return _without_none(value)
        return [cleaned(each) for each in value] if isinstance(value, list | tuple) else value

    return {key: cleaned(value) for key, value in table.items() if value is not None}
