"""The catalogue: Modbus families as data files, and the others as modules."""

from collections.abc import Mapping
from importlib import import_module
from pathlib import Path
from pkgutil import iter_modules

import msgspec

from drivers.family import Profile
from drivers.modbus.profile_file import read_profile, suggest

__all__ = ["Profile", "catalogue", "load_profile"]

_FILES = Path(__file__).parent / "profiles"
# Each module there has a struct `Options`, and a function `profile(options)`.
_MODULES = Path(__file__).parent / "families"


def catalogue() -> list[str]:
    modules = (module.name.replace("_", "-") for module in iter_modules([str(_MODULES)]))
    return sorted([*(path.stem for path in _FILES.glob("*.toml")), *modules])


def load_profile(name: str, folder: Path, options: Mapping[str, object] | None = None) -> Profile:
    """Load a profile by its catalogue name, or from a .toml path that starts from `folder`.

    An unknown name raises LookupError, a wrong option ValueError, and a bad file InputError.
    """
    if name.lower().endswith(".toml"):
        return read_profile(folder / name, options or {})
    if name not in catalogue():
        raise LookupError(
            f"there is no profile {name!r}; {suggest(name, catalogue())} "
            "A profile of your own is a path that ends in .toml."
        )
    if (path := _FILES / f"{name}.toml").exists():
        return read_profile(path, options or {})
    family = import_module(f"drivers.families.{name.replace('-', '_')}")
    try:
        profile: Profile = family.profile(msgspec.convert(options or {}, family.Options))
    except msgspec.ValidationError as error:
        known = ", ".join(family.Options.__struct_fields__) or "none"
        raise ValueError(f"{error}. The options of {name} are: {known}.") from None
    return profile
