"""Compares the forecast strategy with cycle charging.

Each row is cycle charging to that stop SOC, or the forecast strategy with that start cost.

Usage: python -m benchmarks.forecast [--only PART] [--weather BAUCHI.csv]
"""

import subprocess
import sys
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory
from time import process_time
from typing import Any

import click
from msgspec import Struct
from msgspec.structs import replace

from sim.config.site import SimInstallation, load_sim_site
from sim.inputs.run_inputs import load_run_inputs
from sim.inputs.sites import find_site
from sim.run.loop import simulate
from sim.run.totals import total_run
from sim.run.trace import traced
from sim.scenario.file import ScenarioEvent
from tests.support import AUDIT_TOOL, REFERENCE

CLINICS = ("iseyin", "sokoto", "maiduguri", "jos", "enugu", "port-harcourt")
NEED_WEATHER = ("bauchi", "minutes")
NOISE = {"battery_soc_pct": 1.0, "battery_v": 0.2, "battery_a": 1.0, "load_kw": 0.05, "pv_kw": 0.05, "wind_kw": 0.03}

Dispatch = dict[str, Any]
FORECAST: Dispatch = {"strategy": "forecast"}
BASELINE: Dispatch = {"stop_soc_pct": 80.0}  # cycle charging, as in the published studies


class Case(Struct, frozen=True):
    site: Path
    dispatch: Dispatch
    inputs: dict[str, Any]  # for `load_run_inputs`
    realistic: bool = False  # the kinetic battery, and noisy sensors
    audited: bool = False


class Result(Struct, frozen=True):
    fuel_l: float
    starts: int
    unmet_kwh: float
    cpu_s: float
    audit_failed: bool


def run(case: Case) -> Result:
    installation = _varied(load_sim_site(case.site), case)
    given = load_run_inputs(installation, **case.inputs)
    world = given.world(events=[ScenarioEvent("0s", noise=NOISE)] if case.realistic else [])
    with TemporaryDirectory() as folder, (Path(folder) / "trace.csv").open("w") as trace:
        began_s, rows = process_time(), simulate(world, given.start.hour)
        totals = total_run(traced(rows, given.start, trace) if case.audited else rows, given.step_s)
        cpu_s, failed = process_time() - began_s, False
        if case.audited:
            trace.flush()
            audit = [sys.executable, AUDIT_TOOL, case.site, case.inputs["series"], trace.name]
            failed = subprocess.run(audit, capture_output=True).returncode != 0
    return Result(totals.fuel_l, totals.generator_starts, totals.unmet_kwh, cpu_s, failed)


def _varied(installation: SimInstallation, case: Case) -> SimInstallation:
    site = installation.site
    simulation = replace(site.simulation, battery_model="kinetic") if case.realistic else site.simulation
    dispatch = replace(site.dispatch, **case.dispatch)
    return replace(installation, site=replace(site, dispatch=dispatch, simulation=simulation))


def compare(title: str, dispatches: Iterable[Dispatch], cases: Callable[[Dispatch], Sequence[Case]]) -> None:
    click.echo(title)
    with ProcessPoolExecutor(2) as pool:
        pending = [(each, [pool.submit(run, case) for case in cases(each)]) for each in dispatches]
        for dispatch, futures in pending:
            results = [future.result() for future in futures]
            click.echo(
                f"  {', '.join(map(str, dispatch.values())):16}"
                f" {sum(each.fuel_l for each in results):7,.1f} L {sum(each.starts for each in results):5} starts"
                f" {sum(each.unmet_kwh for each in results):5.2f} kWh unmet"
                f"  ({' '.join(f'{each.fuel_l:.0f}' for each in results)})"
                f"  slowest {max(each.cpu_s for each in results):.1f} s"
                + "  AUDIT FAILED"
                * any(each.audit_failed for each in results)
            )


def cycle_charging(*stops_pct: float) -> list[Dispatch]:
    return [BASELINE, *({"stop_soc_pct": each} for each in stops_pct)]


@click.command(help=__doc__.partition("Usage:")[0])
@click.option(
    "--weather",
    type=click.Path(exists=True, dir_okay=False, path_type=Path),
    help="The hourly year measured at Bauchi (World Bank/ESMAP).",
)
@click.option("--only", type=click.Choice(["reference", "prices", "unseen", "bauchi", "minutes"]), multiple=True)
def main(weather: Path | None, only: Sequence[str]) -> None:
    def reference(dispatch: Dispatch) -> list[Case]:
        sites, years = REFERENCE / "sites", REFERENCE / "years"
        return [
            Case(sites / f"{name}.toml", dispatch, {"series": years / f"{name}.csv"}, audited=True) for name in CLINICS
        ]

    def built_in(names: Sequence[str], realistic: bool = False, **inputs: object) -> Callable[[Dispatch], list[Case]]:
        return lambda dispatch: [Case(find_site(Path(name)), dispatch, inputs, realistic) for name in names]

    prices = [FORECAST | {"start_cost_l": each} for each in (0.0, 0.1, 0.5, 1.0)]
    parts: dict[str, tuple[str, list[Dispatch], Callable[[Dispatch], list[Case]]]] = {
        "reference": ("The six reference years, audited", [FORECAST, *cycle_charging(35, 40, 45, 50, 60)], reference),
        "prices": ("The same, by the price of a start", prices, reference),
        "unseen": (
            "Six synthetic years of a new seed",
            [FORECAST, *cycle_charging(35, 40, 45)],
            built_in(CLINICS, seed=2027),
        ),
        "bauchi": (
            "The measured Bauchi year, with Iseyin's and Jos's plants",
            [FORECAST, *cycle_charging(35, 40, 45, 50)],
            built_in(["iseyin", "jos"], weather=weather),
        ),
        "minutes": (
            "Bauchi in minutes, with Iseyin's plant, the kinetic battery and noisy sensors",
            [FORECAST, *cycle_charging(35, 40, 45, 50)],
            built_in(["iseyin"], realistic=True, weather=weather, step_s=60),
        ),
    }
    for name in only or parts:
        if name in NEED_WEATHER and weather is None:
            click.echo(f"Skipped {name}: the Bauchi year is third-party data. Give its file with --weather.")
        else:
            compare(*parts[name])


if __name__ == "__main__":
    main()
