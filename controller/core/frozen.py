"""The base of the core's records."""

from msgspec import Struct


class Frozen(Struct, frozen=True, gc=False):
    """A record that never changes. It cannot be part of a cycle, so the garbage collector need not track it."""
