"""Fuzz target for the LCUS relay's codec."""

from drivers.codecs.ch340 import switch, switches

SEEDS: list[bytes] = [switch(1, True), switch(2, False) + switch(8, True)]


def one_input(data: bytes) -> None:
    found = list(switches(data))
    assert found == [
        (channel, state == 1)
        for start, channel, state, total in zip(data, data[1:], data[2:], data[3:], strict=False)
        if start == 0xA0 and state <= 1 and total == (start + channel + state) % 256
    ]
