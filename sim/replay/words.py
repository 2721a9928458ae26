"""A replay's findings in words, for the terminal and the report."""

from datetime import datetime

from sim.replay.results import Episode, Summary


def when(time: datetime) -> str:
    return f"{time:%Y-%m-%d %H:%M}"


def length(seconds: float) -> str:
    if seconds >= 2 * 86400:
        return f"{seconds / 86400:.1f} days"
    return f"{seconds / 3600:.1f} h" if seconds >= 3600 else f"{seconds / 60:.0f} min"


def period(summary: Summary) -> str:
    return f"{summary.log}, {when(summary.start)} to {when(summary.end)}"


def facts(summary: Summary) -> dict[str, str]:
    ignored = f" (ignored: {', '.join(summary.ignored)})" if summary.ignored else ""
    gaps = f"{len(summary.gaps)}, with {length(sum(gap.missing_s for gap in summary.gaps))} missing"
    return {
        "Replayed": f"{length(summary.replayed_s)} in {summary.rows} rows",
        "Readings": (", ".join(summary.readings) or "none") + ignored,
        "Gaps": gaps if summary.gaps else "none",
        "Alarms": ", ".join(f"{code} {count}" for code, count in summary.alarms.items()) or "none",
        "Start requests": f"{summary.start_requests} (generator runs in the log: {summary.generator_runs})",
        "Full charges": str(summary.full_charges),
        "Own SOC": _soc_error(summary),
        "Usable capacity": _capacity(summary),
        "Cells in series": f"{summary.cells}{'' if summary.cells_proven else ' (not yet proven)'}"
        if summary.cells
        else "unknown",
    }


def episode_cells(episode: Episode) -> tuple[str, str, str]:
    """Return its start, its end and its SOC."""
    soc = "unknown" if episode.soc_pct is None else f"{episode.soc_pct:.0f} %"
    return when(episode.start), when(episode.end) if episode.end else "the log's end", soc


def _soc_error(summary: Summary) -> str:
    if (error := summary.soc_error) is None:
        return "not compared, because no row has both an own and a reported SOC"
    return (
        f"{error.mean:.1f} percentage points from the reported SOC on average;"
        f" at worst {error.worst_high:.1f} above and {abs(error.worst_low):.1f} below"
    )


def _capacity(summary: Summary) -> str:
    if summary.usable_kwh is None:
        return "not learned, which takes a full charge and then a deep discharge"
    share = summary.usable_kwh / summary.nameplate_kwh
    return f"{summary.usable_kwh:.1f} kWh, {100 * share:.0f} % of the nameplate's {summary.nameplate_kwh:g} kWh"
