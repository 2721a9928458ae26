"""The plant's power flows. The model applies the controller's commands and makes no control decisions of its own.

PV and wind feed the DC bus; the load, the grid and the generator are on the AC side. The PV and AC
chargers together hold the battery's current to the charge limit: PV first, then the grid, then the
generator. Wind cannot be curtailed: only sell-back and the dump load keep it out of the battery.
"""

from msgspec import Struct

from controller.core.inputs.power_balance import to_ac_kw, to_dc_kw
from controller.core.values import Commands
from sim.config.site import SimSite
from sim.models.battery import BatteryModel, IdealBattery
from sim.models.circuits import Circuits
from sim.models.generator import GeneratorModel
from sim.models.grid import GridModel

METER_JITTER_KW = 0.001  # a real meter's last digit always varies; a constant reading would count as frozen


class Flow(Struct, frozen=True, gc=False):
    """Mean powers over one step."""

    generator_kw: float
    battery_kw: float
    curtailed_kw: float  # available PV that the chargers did not take
    dump_kw: float  # all DC surplus, dumped or curtailed
    shed_kw: float
    blackout_kw: float  # blackout: demand of connected circuits that no source could serve
    fuel_l: float
    grid_kw: float = 0.0  # at the inverter, positive when importing
    grid_v: float | None = None  # on the utility side; None if the site has no grid

    @property
    def unmet_kw(self) -> float:
        return self.shed_kw + self.blackout_kw


