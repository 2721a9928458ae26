"""Checks of a Victron GX's own settings against the site file. Nothing here writes."""

from collections.abc import Iterator, Mapping

from controller.commissioning.finding import Finding, fault, note, warning
from controller.commissioning.survey import Survey
from controller.config.site import Site
from drivers.device import DeviceError
from drivers.files import quoted
from drivers.modbus.venus import GENERATOR, GRID, SHORE, UNUSED, Setup, is_gx, read_setup

LABELS = {UNUSED: "Not available", GRID: "Grid", GENERATOR: "Generator", SHORE: "Shore power"}
RELABEL = "On the GX, open Settings, System setup. Give each AC input the label of the source that feeds it."
SET_MANUAL = "On the GX, open Settings, Relay, and set the function to Manual."


def check_gx(site: Site, result: Survey, used: Mapping[str, str]) -> Iterator[Finding]:
    """Check a device if it is a GX that answers. `used` gives the output of each control that the site uses."""
    device, name = result.device, quoted(result.device.name)
    if not (is_gx(device.profile) and result.answers):
        return
    try:
        setup = read_setup(device.connection, device.profile, device.unit)
    except DeviceError as error:
        yield note(f"The settings of {name} could not be read, so they were not checked.", str(error))
        return
    yield from _labels(site, name, setup)
    yield from _relays(name, setup, used)
    if "generator_run" in used and setup.own_service and setup.own_service.autostart:
        yield warning(
            f"The autostart of {name} is on, so the GX can keep the generator running after a stop.",
            "Switch it off on the GX, unless you want it as a backup for the controller.",
        )


def _labels(site: Site, name: str, setup: Setup) -> Iterator[Finding]:
    if setup.active_source == UNUSED:
        yield warning(
            f"{name} does not hear its inverter, or the AC input in use has no label. So its AC powers are unknown.",
            "Check the VE.Bus cable, and that the inverter is switched on.",
            RELABEL,
        )
    if not (site.generator or site.grid):
        return
    if not setup.labels:
        yield note(f"The firmware of {name} does not show the labels of its AC inputs.", RELABEL)
        return
    found = " and ".join(f"AC input {n} is {quoted(LABELS.get(it, str(it)))}" for n, it in enumerate(setup.labels, 1))
    has_grid = not {GRID, SHORE}.isdisjoint(setup.labels)
    if site.generator and GENERATOR not in setup.labels:
        yield (fault if has_grid and not site.grid else warning)(
            f"No AC input of {name} is labelled Generator: {found}."
            " The GX will not report the generator's power, so a good start can count as a failed one.",
            RELABEL,
            *["If the grid and the generator share one input, add a running signal or a meter."] * bool(site.grid),
        )
    elif site.grid and not has_grid:
        yield warning(f"No AC input of {name} is labelled Grid: {found}. The grid's power will be misread.", RELABEL)
    elif not site.grid and setup.labels[0] != GENERATOR:
        yield warning(
            f"On {name}, {found}. That is right only if the generator feeds AC input 2, which only a Quattro has.",
            RELABEL,
        )
    elif site.grid and site.generator:
        yield note(f"On {name}, {found}. No register shows which source is wired to which input, so check that.")


def _relays(name: str, setup: Setup, used: Mapping[str, str]) -> Iterator[Finding]:
    relays = [control for control in used if control.startswith("relay_")]
    if "relay_1" in relays and setup.relay_service:
        relays.remove("relay_1")
        yield (fault if setup.relay_service.in_use else warning)(
            f"The function of relay 1 of {name} is not Manual: the GX's own generator service answers for it."
            f" That service reopens the relay within a second, so {used['relay_1']} cannot work.",
            SET_MANUAL,
            "Or give the device the option generator, and use generator_run with no channel.",
        )
    if relays:
        yield note(
            f"No register of {name} shows the function of {' or '.join(relays).replace('_', ' ')}."
            " The GX keeps a relay as it is told only if that function is Manual.",
            SET_MANUAL,
        )
