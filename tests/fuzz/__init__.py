"""Fuzz targets, one module for each codec.

A target has `SEEDS`, a list of sound inputs, and `one_input(data)`, which raises if the codec misbehaves.
"""

from pkgutil import iter_modules


def targets() -> list[str]:
    return sorted(module.name for module in iter_modules(__path__) if not module.name.startswith(("_", "test_")))
