"""The CSV that `replay --trace` writes."""

import csv
from collections.abc import Iterable
from typing import TextIO

from sim.replay.episodes import rounded
from sim.replay.results import Moment

COLUMNS = (
    "time",
    "soc_pct",
    "soc_estimated",
    "own_soc_pct",
    "reported_soc_pct",
    "usable_kwh",
    "mode",
    "generator_request",
    "generator_running",
    "alarms",
)


def write_trace(file: TextIO, moments: Iterable[Moment]) -> None:
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(COLUMNS)
    writer.writerows(
        (
            moment.row.time.isoformat(),
            rounded(moment.soc_pct, 2),
            None if moment.soc_pct is None else int(moment.estimated),
            rounded(moment.own_soc_pct, 2),
            moment.reported_soc_pct,
            rounded(moment.usable_kwh, 2),
            moment.mode,
            int(moment.start_reason is not None),
            int(moment.generator_running),
            " ".join(moment.alarms),
        )
        for moment in moments
    )
