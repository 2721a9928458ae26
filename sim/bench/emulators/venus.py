"""A Victron GX: what its own software does, beyond what a register map can say.

The plant injects a fault by adding "fault:NAME" to the readings. The emulator sees it at the next request.
"""

import asyncio
import math
from collections.abc import Mapping, Sequence

from drivers.modbus import venus
from drivers.modbus.registers import Block, Number, Reading, Table
from sim.bench.emulators.device import Emulated, Registers

APPLY_S = 0.05  # from the answer to a write until the write takes effect
REOPEN_S = 0.8  # until the GX's generator service takes its relay back

MISLABELLED = "fault:gx_input_mislabelled"
DVCC_OFF = "fault:gx_dvcc_off"
RELAY_NOT_MANUAL = "fault:gx_relay_not_manual"
SHUNT_LOST = "fault:gx_shunt_lost"
MULTI_LOST = "fault:gx_multi_lost"
STARTED_AT_SCREEN = "fault:gx_started_at_screen"
REFUSES_WRITES = "fault:gx_refuses_writes"

_CHARGE_LIMIT, _INPUT_LIMIT, _RUN = "charge_limit_a", "input_limit_a", "generator_run"
GRID_INPUT_LIMIT = "grid_input_limit_a"  # under this name the plant hears a limit that went to the grid's input

_GENERATOR_INPUT, _GRID_INPUT = 0, 1
_AC_PV, _LOAD, _GRID, _GENERATOR, _SOC, _DC_PV = 808, 817, 820, 823, 843, 850
_VEBUS, _VEBUS_STATE, _VEBUS_MODE = range(3, 37), 31, 33
_FAULT, _BULK, _INVERTING, _MODE_ON = 2, 3, 9, 3
_FROM_THE_MULTI = ("load_kw", "grid_kw", "generator_kw", "generator_connected", "inverter_on")

Plant = Mapping[str, float]


class VenusRegisters(Registers):
    """One unit of a GX. AC input 1 is the generator's, and AC input 2 the grid's."""

    def __init__(self, device: Emulated, blocks: Sequence[Block], speed: float) -> None:
        super().__init__(device, blocks, speed)
        self._faults: set[str] = set()
        self._input = _GENERATOR_INPUT  # the one in use, or else the last that was
        self._other_input_limit = self._held.get(_INPUT_LIMIT, {})

    def _read_plant(self) -> Plant:
        plant = super()._read_plant()
        faults = {name for name, value in plant.items() if name.startswith("fault:") and value}
        changed, self._faults = faults ^ self._faults, faults
        if DVCC_OFF in changed and (limit_a := self._value(_CHARGE_LIMIT)) is not None and limit_a < math.inf:
            self._device.write(_CHARGE_LIMIT, math.inf if DVCC_OFF in faults else limit_a)
        if STARTED_AT_SCREEN in changed and _RUN in self._controls:
            self._set(_RUN, float(STARTED_AT_SCREEN in faults))
        if RELAY_NOT_MANUAL in changed & faults:
            for name in self._controls:
                if name.startswith("relay_") and self._value(name):
                    self._set(name, 0)
        if _INPUT_LIMIT in self._controls and _active_input(plant) not in (None, self._input):
            self._input = 1 - self._input
            self._held[_INPUT_LIMIT], self._other_input_limit = self._other_input_limit, self._held[_INPUT_LIMIT]
        return plant

    def _value(self, name: str) -> float | None:
        return self._controls[name].decode(self._held[name]) if name in self._controls else None

    def _accept(self, name: str, value: float) -> None:
        if REFUSES_WRITES in self._faults or (name == _INPUT_LIMIT and MULTI_LOST in self._faults):
            return
        lasts_s = REOPEN_S if name.startswith("relay_") and RELAY_NOT_MANUAL in self._faults else None
        asyncio.get_running_loop().call_later(APPLY_S / self._speed, self._set, name, value, lasts_s)

    def _tell_plant(self, name: str, value: float) -> None:
        if name == _INPUT_LIMIT and self._input == _GRID_INPUT:
            name = GRID_INPUT_LIMIT
        if name != _CHARGE_LIMIT or DVCC_OFF not in self._faults:
            super()._tell_plant(name, value)

    def _image(self, table: Table, plant: Plant) -> dict[int, int]:
        image = super()._image(table, plant)
        is_system = venus.ACTIVE_SOURCE in image
        if is_system:
            image |= _system(plant)
        if _VEBUS_STATE in image:
            image |= _vebus(plant)
            if plant.get(MULTI_LOST):
                image |= dict.fromkeys(image.keys() & _VEBUS, 0)
        if _RUN in self._controls or (is_system and plant.get(RELAY_NOT_MANUAL)):
            image |= _start_stop(bool(self._value(_RUN)), autostart=bool(plant.get(RELAY_NOT_MANUAL)))
        return image


