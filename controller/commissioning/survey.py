"""Read a device once, and record the bytes that were sent and received. Nothing here writes."""

from contextlib import closing
from dataclasses import dataclass, field
from time import sleep

from controller.config.wiring import Equipment
from drivers.device import DeviceError, FailureKind, open_device, open_link
from drivers.family import Request

TRIES = 2  # a sleeping device misses the first request
NOT_THERE = (FailureKind.UNREACHABLE, FailureKind.GARBLED, FailureKind.SILENT)


@dataclass
class Exchange:
    sent: bytes = b""  # nothing, for a device that speaks unasked
    heard: bytes = b""

    @property
    def echoed(self) -> bool:
        return bool(self.sent) and self.sent in self.heard


@dataclass
class Survey:
    device: Equipment
    readings: dict[str, float] = field(default_factory=dict)
    failures: dict[Request, DeviceError] = field(default_factory=dict)
    exchanges: list[Exchange] = field(default_factory=list)
    answers: int = 0

    @property
    def problems(self) -> list[str]:
        return list(dict.fromkeys(map(str, self.failures.values())))

    @property
    def failure_kind(self) -> FailureKind | None:
        """The kind of failure, if no request was answered."""
        if self.answers:
            return None
        kinds = {error.kind for error in self.failures.values()}
        return next((kind for kind in FailureKind if kind in kinds), None)

    def attempt(self, request: Request) -> None:
        try:
            self.readings |= request()
        except DeviceError as error:
            self.failures[request] = error
        else:
            self.answers += 1
            self.failures.pop(request, None)

    def record_bytes(self, direction: str, data: bytes) -> None:
        if not data:  # a driver that only listens opens its port by sending nothing
            return
        if direction == "sent":
            self.exchanges.append(Exchange(data))
        elif self.exchanges:
            self.exchanges[-1].heard += data
        else:
            self.exchanges.append(Exchange(heard=data))


def survey(device: Equipment, tries: int = TRIES) -> Survey:
    """Make each of the profile's requests, but give up on a device that answers none of the first few."""
    result = Survey(device)
    sleep(device.profile.gap_s)  # another device may just have spoken on this line
    with closing(open_link(device.connection, device.profile, result.record_bytes)) as link:
        requests = list(open_device(link, device.profile, device.unit).requests)
        for count, request in enumerate(requests, 1):
            result.attempt(request)
            if result.failure_kind not in NOT_THERE:
                continue
            if count >= tries or not result.exchanges:  # nothing was sent or heard, so there is nothing to wake
                break
            if count == 1:
                requests.append(request)  # it may only have woken the device
    return result
