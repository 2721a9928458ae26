"""The operator's commands that are in force."""

from typing import Literal

from msgspec import field

from controller.core.frozen import Frozen


class Overrides(Frozen, frozen=True, kw_only=True):
    locked: Literal["clinic", "remote"] | None = None  # where the maintenance lock was set
    manual: Literal["start", "stop"] | None = field(default=None, name="override")
    until_s: float = 0.0  # of the manual start or stop
    since_s: float = 0.0
