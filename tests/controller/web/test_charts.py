from datetime import UTC
from zoneinfo import ZoneInfo

from hypothesis import given
from hypothesis import strategies as st

from controller.telemetry.history.query import Point
from controller.web.charts import Window, charts, levels, path
from controller.web.words import amount, hours_left
from tests.controller.web.standins import NOW_S, ListedHistory


def test_missing_and_unknown_spans_are_gaps():
    points = [Point(0, 1), Point(10, 2), Point(30, 2), Point(40, None), Point(50, 0), Point(60, float("inf"))]
    assert path(points, "pv_kw", Window(0, 100, 10), 0, 2) == "M50 500h0L150 0M350 0h0M550 1000h0"


def test_times_are_the_sites_own():
    day, week = charts(ListedHistory(), NOW_S - 1, ZoneInfo("Asia/Kathmandu"))  # there it is 17:45 on a Thursday
    assert day.times == [(1.0, "18:00"), (26.0, "00:00"), (51.0, "06:00"), (76.0, "12:00")]
    assert [label for _, label in week.times] == ["Fri", "Sat", "Sun", "Mon", "Tue", "Wed", "Thu"]


def test_what_was_never_measured_has_no_line():
    day, _ = charts(ListedHistory([Point(NOW_S, load_kw=1)]), NOW_S, UTC)
    assert [[line.label for line in plot.lines] for plot in day.plots] == [["Clinic"]]


@given(st.floats(-1e6, 0), st.floats(1, 1e6))
def test_a_few_levels_enclose_any_range(least, most):
    found = levels(least, most)
    assert 2 <= len(found) <= 6
    assert found[0] - 1e-6 <= least and most <= found[-1] + 1e-6


def test_time_is_rounded_down_and_unknown_is_not_zero():
    said = [hours_left(hours) for hours in (None, 0, 1.99, 2.9, 71.9, 100, 1e308)]
    assert said == ["unknown", "no time", "119 minutes", "2 hours", "71 hours", "4 days", "years"]
    assert (amount(None, "kW"), amount(-0.01, "kW", 1)) == ("unknown", "0.0\N{NO-BREAK SPACE}kW")
