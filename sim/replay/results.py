"""What a replay finds. `Summary` is the document that `--json` prints."""

from datetime import datetime

from msgspec import Struct

from sim.replay.log import LogRow


class Episode(Struct):
    """One alarm, or one start request, from its beginning to its end."""

    code: str
    message: str  # the alarm's problem, or the reason for the start
    start: datetime
    end: datetime | None  # None if it lasts to the end of the log
    soc_pct: float | None  # at the start


class Gap(Struct, frozen=True):
    start: datetime  # of the row before it
    end: datetime
    missing_s: float
    restart: bool  # it was long enough to count as a controller that was switched off


class SocError(Struct, frozen=True):
    """The controller's own SOC less the reported SOC, in percentage points."""

    mean: float  # without the sign
    worst_high: float
    worst_low: float


class Summary(Struct, frozen=True, kw_only=True):
    site: str
    log: str
    start: datetime
    end: datetime
    rows: int
    replayed_s: float
    readings: list[str]
    ignored: list[str]
    alarms: dict[str, int]
    start_requests: int
    full_charges: int
    generator_runs: int  # that the log shows
    soc_error: SocError | None
    nameplate_kwh: float
    usable_kwh: float | None
    cells: int | None
    cells_proven: bool
    alarm_episodes: list[Episode]
    start_request_episodes: list[Episode]
    full_charge_times: list[datetime]
    gaps: list[Gap]
    notes: list[str]


class Moment(Struct, frozen=True, gc=False):
    """What the controller made of one row."""

    row: LogRow
    soc_pct: float | None
    own_soc_pct: float | None
    estimated: bool
    usable_kwh: float | None
    mode: int
    start_reason: str | None
    generator_running: bool
    alarms: tuple[str, ...]

    @property
    def reported_soc_pct(self) -> float | None:
        return self.row.readings.get("battery_soc_pct")


class Replay(Struct, frozen=True):
    summary: Summary
    moments: list[Moment]  # one for each row of the log
