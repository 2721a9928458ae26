"""The charts of one run: its months, its battery and its worst week."""

from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta
from math import ceil
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm
from matplotlib.figure import Figure
from numpy.typing import NDArray

from sim.report.charts import COLOURS, INK, Chart, add_legend, chart, is_narrow
from sim.report.months import Month
from sim.report.words import NEGLIGIBLE, SOURCE_NAMES, dates, rounded
from sim.run.totals import SOURCES, RunResults

MAX_COLUMNS = 740  # of the heat map: about one for each pixel
MAX_ROWS = 14  # up to this many days, each is a row of it
UNUSED: dict[str, Any] = {"facecolor": "none", "edgecolor": "#9aa5a1", "hatch": "////", "linewidth": 0}
UNSERVED = UNUSED | {"edgecolor": "#b3141c", "hatch": "xxxx"}  # the page's red, which shows over PV's orange


def months_chart(months: Sequence[Month], sources: Sequence[str]) -> Chart:
    def draw(figure: Figure) -> None:
        axes, places, top = figure.subplots(), np.arange(len(months)), np.zeros(len(months))
        days = np.array([month.days for month in months])
        for source in sources:
            kwh = np.array([month.used_kwh[source] for month in months]) / days
            axes.bar(places, kwh, 0.7, bottom=top, color=COLOURS[source], label=SOURCE_NAMES[source])
            top += kwh
        axes.bar(
            places,
            np.array([month.unused_kwh for month in months]) / days,
            0.7,
            bottom=top,
            label="Not used",
            **UNUSED,
        )
        axes.plot(
            places,
            np.array([month.load_kwh for month in months]) / days,
            "o-",
            color=INK,
            markersize=4,
            markeredgecolor="white",
            label="Load",
        )
        letters = 1 if is_narrow(figure) and len(months) > 6 else 3
        axes.set_xticks(places, [month.name[:letters] for month in months])
        axes.set_ylabel("kWh a day")
        axes.set_ylim(0, 1.05 * axes.get_ylim()[1])
        add_legend(figure, axes)

    return chart(draw, "Bars of the energy used from each source, month by month. The table below has the figures.")


def days_per_column(results: RunResults) -> int:
    return ceil((results.start.hour + len(results.soc_pct)) / 24 / MAX_COLUMNS)


