"""Any registers, repeated without end, give a short walk and finite values."""

import math

from drivers.codecs.sunspec import BASES, END, MARKER, MODELS, MOST_MODELS, walk
from drivers.errors import DeviceError

SEEDS: list[bytes] = [
    b"".join(word.to_bytes(2) for word in [*model.encode(model_id, dict.fromkeys(model.points, 5)), END, 0])
    for model_id, model in MODELS.items()
]


def one_input(data: bytes) -> None:
    words = [int.from_bytes(data[at : at + 2]) for at in range(0, len(data), 2)] or [0]
    asked: list[int] = []

    def word(address: int) -> int:
        assert 0 <= address <= 0xFFFF
        return words[(address - BASES[0] - 2) % len(words)]

    def pair(address: int) -> tuple[int, int]:
        asked.append(address)
        assert len(asked) <= MOST_MODELS + 2
        return MARKER if address == BASES[0] else (word(address), word(address + 1))

    try:
        chain = walk(pair)
    except DeviceError:
        return
    for model in chain:
        if model.id in MODELS:
            assert len(model.addresses) <= 125
            assert all(map(math.isfinite, MODELS[model.id].decode([word(at) for at in model.addresses]).values()))
