"""The input is taken as bytes heard, and its start as the data of a reply to each command."""

from drivers.codecs import daly as codec

_COMMANDS = range(codec.PACK, codec.TEMPERATURES + 1)
_DATA = bytes.fromhex("0109 0000 7544 0320")
SEEDS = [codec.request(1, command) + codec.encode(1, command, _DATA) * 2 for command in _COMMANDS]


def one_input(data: bytes) -> None:
    for command in _COMMANDS:
        parts = list(codec.replies(1, command, data))
        for part in parts:
            frame = bytes([0xA5, 1, command, 8]) + part
            assert len(part) == 8
            assert frame + bytes([sum(frame) % 256]) in data
        for joined in (codec.decode_cells_v(parts, 4), codec.decode_temperatures_c(parts, 4)):
            assert joined is None or len(joined) == 4

    part = data[:8].ljust(8, b"\0")
    codec.decode_pack(part)
    codec.decode_cell_range(part)
    codec.decode_temperature_range_c(part)
    codec.decode_mosfets(part)
    codec.decode_counts(part)
