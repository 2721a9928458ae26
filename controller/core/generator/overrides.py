"""What people may tell the controller."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

Action = Literal["start", "stop", "auto", "lock", "unlock", "reset", "ack", "refuelled", "serviced"]
LONGEST_OVERRIDE_S = 86400


class Order(Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True):
    action: Action
    duration_s: Annotated[float, Meta(gt=0, le=LONGEST_OVERRIDE_S)] = 3600  # of a start or a stop
    alarm: Annotated[str, Meta(max_length=64)] | None = None  # to acknowledge; None is all
    litres: Annotated[float, Meta(gt=0, le=1e6)] | None = None  # added; None fills the tank


class Standing(Struct, frozen=True, gc=False):
    """The orders in force."""

    locked: Literal["clinic", "remote"] | None = None  # where the maintenance lock was set
    override: Literal["start", "stop"] | None = None
    until_s: float = 0.0
    since_s: float = 0.0
