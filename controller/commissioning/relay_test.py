"""Switch one relay for a moment, and put it back."""

import shutil
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Event
from time import monotonic, sleep

from controller.commissioning.crosscheck import validated_readings
from controller.commissioning.lines import as_polled
from controller.commissioning.live import survey_site
from controller.commissioning.survey import survey
from controller.config.site_file import Installation
from controller.config.wiring import Equipment, Wire
from controller.core.generator.supply import is_supplying
from controller.core.inputs.power_balance import engine_rotating
from controller.runtime.state_file import COPIES, StateFile
from drivers.device import DeviceError, Driver, open_device, open_link
from drivers.files import InputError, quoted

HOLD_S = 2.0
PULSE_S = 1.0
PULSE_SLACK_S = 0.3
RESTORE_TRIES = 3
LEASE_S = 3.0  # in the test, in place of the site's
RENEWALS = 4  # a third of that apart, so that the first pulse would have ended
LOOK_EVERY_S = 0.02

Say = Callable[[str], None]


class Refused(Exception):
    """The plant is in no state for this test. Nothing was switched."""


@dataclass(frozen=True)
class RelayTest:
    wire: Wire
    device: Equipment
    found: float | None  # before the test. Some boards cannot tell, nor can a GPIO line that was never driven

    @property
    def energised(self) -> bool:
        return self.found == 1

    @property
    def relay(self) -> str:
        return f"{self.wire.control.replace('_', ' ')} of {quoted(self.device.name)}"

    @property
    def readable(self) -> bool:
        return self.wire.control in self.device.profile.readings

    def announcement(self) -> str:
        if self.wire.kind.form == "pulse":
            action = f"pulse {self.relay} for {PULSE_S:g} s, on the board's own timer"
        elif self.wire.lease_s:
            action = (
                f"energise {self.relay} for about {LEASE_S * (1 + RENEWALS / 3):.0f} s. It renews a lease of"
                f" {LEASE_S:g} s {RENEWALS} times, and then lets the lease end. Listen: the relay must click only twice"
            )
        else:
            ending = "release it, as its present state is unknown" if self.found is None else "put it back"
            action = f"{'release' if self.energised else 'energise'} {self.relay} for {HOLD_S:g} s, then {ending}"
        return f"This will {action}.\n{self.wire.kind.if_released if self.energised else self.wire.kind.if_energised}"

    def run(self, stop: Event, say: Say) -> None:
        """Switch, read back and restore. `stop` cuts the wait short. A failure raises DeviceError."""
        with closing(open_link(self.device.connection, self.device.profile)) as link:
            driver = open_device(link, self.device.profile, self.device.unit)
            if self.wire.kind.form == "pulse":
                self._pulse(driver, say)
                return
            if self.wire.lease_s:
                self._lease(driver, stop, say)
                return
            try:
                driver.write(self.wire.control, float(not self.energised))
                say(self._now(not self.energised))
                stop.wait(HOLD_S)
                if self._read(driver) == float(self.energised):
                    raise DeviceError(f"{self.relay} moved back by itself. On a GX, set its function to Manual")
            finally:  # even a write that failed may have got through
                self._restore(driver)
                say(self._now(self.energised))

    def _pulse(self, driver: Driver, say: Say) -> None:
        began_s = monotonic()
        try:
            driver.pulse(self.wire.channel, PULSE_S)
            closed = self._read(driver)
            if closed == 0 and monotonic() - began_s < PULSE_S:
                raise DeviceError(f"{self.relay} took the pulse, but did not close")
            say(self._now(True) if closed else "Pulsed, but the relay could not be read in time.")
        finally:
            sleep(PULSE_S + PULSE_SLACK_S)
            if (after := self._read(driver)) != 0:
                self._restore(driver)
        if after:
            raise DeviceError(f"the board's timer did not open {self.relay}. It is open now, but do not use this board")
        say(self._now(False))

    def _lease(self, driver: Driver, stop: Event, say: Say) -> None:
        """No maker's document says what a repeated pulse does, so it is tried on the board itself."""
        released = False
        try:
            ends_s = self._renew(driver, stop)
            if stop.is_set():
                return
            say("Renewed, and the relay read as energised all the time.")
            stop.wait(ends_s + PULSE_SLACK_S + self.device.profile.pulse_step_s - monotonic())
            if stop.is_set():
                return
            if (after := self._read(driver)) is None:
                raise DeviceError(f"{self.relay} could not be read, so the test proves nothing. Try again")
            if after:
                raise DeviceError(f"the board's timer did not release {self.relay}. Do not use lease_s with this board")
            released = True
            say("Released by the board itself, and reads back so.")
        finally:
            if not released:
                self._restore(driver)

    def _renew(self, driver: Driver, stop: Event) -> float:
        """Renew the lease and watch the relay for longer than one lease. Return when the last lease ends."""
        step_s, began_s, outlasted = self.device.profile.pulse_step_s, monotonic(), False
        for renewal in range(RENEWALS + 1):
            sent_s = monotonic()
            driver.pulse(self.wire.channel, LEASE_S)
            ends_s = monotonic() + LEASE_S
            while True:
                asked_s, closed = monotonic(), self._read(driver)
                if closed == 0 and monotonic() - sent_s < LEASE_S - step_s:
                    fault = "dropped although its lease was renewed" if renewal else "took the pulse, but did not hold"
                    raise DeviceError(f"{self.relay} {fault}. Do not use lease_s with this board")
                if closed == 0:
                    raise DeviceError(f"{self.relay} was read too slowly, so the test proves nothing. Try again")
                outlasted |= closed == 1 and asked_s - began_s > LEASE_S
                if stop.wait(LOOK_EVERY_S):
                    return ends_s
                if monotonic() - sent_s >= LEASE_S / 3:
                    break
        if not outlasted:
            raise DeviceError(f"{self.relay} could not be read, so the test proves nothing. Try again")
        return ends_s

    def _restore(self, driver: Driver) -> None:
        for tries_left in reversed(range(RESTORE_TRIES)):
            try:
                return driver.write(self.wire.control, float(self.energised))
            except DeviceError as error:
                if not tries_left:
                    raise DeviceError(
                        f"{self.relay} COULD NOT BE PUT BACK, and may still be"
                        f" {'released' if self.energised else 'energised'}. See to it by hand now ({error})"
                    ) from None
        return None

    def _read(self, driver: Driver) -> float | None:
        for request in driver.requests:
            with suppress(DeviceError):
                if (value := request().get(self.wire.control)) is not None:
                    return value
        return None

    def _now(self, energised: bool) -> str:
        proof = "and reads back so" if self.readable else "but this board cannot confirm it"
        return f"{'Energised' if energised else 'Released'}, {proof}."


