"""The trace: one CSV row for each step, written as the run goes."""

from collections.abc import Callable, Iterable, Iterator
from datetime import datetime, time, timedelta
from functools import lru_cache
from typing import TextIO

from controller.config.durations import DAY_S
from controller.core.state import source
from sim.run.loop import Row

HEADER = "time,mode,pv_kw,wind_kw,load_kw,generator_kw,battery_kw,dump_kw,unmet_kw,soc_pct,fuel_l,generator_state"
GRID_HEADER = ",grid_kw,grid_v,source"
_LINE = "%s,%d,%.4f,%.4f,%.4f,%.4f,%.4f,%.4f,%.4f,%.4f,%.8f,%s\n"  # faster than an f-string
_DAY_US = DAY_S * 1_000_000


def traced(rows: Iterable[Row], start: datetime, file: TextIO, has_grid: bool = False) -> Iterator[Row]:
    """Write each row, and yield it unchanged. A site with a grid has three more columns."""
    print(HEADER + GRID_HEADER if has_grid else HEADER, file=file)
    stamp, write = _time_formatter(start), file.write
    for row in rows:
        flow, state = row.flow, row.state
        line = _LINE % (
            stamp(row.now.s),
            state.mode,
            row.pv_kw,
            row.wind_kw,
            row.load_kw,
            flow.generator_kw,
            flow.battery_kw,
            flow.dump_kw,
            flow.shed_kw + flow.blackout_kw,
            row.soc_pct,
            flow.fuel_l,
            state.generator.state,
        )
        if has_grid:
            line = f"{line[:-1]},{flow.grid_kw:.4f},{flow.grid_v:.1f},{source(state) or ''}\n"
        write(line.replace("-0.0000,", "0.0000,"))
        yield row


def _time_formatter(start: datetime) -> Callable[[float], str]:
    """Return a function that formats a time in the run as ISO 8601, at the start's UTC offset. It caches, for speed."""
    midnight = datetime.combine(start, time())
    start_us = (start.replace(tzinfo=None) - midnight) // timedelta(microseconds=1)
    offset = start.isoformat(timespec="seconds")[19:]

    @lru_cache(maxsize=1)
    def date(day: int) -> str:
        return f"{(midnight + timedelta(day)).date()}T"

    @lru_cache(maxsize=DAY_S)
    def clock(us: int) -> str:
        return f"{(midnight + timedelta(microseconds=us)).time()}{offset}"

    def stamp(at_s: float) -> str:
        day, us = divmod(start_us + round(at_s * 1e6), _DAY_US)
        return date(day) + clock(us)

    return stamp
