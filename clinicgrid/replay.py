"""The `replay` command: what the controller would have done on a real plant's log."""

from collections.abc import Sequence
from difflib import get_close_matches
from pathlib import Path
from zoneinfo import ZoneInfo

import click

from clinicgrid.options import FILE, json_option, output_files, print_json, report_option, say, site_argument
from drivers.files import InputError, quoted
from drivers.readings import NAMED_READINGS
from sim.extra import needs_sim_extra
from sim.replay import words
from sim.replay.log import read_log
from sim.replay.open_loop import load_plant
from sim.replay.results import Episode, Summary
from sim.replay.run import replay_log
from sim.replay.trace import write_trace

MOST_LISTED = 15


@click.command()
@site_argument
@click.argument("log_file", metavar="LOG", type=FILE)
@click.option("--ignore", multiple=True, metavar="READING", help="Withhold this reading from the controller.")
@click.option("--trace", "trace_file", type=FILE, metavar="CSV", help="Write a row for each row of the log.")
@report_option
@json_option
def replay(
    site_file: Path,
    log_file: Path,
    ignore: tuple[str, ...],
    trace_file: Path | None,
    report_file: Path | None,
    as_json: bool,
) -> None:
    """Show what the controller would have done on a real plant's log.

    LOG is a CSV file of at most 64 MiB, with a time column and a column for each reading, such as battery_v,
    battery_a and battery_soc_pct. The output of `clinicgrid export` is such a file. SITE needs no devices.
    """
    ignored = set(map(_reading, ignore))
    site = load_plant(site_file)
    if report_file:
        with needs_sim_extra("--report"):
            from sim.report.replay import replay_report

    outputs = [path for path in (trace_file, report_file) if path]
    with output_files(outputs, site_file, log_file) as files:
        found = replay_log(site, read_log(log_file, ZoneInfo(site.site.timezone)), ignored)
        if trace_file:
            write_trace(files[trace_file], found.moments)
        if report_file:
            files[report_file].write(replay_report(site, found))

    if as_json:
        print_json(found.summary)
        return
    _show(found.summary)
    for path in outputs:
        say(f"Wrote {click.format_filename(path)}")


def _reading(text: str) -> str:
    if (name := text.strip().lower()) in NAMED_READINGS:
        return name
    (example,) = get_close_matches(name, NAMED_READINGS, 1) or ["battery_soc_pct"]
    raise InputError(f"--ignore: {quoted(text)} is not a reading. Name one reading, such as {example}.")


def _show(summary: Summary) -> None:
    click.secho(f"{summary.site}: {words.period(summary)}", bold=True)
    for name, text in words.facts(summary).items():
        say(text, f"{name:<17}")
    for note in summary.notes:
        say(note, "Note: ")
    _list("Alarms", [_line(episode, episode.code) for episode in summary.alarm_episodes])
    _list("Start requests", [_line(episode, episode.message) for episode in summary.start_request_episodes])
    _list("Gaps", [f"{words.when(gap.start)} to {words.when(gap.end)}" for gap in summary.gaps])


def _line(episode: Episode, text: str) -> str:
    start, end, soc = words.episode_cells(episode)
    return f"{start} to {end:<16}  SOC {soc:>7}  {text}"


def _list(title: str, lines: Sequence[str]) -> None:
    if lines:
        click.secho(f"\n{title}", bold=True)
    for line in lines[:MOST_LISTED]:
        say(line, "  ")
    if len(lines) > MOST_LISTED:
        say(f"and {len(lines) - MOST_LISTED} more, which --json lists", "  ")
