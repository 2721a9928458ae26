"""One worker for each bus. It does all the waiting, so that the tick does none."""

import logging
from collections.abc import Callable, Sequence
from threading import Event
from time import monotonic

from controller.config.wiring import Equipment, Wire
from controller.runtime.clock import Clock
from controller.runtime.device_poller import Station, rest_s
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
        self.stations = {device.name: Station(device, wires, self._link, interval_s) for device in devices}
        self.polled = Event()  # at least once
        self._interval_s, self._clock, self._before_write = interval_s, clock, before_write
        self._outputs = [(station, output) for station in self.stations.values() for output in station.outputs]
        self._wanted: Settings = {}
        self._asked_s = 0.0  # in real time, as the links' timeouts are
        self._held_up = False  # by a timeout, in this poll
        self._news = Event()
        self._leaving = False

    def want(self, settings: Settings) -> None:
        """Hand over the values that the controls should have. Never blocks."""
        ours = {key: setting for key, setting in settings.items() if key[0] in self.stations}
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
                log.exception("Fault on the bus of %s", ", ".join(self.stations))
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
        for station in sorted(self.stations.values(), key=lambda each: (each.dead, each.retry_s)):
            now_s = self._clock.monotonic_s()
            if now_s < station.polled_s + station.profile.poll_s:
                continue
            rested = now_s >= station.retry_s or all(each.dead for each in self.stations.values())
            retry = rested and not self._held_up
            if not station.dead or (retry and not self._write_blind(station)):
                self._read(station, retry)
        self.polled.set()

    def command(self) -> None:
        """Write each control that is due. Those of a dead device wait for its next try."""
        for station, output in self._outputs:
            if not station.dead and (setting := self._due(station, output)):
                self._write(station, output, setting)

    def _read(self, station: Station, retry: bool) -> None:
        for index in station.round(self._clock.monotonic_s(), retry):
            was_dead = station.dead
            self.command()  # commands go ahead of polls
            if self._leaving or (station.dead and not was_dead):
                return
            self._asked_s = monotonic()
            try:
                station.heard(index, station.driver.requests[index](), self._clock.monotonic_s())
            except DeviceError as error:
                if not self._timed_out(station):
                    station.failed(index, str(error))
                elif station.missed(index, str(error), self._clock.monotonic_s()):
                    station.polled(cut_short=True)
                    return
        station.polled(cut_short=False)

    def _due(self, station: Station, output: Output, last_chance: bool = False) -> Setting | None:
        setting = self._wanted.get(output.wire.key)
        if setting is None or (station.silent and output.stored and not last_chance):
            return None
        return setting if output.due(setting, self._clock.monotonic_s(), last_chance) else None

    def _write(self, station: Station, output: Output, setting: Setting) -> None:
        self._before_write()
        self._asked_s = monotonic()
        try:
            output.send(station.driver, setting, self._clock.monotonic_s())
        except DeviceError as error:
            if output.failures == PATIENCE:
                log.warning("%s: %s", station.name, error)
            if self._timed_out(station):
                now_s = self._clock.monotonic_s()
                output.resting_until_s = now_s + rest_s(output.failures)
                station.missed_write(now_s)

    def _write_blind(self, station: Station) -> bool:
        """Give every other try of a dead device to a write, since it may hear though it cannot answer."""
        if all(output.tried_s < station.polled_s for output in station.outputs):
            for output in sorted(station.outputs, key=lambda each: each.tried_s):
                if setting := self._due(station, output):
                    self._write(station, output, setting)
                    return True
        return False

    def _write_last(self) -> None:
        """There is no later poll, so nothing is put off, and a dead device takes only the time that is left."""
        for station, output in sorted(self._outputs, key=lambda pair: pair[0].dead):
            if setting := self._due(station, output, last_chance=True):
                self._write(station, output, setting)

    def _tap(self, direction: str, _data: bytes) -> None:
        if direction == "sent":
            self._asked_s = monotonic()  # the link's pause before it is not this device's doing

    def _timed_out(self, station: Station) -> bool:
        """Tell a failure that held up the line from a refusal, which is quick."""
        slow = monotonic() - self._asked_s >= TIMEOUT_SHARE * station.profile.timeout_s
        self._held_up |= slow
        return slow
