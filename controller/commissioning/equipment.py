"""Devices as they are named on the command line."""

import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path

from controller.config.wiring import Equipment
from drivers.catalogue import Profile, catalogue, load_profile
from drivers.files import InputError, quoted
from drivers.transport.connection import parse_connection


def families() -> list[Profile]:
    return [load_profile(name, Path()) for name in catalogue()]


def find_profile(name: str, options: Mapping[str, object], folder: Path = Path()) -> Profile:
    try:
        return load_profile(name, folder, options)
    except LookupError as error:
        raise InputError(error.args[0]) from None
    except ValueError as error:
        raise InputError(f"wrong option: {error}") from None


def find_device(profile_name: str, address: str, unit: int | None, options: Mapping[str, object]) -> Equipment:
    profile = find_profile(profile_name, options)
    try:
        connection = parse_connection(address)
    except ValueError as error:
        raise InputError(f"--connection {error}") from None
    if connection.scheme not in profile.schemes:
        raise InputError(f"--connection: {profile.name} cannot be reached that way. Use {connection_forms(profile)}.")
    return Equipment(profile.name, profile, connection, profile.unit if unit is None else unit)


def connection_forms(profile: Profile) -> str:
    return " or ".join(f"{scheme}://" for scheme in profile.schemes)


def parse_options(pairs: Iterable[str]) -> dict[str, object]:
    """Read KEY=VALUE pairs. A value means what it would in a site file, but text needs no quotes."""
    options: dict[str, object] = {}
    for pair in pairs:
        key, equals, text = (part.strip() for part in pair.partition("="))
        if not (key and equals):
            raise InputError(f"{quoted(pair)} is not an option. Write it as KEY=VALUE.")
        if key in options:
            raise InputError(f"the option {quoted(key)} is given twice. Keep one.")
        options[key] = _value(text)
    return options


def _value(text: str) -> object:
    try:
        value = tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return text
    return value if isinstance(value, str | int | float | list | dict) else text
