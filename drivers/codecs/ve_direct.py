"""Victron's VE.Direct: blocks of labelled text, with HEX frames thrown in at any point."""

import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

Block = dict[str, str]

_HEX_FRAME = re.compile(rb":([0-9A-F])((?:[0-9A-F]{2})+)\n")
_HEX_SUM = 0x55
_FIELD = re.compile(rb"\r\n(?!Checksum)([!-~]{1,9})\t([ -~]{0,33})")
_BLOCK = re.compile(rb"(?:%b){1,32}\r\nChecksum\t." % _FIELD.pattern, re.DOTALL)


class Register(NamedTuple):
    address: int
    flags: int
    value: int


def blocks(received: bytes) -> Iterator[Block]:
    """Yield each sound block, the oldest first."""
    # A checksum byte that is a colon survives this, as no hex digit follows it.
    for match in _BLOCK.finditer(_HEX_FRAME.sub(b"", received)):
        fields = _FIELD.findall(match[0])
        block = {label.decode(): value.decode() for label, value in fields}
        if sum(match[0]) % 256 == 0 and len(block) == len(fields):  # a repeated label is two blocks run together
            yield block


def number(block: Block, label: str) -> int | None:
    """Return a field's value, or None if it is absent or `---`."""
    text = block.get(label, "")
    return int(text) if re.fullmatch(r"-?\d+", text) else None


def registers(received: bytes) -> Iterator[Register]:
    """Yield what each sound HEX frame says of a register."""
    for command, digits in _HEX_FRAME.findall(received):
        data = bytes.fromhex(digits.decode())
        if command in b"78A" and len(data) > 4 and (int(command, 16) + sum(data)) % 256 == _HEX_SUM:
            yield Register(int.from_bytes(data[:2], "little"), data[2], int.from_bytes(data[3:-1], "little"))


def encode(block: Mapping[str, object]) -> bytes:
    text = "".join(f"\r\n{label}\t{value}" for label, value in block.items()).encode("ascii") + b"\r\nChecksum\t"
    return text + bytes([-sum(text) % 256])
