"""`clinicgrid profiles`: list the device families, or describe one."""

import re
from collections.abc import Iterable, Mapping
from typing import get_args

import click

from clinicgrid.options import json_option, print_json, profile_options, say
from controller.commissioning.equipment import connection_forms, families, find_profile, parse_options
from controller.commissioning.lines import format_serial
from drivers.family import Control, Profile, Role
from drivers.files import InputError
from drivers.readings import READINGS

HEADINGS = {
    "inverter": "Inverters",
    "charger": "Charge controllers",
    "bms": "Batteries",
    "generator": "Generators",
    "relays": "Relays and inputs",
    "sensor": "Meters and sensors",
}


@click.command()
@click.argument("name", required=False)
@profile_options
@json_option
def profiles(name: str | None, options: tuple[str, ...], as_json: bool) -> None:
    """List the device families, or describe one."""
    if options and name is None:
        raise InputError("--option belongs to one family. Name it, as in: clinicgrid profiles NAME --option KEY=VALUE")
    if name is None and as_json:
        print_json({"profiles": [_document(profile) for profile in families()]})
    elif name is None:
        show_catalogue()
        click.echo("`clinicgrid profiles NAME` gives a family's readings, controls, options and evidence.")
    elif as_json:
        print_json(_document(find_profile(name, parse_options(options))))
    else:
        _describe(find_profile(name, parse_options(options)))


def show_catalogue() -> None:
    everything = families()
    width = max(len(profile.name) for profile in everything)
    for role in (*get_args(Role), None):
        group = {profile.name.ljust(width): profile.description for profile in everything if profile.role == role}
        if group:
            _section(HEADINGS.get(role or "", "Others"), group)


def _describe(profile: Profile) -> None:
    facts = {"Role": profile.role, "Evidence": profile.evidence, "Connection": connection_forms(profile)}
    if "serial" in profile.schemes:
        facts["Serial"] = format_serial(profile.serial)
    if profile.protocol == "modbus":
        facts["Unit"] = str(profile.unit)
    if profile.longest_pulse_s:
        facts["Pulses"] = f"Timed by the board, up to {profile.longest_pulse_s:g} s"
    _section(f"{profile.name}: {profile.description}", {key: text for key, text in facts.items() if text})
    _section("Readings", _folded(profile.readings - profile.controls.keys(), {}))
    _section("Controls", _folded(profile.controls, profile.controls))
    _section("Options", profile.options)
    if profile.options:
        click.echo("Options can change the readings and controls: add --option KEY=VALUE to see how.")


def _folded(names: Iterable[str], controls: Mapping[str, Control]) -> dict[str, str]:
    """Explain each name, with numbered ones on a single row."""
    groups: dict[str, list[str]] = {}
    for name in _in_order(names):
        groups.setdefault(name.rstrip("0123456789"), []).append(name)
    rows = {}
    for first, *rest in groups.values():
        meaning = (
            re.sub(r"(relay|digital input) \d+", r"the \1", READINGS[first].meaning)
            if rest
            else READINGS[first].meaning
        )
        if (control := controls.get(first)) and control.stored:
            meaning += " (EEPROM-backed, so writes are limited)"
        rows[f"{first} to {rest[-1]}" if rest else first] = meaning
    return rows


def _in_order(names: Iterable[str]) -> list[str]:
    return sorted(names, key=list(READINGS).index)


def _section(title: str, rows: Mapping[str, str]) -> None:
    click.secho(title if rows else f"{title}: none", bold=True)
    width = max(map(len, rows), default=0)
    for key, text in rows.items():
        say(text, f"  {key:{width}}  ")
    click.echo()


def _document(profile: Profile) -> dict[str, object]:
    return {
        "name": profile.name,
        "role": profile.role,
        "description": profile.description,
        "evidence": profile.evidence,
        "schemes": profile.schemes,
        "serial": profile.serial if "serial" in profile.schemes else None,
        "unit": profile.unit,
        "readings": _in_order(profile.readings),
        "controls": _in_order(profile.controls),
        "options": dict(profile.options),
    }
