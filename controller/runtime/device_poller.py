"""Polls one device on a bus: keeps its latest reports, and backs off while it does not answer."""

import logging
from collections.abc import Iterator, Sequence
from math import inf, nan

from controller.config.wiring import Equipment, Wire
from controller.core.values import Report
from controller.runtime.input_limit import uncapped
from controller.runtime.output_writer import Output
from drivers.device import Link, open_device

log = logging.getLogger(__name__)

LONGEST_BACKOFF_S = 20  # between tries of something that does not answer


def backoff_s(timeouts: int) -> float:
    """One timeout may be noise, so the first retry is prompt."""
    return 0.0 if timeouts < 2 else min(2.0 ** min(timeouts - 1, 30), LONGEST_BACKOFF_S)


class DevicePoller:
    def __init__(self, equipment: Equipment, wires: Sequence[Wire], link: Link, interval_s: float) -> None:
        self.name, self._inputs, self.profile = equipment.name, equipment.inputs, equipment.profile
        self.outputs = [Output(wire, self.profile, interval_s) for wire in wires if wire.device == self.name]
        used = self.profile.using([output.wire.control for output in self.outputs])
        for output in self.outputs:
            if output.wire.shared:
                used = uncapped(used, output.wire.control)
        self.driver = open_device(link, used, equipment.unit)
        self.reports: list[Report | None] = [None] * len(self.driver.requests)
        self.problem: str | None = None
        self.silent = True  # nothing came of its last poll
        self.timeouts = 0  # of the tries that have held up the line lately
        self.polled_s = self.retry_s = -inf
        self._problems: dict[int, str] = {}  # by request
        self._missed: list[int] = []  # requests that timed out, the longest ago first
        self._answered = False  # in this poll

    @property
    def dead(self) -> bool:
        """Whether asking it costs a timeout. A refused connection is silent, but costs nothing."""
        return self.silent and self.timeouts > 0

    def on_generator(self, since_s: float = -inf) -> bool | None:
        """Return whether this inverter's active AC input is the generator, if it has told since then."""
        for report in self.reports:
            if report and report.at_s >= since_s and "generator_connected" in report.values and not self.silent:
                return bool(report.values["generator_connected"])
        return None

    def unreached(self) -> list[Wire]:
        """Return the outputs whose wanted value is known not to have reached the device."""
        gone = self.silent and bool(self.problem or self.timeouts)  # it also counts as silent before its first poll
        return [output.wire for output in self.outputs if gone or output.unreached]

    def round(self, now_s: float, retry: bool) -> Iterator[int]:
        """Yield the requests of one poll. Of those that have timed out, it has one at most.

        A silent device is tried with each request in turn, since it may be ignoring only some.
        """
        self.polled_s, self._answered = now_s, False
        if len(self._missed) == len(self.reports):
            self._missed.clear()
        again = self._missed[0] if self._missed and retry and not self.silent else None
        for index in range(len(self.reports)):
            if index == again or index not in self._missed:
                yield index

    def record_answer(self, index: int, values: dict[str, float], at_s: float) -> None:
        for output in self.outputs:
            if output.wire.control in values:
                output.held = values[output.wire.control]
        readings = {name: value for name, value in values.items() if name not in self.profile.controls}
        readings |= {name: values[pin] for pin, name in self._inputs.items() if pin in values}
        self.reports[index] = Report(self.name, at_s, readings)
        self._problems.pop(index, None)
        if self.silent or index in self._missed:
            self.timeouts, self.retry_s = 0, -inf
        if index in self._missed:
            self._missed.clear()  # one is back, and so may the others be
        self._answered, self.silent = True, False

    def failed(self, index: int, problem: str) -> None:
        self._problems[index] = problem
        if index in self._missed:
            self._missed.remove(index)

    def missed(self, index: int, problem: str, now_s: float) -> bool:
        """Note a timeout. Return whether this request has newly timed out, because then the device may be gone."""
        newly_missed = index not in self._missed
        self.failed(index, problem)
        self._missed.append(index)
        self._back_off(now_s, restart=newly_missed and not self.silent)
        return newly_missed

    def missed_write(self, now_s: float) -> None:
        """Count it as dead until a poll shows otherwise, so that its other writes wait."""
        self._back_off(now_s, restart=not self.silent)
        self.silent = True

    def polled(self, cut_short: bool) -> None:
        problem = next(iter(self._problems.values()), None)
        if bool(problem) != bool(self.problem):
            log.warning("%s: %s", self.name, problem or "answers again")
        self.problem, self.silent = problem, bool(problem) and not self._answered
        if self.silent and not cut_short:
            self._missed.clear()  # each request has had its turn
        for output in self.outputs:
            output.tried = None
            if self.silent or cut_short:
                output.device_lost()
            elif output.readable and output.held is None:
                if problem:
                    output.failures += 1
                else:
                    output.held = nan  # it holds a value that the profile does not know

    def failed_outputs(self, now_s: float) -> list[str]:
        """Return the controls that cannot be set. A silent device has an alarm of its own."""
        return [
            f"{output.wire.control} of {self.name}" + " has had its writes for the day" * output.written.spent(now_s)
            for output in self.outputs
            if output.failed(now_s) and not self.silent
        ]

    def _back_off(self, now_s: float, restart: bool) -> None:
        self.timeouts = 1 if restart else self.timeouts + 1
        self.retry_s = now_s + backoff_s(self.timeouts)
