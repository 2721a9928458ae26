"""Serves the plant model through emulations of a site's own devices, so that the real daemon can control it."""

from collections.abc import Iterator
from contextlib import AbstractContextManager
from functools import partial
from math import inf
from threading import Event
from typing import get_args

from msgspec.structs import replace

from controller.core.values import Commands, Pulse
from controller.runtime.clock import Clock
from controller.runtime.setpoints import watts_per_input_amp
from drivers.device import DeviceError
from sim.bench.emulators import Emulated, serve
from sim.models.plant import Flow
from sim.run.world import World
from sim.scenario.file import GxFault

FINEST_STEP_S = 0.05  # of real time


class Bench:
    def __init__(self, world: World) -> None:
        self.world = world
        self.written: dict[tuple[str, str], float] = {}  # by device and control
        self.in_progress = world.begin()

    def serving(self, speed: float = 1) -> AbstractContextManager[None]:
        devices = [
            Emulated(each.connection, each.profile, each.unit, partial(self._read, name), partial(self.write, name))
            for name, each in self.world.wiring.devices.items()
        ]
        return serve(devices, speed)

    def advance(self) -> Flow:
        """Complete one step with the outputs that the daemon has written, and begin the next."""
        flow = self.world.finish(self.commands())
        self.in_progress = self.world.begin()
        return flow

    def paced(self, clock: Clock, stop: Event) -> Iterator[tuple[float, Flow]]:
        """Advance in time with the clock, yielding each step's start and flow."""
        began_s = clock.monotonic_s() - self.world.at_s
        while self.in_progress and not clock.wait(
            stop, began_s + self.world.at_s + self.world.step_s - clock.monotonic_s()
        ):
            yield self.world.at_s, self.advance()

    def run(self, clock: Clock, stop: Event) -> None:
        for _ in self.paced(clock, stop):
            pass

    def write(self, device: str, control: str, value: float) -> None:
        self.written[device, control] = value

    def commands(self) -> Commands:
        """Return the daemon's writes as commands. A switch that was never written is off."""
        wires, written = self.world.wiring.wires, self.written.copy()
        on = [wire for wire in wires if written.get(wire.key)]

        def limits(output: str) -> list[float]:
            return [written.get(wire.key, inf) for wire in wires if wire.output == output]

        commands = Commands(
            generator_kw=min(limits("generator_limit"), default=inf)
            * watts_per_input_amp(self.world.site.inverter)
            / 1000,
            charge_limit_a=self._charge_limit_a(limits("charge_limit")),
            shed=tuple(wire.circuit for wire in on if wire.circuit),
            pulses=tuple(Pulse(wire.output, 0, inf) for wire in on if wire.kind.form == "pulse"),
        )
        return replace(commands, **{wire.kind.command: wire in on for wire in wires if wire.kind.form == "switch"})

    def _charge_limit_a(self, settings_a: list[float]) -> float:
        """Return the battery current that the chargers' settings allow in total."""
        site, plant = self.world.site, self.world.plant
        by_kind: dict[str, float] = {}
        for charger, amps in zip(site.outputs.chargers, settings_a, strict=True):
            by_kind[charger.limits] = by_kind.get(charger.limits, 0.0) + amps
        pv_a, wind_a, load_a = (kw * 1000 / plant.battery.volts for kw in self.world.powers)
        if "ac" in by_kind and (plant.on_grid or (plant.generator and plant.generator.running)):
            return by_kind["ac"] + wind_a + min(pv_a, by_kind.get("pv", by_kind.get("battery", inf)))
        if "pv" in by_kind:
            return max(0.0, by_kind["pv"] + by_kind.get("battery", 0.0) + wind_a - load_a / site.inverter.efficiency)
        return by_kind.get("battery", inf)

    def _read(self, device: str) -> dict[str, float]:
        if (view := self.world.device_readings.get(device)) is None:
            raise DeviceError(f"{device} is silent")
        faults = {f"fault:{event.fault}": 1.0 for event in self.world.active_events if event.fault in get_args(GxFault)}
        ac_share = self.world.site.simulation.ac_pv_pct / 100
        return view | faults | ({"ac_pv_kw": ac_share * view["pv_kw"]} if ac_share and "pv_kw" in view else {})