def _hears_multi(plant: Plant) -> bool:
    return not plant.get(MULTI_LOST) and any(name in plant for name in _FROM_THE_MULTI)


def _active_input(plant: Plant) -> int | None:
    if plant.get("generator_connected", plant.get("generator_running", plant.get("generator_kw"))):
        return _GENERATOR_INPUT
    if not plant.get("grid_kw"):
        return None
    return _GENERATOR_INPUT if plant.get(MISLABELLED) else _GRID_INPUT  # the plant may have renamed the power already


def _system(plant: Plant) -> dict[int, int]:
    labels = (venus.GRID if plant.get(MISLABELLED) else venus.GENERATOR, venus.GRID)
    ac_pv_kw = plant.get("ac_pv_kw", 0.0)
    image = dict.fromkeys(range(_AC_PV, venus.ACTIVE_SOURCE + 1), 0)
    image |= dict(zip(venus.INPUT_LABELS, labels, strict=True))
    image |= _watts(_AC_PV, ac_pv_kw) | Number(_DC_PV).write(1000 * (plant.get("pv_kw", 0.0) - ac_pv_kw))
    if plant.get(SHUNT_LOST):
        image[_SOC] = 0
    if not _hears_multi(plant):
        return image
    active = _active_input(plant)
    image[venus.ACTIVE_SOURCE] = venus.NOT_CONNECTED if active is None else labels[active]
    grid_kw, generator_kw = plant.get("grid_kw", 0.0), plant.get("generator_kw", 0.0)
    if plant.get(MISLABELLED):
        grid_kw, generator_kw = grid_kw + generator_kw, 0.0
    image |= _watts(_GRID, grid_kw) | _watts(_GENERATOR, generator_kw)
    load_kw = plant.get("load_kw", 0.0)
    busiest_kw = min(max(plant.get("load_phase_kw", load_kw), load_kw / 3), load_kw)
    first_w = round(1000 * busiest_kw)
    second_w, odd_w = divmod(round(1000 * load_kw) - first_w, 2)
    for address, load_w in enumerate((first_w, second_w + odd_w, second_w), _LOAD):
        image |= Number(address).write(load_w)
    return image


def _watts(start: int, kw: float) -> dict[int, int]:
    """Put a power on the first phase, and what one register cannot hold on the next ones."""
    image: dict[int, int] = {}
    Reading([Number(start + phase, "s16") for phase in range(3)], scale=0.001).encode(kw, image)
    return image


def _vebus(plant: Plant) -> dict[int, int]:
    if not _hears_multi(plant):
        return {_VEBUS_STATE: 0, _VEBUS_MODE: 0}
    working = _INVERTING if _active_input(plant) is None else _BULK
    return {_VEBUS_STATE: working if plant.get("inverter_on", 1) else _FAULT, _VEBUS_MODE: _MODE_ON}


def _start_stop(running: bool, autostart: bool) -> dict[int, int]:
    image = dict.fromkeys(range(venus.MANUAL_START, venus.AUTOSTART), 0) | {venus.AUTOSTART: int(autostart)}
    return image | dict.fromkeys((venus.MANUAL_START, venus.START_REASON, venus.GENERATOR_STATE), int(running))
