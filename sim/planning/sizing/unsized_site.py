"""A site file whose plant is yet to be sized, and so may lack its sizes."""

from pathlib import Path
from typing import Any

import msgspec
from msgspec import Struct

from controller.config.keys import Amount, Rating
from controller.config.renewables import Pv, Wind
from controller.config.site import Battery, Generator, Inverter
from drivers.files import TomlFile
from drivers.files.toml_schema import fit
from sim.config.site import SimInstallation, SimSite, sim_installation

SIZE_KEYS = {
    "pv": "rated_kw",
    "wind": "rated_kw",
    "battery": "capacity_kwh",
    "inverter": "rated_kw",
    "generator": "rated_kw",
}


class _Pv(Pv, frozen=True):
    rated_kw: Amount = 0.0


class _Wind(Wind, frozen=True):
    rated_kw: Amount = 0.0


class _Battery(Battery, frozen=True):
    capacity_kwh: Rating = 10.0


class _Inverter(Inverter, frozen=True):
    rated_kw: Rating = 5.0


class _Generator(Generator, frozen=True):
    rated_kw: Rating = 5.0


class _Site(SimSite, frozen=True):
    """Each size that is left out has a stand-in. No design depends on these."""

    battery: _Battery = _Battery()
    inverter: _Inverter = _Inverter()
    pv: _Pv | None = None
    wind: _Wind | None = None
    generator: _Generator | None = None


class Draft(Struct, frozen=True):
    installation: SimInstallation
    tables: dict[str, Any]  # the file's own keys, spelt as SimSite spells them, and the stand-ins
    file: TomlFile
    unsized: frozenset[str]  # the tables that hold a stand-in

    @property
    def grid_kw(self) -> float:
        """The connection's rating, or 0 if the file does not tell."""
        grid = self.installation.site.grid
        return grid.rated_kw if grid and ("rated_kw" in self.tables["grid"] or "inverter" not in self.unsized) else 0.0


def load_draft(path: Path) -> Draft:
    """Load a site file as `load_site` does, but for the missing sizes. Raises InputError."""
    file = TomlFile(path)
    lenient = file.convert(_Site)
    tables, unsized = fit(file.convert(dict[str, Any]), _Site), set()
    for name, key in SIZE_KEYS.items():
        if (part := getattr(lenient, name)) and key not in tables.setdefault(name, {}):
            tables[name][key] = getattr(part, key)
            unsized.add(name)
    return Draft(
        sim_installation(file, msgspec.convert(tables, SimSite, str_keys=True)), tables, file, frozenset(unsized)
    )
