"""Kills the real daemon 100 times with SIGKILL on the bench, and checks every relay write.

Half the kills fall in generator cycles, and a quarter of those also lose the state folder. The other half fall while a
generator fails to start and is locked out. Writes are checked against the plant model, not the daemon's status.

Usage: python -m tests.campaign.kills [SEED]
"""

import shutil
import sys
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import repeat
from math import inf
from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory
from threading import Event, Thread

import click

from controller.core.generator.states import GeneratorState
from controller.runtime.clock import Clock
from controller.runtime.state_file import COPIES, StateFile
from sim.bench.bench import FINEST_STEP_S, Bench
from sim.config.site import SimInstallation, load_sim_site
from sim.run.world import World
from sim.scenario.file import ScenarioEvent
from tests.support.bench_site import until_killed, write_site

LONGEST_LIFE_S = 3  # from the launch, so some kills fall in the start-up
NIGHT = (0.0, 0.0, 2.0)
SOC_SLACK_PCT = 1  # the GX reports whole percentage points
TIMER_SLACK_S = 0.3  # one tick, and the time that a write takes to reach the board
FAULTS = ("relay glitches", "lost lockouts", "unreadable states", "unfinished episodes")


class CheckedBench(Bench):
    """A bench that counts each relay write that an uninterrupted daemon would not have made."""

    def __init__(self, installation: SimInstallation, speed: float, starts: bool, counts: Counter[str]) -> None:
        events = [] if starts else [ScenarioEvent(fault="will_not_start")]
        super().__init__(World(installation.site, installation.wiring, repeat(NIGHT), FINEST_STEP_S * speed, events))
        self.installation, self.closings, self._starts, self._counts = installation, 0, starts, counts
        self._moved_s = -inf

    def write(self, device: str, control: str, value: float) -> None:
        if device == "relays":
            self._counts["relay writes"] += 1
            if (
                fault := self._check_run_relay(bool(value))
                if control == "relay_1"
                else self._check_other_relay(control, value)
            ):
                self._counts[fault] += 1
                print(f"{fault}: {control} = {value:g} at {self.world.plant.battery.soc_pct:.1f} %")
        super().write(device, control, value)

    def _check_other_relay(self, control: str, value: float) -> str | None:
        shedding = control == "relay_3" and value and not self._starts
        return None if shedding else "relay glitches"

    def _check_run_relay(self, closing: bool) -> str | None:
        site, soc_pct = self.world.site, self.world.plant.battery.soc_pct
        assert site.generator
        held_s, self._moved_s = time.monotonic() - self._moved_s + TIMER_SLACK_S, time.monotonic()
        self.closings += closing
        if not self._starts:
            if self.closings > site.generator.start_attempts:
                return "lost lockouts"
            due = held_s >= (site.generator.retry_rest_s if closing else site.generator.start_timeout_s)
        elif closing:
            due = soc_pct <= site.battery.soc_min_pct + site.dispatch.reserve_pct + SOC_SLACK_PCT
        else:
            due = soc_pct >= site.dispatch.stop_soc_pct - SOC_SLACK_PCT
        return None if due else "relay glitches"


@contextmanager
def plant(speed: float, starts: bool, counts: Counter[str]) -> Iterator[CheckedBench]:
    with TemporaryDirectory() as folder:
        bench, stop = CheckedBench(load_sim_site(write_site(folder)), speed, starts, counts), Event()
        Thread(target=bench.run, args=(Clock(speed), stop), daemon=True).start()
        with bench.serving():
            yield bench
        stop.set()


def run_and_kill(installation: SimInstallation, seconds: float, counts: Counter[str]) -> str:
    """Run the daemon and kill it. Return the generator's state that it saved."""
    with until_killed("run", installation.path):
        time.sleep(seconds)
    phase = "no state yet"
    for name in reversed(COPIES):  # each must open without the other
        if (path := installation.state_dir / name).exists():
            with TemporaryDirectory() as folder:
                shutil.copy(path, folder)
                store = StateFile(Path(folder))
                phase = store.load().memory.generator.state
                counts["unreadable states"] += store.damaged
    return phase


def cycles(kills: int, random: Random, counts: Counter[str]) -> Iterator[str]:
    with plant(400, True, counts) as bench:
        for _ in range(kills):
            yield run_and_kill(bench.installation, random.uniform(0, LONGEST_LIFE_S), counts)
            if random.random() < 0.25:
                shutil.rmtree(bench.installation.state_dir, ignore_errors=True)
                counts["state folders removed"] += 1
        counts["generator starts"] += bench.closings
        counts["unfinished episodes"] += bench.closings < 2


def lockout(kills: int, random: Random, counts: Counter[str]) -> Iterator[str]:
    with plant(1, False, counts) as bench:
        phase = ""
        for _ in range(kills):
            before, phase = phase, run_and_kill(bench.installation, random.uniform(0, LONGEST_LIFE_S), counts)
            counts["lost lockouts"] += before == GeneratorState.LOCKED_OUT and phase != before
            yield phase
        if phase != GeneratorState.LOCKED_OUT:
            phase = run_and_kill(bench.installation, 10, counts)
        counts["lockouts" if phase == GeneratorState.LOCKED_OUT else "unfinished episodes"] += 1


@click.command(help=__doc__.partition("Usage:")[0])
@click.argument("seed", type=int, default=1)
def main(seed: int) -> None:
    random, counts = Random(seed), Counter(dict.fromkeys(FAULTS, 0))
    phases = Counter(cycles(50, random, counts))
    for _ in range(5):
        phases.update(lockout(10, random, counts))
    print(f"{phases.total()} kills: {', '.join(f'{count} {phase}' for phase, count in phases.most_common())}")
    print(", ".join(f"{count} {what}" for what, count in counts.items()))
    sys.exit(any(counts[fault] for fault in FAULTS))


if __name__ == "__main__":
    main()
