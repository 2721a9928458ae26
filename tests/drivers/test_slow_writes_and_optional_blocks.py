"""Devices that apply a write late, or lack some blocks. The peer knows nothing of the profiles."""

import struct
from time import monotonic

import pytest

from drivers.device import DeviceError

BLOCK = '[[blocks]]\ntable = "holding"\ncount = 1\n'
RELAY = "version = 1\napply_s = %g\n" + BLOCK + "start = 1\ncontrols.relay_1 = { address = 1 }"
PARTS = f"""
version = 1
{BLOCK}start = 1
readings.pv_kw = {{ address = 1 }}
{BLOCK}start = 2
adds = true
optional = true
readings.pv_kw = {{ address = 2, unknown = [99] }}
{BLOCK}start = 3
optional = true
readings.load_v = {{ address = 3 }}
"""


@pytest.fixture
def device(scripted, connect, own_profile):
    """Returns a driver, and the functions that it sent. `word(address)` is a register, or minus an exception code."""

    def device(text, word):
        functions = []

        def script(request):
            function, address = struct.unpack(">BH", request[7:10])
            functions.append(function)
            if function == 6:
                body = request[7:12]
            else:
                body = struct.pack(">BBH", 3, 2, it) if (it := word(address)) >= 0 else bytes([0x83, -it])
            yield request[:4] + struct.pack(">HB", len(body) + 1, request[6]) + body

        return connect(scripted("tcp", script), own_profile(text)), functions

    return device


@pytest.mark.parametrize("stale_reads", [0, 1, 4])
def test_a_write_is_sent_once_and_read_back_until_it_shows(device, stale_reads):
    words = iter([0] * stale_reads + [1])
    driver, functions = device(RELAY % 5, lambda _: next(words))
    driver.write("relay_1", 1)
    assert functions == [6] + [3] * (stale_reads + 1)


@pytest.mark.parametrize(("apply_s", "most_reads"), [(0, 1), (0.3, 10)])
def test_a_write_that_never_shows_fails_after_the_wait(device, apply_s, most_reads):
    driver, functions = device(RELAY % apply_s, lambda _: 0)
    began_s = monotonic()
    with pytest.raises(DeviceError, match="did not stick: wrote 1, read back 0"):
        driver.write("relay_1", 1)
    assert monotonic() - began_s >= apply_s
    assert functions.count(3) <= most_reads


@pytest.mark.parametrize(
    ("part", "optional", "expected"),
    [(2, 230, [{"pv_kw": 7}, {"load_v": 230}]), (-2, -2, [{"pv_kw": 5}, {}]), (99, -10, [{}, {}])],
    ids=["present", "absent", "an unknown part"],
)
def test_blocks_that_a_device_may_lack(device, part, optional, expected):
    driver, _ = device(PARTS, {1: 5, 2: part, 3: optional}.get)
    assert [request() for request in driver.requests] == expected


@pytest.mark.parametrize("words", [{1: 5, 2: -6, 3: -6}, {1: -2, 2: -2, 3: -2}], ids=["busy", "another device"])
def test_other_refusals_are_still_failures(device, words):
    registers = {1: 5, 2: 2, 3: 230}
    driver, _ = device(PARTS, registers.get)
    assert driver.requests[0]() == {"pv_kw": 7}
    registers |= words
    for request in driver.requests:
        with pytest.raises(DeviceError, match="refused"):
            request()
