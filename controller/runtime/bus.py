"""One worker for each bus. It does all the waiting, so that the tick does none."""

import logging
from collections.abc import Callable, Sequence
from threading import Event
from time import monotonic

from controller.config.wiring import Equipment, Wire
from controller.runtime.clock import Clock
from controller.runtime.device_poller import DevicePoller, rest_s
from controller.runtime.output_writer import Output
from controller.runtime.setpoints import Setting, Settings
from controller.runtime.write_budget import PATIENCE
from drivers.device import DeviceError, open_link

log = logging.getLogger(__name__)

TIMEOUT_SHARE = 0.5  # a failure this slow counts as a timeout, for a gateway may give up before we do


class Bus:
    def __init__(
        self,
        devices: Sequence[Equipment],
        wires: Sequence[Wire],
        interval_s: float,
        clock: Clock,
        before_write: Callable[[], object],
    ) -> None:
        self._link = open_link(devices[0].connection, devices[0].profile, self._tap)
        self.pollers = {device.name: DevicePoller(device, wires, self._link, interval_s) for device in devices}
        self.polled = Event()  # at least once
        self._interval_s, self._clock, self._before_write = interval_s, clock, before_write
        self._outputs = [(poller, output) for poller in self.pollers.values() for output in poller.outputs]
        self._wanted: Settings = {}
        self._asked_s = 0.0  # in real time, as the links' timeouts are
        self._held_up = False  # by a timeout, in this poll
        self._news = Event()
        self._leaving = False

    def want(self, settings: Settings) -> None:
        """Hand over the values that the controls should have. Never blocks."""
        ours = {key: setting for key, setting in settings.items() if key[0] in self.pollers}
        if ours != self._wanted:
            self._wanted = ours
            self._news.set()

    def leave(self, settings: Settings) -> None:
        """Have the worker write these, and end."""
        self.want(settings)
        self._leaving = True
        self._news.set()

    def run(self) -> None:
        due_s = self._clock.monotonic_s()
        nap_s = min([self._interval_s, *(output.refresh_s / 2 for _, output in self._outputs)])
        while not self._leaving:
            self._news.clear()
            try:
                if self._clock.monotonic_s() >= due_s:
                    due_s = self._clock.monotonic_s() + self._interval_s
                    self.poll()
                self.command()
            except Exception:  # a driver's bug must not end the bus for good
                log.exception("Fault on the bus of %s", ", ".join(self.pollers))
                self._link.close()
            if not self._leaving:
                self._clock.wait(self._news, min(nap_s, due_s - self._clock.monotonic_s()))
        self._write_last()
        self.close()

    def close(self) -> None:
        self._link.close()

    def poll(self) -> None:
        """Read the devices that are due, the live ones first. Retries stop at the first timeout."""
        self._held_up = False
        for poller in sorted(self.pollers.values(), key=lambda each: (each.dead, each.retry_s)):
            now_s = self._clock.monotonic_s()
            if now_s < poller.polled_s + poller.profile.poll_s:
                continue
            rested = now_s >= poller.retry_s or all(each.dead for each in self.pollers.values())
            retry = rested and not self._held_up
            if not poller.dead or (retry and not self._write_blind(poller)):
                self._read(poller, retry)
        self.polled.set()

    def command(self) -> None:
        """Write each control that is due. Those of a dead device wait for its next try."""
        for poller, output in self._outputs:
            if not poller.dead and (setting := self._due(poller, output)):
                self._write(poller, output, setting)

    def _read(self, poller: DevicePoller, retry: bool) -> None:
        for index in poller.round(self._clock.monotonic_s(), retry):
            was_dead = poller.dead
            self.command()  # commands go ahead of polls
            if self._leaving or (poller.dead and not was_dead):
                return
            self._asked_s = monotonic()
            try:
                poller.heard(index, poller.driver.requests[index](), self._clock.monotonic_s())
            except DeviceError as error:
                if not self._timed_out(poller):
                    poller.failed(index, str(error))
                elif poller.missed(index, str(error), self._clock.monotonic_s()):
                    poller.polled(cut_short=True)
                    return
        poller.polled(cut_short=False)

    def _due(self, poller: DevicePoller, output: Output, last_chance: bool = False) -> Setting | None:
        setting = self._wanted.get(output.wire.key)
        if setting is None or (poller.silent and output.stored and not last_chance):
            return None
        return setting if output.due(setting, self._clock.monotonic_s(), last_chance) else None

    def _write(self, poller: DevicePoller, output: Output, setting: Setting) -> None:
        self._before_write()
        self._asked_s = monotonic()
        try:
            output.send(poller.driver, setting, self._clock.monotonic_s())
        except DeviceError as error:
            if output.failures == PATIENCE:
                log.warning("%s: %s", poller.name, error)
            if self._timed_out(poller):
                now_s = self._clock.monotonic_s()
                output.resting_until_s = now_s + rest_s(output.failures)
                poller.missed_write(now_s)

    def _write_blind(self, poller: DevicePoller) -> bool:
        """Give every other try of a dead device to a write, since it may hear though it cannot answer."""
        if all(output.tried_s < poller.polled_s for output in poller.outputs):
            for output in sorted(poller.outputs, key=lambda each: each.tried_s):
                if setting := self._due(poller, output):
                    self._write(poller, output, setting)
                    return True
        return False

    def _write_last(self) -> None:
        """There is no later poll, so nothing is put off, and a dead device takes only the time that is left."""
        for poller, output in sorted(self._outputs, key=lambda pair: pair[0].dead):
            if setting := self._due(poller, output, last_chance=True):
                self._write(poller, output, setting)

    def _tap(self, direction: str, _data: bytes) -> None:
        if direction == "sent":
            self._asked_s = monotonic()  # the link's pause before it is not this device's doing

    def _timed_out(self, poller: DevicePoller) -> bool:
        """Tell a failure that held up the line from a refusal, which is quick."""
        slow = monotonic() - self._asked_s >= TIMEOUT_SHARE * poller.profile.timeout_s
        self._held_up |= slow
        return slow
