"""A DS18B20 temperature probe, through the kernel's 1-Wire files."""

from dataclasses import dataclass
from functools import partial
from typing import Annotated, Literal

from msgspec import Meta, Struct

from drivers.codecs import w1_slave
from drivers.errors import DeviceError, unreachable
from drivers.family import Driver, Link, Profile, Tap
from drivers.modbus.registers import tidy
from drivers.transport.connection import Connection

_MOST_BYTES = 256


class Options(Struct, frozen=True, forbid_unknown_fields=True):
    measures: Literal["fridge", "battery", "room"] = "fridge"
    offset_c: Annotated[float, Meta(ge=-5, le=5)] = 0.0


@dataclass(frozen=True)
class _Probe:
    connection: Connection
    tap: Tap | None

    def read_c(self) -> float:
        """Take a measurement, which blocks for most of a second."""
        assert self.connection.path is not None
        try:
            with (self.connection.path / "w1_slave").open("rb") as file:
                text = file.read(_MOST_BYTES)
        except OSError as fault:
            raise unreachable(
                self.connection.bus, f"{fault.strerror}; check the probe's wires and its folder's name"
            ) from None
        if self.tap:
            self.tap("heard", text)
        try:
            return w1_slave.decode(text)
        except ValueError as problem:
            raise DeviceError(f"the probe at {self.connection.bus}: {problem}") from None

    def close(self) -> None:
        """Nothing stays open between measurements."""


@dataclass(frozen=True, eq=False, kw_only=True)
class ProbeProfile(Profile):
    offset_c: float

    def link(self, connection: Connection, tap: Tap | None = None) -> Link:
        return _Probe(connection, tap)

    def driver(self, link: Link, unit: int) -> Driver:
        assert isinstance(link, _Probe)
        return _Thermometer(link, self)


class _Thermometer(Driver):
    def __init__(self, probe: _Probe, profile: ProbeProfile) -> None:
        self.requests = [partial(self._read, probe, name, profile.offset_c) for name in profile.readings]

    @staticmethod
    def _read(probe: _Probe, name: str, offset_c: float) -> dict[str, float]:
        return {name: tidy(probe.read_c() + offset_c)}


def profile(options: Options) -> Profile:
    return ProbeProfile(
        name="ds18b20",
        description="DS18B20 temperature probe on the Pi's 1-Wire bus",
        protocol="w1",
        units_taken=None,
        role="sensor",
        evidence="Real frames: two readings that users published; Linux's w1_therm documentation",
        readings=frozenset({f"{options.measures}_temp_c"}),
        options={
            "measures": '"fridge" (the default), "battery" or "room"',
            "offset_c": "Added to each reading, from -5 to 5",
        },
        schemes=("w1",),
        poll_s=8.0,  # so that two bad readings in a row fit in the default stale_after_s
        offset_c=options.offset_c,
    )
