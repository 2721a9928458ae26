"""Number formats that all reports use, and the sentences that summarise a simulation."""

from datetime import datetime, timedelta
from typing import Literal

from msgspec import Struct

from controller.config.durations import format_duration
from controller.core.modes import MODE_NAMES
from sim.run.study import BASELINE, Run, Study
from sim.run.totals import YEAR_H, Totals

NEGLIGIBLE = 1e-6  # less is rounding
SOURCE_NAMES = {"pv": "PV", "wind": "Wind", "generator": "Generator", "grid": "Grid"}


class Finding(Struct, frozen=True):
    level: Literal["good", "warning", "critical"]
    headline: str
    detail: str


def number(value: float | None, places: int = 1) -> str:
    """Format a number. A small loss is never rounded to zero."""
    if value is None:
        return "n/a"
    least = 10.0**-places
    return f"<{least:.{places}f}" if NEGLIGIBLE < value < least / 2 else f"{value:z,.{places}f}"


def rounded(value: float | None) -> str:
    """Format a number for a sentence. From 100 up it has no decimals."""
    return number(value, 1 if value and NEGLIGIBLE < abs(value) < 100 else 0)


def percent(share: float | None, places: int = 1) -> str:
    return number(None if share is None else 100 * share, places)


def length(hours: float) -> str:
    years = round(hours / YEAR_H)
    if years and abs(hours - years * YEAR_H) <= 24 * (1 + years // 4):  # give or take the leap days
        return "1 year" if years == 1 else f"{years} years"
    return format_duration(hours * 3600)


def dates(start: datetime, hours: float) -> str:
    end = start + timedelta(hours=hours, milliseconds=-1)
    first, last = (f"{day.day} {day:%b %Y}" for day in (start, end))
    return first if first == last else f"{first.removesuffix(f' {end:%Y}')} to {last}"


def yearly(totals: Totals) -> tuple[float, str]:
    """Return what to divide a total by, and the words for that: a run of several years is quoted by the year."""
    if totals.hours > 1.5 * YEAR_H:
        return totals.hours / YEAR_H, "a year"
    return 1.0, f"in {length(totals.hours)}"


def mode_hours(totals: Totals) -> list[tuple[str, str, float]]:
    """Return each mode's key, label and hours. With a grid, mode 4 is given by source."""
    hours = totals.mode_hours | ({"4": totals.grid.mode_4_hours["generator"]} if totals.grid else {})
    modes = [(str(mode), f"{mode} {name}", hours[str(mode)]) for mode, name in MODE_NAMES.items()]
    return [*modes, ("grid", "4 Grid", totals.grid.mode_4_hours["grid"])] if totals.grid else modes


def finding(study: Study, run: Run) -> Finding:
    """Say first whether the critical loads stayed on, and then what that took."""
    totals = run.totals
    critical, fuel = totals.priorities["critical"], _fuel(study, totals) + _grid(totals)
    years, when = yearly(totals)
    if critical.unmet_kwh > NEGLIGIBLE:
        lasting = format_duration(3600 * (totals.critical_unmet_hours or 0) / years)
        loss = (
            f"They went short for {lasting} and missed {rounded(critical.unmet_kwh / years)} kWh {when}:"
            f" {percent(critical.lpsp, 2)} % of their demand."
        )
        return Finding("critical", "Critical loads lost power.", f"{loss} {fuel}")
    if totals.unmet_kwh > NEGLIGIBLE:
        loss = (
            f"Those missed {rounded(totals.unmet_kwh / years)} kWh {when}: {percent(totals.lpsp, 2)} % of all demand."
        )
        headline = "Critical loads stayed on, but others were cut." if critical.load_kwh else "Some loads were cut."
        return Finding("warning", headline, f"{loss} {fuel}")
    return Finding("good", "Every load was served.", fuel)


def savings(study: Study) -> list[str]:
    """Compare each strategy with cycle charging."""
    baseline = next((run.totals for run in study.runs if run.strategy == BASELINE), None)
    sentences = []
    for run in study.runs:
        if baseline is None or run.strategy == BASELINE or (saved_l := study.fuel_saved_l(run)) is None:
            continue
        years, when = yearly(run.totals)
        share = f" ({percent(abs(saved_l) / baseline.fuel_l)} %)" if baseline.fuel_l else ""
        change = f"{rounded(abs(saved_l) / years)} L{share} {'less' if saved_l > 0 else 'more'} than {BASELINE} {when}"
        lost_kwh = (run.totals.unmet_kwh - baseline.unmet_kwh) / years
        price = f", and left {rounded(lost_kwh)} kWh more unserved" if lost_kwh > NEGLIGIBLE else ""
        sentences.append(
            f"{run.strategy} burned {change if abs(saved_l) > NEGLIGIBLE else f'as much as {BASELINE}'}{price}."
            + _cost_change(run.totals, baseline)
            + _more_bought(run.totals, baseline)
            + _fell_back(run.totals)
        )
    return sentences


def _cost_change(totals: Totals, baseline: Totals) -> str:
    if not (totals.yearly_cost and baseline.yearly_cost):
        return ""
    more = round(totals.yearly_cost.total - baseline.yearly_cost.total)
    amount = f"{abs(more):,} {totals.yearly_cost.currency}"
    return f" Its fuel and wear cost {amount} a year {'more' if more > 0 else 'less'}." if more else ""


def _more_bought(totals: Totals, baseline: Totals) -> str:
    more_kwh = totals.grid.bought_kwh - baseline.grid.bought_kwh if totals.grid and baseline.grid else 0.0
    if abs(more_kwh) <= NEGLIGIBLE:
        return ""
    amount = rounded(abs(more_kwh) / yearly(totals)[0])
    return f" It bought {amount} kWh {'more' if more_kwh > 0 else 'less'} from the grid."


def _fell_back(totals: Totals) -> str:
    if not totals.fallback_hours:
        return ""
    share = percent(totals.fallback_hours / totals.hours)
    return f" It fell back on cycle charging for {rounded(totals.fallback_hours)} h, {share} % of the run."


def _grid(totals: Totals) -> str:
    if (grid := totals.grid) is None:
        return ""
    years, when = yearly(totals)
    return (
        f" The grid was present {percent(grid.present_hours / totals.hours, 0)} % of the time,"
        f" and gave {rounded(grid.bought_kwh / years)} kWh {when}."
    )


def _fuel(study: Study, totals: Totals) -> str:
    if not study.site.generator:
        return "The plant has no generator."
    if not totals.generator_hours:
        return "The generator never ran."
    years, when = yearly(totals)
    return (
        f"The generator ran {rounded(totals.generator_hours / years)} h"
        f" and burned {rounded(totals.fuel_l / years)} L {when}."
    )