def prepare(installation: Installation, output: str) -> RelayTest:
    """Look the output up and see that it is safe to test. This only reads."""
    wire = _find(installation, output)
    device = as_polled(installation.wiring, wire.device)
    if wire.kind.needs == "generator":
        _require_unlocked(installation.state_dir)
        _require_engine_at_rest(installation, wire)
    result = survey(device)
    test = RelayTest(wire, device, result.readings.get(wire.control))
    if test.found is None and result.problems:
        raise Refused(f"{test.relay} cannot be read, so it could not be put back: {result.problems[0]}.")
    if (path := device.connection.path) and not path.exists():
        raise Refused(f"there is no port {path}. Check that it is plugged in.")
    if wire.lease_s and not test.readable:
        raise Refused(f"{test.relay} cannot be read back, so only a meter on its contact can prove the lease.")
    if wire.lease_s and test.energised:
        raise Refused(
            f"{test.relay} is energised already. Wait {wire.lease_s:g} s for its lease to end, or release it."
        )
    if test.energised and not wire.kind.if_released:
        raise Refused(f"{test.relay} is energised already. Stop the generator and release it first.")
    return test


def _find(installation: Installation, output: str) -> Wire:
    wires = installation.wiring.wires
    relays = [wire for wire in wires if wire.control.startswith("relay_")]
    for wire in relays:
        if output == (wire.circuit or wire.output):
            return wire
    known = ", ".join(quoted(wire.circuit) if wire.circuit else wire.output for wire in relays)
    raise InputError(
        f"{installation.path} has no relay output {quoted(output)}. "
        + (f"Choose from {known}." if known else "Wire one under [outputs] first.")
    )


def _require_unlocked(state_dir: Path) -> None:
    unknown = f"the saved state in {state_dir} cannot be read, so the generator may be locked for maintenance"
    with TemporaryDirectory() as folder:  # loading sets damaged files aside, and the daemon must find them itself
        for name in COPIES:
            try:
                shutil.copyfile(state_dir / name, Path(folder, name))
            except (FileNotFoundError, NotADirectoryError):
                continue
            except OSError as error:
                raise Refused(f"{unknown} ({error.strerror}). Try again with sudo.") from None
        store = StateFile(Path(folder))
        locked = store.load().memory.generator.overrides.locked
    if store.damaged:
        raise Refused(f"{unknown}. See that nobody is working on it, and run the daemon once to renew the state.")
    if locked:
        raise Refused(
            "the generator is locked for maintenance, and someone may be working on it."
            " Once it is safe, run the daemon and give `clinicgrid command SITE unlock`."
        )


def _require_engine_at_rest(installation: Installation, wire: Wire) -> None:
    readings = validated_readings(installation.site, survey_site(installation.wiring)).readings
    rotating = engine_rotating(readings)
    if rotating or is_supplying(readings):
        raise Refused("the generator is running. Stop it first.")
    if rotating is None and wire.output == "generator_crank":
        raise Refused("nothing shows that the engine is at rest, and the starter must never engage a turning engine.")
