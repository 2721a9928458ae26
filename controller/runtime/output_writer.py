"""One control that the site drives: its known value, and when it must be written."""

from math import inf, isclose, isnan, nan

from msgspec.structs import replace

from controller.config.wiring import Wire
from controller.runtime.setpoints import Setpoint
from controller.runtime.write_budget import FAILURE_LIMIT, LONGEST_WAIT_S, Written, may_rise, retry_wait_s
from drivers.device import Driver
from drivers.family import Profile

RESEND_S = 60  # for a control that cannot be read back
REFRESHES = 3  # in the life of a setting that expires, so that one may be lost


class Output:
    """The bus worker changes it. The tick only reads it, except that the tick may presume the first `held`."""

    def __init__(self, wire: Wire, profile: Profile, interval_s: float) -> None:
        self.wire, self._control, self._interval_s = wire, profile.controls[wire.control], interval_s
        self.readable = wire.control in profile.readings
        self.eeprom_backed = self._control.stored and not self._control.expires_s
        self.refresh_s = inf if self.readable or self.eeprom_backed else RESEND_S
        if self._control.expires_s:
            self.refresh_s = min(self.refresh_s, self._control.expires_s / REFRESHES)
        self.held: float | None = None  # as last read or written; nan is any value
        self.written = Written()
        self.failures = 0
        self.tried: Setpoint | None = None  # since the last poll
        self.tried_s = -inf
        self.backoff_until_s = -inf  # after a write that held up the line
        self._done: Setpoint | None = None
        self._done_s = -inf
        self._enough_s: float | None = None  # when the device last allowed all that was wanted
        self._differs = False
        self._withdrawn = False  # the last value written is no longer wanted, so wanting it again is no retry

    def failed(self, now_s: float) -> bool:
        reverts = self._differs and self.written.tries >= FAILURE_LIMIT
        return self.failures >= FAILURE_LIMIT or reverts or self.written.spent(now_s)

    def device_lost(self) -> None:
        """The device is lost. It may come back without its setting, and a read does not always show that."""
        self._done_s, self.failures = -inf, 0
        if self.eeprom_backed and not self.readable and self.held is not None:
            self.held = nan

    def due(self, setpoint: Setpoint, now_s: float, last_chance: bool = False) -> bool:
        """Take note of what is wanted, and return whether to write it now."""
        if setpoint.until_s is not None:
            return setpoint != self._done  # never repeated, even after a failure: it might restart the board's timer
        value, held = self._control.settle(setpoint.value), nan if self.held is None else self.held
        self._differs = not isclose(held, value)
        if not self._differs and self.readable:
            self.failures = 0
        if self.eeprom_backed:
            self._track_writes(held, value, now_s)
        if last_chance:
            return self._differs
        if setpoint == self.tried or (now_s < self.backoff_until_s and value == self.written.value):
            return False
        if self.eeprom_backed:
            return self._differs and self._within_budget(held, value, now_s)
        repeat = setpoint.again is not None and setpoint != self._done
        return self._differs or repeat or (self.refresh_s < inf and now_s - self._done_s >= self.refresh_s)

    def send(self, driver: Driver, setpoint: Setpoint, now_s: float) -> None:
        """Raises DeviceError, after which the write may have got through all the same."""
        self.held, self.tried_s, self._withdrawn = nan, now_s, False
        self.failures += 1
        if setpoint.until_s is None:
            value, self.tried = self._control.settle(setpoint.value), setpoint
            self.written = self.written.counting(value, now_s) if self.eeprom_backed else Written(value)
            driver.write(self.wire.control, value)
        else:
            value, self.tried, self._done = 1.0, None, setpoint
            if (seconds := setpoint.until_s - now_s) > 0.1:
                driver.pulse(int(self.wire.control.removeprefix("relay_")), seconds)
        self.held, self.failures, self._differs = value, 0, False
        self._done, self._done_s = setpoint, now_s

    def _track_writes(self, held: float, value: float, now_s: float) -> None:
        written = self.written
        if self._enough_s is None or not (self._differs and held < value):
            self._enough_s = now_s
        if self._differs:  # if the device still holds the last value written, that write worked
            stuck = written.value is not None and isclose(held, written.value)
        else:
            stuck = now_s - written.last_s >= LONGEST_WAIT_S
            self._withdrawn |= value != written.value
        if stuck and written.tries:
            self.written = replace(written, tries=0)

    def _within_budget(self, held: float, value: float, now_s: float) -> bool:
        """A relay may always move and a limit may always fall. Only retries and rises wait for the write budget."""
        written, limit = self.written, self.wire.kind.form == "limit"
        falls, moves = written.value is None or value < written.value, value != written.value or self._withdrawn
        urgent = falls if limit else moves
        if not urgent and now_s - written.last_s < retry_wait_s(written.tries, self._interval_s):
            return False
        if not limit or isnan(held) or value < held or self._enough_s is None:
            return True
        return may_rise(written, held, value, now_s - self._enough_s, now_s)
