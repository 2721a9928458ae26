"""Pylontech packs in parallel, reported as one bank."""

from dataclasses import dataclass
from functools import partial
from statistics import median
from typing import Annotated

from msgspec import Meta, Struct

from drivers.cells import cell_extremes, worst_temperature
from drivers.codecs import pylontech as codec
from drivers.errors import DeviceError
from drivers.family import Driver, Link, SerialSettings
from drivers.transport.framed import FramedLink, FramedProfile

_CELL_SENSORS = slice(1, 5)  # the others are on the board, which runs warmer


class Options(Struct, frozen=True, forbid_unknown_fields=True):
    packs: Annotated[int, Meta(ge=1, le=16)] = 1


@dataclass(frozen=True, eq=False, kw_only=True)
class PylontechProfile(FramedProfile):
    packs: int

    def driver(self, link: Link, unit: int) -> Driver:
        assert isinstance(link, FramedLink)
        return Bank(self, link, range(unit, unit + self.packs))


class Bank(Driver):
    """Asks each pack in a request of its own, so that commands can go between them.

    The requests that follow use no bus. They combine the packs' answers into the bank's readings, and then clear
    the answers, so that none is used in a later poll.
    """

    def __init__(self, profile: PylontechProfile, link: FramedLink, addresses: range) -> None:
        self._profile, self._link, self._addresses = profile, link, addresses
        self._packs: dict[int, codec.Pack] = {}
        self._limits: dict[int, codec.Limits] = {}
        self.requests = [
            *(partial(self._ask_measurements, address) for address in addresses),
            self._extremes,
            self._totals,
            *(partial(self._ask_limits, address) for address in addresses),
            self._permissions,
        ]

    def _ask_measurements(self, address: int) -> dict[str, float]:
        self._packs.pop(address, None)
        request, purpose = _request(address, codec.MEASUREMENTS), f"asked for the measurements of pack {address}"
        pack = self._link.ask(self._profile, request, partial(codec.find_pack, address), purpose)
        if pack.voltage_v == 0:
            raise DeviceError(f"pylontech pack {address} reports 0 V, so it has no measurements yet")
        self._packs[address] = pack
        return {}

    def _ask_limits(self, address: int) -> dict[str, float]:
        self._limits.pop(address, None)
        request, purpose = _request(address, codec.LIMITS), f"asked for the limits of pack {address}"
        limits = self._link.ask(self._profile, request, partial(codec.find_limits, address), purpose)
        if limits.charge_v == limits.discharge_v == 0:
            raise DeviceError(f"pylontech pack {address} reports limits of 0 V, so it has no limits yet")
        self._limits[address] = limits
        return {}

    def _extremes(self) -> dict[str, float]:
        """A low cell or a hot one matters whether or not the other packs answer."""
        if not (packs := self._packs.values()):
            raise DeviceError("no pylontech pack gave its measurements")
        return {
            "battery_v": median(pack.voltage_v for pack in packs),  # a pack that has cut itself off reads apart
            **cell_extremes([volts for pack in packs for volts in pack.cells_v]),
            **worst_temperature(temp_c for pack in packs for temp_c in pack.temperatures_c[_CELL_SENSORS]),
        }

    def _totals(self) -> dict[str, float]:
        """A silent pack may still carry current, so a sum needs them all."""
        packs, self._packs = self._packs.values(), {}
        if len(packs) < len(self._addresses):
            received = f"{len(packs)} of {len(self._addresses)} pylontech packs gave measurements"
            raise DeviceError(f"{received}, so the bank's current and charge are unknown")
        values = {"battery_a": round(sum(pack.current_a for pack in packs), 1)}
        if all(pack.full_ah for pack in packs):
            share = sum(pack.remaining_ah for pack in packs) / sum(pack.full_ah for pack in packs)
            values["battery_soc_pct"] = round(100 * min(share, 1.0), 2)
        return values

    def _permissions(self) -> dict[str, float]:
        """Parallel packs share the current, so the lowest limit applies to each, and one pack can forbid it.

        A silent pack adds nothing to the limits. Reporting them as unknown instead would remove them.
        """
        packs, self._limits = self._limits.values(), {}
        if not packs:
            raise DeviceError("no pylontech pack gave its limits")
        values = {
            "bms_charge_limit_a": round(len(packs) * min(max(pack.charge_a, 0.0) for pack in packs), 1),
            "bms_discharge_limit_a": round(len(packs) * min(abs(pack.discharge_a) for pack in packs), 1),
        }
        if len(packs) == len(self._addresses):
            values |= {"bms_charge_allowed": 1.0, "bms_discharge_allowed": 1.0, "bms_wants_charge": 0.0}
        if not all(pack.charge_allowed for pack in packs):
            values["bms_charge_allowed"] = 0.0
        if not all(pack.discharge_allowed for pack in packs):
            values["bms_discharge_allowed"] = 0.0
        if any(pack.charge_now for pack in packs):
            values["bms_wants_charge"] = 1.0
        return values


def _request(address: int, command: int) -> bytes:
    if address >= 0xFF:  # which would ask all packs at once
        raise DeviceError(f"no pylontech pack has the address {address}; set unit to the first pack's, usually 2")
    return codec.request(address, command)


def profile(options: Options) -> PylontechProfile:
    return PylontechProfile(
        name="pylontech",
        description="Pylontech US2000, US3000, US5000 and UP2500 batteries, on their RS485 port",
        protocol="pylontech",
        units_taken=options.packs,
        role="bms",
        evidence="Real frames from python-pylontech and pylontech-python; Pylontech's RS485 protocol V3.3",
        readings=frozenset(
            {"battery_v", "battery_a", "battery_soc_pct", "battery_temp_c", "cell_min_v", "cell_max_v"}
            | {"bms_charge_limit_a", "bms_discharge_limit_a"}
            | {"bms_charge_allowed", "bms_discharge_allowed", "bms_wants_charge"}
        ),
        options={"packs": "how many packs are in the bank, 1 to 16, at addresses that count up from the unit"},
        unit=2,
        serial=SerialSettings(baud=115200),
        gap_s=0.02,
        packs=options.packs,
    )
