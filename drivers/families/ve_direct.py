"""Victron solar chargers and battery monitors on a VE.Direct cable."""

from dataclasses import dataclass
from typing import Literal

from msgspec import Struct

from drivers.codecs.ve_direct import Block, blocks, number
from drivers.errors import DeviceError
from drivers.family import Driver, Link, Profile, SerialSettings
from drivers.transport.framed import FramedLink, FramedProfile

# Each reading's label, and how many of its counts make one of our units.
FIELDS = {
    "battery_v": ("V", 1000),
    "pv_kw": ("PPV", 1000),
    "battery_a": ("I", 1000),
    "battery_kw": ("P", 1000),
    "battery_soc_pct": ("SOC", 10),
    "battery_temp_c": ("T", 1),
}
_READINGS = {
    "mppt": frozenset({"battery_v", "pv_kw", "pv_curtailed"}),  # its current is its own, not the bank's
    "monitor": frozenset({"battery_v", "battery_a", "battery_kw", "battery_soc_pct", "battery_temp_c"}),
}
_IDENTIFYING_LABELS = {"mppt": "PPV", "monitor": "SOC"}
_CURTAILED = {"0": 0.0, "1": 1.0, "2": 0.0}  # by the tracker's state: off, limited, tracking


class Options(Struct, frozen=True, forbid_unknown_fields=True):
    kind: Literal["auto", "mppt", "monitor"] = "auto"


@dataclass(frozen=True, eq=False, kw_only=True)
class VeDirectProfile(FramedProfile):
    kind: str

    def driver(self, link: Link, unit: int) -> Driver:
        assert isinstance(link, FramedLink)
        return Listener(link, self)


class Listener(Driver):
    def __init__(self, link: FramedLink, profile: VeDirectProfile) -> None:
        self._link, self._profile = link, profile
        self.requests = [self._listen]

    def _listen(self) -> dict[str, float]:
        # Asking nothing drops what has piled up since the last round, so the block is a new one.
        block = self._link.ask(self._profile, b"", latest_live_block, "when listened to")
        kinds = [kind for kind, label in _IDENTIFYING_LABELS.items() if label in block]
        if number(block, "MON"):
            raise DeviceError("this shunt is set up as a DC energy meter, so its current is not the battery's")
        if not kinds:
            raise DeviceError("this VE.Direct device is neither a solar charger nor a battery monitor")
        if self._profile.kind not in ("auto", *kinds):
            raise DeviceError(f'this device is not of the kind "{self._profile.kind}"; set kind = "{kinds[0]}"')
        offered = self._profile.readings & {name for kind in kinds for name in _READINGS[kind]}
        return {name: value for name, value in _values(block).items() if name in offered}


def latest_live_block(received: bytes) -> Block | None:
    """Pass over a monitor's history blocks, which have no voltage."""
    live = [block for block in blocks(received) if "V" in block]
    return live[-1] if live else None


def _values(block: Block) -> dict[str, float]:
    values = {name: count / per for name, (label, per) in FIELDS.items() if (count := number(block, label)) is not None}
    if block.get("MPPT") in _CURTAILED:
        values["pv_curtailed"] = _CURTAILED[block["MPPT"]]
    return values


def profile(options: Options) -> Profile:
    return VeDirectProfile(
        name="ve-direct",
        description="Victron MPPT solar chargers, and BMV and SmartShunt battery monitors",
        protocol="ve_direct",
        units_taken=None,
        unsure_of={"pv_kw": 'kind = "mppt" or kind = "monitor"'} if options.kind == "auto" else {},
        role="bms" if options.kind == "monitor" else "charger",
        evidence="Real frames from karioja/vedirect and mpp-solar, read by Victron's VE.Direct protocol 3.33",
        # Until told, it offers both. A monitor counted as PV makes the sum unknown; a charger left out makes it wrong.
        readings=_READINGS.get(options.kind, _READINGS["mppt"] | _READINGS["monitor"]),
        options={"kind": '"mppt" or "monitor"; give it in a site file, as the default "auto" may be either'},
        serial=SerialSettings(baud=19200),
        timeout_s=3.5,  # long enough to join one block midway and lose the next
        kind=options.kind,
    )
