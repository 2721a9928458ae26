"""The four bytes that switch a relay on an LCUS USB board, which never answers."""

from collections.abc import Iterator

FRAME_BYTES = 4
_START = 0xA0


def switch(channel: int, on: bool) -> bytes:
    return bytes([_START, channel, on, (_START + channel + on) % 256])


def switches(received: bytes) -> Iterator[tuple[int, bool]]:
    """Yield the channel and state of each sound frame."""
    for at in range(len(received) - FRAME_BYTES + 1):
        channel, on = received[at + 1], bool(received[at + 2])
        if received.startswith(switch(channel, on), at):
            yield channel, on
