"""When an EEPROM-backed setting may be written. Each write wears the device's memory."""

from math import inf

from msgspec import Struct
from msgspec.structs import replace

from controller.config.durations import DAY_S

DAILY_WRITES = 100  # to each control, in any 24 hours
FAILURE_LIMIT = 3  # failures before an output counts as failed
LONGEST_WAIT_S = 1800  # for a retry or a rise, and how long a value must hold to have stuck
WRITES_PER_DOUBLING = 6  # of the time for which a rise must be wanted
OVERDUE_S = 3600  # a limit that never stops fluctuating may rise this often
STARVED_SHARE = 0.25  # a limit below this share of what is wanted keeps the battery from charging
STARVED_WAIT_S = 300
PLANNED_SHARE = 0.75  # of the day's writes, within which a planned rise does not wait
PLANNED_GAP_S = 20
NEW_TRY_SHARE = 0.5  # of the day's writes, within which each new start tries a relay that does not hold


class Written(Struct, frozen=True):
    """What has been sent to a control. It is saved, so a field may be added, but keeps its name on disk."""

    value: float | None = None
    times_s: tuple[float, ...] = ()  # of the latest writes, if the control is EEPROM-backed
    tries: int = 0  # since a value last stuck

    @property
    def last_s(self) -> float:
        return self.times_s[-1] if self.times_s else -inf

    def shifted(self, by_s: float) -> "Written":
        return replace(self, times_s=tuple(at_s + by_s for at_s in self.times_s))

    def counting(self, value: float, now_s: float) -> "Written":
        return Written(value, (*self.times_s, now_s)[-DAILY_WRITES:], self.tries + 1)

    def today(self, now_s: float) -> int:
        return sum(now_s - at_s < DAY_S for at_s in self.times_s)

    def spent(self, now_s: float) -> bool:
        return len(self.times_s) >= DAILY_WRITES and now_s - self.times_s[0] < DAY_S


def retry_wait_s(tries: int, interval_s: float) -> float:
    if tries < FAILURE_LIMIT:
        return 0.0
    return min(FAILURE_LIMIT * interval_s * 2.0 ** min(tries - FAILURE_LIMIT, 30), LONGEST_WAIT_S)


def may_rise_as_planned(written: Written, now_s: float) -> bool:
    return written.today(now_s) < PLANNED_SHARE * DAILY_WRITES and now_s - written.last_s >= PLANNED_GAP_S


def may_try_anew(written: Written, now_s: float) -> bool:
    return written.today(now_s) < NEW_TRY_SHARE * DAILY_WRITES


def may_rise(written: Written, held: float, wanted: float, wanted_for_s: float, now_s: float) -> bool:
    """The more a limit has been written today, the longer a rise must be wanted. So fluctuation costs few writes."""
    starved = held < STARVED_SHARE * wanted
    if written.spent(now_s) and not starved:
        return False
    wait_s = min(2.0 ** (written.today(now_s) / WRITES_PER_DOUBLING), STARVED_WAIT_S if starved else LONGEST_WAIT_S)
    return wanted_for_s >= wait_s or now_s - written.last_s >= OVERDUE_S
