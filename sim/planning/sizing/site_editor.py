"""Change a site file's keys, and keep its comments, its order and the way that its keys are written."""

import tomllib
from collections.abc import MutableMapping
from difflib import SequenceMatcher
from typing import Any

import tomlkit
from tomlkit.exceptions import TOMLKitError
from tomlkit.items import Table

from drivers.files.toml_schema import Misfit, fit, fold
from sim.config.site import SimSite

Tables = dict[str, Any]


def edited_text(text: str, before: Tables, after: Tables) -> str | None:
    """Return the text with the keys of `after`, or None if its layout cannot be edited.

    `before` holds the text's present keys. A key that `after` lacks is commented out, so that the user can restore it.
    """
    try:
        document = tomlkit.parse(text.rstrip() + "\n")
        _set(document, before, after)
        whole = document.as_string()
        _remove(document := tomlkit.parse(whole), after)
        text = _with_removed_lines(whole, document.as_string())
        return text if fit(tomllib.loads(text), SimSite) == after else None
    except (TOMLKitError, ValueError, Misfit):
        return None


def _set(table: MutableMapping[str, Any], before: Tables, after: Tables) -> None:
    own_keys = {fold(key): key for key in table}
    for key, value in after.items():
        own = key if key in table else own_keys.get(fold(key))
        if own is None:
            _add(table, key, _plain(value))
        elif value == before.get(key):
            continue
        elif isinstance(value, dict):
            _set(table[own], before[key], value)
        elif isinstance(value, list) and isinstance(value[0], dict):
            for entry in zip(table[own], before[key], value, strict=True):
                _set(*entry)
        else:
            table[own] = _plain(value)


def _add(table: MutableMapping[str, Any], key: str, value: object) -> None:
    """Put the key ahead of the comments that end a table, which are mostly about the next one."""
    body, tail = table.value.body if isinstance(table, Table) else [], []
    while body and body[-1][0] is None:
        tail.append(body.pop())
    table[key] = value
    body.extend(reversed(tail))


def _plain(value: object) -> object:
    """Write 5 rather than 5.0, as people do."""
    if isinstance(value, dict):
        return {key: _plain(each) for key, each in value.items()}
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _remove(table: MutableMapping[str, Any], after: Tables) -> None:
    kept = {fold(key): value for key, value in after.items()}
    for key in list(table):
        if fold(key) not in kept:
            del table[key]
        elif isinstance(kept[fold(key)], dict):
            _remove(table[key], kept[fold(key)])


def _with_removed_lines(whole: str, rest: str) -> str:
    """Restore the removed lines as comments. This also keeps the comments that tomlkit removed with them."""
    old, new, lines = whole.split("\n"), rest.split("\n"), []
    for change, old_from, old_to, new_from, new_to in SequenceMatcher(None, old, new).get_opcodes():
        if change != "equal":
            lines += [line if line.lstrip()[:1] in ("", "#") else f"# {line}" for line in old[old_from:old_to]]
        lines += new[new_from:new_to]
    return "\n".join(lines)
