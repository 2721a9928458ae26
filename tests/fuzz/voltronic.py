"""Fuzz target for the PI30 codec."""

from drivers.codecs.voltronic import QUERIES, answer, frame

_REPLIES = [
    "231.0 49.8 230.0 50.0 0900 0850 017 400 52.40 012 064 0040 04.0 300.0 00.00 00003 00010110 00 00 01200 010",
    "230.0 21.7 230.0 50.0 21.7 5000 5000 48.0 46.0 42.0 56.4 54.0 2 30 60 0 2 2 - 01 0 0 54.0 0 1",
    "02.0 250.0 00500 ",
    "010 020 030",
    "0" * 32,
    "L",
    "ACK",
]
SEEDS: list[bytes] = [frame("(" + text) for text in _REPLIES] + [text.encode() for text in _REPLIES]


def one_input(data: bytes) -> None:
    for command in QUERIES:
        answer(command, data)
    # Mutations seldom keep a CRC, so the input is also sent as the text of one sound reply.
    reply = frame("(" + data.decode("ascii", "ignore").replace("\r", ""))
    fits = {command: fields for command in (*QUERIES, "MCHGC010") if (fields := answer(command, reply))}
    assert len(fits) <= 1, f"one reply passes for each of {list(fits)}"
    for fields in fits.values():
        for name in fields.keys() - {"mode", "steps_a", "done"}:
            assert float(fields[name]) >= 0
