"""`clinicgrid read`: read one device once, with no site file."""

from math import isfinite

import click

from clinicgrid.options import fail, json_option, print_json, profile_options, say
from controller.commissioning.crosscheck import format_reading
from controller.commissioning.diagnosis import causes, first_problem
from controller.commissioning.equipment import find_device, parse_options
from controller.commissioning.survey import Survey, survey
from drivers.readings import READINGS


@click.command()
@click.option("--profile", required=True, metavar="P", help="A name from `clinicgrid profiles`, or a .toml file.")
@click.option("--connection", required=True, metavar="C", help="Such as tcp://HOST:502 or serial:///dev/ttyUSB0.")
@click.option("--unit", type=click.IntRange(0, 255), metavar="N", help="Its address. By default, the profile's.")
@profile_options
@click.option("--raw", is_flag=True, help="Show the frames too, on standard error.")
@json_option
def read(profile: str, connection: str, unit: int | None, options: tuple[str, ...], raw: bool, as_json: bool) -> None:
    """Read one device once. Nothing is written to it."""
    result = survey(find_device(profile, connection, unit, parse_options(options)))
    if raw:
        _show_frames(result)
    readings = {name: result.readings[name] for name in READINGS if name in result.readings}
    if as_json:
        print_json({"readings": {name: value if isfinite(value) else None for name, value in readings.items()}})
    else:
        width = max(map(len, readings), default=0)
        for name, value in readings.items():
            say(READINGS[name].meaning, f"{name:{width}}  {format_reading(name, value):>10}  ")
    if result.failure_kind:
        fail(" ".join((first_problem(result), *causes(result))))
    if not result.answers:
        fail(f"{result.device.name} has nothing to read. Try it with `check --test-relay`.")
    for problem in result.problems or ([] if readings else ["it answers, but knows none of its readings"]):
        click.echo(f"clinicgrid: {problem}", err=True)


def _show_frames(result: Survey) -> None:
    for exchange in result.exchanges:
        for direction, data in (("sent ", exchange.sent), ("heard", exchange.heard)):
            if data:
                letters = sum(32 <= byte < 127 or byte in b"\t\r\n" for byte in data)
                text = f"  {repr(data)[1:]}" if letters > 0.6 * len(data) else ""
                click.echo(f"{direction} {data.hex(' ').upper()}{text}", err=True)
