"""Tries every single failure on each example site, by night and by day.

Usage: python -m tests.sweep [--only TEXT] [--write]
"""

import re
from concurrent.futures import ProcessPoolExecutor

import click

from tests.support import ROOT
from tests.sweep.exceptions import is_unlisted
from tests.sweep.failures import single_failures
from tests.sweep.table import failure_tables
from tests.sweep.trial import HOURS, SITES, Trial, example, run_trial

PAGE = ROOT / "docs/operate/safety.md"
MARKED = re.compile(r"(?<=<!-- swept -->\n).*?(?=<!-- end of sweep -->)", re.DOTALL)


def trials() -> list[Trial]:
    return [
        Trial(site, failure, time) for site in SITES for failure in single_failures(example(site)) for time in HOURS
    ]


def name_of(trial: Trial) -> str:
    event = trial.failure.event
    words = trial.site, event.device or event.output, trial.failure.part, trial.failure.way, trial.time
    return " ".join(dict.fromkeys(filter(None, words)))


@click.command(help=__doc__.partition("Usage:")[0])
@click.option("--only", default="", help='The trials whose name holds this, such as "victron gx battery_v".')
@click.option("--write", is_flag=True, help="Rewrite the tables of the safety page.")
def main(only: str, write: bool) -> None:
    if only and write:
        raise click.UsageError("The tables need every trial. Leave out --only.")
    with ProcessPoolExecutor(2) as pool:
        outcomes = list(pool.map(run_trial, [each for each in trials() if only in name_of(each)], chunksize=4))
    for each in outcomes:
        if each.dark_h or each.silent or only:
            verdict = f"dark for {each.dark_h:.2f} h, {each.alarm or 'no alarm'}{', and it costs' * each.costly}"
            click.echo(f"{'UNLISTED ' * is_unlisted(each)}{name_of(each.trial)}: {verdict}")
    dark, silent = sum(each.dark_h > 0 for each in outcomes), sum(each.silent for each in outcomes)
    alarmed = sum(each.alarm is not None for each in outcomes)
    click.echo(f"{len(outcomes)} trials: {alarmed} raised an alarm, {dark} went dark, {silent} were silent")
    if write:
        PAGE.write_text(MARKED.sub(lambda _: f"\n{failure_tables(outcomes)}\n", PAGE.read_text("utf-8")), "utf-8")
    raise SystemExit(any(map(is_unlisted, outcomes)))