def soc_chart(results: RunResults, lowest_pct: float) -> Chart:
    """Draw the heat map, with colours from `lowest_pct` up, which runs that are compared should share."""
    grid, span = _soc_grid(results), days_per_column(results)
    days, by_rows = len(grid) * span, len(grid) <= MAX_ROWS
    from_pct = min(90, max(0, (lowest_pct + 0.01) // 10 * 10))
    bands = BoundaryNorm(np.arange(from_pct, 101, 5 if from_pct < 80 else 1), 256, clip=True)
    paint: dict[str, Any] = {"cmap": colormaps["cividis"], "norm": bands, "aspect": "auto", "interpolation": "none"}

    def draw(figure: Figure) -> None:
        axes = figure.subplots()
        if by_rows:
            image = axes.imshow(grid, extent=(0, 24, days, 0), **paint)
            axes.set_yticks(np.arange(days) + 0.5, [_day(results.start + timedelta(day)) for day in range(days)])
        else:
            image = axes.imshow(grid.T, extent=(0, days, 24, 0), **paint)
            _mark_dates(axes, results.start, days, 4 if is_narrow(figure) else 13 if days <= 400 else 9)
        (axes.xaxis if by_rows else axes.yaxis).set_ticks(
            range(0, 25, 6), [f"{hour:02}:00" for hour in range(0, 25, 6)]
        )
        axes.grid(False)
        bar = figure.colorbar(
            image, location="top", shrink=0.9 if is_narrow(figure) else 0.4, anchor=(0, 0), aspect=30, fraction=0.3
        )
        bar.set_ticks([edge for edge in bands.boundaries if edge % (10 if from_pct < 80 else 5) == 0])
        bar.set_label("State of charge, %")

    day, hour = divmod(results.start.hour + int(np.argmin(results.soc_pct)), 24)
    description = (
        "A heat map of the battery's state of charge, by day and hour. It is lowest, at"
        f" {results.totals.lowest_soc_pct:.0f} %, on {dates(results.start + timedelta(day), 0.001)} at {hour:02}:00."
    )
    return chart(draw, description, 1.3 + 0.2 * days if by_rows else 3.2)


def week_chart(results: RunResults, sources: Sequence[str], min_soc_pct: float) -> Chart:
    week, hours = results.totals.worst_week, [hour for hour in results.worst_week if hour.sums.hours]
    edges_h = np.cumsum([week.start.hour + week.start.minute / 60, *(hour.sums.hours for hour in hours)])

    def mean_kw(kwh: Iterable[float]) -> NDArray[np.float64]:
        return np.fromiter(kwh, float) / np.diff(edges_h)

    def draw(figure: Figure) -> None:
        power, battery = figure.subplots(2, sharex=True, height_ratios=(2, 1))
        top = np.zeros(len(hours))
        for source in sources:
            below, top = top, top + mean_kw(SOURCES[source](hour.sums).used_kwh for hour in hours)
            power.stairs(top, edges_h, baseline=below, fill=True, color=COLOURS[source], label=SOURCE_NAMES[source])
        load_kw = mean_kw(hour.sums.load_kwh for hour in hours)
        if week.unmet_kwh > NEGLIGIBLE:
            served_kw = load_kw - mean_kw(hour.sums.unmet_kwh for hour in hours)
            power.stairs(load_kw, edges_h, baseline=served_kw, fill=True, label="Unserved", **UNSERVED)
        power.stairs(
            load_kw, edges_h, baseline=None, color=INK, linewidth=0.7 if is_narrow(figure) else 1.1, label="Load"
        )
        power.set(ylabel="kW", ylim=(0, None))
        add_legend(figure, power)

        battery.plot(
            edges_h[1:],
            [hour.final_soc_pct for hour in hours],
            ".-" if len(hours) < 30 else "-",
            color=COLOURS["battery"],
        )
        battery.axhline(min_soc_pct, color=INK, linestyle=":", linewidth=1)
        battery.set(ylabel="SOC, %", ylim=(0, 104), yticks=(0, 50, 100))
        _mark_hours(battery, week.start, edges_h[0], edges_h[-1], 4 if is_narrow(figure) else 9)

    description = (
        f"Power and state of charge hour by hour, {dates(week.start, week.hours)}:"
        f" {rounded(week.unmet_kwh)} kWh unserved and {rounded(week.fuel_l)} L of fuel."
    )
    return chart(draw, description, 3.8)


def _soc_grid(results: RunResults) -> NDArray[np.float64]:
    """Return a row of 24 hours for each day. In a long run, each holds the lowest of several days."""
    span, first = days_per_column(results), results.start.hour
    grid = np.full(ceil((first + len(results.soc_pct)) / 24 / span) * span * 24, np.nan)
    grid[first : first + len(results.soc_pct)] = results.soc_pct
    lowest: NDArray[np.float64] = np.fmin.reduce(grid.reshape(-1, span, 24), axis=1)
    return lowest


def _mark_dates(axes: Axes, start: datetime, days: int, most: int) -> None:
    """Mark days, months or years, as suits the length of an axis that counts days."""
    each = list(enumerate(start + timedelta(day) for day in range(days)))
    if days > 800:
        marks = [(at, f"{day:%Y}") for at, day in each if (day.month, day.day) == (1, 1)]
    elif days > 90:
        marks = [(at, f"{day:%b %Y}" if days > 400 else f"{day:%b}") for at, day in each if day.day == 1]
    else:
        marks = [(at, _day(day)) for at, day in each]
    axes.set_xticks(*zip(*marks[:: ceil(len(marks) / most)], strict=True))


def _mark_hours(axes: Axes, start: datetime, from_h: float, to_h: float, most: int) -> None:
    """Mark an axis that counts hours from the midnight before `start`."""
    every_h = next(hours for hours in (1, 3, 6, 12, 24, 48) if (to_h - from_h) / hours <= most)
    marks = range(int(from_h // every_h * every_h), ceil(to_h) + 1, every_h)
    axes.set_xticks(marks, [f"{at % 24:02}:00" if at % 24 else _day(start + timedelta(at // 24)) for at in marks])
    axes.set_xlim(int(from_h), ceil(to_h - NEGLIGIBLE))


def _day(day: datetime) -> str:
    return f"{day.day} {day:%b}"
