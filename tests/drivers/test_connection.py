from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.transport.connection import Connection, parse_connection


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("tcp://127.0.0.1:1502", Connection("tcp", "127.0.0.1", 1502)),
        (" TCP://GX.local/ ", Connection("tcp", "gx.local", 502)),
        ("rtu+tcp://[::1]:4196", Connection("rtu+tcp", "::1", 4196)),
        ("serial:///dev/by-path/usb-0:1.2", Connection("serial", path=Path("/dev/by-path/usb-0:1.2"))),
        (
            "serial://bench/tty0?baud=2400&parity=e&stop_bits=2&echo=true",
            Connection("serial", "", 0, Path("/site/bench/tty0"), 2400, "E", 2, echo=True),
        ),
    ],
)
def test_parses(text, expected):
    assert parse_connection(text, Path("/site")) == expected


def test_devices_on_one_line_share_a_bus():
    lines = ["serial://a/../tty0?baud=9600", "serial:///site/tty0", "serial://tty1"]
    first, second, other = (parse_connection(text, Path("/site")).bus for text in lines)
    assert first == second != other


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ("/dev/ttyUSB0", "is not a connection"),
        ("http://gx", "is not a connection"),
        ("tcp://", "a host and a port"),
        ("tcp://gx:502?unit=1", "a host and a port"),
        ("tcp://a..b", "a host and a port"),
        ("tcp://gx:70000", "from 1 to 65535"),
        ("rtu+tcp://board", "port is missing"),
        ("serial://?baud=9600", "path is missing"),
        ("serial://tty?baud=fast", "whole number"),
        ("serial://tty?speed=9600", "no setting 'speed'"),
        ("serial://tty?parity=x", "N or E or O"),
        ("serial://tty?baud=9600&baud=2400", "twice"),
    ],
)
def test_refuses_with_an_example(text, problem):
    with pytest.raises(ValueError, match=f"{problem}.*write it like"):
        parse_connection(text)


@given(st.sampled_from(["tcp://", "rtu+tcp://", "serial://"]), st.text() | st.text("a1.:[]/?&= "))
def test_any_text_is_refused_or_names_a_bus_that_parses(scheme, rest):
    try:
        connection = parse_connection(scheme + rest, Path("/site"))
    except ValueError as error:
        assert "write it like" in str(error)
    else:
        assert parse_connection(connection.bus).bus == connection.bus.strip()
