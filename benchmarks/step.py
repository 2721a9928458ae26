"""Times one simulated step, controller and plant together, against Microgrids.py.

Usage: python -m benchmarks.step [--strategy NAME] [--decade]
"""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from itertools import islice
from pathlib import Path
from statistics import fmean
from tempfile import TemporaryDirectory
from time import process_time

import click
import numpy as np

from benchmarks.yardstick import microgrids_s
from controller.config.site import StrategyName
from sim.config.site import load_sim_site
from sim.inputs.run_inputs import load_run_inputs
from sim.inputs.sites import find_site
from sim.run.runner import run_strategy

SITE = "iseyin"


def per_step(strategy: StrategyName) -> None:
    """Time a year of minutes. Its weather and load are made beforehand, for both programs."""
    given = load_run_inputs(load_sim_site(find_site(Path(SITE))), step_s=60)
    pv_kw, wind_kw, load_kw = np.array(list(islice(given.replay()[0], given.step_count))).T
    before_s = microgrids_s(given.site, pv_kw + wind_kw, load_kw, 60)
    began_s = process_time()
    run_strategy(given, strategy, None, lambda _: None)
    ours_s = process_time() - began_s
    theirs_s = min(before_s, microgrids_s(given.site, pv_kw + wind_kw, load_kw, 60))
    ours_us, theirs_us = (1e6 * each / given.step_count for each in (ours_s, theirs_s))
    click.echo(f"{strategy}, {given.step_count:,} one-minute steps: {ours_us:.1f} us a step")
    click.echo(f"Microgrids.py: {theirs_us:.2f} us a step; ours costs {ours_us / theirs_us:.1f} times that")


def whole_command(strategy: StrategyName, years: int) -> float:
    """Time the command as a user runs it, trace and all."""
    with TemporaryDirectory() as folder:
        trace = Path(folder) / "trace.csv"
        options = ["--strategy", strategy, "--step", "1min", "--years", str(years), "--trace", str(trace)]
        command = [sys.executable, "-m", "clinicgrid", "simulate", SITE, *options]
        child = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        _, status, usage = os.wait4(child.pid, 0)
        if status:
            raise click.ClickException(f"{' '.join(command)} failed")
        trace_mb = trace.stat().st_size / 1e6
    spent_s = usage.ru_utime + usage.ru_stime
    click.echo(f"--years {years}: {spent_s:.1f} s, {usage.ru_maxrss / 1024:.0f} MiB, a trace of {trace_mb:.0f} MB")
    return spent_s


def ten_years(strategy: StrategyName) -> None:
    """One-year runs repeat for as long as the ten-year run lasts, because a shared machine's speed drifts."""
    with ThreadPoolExecutor() as pool:
        ten, ones_s = pool.submit(whole_command, strategy, 10), [whole_command(strategy, 1)]
        while not ten.done():
            ones_s.append(whole_command(strategy, 1))
    click.echo(f"Ten years cost {ten.result() / fmean(ones_s):.1f} times one")


@click.command(help=__doc__.partition("Usage:")[0])
@click.option("--strategy", default="cycle-charging", show_default=True)
@click.option("--decade", is_flag=True, help="Instead, compare ten years with one. Takes some minutes.")
def main(strategy: StrategyName, decade: bool) -> None:
    if decade:
        ten_years(strategy)
    else:
        per_step(strategy)


if __name__ == "__main__":
    main()
