"""One control that the site drives: where it stands, and whether it is time to write it."""

from math import inf, isclose, isnan, nan

from msgspec.structs import replace

from controller.config.wiring import Wire
from controller.runtime.setpoints import Setting
from controller.runtime.write_budget import LONGEST_WAIT_S, PATIENCE, Written, may_rise, retry_wait_s
from drivers.device import Driver
from drivers.family import Profile

RESEND_S = 60  # for a control that cannot be read back
REFRESHES = 3  # in the life of a setting that expires, so that one may be lost


class Output:
    """Its bus's worker changes it, and the tick only looks, apart from presuming a first `held`."""

    def __init__(self, wire: Wire, profile: Profile, interval_s: float) -> None:
        self.wire, self._control, self._interval_s = wire, profile.controls[wire.control], interval_s
        self.readable = wire.control in profile.readings
        self.stored = self._control.stored and not self._control.expires_s
        self.refresh_s = inf if self.readable or self.stored else RESEND_S
        if self._control.expires_s:
            self.refresh_s = min(self.refresh_s, self._control.expires_s / REFRESHES)
        self.held: float | None = None  # as last read or written; nan is anywhere
        self.written = Written()
        self.failures = 0
        self.tried: Setting | None = None  # since the last poll
        self.tried_s = -inf
        self.resting_until_s = -inf  # after a write that held up the line
        self._done: Setting | None = None
        self._done_s = -inf
        self._enough_s: float | None = None  # when the device last allowed all that was wanted
        self._astray = False
        self._given_up = False  # the last write stopped being wanted, so to want it again is no retry

    def failed(self, now_s: float) -> bool:
        slips = self._astray and self.written.tries >= PATIENCE
        return self.failures >= PATIENCE or slips or self.written.spent(now_s)

    def away(self) -> None:
        """The device may come back having forgotten, and reading will not always tell."""
        self._done_s, self.failures = -inf, 0
        if self.stored and not self.readable and self.held is not None:
            self.held = nan

    def due(self, setting: Setting, now_s: float, last_chance: bool = False) -> bool:
        """Take note of what is wanted, and return whether to write it now."""
        if setting.until_s is not None:
            return setting != self._done  # never repeated, even after a failure: it might restart the board's timer
        value, held = self._control.settle(setting.value), nan if self.held is None else self.held
        self._astray = not isclose(held, value)
        if not self._astray and self.readable:
            self.failures = 0
        if self.stored:
            self._watch(held, value, now_s)
        if last_chance:
            return self._astray
        if setting == self.tried or (now_s < self.resting_until_s and value == self.written.value):
            return False
        if self.stored:
            return self._astray and self._affordable(held, value, now_s)
        insisted = setting.again is not None and setting != self._done
        return self._astray or insisted or (self.refresh_s < inf and now_s - self._done_s >= self.refresh_s)

    def send(self, driver: Driver, setting: Setting, now_s: float) -> None:
        """Raises DeviceError, after which the write may have got through all the same."""
        self.held, self.tried_s, self._given_up = nan, now_s, False
        self.failures += 1
        if setting.until_s is None:
            value, self.tried = self._control.settle(setting.value), setting
            self.written = self.written.counting(value, now_s) if self.stored else Written(value)
            driver.write(self.wire.control, value)
        else:
            value, self.tried, self._done = 1.0, None, setting
            if (seconds := setting.until_s - now_s) > 0.1:
                driver.pulse(int(self.wire.control.removeprefix("relay_")), seconds)
        self.held, self.failures, self._astray = value, 0, False
        self._done, self._done_s = setting, now_s

    def _watch(self, held: float, value: float, now_s: float) -> None:
        written = self.written
        if self._enough_s is None or not (self._astray and held < value):
            self._enough_s = now_s
        if self._astray:  # the last value stuck if it is we who have moved on
            stuck = written.value is not None and isclose(held, written.value)
        else:
            stuck = now_s - written.last_s >= LONGEST_WAIT_S
            self._given_up |= value != written.value
        if stuck and written.tries:
            self.written = replace(written, tries=0)

    def _affordable(self, held: float, value: float, now_s: float) -> bool:
        """A relay may always move and a limit always fall, whatever that costs. Retries and rises can wait."""
        written, limit = self.written, self.wire.kind.form == "limit"
        falls, moves = written.value is None or value < written.value, value != written.value or self._given_up
        urgent = falls if limit else moves
        if not urgent and now_s - written.last_s < retry_wait_s(written.tries, self._interval_s):
            return False
        if not limit or isnan(held) or value < held or self._enough_s is None:
            return True
        return may_rise(written, held, value, now_s - self._enough_s, now_s)
