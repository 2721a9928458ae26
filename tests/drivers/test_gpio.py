"""No test opens a real chip. gpiod's own Python classes run, over a model of its compiled part."""

import errno
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from drivers.catalogue import load_profile
from drivers.device import DeviceError, open_device, open_link
from drivers.transport.connection import Connection, parse_connection
from sim.bench.emulators import Emulated, serve

BOARD = load_profile("gpio", Path(), {"relays": [26, 20], "inputs": [5, 6], "active_low": [26, 5]})


def poll(driver):
    return {name: value for request in driver.requests for name, value in request().items()}


class Kernel:
    """A chip of 28 lines that keeps its levels when they are released, as a Pi's does."""

    def __init__(self, gpiod):
        self.line = gpiod.line
        self.driven, self.pulled, self.forced, self.claimed = {}, {}, {}, set()
        self.history = []  # of every level put on a line

    def get_info(self):
        return SimpleNamespace(num_lines=28)

    def get_line_name(self, offset):
        return f"GPIO{offset}"

    def get_line_info(self, offset, watch):
        return SimpleNamespace(direction=self.line.Direction["OUTPUT" if offset in self.driven else "INPUT"])

    def request_lines(self, config, consumer, buffer):
        (offset,) = config
        if offset in self.claimed:
            raise OSError(errno.EBUSY, "Device or resource busy")
        self.claimed.add(offset)
        self.configure(config)
        return SimpleNamespace(
            chip_name="model",
            offsets=[offset],
            get_values=self.get_values,
            reconfigure_lines=self.configure,
            release=lambda: self.claimed.remove(offset),
        )

    def configure(self, config):
        for offset, settings in config.items():
            assert not settings.active_low
            if settings.direction == self.line.Direction.OUTPUT.value:
                self.driven[offset] = settings.output_value
                self.history.append((offset, settings.output_value))
            elif settings.direction == self.line.Direction.INPUT.value:
                self.driven.pop(offset, None)
                self.pulled[offset] = int(settings.bias == self.line.Bias.PULL_UP.value)

    def get_values(self, offsets, values):
        levels = self.pulled | self.driven | self.forced
        values[:] = [self.line.Value(levels.get(offset, 0)) for offset in offsets]

    def close(self):
        pass


class LineConfig(dict):
    def add_line_settings(self, offsets, settings):
        self.update(dict.fromkeys(offsets, settings))


@pytest.fixture
def chip(tmp_path):
    (tmp_path / "chip").touch()
    return parse_connection("gpio://chip", tmp_path)


@pytest.fixture
def kernel(monkeypatch):
    gpiod = pytest.importorskip("gpiod")
    kernel = Kernel(gpiod)
    monkeypatch.setattr(gpiod._ext, "Chip", lambda path: kernel)
    monkeypatch.setattr(gpiod._ext, "LineConfig", LineConfig)
    monkeypatch.setattr(gpiod._ext, "LineSettings", SimpleNamespace)
    return kernel


def test_reading_drives_nothing_and_a_floating_relay_is_unknown(kernel, chip, connect):
    driver = connect(chip, BOARD)
    assert poll(driver) == {"input_1": 0, "input_2": 0}
    assert kernel.pulled == {5: 1, 6: 0}
    kernel.forced |= {5: 0, 6: 1}
    assert poll(driver) == {"input_1": 1, "input_2": 1}
    assert kernel.history == []


def test_the_first_write_puts_floating_relays_straight_to_rest(kernel, chip, connect):
    driver = connect(chip, BOARD)
    driver.write("relay_2", 1)
    assert kernel.history == [(26, 1), (20, 1)]
    driver.write("relay_1", 1)
    driver.write("relay_2", 0)
    assert kernel.history[2:] == [(26, 0), (20, 0)]
    assert poll(driver).items() >= {("relay_1", 1), ("relay_2", 0)}


