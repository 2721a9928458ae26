"""Shows the progress of a long job on standard error."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import monotonic

import click
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

from controller.config.durations import format_duration

BAR_AFTER_S = 0.5
LINE_EVERY_S = 5.0
LINE_EVERY_SHARE = 0.1

Advance = Callable[[int], None]
"""Takes the units of work done since it was last called."""


@contextmanager
def progress(label: str, total: int) -> Iterator[Advance]:
    """Show a bar on a terminal, and otherwise at most ten plain lines. A short job shows nothing."""
    if not sys.stderr.isatty():
        yield _Lines(label, total).advance
        return
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeRemainingColumn()
    bar = Progress(*columns, console=Console(stderr=True), transient=True, refresh_per_second=4, redirect_stdout=False)
    task, began_s = bar.add_task(label, total=total), monotonic()

    def advance(units: int) -> None:
        bar.advance(task, units)
        if monotonic() - began_s > BAR_AFTER_S:
            bar.start()

    try:
        yield advance
    finally:
        if bar.live.is_started:
            bar.stop()


class _Lines:
    def __init__(self, label: str, total: int) -> None:
        self._label, self._total, self._done = label, max(total, 1), 0
        self._began_s = self._printed_s = monotonic()
        self._printed_share = 0.0

    def advance(self, units: int) -> None:
        self._done += units
        share, now_s = self._done / self._total, monotonic()
        if now_s - self._printed_s >= LINE_EVERY_S and self._printed_share + LINE_EVERY_SHARE <= share < 1:
            left_s = max(1, round((now_s - self._began_s) * (1 - share) / share))
            click.echo(f"{self._label}: {int(100 * share)} %, about {format_duration(left_s)} left", err=True)
            self._printed_s, self._printed_share = now_s, share
