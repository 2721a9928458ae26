"""Fuzz target for the VE.Direct codec."""

from drivers.codecs.ve_direct import blocks, encode, number, registers

_CHARGER = encode({"PID": "0xA05F", "V": 52400, "I": 9000, "PPV": 480, "MPPT": 2})
_MONITOR = encode({"PID": "0x203", "V": 51200, "I": -7000, "SOC": "---"})
SEEDS: list[bytes] = [_CHARGER, _MONITOR + encode({"H1": -5}), _CHARGER[:20] + b":A0102000543\n" + _CHARGER[20:]]


def one_input(data: bytes) -> None:
    list(registers(data))
    # Mutations seldom keep a checksum, so the input is also tried with its last byte put right.
    for received in (data, data[:-1] + bytes([-sum(data[:-1]) % 256])):
        for block in blocks(received):
            assert list(blocks(encode(block))) == [block]
            for label in block:
                number(block, label)