def test_a_restart_adopts_a_closed_relay_without_a_glitch(kernel, chip, connect):
    link = open_link(chip, BOARD)
    open_device(link, BOARD, None).write("relay_1", 1)
    link.close()
    assert not kernel.claimed
    kernel.history.clear()
    driver = connect(chip, BOARD)
    driver.write("relay_2", 1)
    assert poll(driver)["relay_1"] == 1
    assert kernel.history == [(20, 1)]


def test_a_busy_line_spoils_only_itself_and_only_while_it_is_busy(kernel, chip, connect):
    kernel.claimed.add(26)
    driver = connect(chip, BOARD)
    with pytest.raises(DeviceError, match=r"line 26 .* another program"):
        driver.write("relay_1", 1)
    driver.write("relay_2", 1)
    kernel.claimed.remove(26)
    driver.write("relay_1", 1)
    assert kernel.driven == {26: 0, 20: 1}


def test_a_driven_line_is_not_made_an_input(kernel, chip, connect):
    kernel.driven[5] = 1
    with pytest.raises(DeviceError, match="is being driven"):
        poll(connect(chip, BOARD))
    assert kernel.driven == {5: 1}


def test_writes_that_cannot_work(kernel, chip, connect):
    driver, kernel.forced[20] = connect(chip, BOARD), 0
    with pytest.raises(DeviceError, match="did not stick"):
        driver.write("relay_2", 1)
    with pytest.raises(DeviceError, match="has no input_1"):
        driver.write("input_1", 1)
    with pytest.raises(DeviceError, match="no timer"):
        driver.pulse(1, 3)
    with pytest.raises(DeviceError, match="has no line 40"):
        connect(chip, load_profile("gpio", Path(), {"relays": [40]})).write("relay_1", 1)


def test_the_real_library_refuses_a_plain_file(chip, connect):
    pytest.importorskip("gpiod")
    with pytest.raises(DeviceError, match="not a GPIO chip"):
        poll(connect(chip, BOARD))


@pytest.mark.parametrize("library", [None, SimpleNamespace()], ids=["missing", "version 1"])
def test_without_the_library_it_says_what_to_install(chip, connect, monkeypatch, library):
    monkeypatch.setitem(sys.modules, "gpiod", library)
    with pytest.raises(DeviceError, match="gpio extra"):
        poll(connect(chip, BOARD))


def test_the_bench_needs_no_library_and_may_start_late_or_again(tmp_path, connect, monkeypatch):
    monkeypatch.setitem(sys.modules, "gpiod", None)
    connection, written = parse_connection("gpio://bench/gpiochip0", tmp_path), []
    device = Emulated(connection, BOARD, None, lambda: {"input_1": 1}, lambda *write: written.append(write))
    driver = connect(connection, BOARD)
    for _ in range(2):
        with pytest.raises(DeviceError, match="cannot reach"):
            poll(driver)
        with serve([device]):
            assert poll(driver) == {"relay_1": 0, "relay_2": 0, "input_1": 1}
            driver.write("relay_1", 1)
            assert poll(driver)["relay_1"] == 1
    assert written == [("relay_1", 1)] * 2


@pytest.mark.parametrize(
    ("options", "problem"),
    [
        ({"relays": [4], "inputs": [4]}, "line 4 is listed twice"),
        ({"relays": [4], "active_low": [1]}, "line 1, which is not in"),
        ({"relays": [-1]}, ">= 0"),
        ({"relays": list(range(33))}, "<= 32"),
    ],
)
def test_bad_options(options, problem):
    with pytest.raises(ValueError, match=problem):
        load_profile("gpio", Path(), options)


@pytest.mark.parametrize("scheme", ["gpio", "w1"])
def test_connections(scheme):
    connection = parse_connection(f"{scheme}://bench/../a/", Path("/site"))
    assert (connection, connection.bus) == (Connection(scheme, path=Path("/site/a")), f"{scheme}:///site/a")
    for rest in ("", "a?baud=9600"):
        with pytest.raises(ValueError, match=f"expected a path.*like {scheme}://"):
            parse_connection(f"{scheme}://{rest}")
