"""An emulated DS18B20: the file that the kernel would offer, kept up to date."""

import asyncio
import math
from contextlib import AsyncExitStack, suppress
from pathlib import Path

from drivers.codecs import w1_slave
from drivers.errors import DeviceError
from drivers.families.ds18b20 import ProbeProfile
from drivers.files import InputError
from sim.bench.emulators.device import Emulated

_REFRESH_S = 0.05


def start_probe(device: Emulated, stack: AsyncExitStack) -> None:
    assert device.connection.path is not None
    file = device.connection.path / "w1_slave"
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        _write_file(file, text := _text(device))
    except OSError as error:
        raise InputError(
            f"{file.parent}: cannot put a probe here ({error.strerror}); "
            "give the bench a path of its own, such as w1://bench/28-fridge"
        ) from None
    stack.callback(file.unlink, missing_ok=True)
    stack.callback(asyncio.get_running_loop().create_task(_keep_updated(device, file, text)).cancel)


async def _keep_updated(device: Emulated, file: Path, written: bytes) -> None:
    while True:
        await asyncio.sleep(_REFRESH_S)
        if (text := _text(device)) != written:
            with suppress(OSError):  # tried again in the next round
                _write_file(file, text)
                written = text


def _text(device: Emulated) -> bytes:
    assert isinstance(device.profile, ProbeProfile)
    (name,) = device.profile.readings
    try:
        measured_c = device.read().get(name, math.nan) - device.profile.offset_c
    except DeviceError:
        return b""
    in_range = w1_slave.LOWEST_C <= measured_c <= w1_slave.HIGHEST_C
    return w1_slave.encode(round(measured_c * 16) if in_range else w1_slave.FAILED)


def _write_file(file: Path, text: bytes) -> None:
    """Replace the file in one step, and never write through a link."""
    draft = file.with_suffix(".new")
    draft.unlink(missing_ok=True)
    draft.write_bytes(text)
    draft.replace(file)
