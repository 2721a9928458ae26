"""The input is taken as bytes heard, and also as the inside of a sound frame, which gets it past the checksums."""

from drivers.codecs import pylontech as codec

_PACK = bytes.fromhex("1102 020ce40ce5 020ba50b9b ffe6 c189 82dc 02 c350 001f")
_LARGE_PACK = bytes.fromhex("1102 010ce4 010ba5 0010 c189 ffff 04 ffff 0000 008da4 012110")
_LIMITS = bytes.fromhex("02 d002 afc8 0172 fe8e c0")
_ALARMS = bytes.fromhex("0002 020000 0100 000000 000e800000")
_INFOS = [_PACK, _LARGE_PACK, _LIMITS, _ALARMS, bytes(25), bytes(49)]
SEEDS = [*_INFOS, *(codec.request(2, codec.LIMITS) + codec.encode(2, codec.GOOD, info) for info in _INFOS)]


def one_input(data: bytes) -> None:
    for frame in codec.frames(data):
        assert codec.encode(*frame) in data
    codec.find_pack(2, data)
    codec.find_limits(2, data)

    info = data[:2047]
    reply = codec.encode(2, codec.GOOD, info)
    assert list(codec.frames(data + reply))[-1] == (2, codec.GOOD, info)
    assert not (codec.find_pack(2, reply) and codec.find_limits(2, reply))
    assert not (codec.find_pack(3, reply) or codec.find_limits(3, reply))
    for decode in (codec.decode_alarms, codec.decode_thresholds, codec.decode_system):
        decode(info)
