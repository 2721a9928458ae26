"""Load a site file that may lack the sizes of its parts."""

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
    """Each missing size gets a placeholder. No design depends on the placeholders."""

    battery: _Battery = _Battery()
    inverter: _Inverter = _Inverter()
    pv: _Pv | None = None
    wind: _Wind | None = None
    generator: _Generator | None = None


class UnsizedSite(Struct, frozen=True):
    installation: SimInstallation
    tables: dict[str, Any]  # the file's keys under their SimSite names, with the placeholders
    file: TomlFile
    placeholders: frozenset[str]  # the tables whose size is a placeholder

    @property
    def grid_kw(self) -> float:
        """The grid connection's rating, or 0 if the file does not give it."""
        grid = self.installation.site.grid
        return (
            grid.rated_kw
            if grid and ("rated_kw" in self.tables["grid"] or "inverter" not in self.placeholders)
            else 0.0
        )


def load_unsized_site(path: Path) -> UnsizedSite:
    """Load a site file as `load_sim_site` does, but allow missing sizes. Raises InputError."""
    file = TomlFile(path)
    lenient = file.convert(_Site)
    tables, placeholders = fit(file.convert(dict[str, Any]), _Site), set()
    for name, key in SIZE_KEYS.items():
        if (part := getattr(lenient, name)) and key not in tables.setdefault(name, {}):
            tables[name][key] = getattr(part, key)
            placeholders.add(name)
    return UnsizedSite(
        sim_installation(file, msgspec.convert(tables, SimSite, str_keys=True)), tables, file, frozenset(placeholders)
    )
