"""Runs each service beside the tick. A service that fails raises `service_failed`, and is started again."""

import logging
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from math import inf
from threading import Event, Thread

from controller.runtime.clock import Clock
from drivers.files import InputError

log = logging.getLogger(__name__)

FIRST_WAIT_S = 1.0  # before a restart. It doubles with each failure
LONGEST_WAIT_S = 10.0
RECOVERED_S = 1.0  # a service that has run this long again has no alarm
STEADY_S = 60.0  # after a run this long, the waits begin again
# These two are real seconds, however fast the daemon's clock runs.
OPENING_S = 5.0  # control starts without a service that takes longer to open
CLOSING_S = 8.0

Problem = Callable[[], str | None]


class CannotStart(InputError):
    """A reason that is short, and fit for the alarm. Other messages may quote a secret, and go only to the log."""


class Service:
    """One thread that calls `work` until it returns. After `finish`, failed work gets one last call, to tidy up."""

    def __init__(self, name: str, work: Callable[["Service"], None], clock: Clock, longest_wait_s: float) -> None:
        self._name, self._work, self._clock, self._longest_wait_s = name, work, clock, longest_wait_s
        self.tried = Event()  # it has opened or failed, at least once
        self.stop = Event()
        self._failure: str | None = None
        self._running_since_s = inf
        self._unreported = False
        self._logged: str | None = None
        self._thread = Thread(target=self._keep_running, name=name, daemon=True)
        self._thread.start()

    def problem(self) -> str | None:
        """Called in the tick, which sees every failure at least once."""
        unreported, self._unreported = self._unreported, False
        recovered = self._clock.monotonic_s() - self._running_since_s >= RECOVERED_S
        return self._failure if unreported or not recovered else None

    def finish(self, timeout_s: float) -> None:
        self.stop.set()
        self._thread.join(timeout_s)

    def _keep_running(self) -> None:
        wait_s = 0.0
        while True:
            last, self._running_since_s = self.stop.is_set(), self._clock.monotonic_s()
            try:
                return self._work(self)
            except BaseException as error:  # SystemExit too, with which a thread would end in silence
                if self._clock.monotonic_s() - self._running_since_s >= STEADY_S:
                    wait_s, self._logged = 0.0, None
                self._failed(error)
            finally:
                self.tried.set()
            if last:
                return None
            wait_s = min(max(2 * wait_s, FIRST_WAIT_S), self._longest_wait_s)
            self._clock.wait(self.stop, wait_s)

    def _failed(self, error: BaseException) -> None:
        expected = isinstance(error, InputError)
        self._failure = str(error) if isinstance(error, CannotStart) else "see the log"
        self._running_since_s, self._unreported = inf, True
        if (words := str(error.__cause__ or error) if expected else repr(error)) != self._logged:
            self._logged = words
            trace = None if expected else error
            log.error("Control goes on without %s, which will be tried again: %s", self._name, words, exc_info=trace)


class Supervisor:
    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._problems: dict[str, Problem] = {}

    def start(self, name: str, work: Callable[[], None], longest_wait_s: float = LONGEST_WAIT_S) -> Service:
        """Run `work` on a thread of its own."""
        return self._start(name, lambda _: work(), longest_wait_s)

    def watch(self, name: str, problem: Problem) -> None:
        """Report the failures of a service that restarts itself."""
        self._problems[name] = problem

    def prepare(self, name: str, attempt: Callable[[], None]) -> Service:
        """Call `attempt` until it succeeds, such as to read a file that is still missing. Wait for the first try."""
        service = self.start(name, attempt)
        service.tried.wait(OPENING_S)
        return service

    @contextmanager
    def holding(self, name: str, opened: Callable[[], AbstractContextManager[object]]) -> Iterator[None]:
        """Keep something open, such as a server, from the first try that succeeds."""

        def work(service: Service) -> None:
            if not service.stop.is_set():
                with opened():
                    service.tried.set()
                    service.stop.wait()

        service = self._start(name, work, LONGEST_WAIT_S)
        service.tried.wait(OPENING_S)
        try:
            yield
        finally:
            service.finish(CLOSING_S)

    def alarms(self) -> dict[str, str]:
        failed = [f"{name}: {words}" for name, problem in self._problems.copy().items() if (words := problem())]
        return {"service_failed": f"({'; '.join(failed)})"} if failed else {}

    def _start(self, name: str, work: Callable[[Service], None], longest_wait_s: float) -> Service:
        service = Service(name, work, self._clock, longest_wait_s)
        self.watch(name, service.problem)
        return service
