"""A diesel set: two-wire with a controller of its own, or three-wire and cranked from outside."""

from collections.abc import Collection

from controller.config.site import Generator
from controller.core.values import Commands
from sim.config.site import SimSite

SLOW_STOP_S = 90
WEAK_RATIO = 0.5
HELD_OFF = frozenset({"stopped_at_panel", "not_in_auto"})


class GeneratorModel:
    def __init__(self, site: SimSite, generator: Generator) -> None:
        self.settings, self._simulation = generator, site.simulation
        self.min_kw = generator.min_kw
        self.running = self.cranking = False
        self.starts = self.cranks = 0
        self.tank_l = generator.tank_l  # None never runs dry
        self.faults: Collection[str] = ()
        self._three_wire = site.outputs.generator_crank is not None
        self._needs_contact = site.outputs.generator_run is not None or not self._three_wire
        self._turning_s = 0.0  # how long it has been starting, or running down
        self._by_hand = False

    @property
    def most_kw(self) -> float:
        if "power_refused" in self.faults:
            return 0.0
        return self.settings.rated_kw * (WEAK_RATIO if "weak_engine" in self.faults else 1)

    def obey(self, commands: Commands, step_s: float) -> None:
        """Start or stop in the step that most of the delay has gone before."""
        if not (self.running or self.cranking or commands.generator_run or commands.pulses or self.faults):
            return
        should_run = self._should_run(commands)
        if should_run == self.running:
            self._turning_s = 0.0
        elif self._turning_s + step_s / 2 > self._delay_s(should_run):
            self.running, self._turning_s = should_run, 0.0
            self.starts += should_run
        else:
            self._turning_s += step_s

    def burn_l(self, kw: float, hours: float) -> float:
        return self.settings.fuel_l_per_h(kw) * hours

    def _should_run(self, commands: Commands) -> bool:
        pulses = {pulse.output for pulse in commands.pulses}
        fuelled = (commands.generator_run or not self._needs_contact) and "generator_stop" not in pulses
        cranking = "generator_crank" in pulses if self._three_wire else fuelled and not self.running
        self.cranks += cranking and not self.cranking
        self.cranking = cranking
        let_go, self._by_hand = self._by_hand and not commands.generator_run, "started_by_hand" in self.faults
        if self.tank_l == 0:
            return False
        if self._by_hand or (self.running and "will_not_stop" in self.faults):
            return True
        if let_go or not HELD_OFF.isdisjoint(self.faults):
            return False
        if self.running:  # only a set with its own controller picks up again once it is running down
            return fuelled and not (self._three_wire and self._turning_s)
        return fuelled and cranking and "will_not_start" not in self.faults

    def _delay_s(self, starting: bool) -> float:
        if starting:
            return self._simulation.engine_start_s
        return SLOW_STOP_S if "slow_to_stop" in self.faults else self._simulation.engine_stop_s
