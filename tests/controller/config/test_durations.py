import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.config.durations import format_duration, parse_duration


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        ("30s", 30),
        ("1min", 60),
        ("1.5h", 5400),
        ("1,5 h", 5400),
        ("1.1h", 3960),
        ("7d", 604_800),
        (" 2 Hours ", 7200),
        ("1h30m", 5400),
        ("1 hour and 5 minutes", 3900),
        ("250ms", 0.25),
    ],
)
def test_parses(text, seconds):
    assert parse_duration(text) == seconds


@pytest.mark.parametrize(
    ("text", "message"),
    [("30", "no unit"), ("0s", "above zero"), ("-5min", "above zero")]
    + [(text, "not a duration") for text in ("", "nan", "infs", "h", "1h30", "1 month", "1,000s", "1e9s")],
)
def test_refuses(text, message):
    with pytest.raises(ValueError, match=message):
        parse_duration(text)


@pytest.mark.parametrize(
    ("seconds", "text"),
    [
        (0, "0 s"),
        (0.5, "0.5 s"),
        (59.7, "1 min"),
        (90, "1 min 30 s"),
        (7500, "2 h 5 min"),
        (86_399, "1 day"),
        (273_600, "3 days 4 h"),
    ],
)
def test_formats(seconds, text):
    assert format_duration(seconds) == text


@given(st.floats(0.1, 1e9))
def test_what_is_printed_reads_back(seconds):
    assert parse_duration(format_duration(seconds)) == pytest.approx(seconds, rel=0.05)
