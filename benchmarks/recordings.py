"""The SOC error and the alarms on every recording in a folder: each NAME.csv that has a site file NAME.toml.

python -m benchmarks.recordings FOLDER
"""

from pathlib import Path
from zoneinfo import ZoneInfo

import click

from sim.replay.log import read_log
from sim.replay.open_loop import load_plant
from sim.replay.run import replay_log

HEADINGS = (
    "Recording",
    "Days",
    "SOC withheld: mean error",
    "Worst high",
    "Worst low",
    "SOC given: full charges",
    "Start requests",
    "Usable of nameplate, kWh",
    "Alarms",
)


def cells(log_file: Path) -> list[str]:
    site = load_plant(log_file.with_suffix(".toml"))
    log = read_log(log_file, ZoneInfo(site.site.timezone))
    error = replay_log(site, log, {"battery_soc_pct"}).summary.soc_error
    given = replay_log(site, log).summary
    usable = "-" if given.usable_kwh is None else f"{given.usable_kwh:.1f}"
    return [
        log_file.stem,
        f"{given.replayed_s / 86400:.0f}",
        *(map(str, (error.mean, error.worst_high, error.worst_low)) if error else "---"),
        str(given.full_charges),
        str(given.start_requests),
        f"{usable} of {given.nameplate_kwh:g}",
        ", ".join(f"`{code}` {count}" for code, count in given.alarms.items()) or "none",
    ]


@click.command(help=__doc__)
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
def main(folder: Path) -> None:
    print(f"| {' | '.join(HEADINGS)} |\n{'|---' * len(HEADINGS)}|")
    for log_file in sorted(folder.glob("*.csv")):
        if log_file.with_suffix(".toml").is_file():
            print(f"| {' | '.join(cells(log_file))} |", flush=True)


if __name__ == "__main__":
    main()
