"""The report of a replay."""

from collections.abc import Callable, Sequence
from datetime import datetime

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from numpy.typing import NDArray

from controller.config.site import Site
from sim.replay import words
from sim.replay.results import Moment, Replay
from sim.report.charts import COLOURS, INK, Chart, chart, is_narrow
from sim.report.page import render

MOST_POINTS = 3000  # of one line
MOST_LISTED = 200
LONGEST_GAP_S = 60 * 86400  # a boot in 1970 must not squeeze the charts

Value = Callable[[Moment], float | None]


def replay_report(site: Site, replay: Replay) -> str:
    plot = _Plot(replay)
    charts = {"State of charge": plot.soc(site), "Alarms and the generator": plot.events()}
    if "battery_v" in replay.summary.readings:
        charts["Battery voltage"] = plot.line(lambda moment: moment.row.readings.get("battery_v"), "V")
    if "battery_a" in replay.summary.readings:
        charts["Battery current"] = plot.line(lambda moment: moment.row.readings.get("battery_a"), "A, charging is +")
    if replay.summary.usable_kwh is not None:
        charts["Learned capacity"] = plot.capacity()
    return render(
        "replay.html", summary=replay.summary, words=words, charts=charts, most=MOST_LISTED, left_out=plot.left_out
    )


class _Plot:
    """Charts that share one time axis."""

    def __init__(self, replay: Replay) -> None:
        moments = [moment for moment in replay.moments if moment.row.covered_s]
        self._summary, self._moments = replay.summary, _longest_period(moments)
        self.left_out = len(moments) - len(self._moments)
        rows = [moment.row for moment in self._moments]
        self._days = _days([row.time for row in rows])
        self._ends = self._days + np.array([row.covered_s for row in rows]) / 86400
        self._before_gap = np.flatnonzero(self._days[1:] - self._ends[:-1] > 1 / 86400)

    def soc(self, site: Site) -> Chart:
        reported = self._points(lambda moment: moment.reported_soc_pct)
        own = self._points(lambda moment: moment.own_soc_pct)
        full = _days(self._summary.full_charge_times)

        def draw(figure: Figure) -> None:
            axes = self._axes(figure)
            axes.plot(*reported, color=COLOURS["pv"], linewidth=1.4, label="Reported")
            axes.plot(*own, color=COLOURS["grid"], linewidth=0.8, label="Own")
            axes.plot(full, np.full(len(full), 104), "v", color=COLOURS["battery"], markersize=4, label="Full")
            axes.axhline(site.battery.soc_min_pct, color=INK, linestyle=":", linewidth=1, label="Minimum")
            axes.set(ylim=(0, 108), ylabel="SOC, %")
            _legend(axes)

        return chart(draw, "The controller's own SOC and the reported SOC over time, with the full charges.")

    def events(self) -> Chart:
        lanes = {
            "Start request": (self._bars([m.start_reason is not None for m in self._moments]), COLOURS["generator"]),
            "Run in the log": (self._bars([m.generator_running for m in self._moments]), INK),
        }
        for code in self._summary.alarms:
            lanes[code] = self._bars([code in moment.alarms for moment in self._moments]), COLOURS["unmet"]

        def draw(figure: Figure) -> None:
            axes = self._axes(figure)
            for place, (name, (bars, colour)) in enumerate(lanes.items()):
                axes.broken_barh(bars, (place, 0.35), color=colour, linewidth=0.7)
                axes.text(0.005, place - 0.12, name, transform=axes.get_yaxis_transform())
            axes.set(yticks=[], ylim=(len(lanes) - 0.5, -0.5))

        return chart(draw, "When each alarm and start request stood. The tables list them.", 0.6 + 0.4 * len(lanes))

    def line(self, value: Value, unit: str) -> Chart:
        points = self._points(value)

        def draw(figure: Figure) -> None:
            axes = self._axes(figure)
            axes.plot(*points, color=COLOURS["battery"], linewidth=0.7)
            axes.set_ylabel(unit)

        return chart(draw, f"The logged reading over time, in {unit}.", 2.0)

    def capacity(self) -> Chart:
        points = self._points(lambda moment: moment.usable_kwh)

        def draw(figure: Figure) -> None:
            axes = self._axes(figure)
            axes.plot(*points, color=COLOURS["battery"], label="Learned")
            axes.axhline(self._summary.nameplate_kwh, color=INK, linestyle=":", linewidth=1, label="Nameplate")
            axes.set(ylim=(0, 1.1 * axes.get_ylim()[1]), ylabel="kWh")
            _legend(axes)

        return chart(draw, "The learned usable capacity over time, against the nameplate.", 2.0)

    def _axes(self, figure: Figure) -> Axes:
        figure.set_layout_engine("none")  # fixed margins, so that a time is at the same place in every chart
        width_in, height_in = figure.get_size_inches()
        axes = figure.add_axes((0.65 / width_in, 0.3 / height_in, 1 - 0.85 / width_in, 1 - 0.6 / height_in))
        ticks = AutoDateLocator(minticks=2, maxticks=6 if is_narrow(figure) else 12)  # type: ignore[no-untyped-call]
        axes.xaxis.set_major_locator(ticks)
        axes.xaxis.set_major_formatter(ConciseDateFormatter(ticks, show_offset=False))  # type: ignore[no-untyped-call]
        axes.set_xlim(self._days.min(), self._ends.max())
        gaps = [(self._ends[index], self._days[index + 1] - self._ends[index]) for index in self._before_gap]
        axes.broken_barh(gaps, (0, 1), transform=axes.get_xaxis_transform(), color="#e4e4e4", linewidth=0)
        return axes

    def _points(self, value: Value) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Thin a line to each stretch's lowest and highest point. It stays broken at gaps and unknown values."""
        values = np.insert(np.array(list(map(value, self._moments)), float), self._before_gap + 1, np.nan)
        days = np.insert(self._days, self._before_gap + 1, self._ends[self._before_gap])
        if len(values) <= MOST_POINTS:
            return days, values
        kept = []
        for part in np.array_split(np.arange(len(values)), MOST_POINTS // 2):
            unknown = np.isnan(values[part])
            kept += list(part[unknown][:1])
            if len(known := part[~unknown]):
                kept += [known[values[known].argmin()], known[values[known].argmax()]]
        indexes = np.unique(kept)
        return days[indexes], values[indexes]

    def _bars(self, flags: Sequence[bool]) -> list[tuple[float, float]]:
        """Return the start and the length of each stretch in which the flag is set."""
        on = np.array(flags)
        joined = on[:-1] & on[1:]
        joined[self._before_gap] = False
        starts, ends = self._days[on & ~np.append(False, joined)], self._ends[on & ~np.append(joined, False)]
        return list(zip(starts, ends - starts, strict=True))


def _legend(axes: Axes) -> None:
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=4, borderaxespad=0, fontsize=8)


def _days(times: Sequence[datetime]) -> NDArray[np.float64]:
    """Return local times as Matplotlib counts them."""
    epoch = datetime(1970, 1, 1)
    return np.array([(time.replace(tzinfo=None) - epoch).total_seconds() / 86400 for time in times])


def _longest_period(moments: Sequence[Moment]) -> list[Moment]:
    periods: list[list[Moment]] = []
    for moment in moments:
        if not periods or moment.row.s - periods[-1][-1].row.s > LONGEST_GAP_S:
            periods.append([])
        periods[-1].append(moment)
    return max(periods, key=len)
