"""DeviceError, the only exception that a driver raises for a failed device or link."""

from enum import Enum, auto


class FailureKind(Enum):
    """The kind of a failure. Where a device fails in several ways, the first in this list is reported."""

    REFUSED = auto()  # even one refusal shows that the device is there
    UNREACHABLE = auto()
    GARBLED = auto()
    SILENT = auto()
    OTHER = auto()  # the driver's own message says what to do


class DeviceError(Exception):
    """The device, or the link to it, failed. The message says how, in plain words."""

    def __init__(self, message: str, kind: FailureKind = FailureKind.OTHER) -> None:
        super().__init__(message)
        self.kind = kind


def unreachable(bus: str, reason: object) -> DeviceError:
    return DeviceError(f"cannot reach {bus}: {reason}", FailureKind.UNREACHABLE)


def unanswered(who: str, received: bytes, when: str) -> DeviceError:
    """Return the error for a wait that ran out. `heard` is whatever came instead, apart from an echo."""
    if received:
        return DeviceError(f"{who} gave no valid answer {when}", FailureKind.GARBLED)
    return DeviceError(f"{who} did not answer {when}", FailureKind.SILENT)
