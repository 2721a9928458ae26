"""The winner as a site file: the user's own file, with the new sizes."""

import os
import re
from collections.abc import Iterator
from copy import deepcopy
from math import isclose
from pathlib import Path

import msgspec
from msgspec import Struct
from msgspec.structs import asdict

from controller.config.site_file import with_defaults
from drivers.files import InputError
from sim.config.site import SimInstallation, SimSite, sim_installation
from sim.config.site_text import site_text
from sim.planning.sizing.full_simulation import can_work, site_for
from sim.planning.sizing.problem import Inputs
from sim.planning.sizing.site_editor import Tables, revised
from sim.planning.sizing.unsized_site import SIZE_KEYS, Draft
from sim.planning.sizing.verification import Finalist

MARK = "# clinicgrid size: "  # so that sizing a written site replaces the heading
_OWN_LINES = re.compile(rf"\A({MARK}.*\n)+")
PART_SIZES = SIZE_KEYS | {"grid": "rated_kw"}
SETTINGS = ("dispatch", "simulation")  # a design may have to adjust these
LOCAL_SCHEMES = ("serial", "gpio", "w1")


class Handover(Struct, frozen=True):
    text: str
    notes: list[str]  # on where it will not run as the winner did
    unlike: SimInstallation | None  # the plant as the text has it, where its own wiring or tank may change the figures


def hand_over(draft: Draft, inputs: Inputs, winner: Finalist, folder: Path) -> Handover:
    """Make a site file for this folder."""
    built = site_for(draft.installation.site, winner.design)
    tables = _resized(draft.tables, built)
    _unwire_what_is_gone(tables)
    kept = _loaded(tables)
    rewired = bool(kept.devices) and not can_work(draft.installation.site, winner.design)
    notes, unlike = [*(_missing_outputs(kept, built) if rewired else ()), *_tank(kept)], None
    try:
        installation = sim_installation(draft.file, kept)
        unlike = installation if rewired or (kept.generator and kept.generator.tank_l) else None
    except InputError as error:
        notes.append(f"The new site file must be mended before it will load. The line is the old one's: {error}")
    _move(tables, draft.installation.path.parent, folder)
    for name, path in (("weather", inputs.weather), ("demand", inputs.load)):
        if path:
            tables.setdefault(name, {})["file"] = _path_from(folder, path)
    text = revised(_OWN_LINES.sub("", draft.file.text).lstrip("\n"), draft.tables, tables)
    if text is None:
        text = site_text({name: tables[name] for name in SimSite.__struct_fields__ if name in tables})
        notes.append("The site file's layout could not be edited, so the new one is written afresh, without comments.")
    heading = "".join(f"{MARK}{line}\n" for line in _heading(winner, inputs))
    return Handover(f"{heading}\n{text}", notes, unlike)


def _heading(winner: Finalist, inputs: Inputs) -> Iterator[str]:
    yield f"this is the {winner.kind.name} plant that it chose. The comments below may speak of the old sizes."
    if inputs.seed:
        yield f"it was run with --seed {inputs.seed}."
    if not winner.design.battery_kwh:
        yield "the plant has no battery or inverter. A site file needs both, so these are too small to matter."


def _resized(given: Tables, built: SimSite) -> Tables:
    """Set each size, and then each other key that would not otherwise load as the design has it."""
    tables = deepcopy(given)
    for name, key in PART_SIZES.items():
        own, part = tables.pop(name, {}), getattr(built, name)
        if part:
            tables[name] = {key: None} | own | {key: getattr(part, key)}
    loaded = _loaded(tables)
    for name in (*PART_SIZES, *SETTINGS):
        for key, wanted in asdict(getattr(built, name)).items() if getattr(built, name) else ():
            found = getattr(getattr(loaded, name), key)
            if isinstance(wanted, float) and not isclose(wanted, found):
                tables.setdefault(name, {})[key] = float(f"{wanted:.9g}")
            elif isinstance(wanted, str) and wanted != found:
                tables.setdefault(name, {})[key] = wanted
    return tables


def _loaded(tables: Tables) -> SimSite:
    return with_defaults(msgspec.convert(tables, SimSite, str_keys=True))


def _unwire_what_is_gone(tables: Tables) -> None:
    gone = tuple(f"{part}_" for part in ("generator", "grid") if part not in tables)
    for name in {"outputs", "inputs"} & tables.keys():
        tables[name] = {key: terminal for key, terminal in tables[name].items() if not key.startswith(gone)}


def _move(tables: Tables, old: Path, new: Path) -> None:
    """Make each relative path start from the new folder."""

    def moved(path: str) -> str:
        return path if Path(path).is_absolute() else _path_from(new, old / path)

    if old.resolve() == new.resolve():
        return
    for name in {"weather", "demand", "web", "mqtt", "control"} & tables.keys():
        tables[name] |= {key: moved(path) for key, path in tables[name].items() if key.endswith(("file", "_dir"))}
    for device in tables.get("devices", ()):
        if device["profile"].lower().endswith(".toml"):
            device["profile"] = moved(device["profile"])
        scheme, _, rest = device["connection"].strip().partition("://")
        if scheme.lower() in LOCAL_SCHEMES:
            path, mark, query = rest.partition("?")
            device["connection"] = f"{scheme}://{moved(path)}{mark}{query}"


def _path_from(folder: Path, path: Path) -> str:
    """Return a relative path, unless the two have only the root in common. A link keeps its own name."""
    start, target = folder.resolve(), path.parent.resolve() / path.name
    return os.path.relpath(target, start) if start.parts[:2] == target.parts[:2] else str(target)


def _missing_outputs(kept: SimSite, built: SimSite) -> Iterator[str]:
    """The winner was run with every output wired. The file keeps what the site really has."""
    if kept.generator and not kept.can_start:
        yield "The site file has no output that starts the generator. Wire one to outputs.generator_run."
    if kept.grid and not kept.switches_grid:
        yield "The site file has no outputs.grid_input, so it will buy more from the grid than the winner did."
    if len(kept.sheddable) < len(built.sheddable):
        yield "Some circuits in the site file have no relay, but the winner could shed them."


def _tank(kept: SimSite) -> Iterator[str]:
    if kept.generator and (tank_l := kept.generator.tank_l):
        days = kept.fuel_every_days
        yield f"The winner never waited for fuel. The site has a tank of {tank_l:,g} L, filled every {days:g} days."