class Plant:
    """With the ideal battery. realistic_plant.py extends it."""

    def __init__(self, site: SimSite, step_s: float, circuits: Circuits | None = None, seed: int = 0) -> None:
        self.battery = self._make_battery(site, step_s)
        self.generator = GeneratorModel(site, site.generator) if site.generator else None
        self.grid = GridModel(site, site.grid, step_s, seed) if site.grid else None
        self.commands = Commands()
        if site.grid:  # a switched input starts open; an unswitched one relies on the chargers' own current limit
            self.commands = Commands(grid_input=not site.switches_grid, charge_limit_a=site.battery.max_charge_a)
        self.circuits = circuits or Circuits(site)
        self.site = site
        self._step_s, self._hours, self._averaged = step_s, step_s / 3600, site.simulation.averages(step_s)
        self._pv_kw = self._wind_kw = self._demand_kw = self._jitter_kw = 0.0
        self._connected = 1.0  # the share of the demand that is not shed
        self._at_s = 0.0
        self._flow = self._solve()

    @property
    def on_grid(self) -> bool:
        return bool(self.grid and self.grid.live and self.commands.grid_input)

    def begin_step(self, pv_kw: float, wind_kw: float, load_kw: float, at_s: float = 0.0) -> None:
        """Begin a step with this available PV, wind and demand, and with the outputs unchanged."""
        self._pv_kw, self._wind_kw, self._demand_kw, self._at_s = pv_kw, wind_kw, load_kw, at_s
        if self.commands.shed:
            self._connected = self._connected_share(self.commands.shed)
        if self.grid:
            self.grid.move_to(at_s)
        self._flow = self._solve()

    def sense(self) -> dict[str, float]:
        """Return what the meters would show. No meter shows curtailed PV."""
        flow, battery = self._flow, self.battery
        pv_kw, load_kw = self._pv_kw - flow.curtailed_kw, self._demand_kw - flow.shed_kw
        if not self._averaged:
            self._jitter_kw = METER_JITTER_KW - self._jitter_kw
            # An overloaded inverter's meter shows the overload.
            load_kw += self._jitter_kw - flow.blackout_kw + (self._overload_kw(load_kw) if flow.blackout_kw else 0.0)
        elif flow.curtailed_kw:
            inverter = self.site.inverter
            # Within an averaged step the dump load would have switched on and taken the wind, leaving room for PV.
            out_kw = load_kw - min(0.0, flow.grid_kw)
            pv_kw = min(self._pv_kw, out_kw / inverter.efficiency + inverter.standby_kw + self._charge_acceptance_kw())
        volts = battery.volts_at(flow.battery_kw)
        readings = {
            "load_kw": load_kw,
            "pv_kw": pv_kw,
            "wind_kw": self._wind_kw,
            "battery_v": volts,
            "battery_a": flow.battery_kw * 1000.0 / volts,
            "battery_soc_pct": battery.soc_pct,
        }
        if generator := self.generator:
            readings["generator_kw"] = flow.generator_kw
            readings["generator_running"] = 1.0 if generator.running else 0.0
            if generator.running:
                readings["generator_connected"] = float(self.commands.generator_input and generator.available_kw > 0)
        if flow.grid_v is not None:
            readings["grid_v"], readings["grid_kw"] = flow.grid_v, flow.grid_kw
        return readings

    def advance(self, commands: Commands) -> Flow:
        """Apply the commands, and complete the step."""
        changed = commands != self.commands
        if changed and commands.shed != self.commands.shed:
            self._connected = self._connected_share(commands.shed)
        self.commands = commands
        if generator := self.generator:
            was_running = generator.running
            generator.update(commands, self._step_s)
            changed = changed or generator.running != was_running
        if changed:
            self._flow = self._solve()
        flow = self._flow
        self.battery.advance(flow.battery_kw, self._hours)
        if flow.fuel_l and generator and generator.tank_l:
            generator.tank_l = max(0.0, generator.tank_l - flow.fuel_l)
        return flow

    def _make_battery(self, site: SimSite, step_s: float) -> BatteryModel:
        return IdealBattery(site.battery, site.simulation.initial_soc_pct)

    def _connected_share(self, shed: tuple[str, ...]) -> float:
        return 1 - sum(self.circuits.shed_shares(shed, self._at_s).values())

    def _overload_kw(self, load_kw: float) -> float:
        return max(0.0, load_kw - self._flow.generator_kw - self._flow.grid_kw - self.site.inverter.rated_kw)

    def _charge_acceptance_kw(self) -> float:
        battery = self.battery
        limit_kw, max_kw = self.commands.charge_limit_a * battery.volts / 1000.0, battery.max_charge_kw(self._hours)
        return limit_kw if limit_kw < max_kw else max_kw

    def _solve(self) -> Flow:
        inverter, generator, hours = self.site.inverter, self.generator, self._hours
        load_kw = self._demand_kw * self._connected
        shed_kw = self._demand_kw - load_kw

        generator_kw = grid_kw = fuel_l = 0.0
        grid_v = None
        if generator and generator.running and self.commands.generator_input:
            generator_kw = self._generator_kw(generator, load_kw)
        if grid := self.grid:
            grid_v = grid.volts
            if grid.live:
                grid_kw, generator_kw = self._share_with_grid(grid, load_kw, generator_kw)
        if generator and generator.running:
            fuel_l = generator.fuel_used_l(generator_kw, hours)

        spare_kw = generator_kw + grid_kw - load_kw
        blackout_kw = -spare_kw - inverter.rated_kw
        if blackout_kw < 0.0:
            blackout_kw = 0.0
        battery_kw = self._pv_kw + self._wind_kw + to_dc_kw(inverter, spare_kw + blackout_kw)
        battery_kw -= inverter.standby_kw
        if battery_kw <= 0.0:
            deficit_kw = -battery_kw - self.battery.max_discharge_kw(hours)
            if deficit_kw > 0.0:
                battery_kw += deficit_kw
                blackout_kw = min(
                    load_kw, blackout_kw + deficit_kw * inverter.efficiency
                )  # any excess is standby power
            return Flow(generator_kw, battery_kw, 0.0, 0.0, shed_kw, blackout_kw, fuel_l, grid_kw, grid_v)

        excess_kw = battery_kw - self._charge_acceptance_kw()
        if excess_kw <= 0.0:
            return Flow(generator_kw, battery_kw, 0.0, 0.0, shed_kw, blackout_kw, fuel_l, grid_kw, grid_v)
        if self.commands.dump_load:
            curtailed_kw, taken_kw = min(self._pv_kw, max(0.0, excess_kw - self._wind_kw)), battery_kw - excess_kw
        else:
            curtailed_kw = min(excess_kw, self._pv_kw)
            taken_kw = min(battery_kw - curtailed_kw, self.battery.max_charge_kw(hours))
        return Flow(
            generator_kw, taken_kw, curtailed_kw, battery_kw - taken_kw, shed_kw, blackout_kw, fuel_l, grid_kw, grid_v
        )

    def _share_with_grid(self, grid: GridModel, load_kw: float, generator_kw: float) -> tuple[float, float]:
        """Return the grid's and the generator's power. `generator_kw` is what the generator would supply alone."""
        inverter = self.site.inverter
        headroom_kw = self._charge_acceptance_kw() + inverter.standby_kw - self._wind_kw - self._pv_kw
        wanted_kw = max(load_kw + to_ac_kw(inverter, headroom_kw), load_kw - inverter.rated_kw)  # negative is a surplus
        if self.commands.grid_input:
            grid_kw = max(grid.least_kw, min(wanted_kw, grid.most_kw))
            return grid_kw, max(0.0, min(generator_kw, wanted_kw - grid_kw))
        return max(grid.least_kw, min(wanted_kw, 0.0)), generator_kw

    def _generator_kw(self, generator: GeneratorModel, load_kw: float) -> float:
        """Return what the load and the charger draw from the running generator."""
        inverter, headroom_kw = (
            self.site.inverter,
            self._charge_acceptance_kw() + self.site.inverter.standby_kw - self._wind_kw,
        )
        drawn_kw = load_kw + to_ac_kw(inverter, headroom_kw - self._pv_kw)
        # To keep the generator at its minimum load, PV is curtailed, and wind is dumped if the dump load is on.
        min_load_kw = (
            generator.min_kw
            if self.commands.dump_load
            else min(generator.min_kw, load_kw + to_ac_kw(inverter, headroom_kw))
        )
        wanted_kw = max(0.0, drawn_kw, min_load_kw, load_kw - inverter.rated_kw)
        return min(wanted_kw, generator.available_kw, self.commands.generator_kw)
