"""A daemon wired to the mocks: hand-wound in this process, or live in its own."""

from contextlib import ExitStack

from click.testing import CliRunner

from clinicgrid.main import main
from controller.config.site_file import load_site
from controller.runtime.daemon import Daemon
from controller.runtime.status import status
from tests.support.bench import HandClock, alarms, await_status, clinicgrid, write_site
from tests.support.mocks import BATTERY_UNIT, Mocks

RUN, DUMP, SHED, PREHEAT, CRANK, STOP = range(1, 7)  # the relays

TRUSTING = "stale_after_s", "soc_jump_confirm_s = 0\nstale_after_s"  # so that a test may move the SOC at will
BATTERY_PROBE = '"victron-gx"', f'"victron-gx"\noptions = {{ battery = {BATTERY_UNIT} }}'
THREE_WIRE = (
    ('"waveshare-relay"', '"waveshare-relay-inputs"'),
    ("start_timeout_s = 6", "start_timeout_s = 6\npreheat_s = 1\ncrank_s = 4\nstop_pulse_s = 2"),
    (
        "[outputs]",
        """[inputs]
generator_running = { device = "relays", channel = 1 }

[outputs]
generator_preheat = { device = "relays", channel = 4 }
generator_crank = { device = "relays", channel = 5 }
generator_stop = { device = "relays", channel = 6 }""",
    ),
)


class Wired:
    def __init__(self, folder, stack, edits, mocks):
        self.site, self.url = write_site(folder, "tcp", *edits)
        self.installation = load_site(self.site)
        self.state_dir, self.mocks, self.registers = self.installation.state_dir, mocks, mocks.registers
        devices = self.installation.wiring.devices
        stack.enter_context(mocks.serving(devices["gx"].connection.port, devices["relays"].connection.port))
        self._life = stack.enter_context(ExitStack())


class Rig(Wired):
    def __init__(self, folder, stack, edits):
        self.clock = HandClock()
        super().__init__(folder, stack, edits, Mocks(self.clock.monotonic_s))
        self.events = []

    def start(self, observe=False):
        self.daemon = Daemon(self.installation, self.clock, observe)
        self._life.enter_context(self.daemon.store.writing())
        for bus in self.daemon.buses:
            self._life.callback(bus.close)
        return self.run(0)

    def kill(self):
        self._life.close()

    def restart(self):
        self.kill()
        return self.start()

    def run(self, seconds):
        """Tick for that long, and at least once. Return the status."""
        for _ in range(max(1, round(seconds / self.daemon.site.control.interval_s))):
            wind(self.daemon)
            self.events += self.daemon.latest.events
        return status(self.daemon)

    def until(self, state, seconds=60):
        end_s = self.clock.now_s + seconds
        while (found := self.run(0))["generator"]["state"] != state:
            assert self.clock.now_s < end_s, f"never {state}: {found}"
        return found

    def raised(self):
        return [event.alarm for event in self.events if event.code == "alarm"]

    def alarms(self):
        return alarms(status(self.daemon))


def wind(daemon):
    """Do one round of the workers' and the tick's jobs, and move the clock on."""
    for bus in daemon.buses:
        bus.poll()
    daemon.tick()
    daemon.store.flush(10)
    daemon.planner.settle(10)
    for bus in daemon.buses:
        bus.command()
    daemon.clock.now_s += daemon.site.control.interval_s


class Live(Wired):
    def __init__(self, folder, stack, edits):
        super().__init__(folder, stack, edits, Mocks())

    def start(self, *options):
        self.process = self._life.enter_context(clinicgrid("run", self.site, *options))
        return self.until(lambda status: status["readings"]["battery_v"])

    def kill(self):
        self.process.kill()
        self.process.wait()

    def stop(self):
        self.process.terminate()
        assert self.process.wait(30) == 0

    def until(self, holds):
        return await_status(self.url, holds)

    def status(self):
        return self.until(lambda status: True)

    def command(self, *words):
        """Return the exit code of `clinicgrid command`, and what it printed."""
        result = CliRunner().invoke(main, ["command", str(self.site), *words], catch_exceptions=False)
        return result.exit_code, result.output.strip()
