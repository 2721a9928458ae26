"""Refuse a site file that is invalid, or that could not run under clinicgrid.service."""

import os
import sys
from importlib.util import find_spec
from pathlib import Path

from controller.config.site_file import load_site
from drivers.files import InputError, TomlFile

LONGEST_INTERVAL_S = 10  # a third of the unit's WatchdogSec


def check(path: Path, writable: Path) -> None:
    installation = load_site(path)
    if not installation.state_dir.resolve().is_relative_to(writable.resolve()):
        raise TomlFile(path).error(
            "control.state_dir",
            f"the service can write only in {writable}, not in {installation.state_dir}. Remove this line.",
        )
    if installation.site.control.interval_s > LONGEST_INTERVAL_S:
        raise TomlFile(path).error(
            "control.interval_s",
            f"the watchdog would take so slow a tick for a hang. Make it {LONGEST_INTERVAL_S} or less.",
        )
    if not installation.site.devices:
        raise InputError(f"{path} lists no [[devices]], so there is nothing to run. Add them.")
    for index, device in enumerate(installation.wiring.devices.values()):
        if device.connection.scheme == "gpio" and not find_spec("gpiod"):
            raise TomlFile(path).error(
                f"devices[{index}].connection",
                "GPIO needs the gpiod package, which could not be installed. Use wheels that include it.",
            )


if __name__ == "__main__":
    try:
        check(Path(sys.argv[1]), Path(os.environ["STATE_DIRECTORY"]))
    except InputError as error:
        sys.exit(f"clinicgrid: {error}")
