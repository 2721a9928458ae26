"""SunSpec inverters, meters and batteries, found by walking the device's chain of models."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from time import monotonic
from typing import Annotated, Literal

from msgspec import Meta, Struct

from drivers.codecs.sunspec import BASES, COMMON, END, MARKER, MODELS, Found, states, walk
from drivers.errors import DeviceError
from drivers.family import Driver, Link, Profile
from drivers.modbus.client import ModbusLink, Peer, Refusal
from drivers.modbus.driver import ModbusProfile
from drivers.modbus.registers import Block, tidy

Kind = Literal["inverter", "meter", "battery"]
Sources = Mapping[str, tuple[str, float]]  # reading -> its point, and the factor from the one to the other

REWALK_S = 120  # a device that is still starting up may show only part of its chain

_IDS: dict[Kind, tuple[tuple[int, ...], ...]] = {  # the better models first
    "inverter": ((101, 102, 103), (701,)),
    "meter": ((201, 202, 203),),
    "battery": ((802,), (713,)),
}
_STORAGE_IDS = (124, 713, 802)
_PHASES = ("l1_w", "l2_w", "l3_w")


class Options(Struct, frozen=True, forbid_unknown_fields=True):
    inverter: Literal["auto", "pv", "wind", "none"] = "auto"
    meter: Literal["grid", "load", "generator", "none"] = "none"
    meter_number: Annotated[int, Meta(ge=1, le=8)] = 1
    meter_sign: Literal[1, -1] | None = None
    battery: bool = True
    battery_sign: Literal[1, -1] | None = None

    def __post_init__(self) -> None:
        if self.meter == "none" and self.meter_sign:
            raise ValueError("meter_sign needs meter, to say what the meter measures")
        if self.meter == "load" and not self.meter_sign:
            raise ValueError("a load meter is there to give power, so it needs meter_sign")
        if not _sources(self):
            raise ValueError("these options leave nothing to read")


def _sources(options: Options) -> dict[Kind, Sources]:
    inverter: dict[str, tuple[str, float]] = {}
    if options.inverter == "wind":
        inverter = {"wind_kw": ("w", 0.001)}
    elif options.inverter != "none":
        inverter = {"pv_kw": ("w", 0.001), "pv_curtailed": ("throttled", 1)}

    meter: dict[str, tuple[str, float]] = {}
    if options.meter != "none":
        meter[f"{options.meter}_v"] = ("l1_v", 1)
    if options.meter == "generator":
        meter["generator_hz"] = ("hz", 1)
    if options.meter_sign:
        meter[f"{options.meter}_kw"] = ("w", options.meter_sign / 1000)
        if options.meter == "load":
            meter["load_phase_kw"] = ("busiest_w", options.meter_sign / 1000)

    battery: dict[str, tuple[str, float]] = {
        "battery_soc_pct": ("soc_pct", 1),
        "battery_v": ("v", 1),
        "bms_charge_limit_a": ("charge_limit_a", 1),
        "bms_discharge_limit_a": ("discharge_limit_a", 1),
    }
    if options.battery_sign:
        battery |= {"battery_a": ("a", options.battery_sign), "battery_kw": ("w", options.battery_sign / 1000)}

    kinds: dict[Kind, Sources] = {"inverter": inverter, "meter": meter, "battery": battery if options.battery else {}}
    return {kind: sources for kind, sources in kinds.items() if sources}


def _choose(kind: Kind, chain: Sequence[Found], options: Options) -> Found | None:
    """Return the model to read. None is for one that the device lacks and the site did not ask for."""
    found = next(filter(None, ([model for model in chain if model.id in ids] for ids in _IDS[kind])), [])
    if kind == "meter":
        if len(found) < options.meter_number:
            raise DeviceError(f"there is no SunSpec meter {options.meter_number}; {_listing(chain)}")
        return found[options.meter_number - 1]
    if len(found) > 1:
        raise DeviceError(f"there are {len(found)} SunSpec {kind} models, and none is known to stand for them all")
    if not found:
        asked = options.inverter != "auto" if kind == "inverter" else options.battery_sign
        if asked or not any(model.id in MODELS for model in chain):
            raise DeviceError(f"there is no SunSpec {kind} that can be read; {_listing(chain)}")
        return None
    hybrid = any(model.id in _STORAGE_IDS and model.device == found[0].device for model in chain)
    if kind == "inverter" and options.inverter == "auto" and hybrid:
        return None  # its power includes the battery's
    return found[0]


def _listing(chain: Sequence[Found]) -> str:
    return f"the device's models are: {', '.join(str(model.id) for model in chain) or 'none'}"


class _SunSpec(Driver):
    def __init__(self, link: ModbusLink, peer: Peer, options: Options) -> None:
        self._link, self._peer, self._options = link, peer, options
        self._chain: list[Found] = []
        self._walk_due_s = float("-inf")
        self.requests = [partial(self._read, kind, sources) for kind, sources in _sources(options).items()]

    def _read(self, kind: Kind, sources: Sources) -> dict[str, float]:
        if monotonic() >= self._walk_due_s:
            self._chain = walk(self._pair)
            self._walk_due_s = monotonic() + REWALK_S
        model = _choose(kind, self._chain, self._options)
        if model is None:
            return {}
        points = MODELS[model.id].decode(self._registers(model))
        if "state" in points and (state := states(model.id).get(points["state"])):
            points["throttled"] = float(state == "throttled")
        if phases_w := [points[name] for name in _PHASES if name in points]:
            points["busiest_w"] = min(phases_w) if self._options.meter_sign == -1 else max(phases_w)
        return {name: tidy(points[point] * factor) for name, (point, factor) in sources.items() if point in points}

    def _registers(self, model: Found) -> list[int]:
        try:
            words = list(self._link.read(self._peer, "holding", model.addresses).values())
            if words[:2] != [model.id, model.length]:
                raise DeviceError(f"SunSpec model {model.id} is no longer at {model.address}")
        except DeviceError:
            self._walk_due_s = float("-inf")  # it may come back with other firmware, or be another device
            raise
        return words

    def _pair(self, address: int) -> tuple[int, int] | None:
        try:
            image = self._link.read(self._peer, "holding", range(address, address + 2))
        except Refusal as refusal:
            # Only "no such address" is an answer. After silence, each further try would hold up the line.
            if refusal.code in (2, 3):
                return None
            raise
        return image[address], image[address + 1]


@dataclass(frozen=True, kw_only=True)
class _TypicalChain(Block):
    """What the emulator shows: each kind as a device of its own. The driver knows nothing of it."""

    settings: Options

    def encode(self, values: Mapping[str, float], image: dict[int, int]) -> None:
        image.update(enumerate(_typical_words(self.settings, values), self.addresses.start))


def _typical_words(options: Options, values: Mapping[str, float]) -> list[int]:
    words = list(MARKER)
    for kind, sources in _sources(options).items():
        model_id = _IDS[kind][0][0]
        points = {point: values[name] / factor for name, (point, factor) in sources.items() if name in values}
        if "throttled" in points:
            state = "throttled" if points["throttled"] else "running"
            points["state"] = next(code for code, name in states(model_id).items() if name == state)
        if "busiest_w" in points:
            points["l1_w"] = points["busiest_w"]
        for others in reversed(range(options.meter_number if kind == "meter" else 1)):
            words += [COMMON, 66, *[0] * 66, *MODELS[model_id].encode(model_id, {} if others else points)]
    return [*words, END, 0]


@dataclass(frozen=True, eq=False, kw_only=True)
class _SunSpecProfile(ModbusProfile):
    settings: Options

    def using(self, controls: Collection[str]) -> Profile:
        return self

    def driver(self, link: Link, unit: int) -> Driver:
        assert isinstance(link, ModbusLink)
        return _SunSpec(link, Peer(unit, self.timeout_s, self.gap_s), self.settings)


def profile(options: Options) -> Profile:
    addresses = range(BASES[0], BASES[0] + len(_typical_words(options, {})))
    return _SunSpecProfile(
        name="sunspec",
        description="SunSpec inverter, meter or battery (SolarEdge, Fronius, Kostal and others)",
        role="inverter",
        evidence="Real frames of a SolarEdge's chain and meter; the rest from the SunSpec Alliance's models",
        readings=frozenset(name for sources in _sources(options).values() for name in sources),
        options={
            "inverter": 'What feeds it: "pv", "wind" or "none". The default, "auto", is PV unless it has storage',
            "meter": 'What the meter measures: "grid", "load", "generator" or "none" (the default)',
            "meter_number": "Which meter in the chain, from 1",
            "meter_sign": "1 if the meter counts import, load or generation as positive, else -1",
            "battery": "false to leave out the battery models",
            "battery_sign": "1 if the battery counts charging as positive, else -1",
        },
        blocks=[_TypicalChain(table="holding", addresses=addresses, readings={}, controls={}, settings=options)],
        settings=options,
    )
