"""One control that the site drives: its known value, and when it must be written."""

from math import inf, isclose, isnan, nan

from msgspec.structs import replace

from controller.config.leases import RENEWALS
from controller.config.wiring import Wire
from controller.runtime.setpoints import Setpoint
from controller.runtime.write_budget import (
    FAILURE_LIMIT,
    LONGEST_WAIT_S,
    Written,
    may_rise,
    may_rise_as_planned,
    may_try_anew,
    retry_wait_s,
)
from drivers.device import DeviceError, Driver
from drivers.family import Profile

RESEND_S = 60  # for a control that cannot be read back
REFRESHES = 3  # in the life of a setting that expires, so that one may be lost
STEADY_S = 10  # a relay that holds for this long, and for two leases, has stopped dropping out
FORGET_S = 4 * LONGEST_WAIT_S  # a write that did not hold counts this long, if its value is not wanted again


class Output:
    """The bus worker changes it. The tick only reads it, except that the tick may presume the first `held`."""

    def __init__(self, wire: Wire, profile: Profile, interval_s: float) -> None:
        self.wire, self._control, self._interval_s = wire, profile.controls[wire.control], interval_s
        self.readable = wire.control in profile.readings
        self.eeprom_backed = self._control.stored and not self._control.expires_s
        self.refresh_s = inf if self.readable or self.eeprom_backed else RESEND_S
        if self._control.expires_s:
            self.refresh_s = min(self.refresh_s, self._control.expires_s / REFRESHES)
        if wire.lease_s:
            self.refresh_s = wire.lease_s / RENEWALS
        self.held: float | None = None  # as last read or written; nan is any value
        self.written = Written()
        self.failures = 0
        self.tried: Setpoint | None = None  # since the last poll
        self.tried_s = -inf
        self.backoff_until_s = -inf  # after a write that held up the line
        self.pulsed_s = -inf  # when the board last confirmed a pulse
        self.lease_ends_s = -inf  # by the last renewal that the board confirmed
        self._done: Setpoint | None = None
        self._done_s = -inf
        self._enough_s: float | None = None  # when the device last allowed all that was wanted
        self._differs = False
        self._withdrawn = False  # the last value written is no longer wanted, so wanting it again is no retry
        self._write_failed = False
        self._taken: float | None = None  # by the device at the last write, until it is seen to revert
        self._reverts, self._reverted_s = 0, -inf

    @property
    def unsure(self) -> bool:
        """Whether a write is on its way, or has failed, so that the control may hold any value."""
        return self.held is not None and isnan(self.held)

    @property
    def unreached(self) -> bool:
        """Whether the wanted value is known not to be in the device. A write that is only pending does not count."""
        unreadable = self.held is None and self.failures > 0
        return self._write_failed or unreadable or self._reverts > 1 or self._does_not_hold()

    def failed(self, now_s: float) -> bool:
        return max(self.failures, self._reverts) >= FAILURE_LIMIT or self._does_not_hold() or self.written.spent(now_s)

    def device_lost(self) -> None:
        """The device is lost. It may come back without its setting, and a read does not always show that."""
        self._done_s, self.failures, self._taken = -inf, 0, None
        if self.eeprom_backed and not self.readable and self.held is not None:
            self.held = nan

    def leave_alone(self) -> None:
        """No value is wanted, so nothing is wrong with a control that can be read."""
        if self.held is not None:
            self.failures, self._reverts, self._taken = 0, 0, None
            self._differs = self._write_failed = False

    def due(self, setpoint: Setpoint, now_s: float, last_chance: bool = False) -> bool:
        """Take note of what is wanted, and return whether to write it now."""
        if setpoint.until_s is not None:
            return setpoint != self._done  # never repeated, even after a failure: it might restart the board's timer
        value, held = self._value(setpoint), nan if self.held is None else self.held
        self._differs = not isclose(held, value)
        if not self._differs and self.readable and not self._renews(value):
            self.failures, self._write_failed = 0, False
        if self.wire.kind.form != "limit":
            self._track_reverts(value, now_s)
        if self.eeprom_backed:
            self._track_writes(held, value, now_s)
        if last_chance:
            return self._differs or self._renews(value)
        if now_s < self.backoff_until_s and value == self.written.value:
            return False
        if self._renews(value):
            may_retry = setpoint != self.tried or now_s - self.tried_s >= self.refresh_s / 2
            return may_retry if self._differs or self._write_failed else now_s - self._done_s >= self.refresh_s
        if setpoint == self.tried:
            return False
        if self.eeprom_backed:
            return self._differs and self._within_budget(held, value, setpoint.planned, now_s)
        repeat = setpoint.again is not None and setpoint != self._done
        refresh_s = (inf if self.readable else RESEND_S) if self.wire.lease_s else self.refresh_s
        return self._differs or repeat or (refresh_s < inf and now_s - self._done_s >= refresh_s)

    def send(self, driver: Driver, setpoint: Setpoint, now_s: float) -> None:
        """Raises DeviceError, after which the write may have got through all the same."""
        if not (self.held == 1 and self._renews(setpoint.value)):
            self.held = nan
        self.tried_s, self._withdrawn, self._taken = now_s, False, None
        self.failures += 1
        try:
            value = self._transmit(driver, setpoint, now_s)
        except DeviceError:
            self._write_failed = True
            raise
        self.held, self.failures, self._differs, self._write_failed = value, 0, False, False
        self._done, self._done_s = setpoint, now_s

    def _transmit(self, driver: Driver, setpoint: Setpoint, now_s: float) -> float:
        if setpoint.until_s is not None:
            self.tried, self._done = None, setpoint
            if (seconds := setpoint.until_s - now_s) > 0.1:
                driver.pulse(self.wire.channel, seconds)
                self.pulsed_s = now_s
            return 1.0
        value, self.tried = self._value(setpoint), setpoint
        self.written = self.written.counting(value, now_s) if self.eeprom_backed else Written(value)
        if self.wire.lease_s and value:
            driver.pulse(self.wire.channel, self.wire.lease_s)
            self.lease_ends_s = now_s + self.wire.lease_s
        else:
            driver.write(self.wire.control, value)
            self.lease_ends_s = -inf
        self._taken = value
        return value

    def _value(self, setpoint: Setpoint) -> float:
        return setpoint.value if setpoint.as_found else self._control.settle(setpoint.value)

    def _renews(self, value: float) -> bool:
        return bool(self.wire.lease_s and value)

    def _does_not_hold(self) -> bool:
        """A relay that did not hold stays at fault between two starts, when it happens to be where it is wanted."""
        written, held = self.written, self.held
        if self.wire.kind.form == "limit" or held is None or isnan(held):
            return self._differs and written.tries >= FAILURE_LIMIT
        return written.tries >= FAILURE_LIMIT and held != written.value

    def _track_reverts(self, value: float, now_s: float) -> None:
        """Count how often a relay took a write, and was then found in the other position."""
        if self._differs and self._taken == value:
            self._reverts, self._reverted_s, self._taken = self._reverts + 1, now_s, None
        elif not self._differs and now_s - self._reverted_s >= max(STEADY_S, 2 * (self.wire.lease_s or 0)):
            self._reverts = 0

    def _track_writes(self, held: float, value: float, now_s: float) -> None:
        written = self.written
        if self._enough_s is None or not (self._differs and held < value):
            self._enough_s = now_s
        if self._differs:  # if the device still holds the last value written, that write worked
            stuck = written.value is not None and isclose(held, written.value)
        else:
            stuck = now_s - written.last_s >= (LONGEST_WAIT_S if value == written.value else FORGET_S)
            self._withdrawn |= value != written.value
        if stuck and written.tries:
            self.written = replace(written, tries=0)

    def _within_budget(self, held: float, value: float, planned: bool, now_s: float) -> bool:
        """A relay may always move and a limit may always fall. Only retries and rises wait for the write budget."""
        written, limit = self.written, self.wire.kind.form == "limit"
        falls = written.value is None or value < written.value
        moves = value != written.value or (self._withdrawn and (not written.tries or may_try_anew(written, now_s)))
        urgent = falls if limit else moves
        if not urgent and now_s - written.last_s < retry_wait_s(written.tries, self._interval_s):
            return False
        if not limit or isnan(held) or value < held or self._enough_s is None:
            return True
        if planned and may_rise_as_planned(written, now_s):
            return True
        return may_rise(written, held, value, now_s - self._enough_s, now_s)
