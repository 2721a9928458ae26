"""The input is taken as bytes heard, and also as the inside of a sound frame, which gets it past the checksum."""

from drivers.codecs import jbd as codec

_BASIC = bytes.fromhex("0532 ff9c 2710 4e20 0007 2c7c 00000000 0000 10 32 03 04 02 0ba5 0b9b")
_CELLS = bytes.fromhex("0ce4 0ce5 0cdd 0c77")
SEEDS = [_BASIC, _CELLS, codec.reply(codec.BASIC, _BASIC), codec.reply(codec.CELLS, _CELLS), _CELLS * 6]


def one_input(data: bytes) -> None:
    codec.find_basic(data)
    if cells_v := codec.find_cells_v(data):
        assert codec.reply(codec.CELLS, b"".join(round(1000 * volts).to_bytes(2) for volts in cells_v)) in data

    inside = data[:255]
    if b"\xdd" not in inside:  # or it might hold whole frames of its own
        as_basic = codec.find_basic(codec.reply(codec.BASIC, inside))
        assert not (as_basic and codec.find_cells_v(codec.reply(codec.CELLS, inside)))
