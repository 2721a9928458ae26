"""Runs the planner on its own thread. The tick queues each state and takes the latest plan, and never waits."""

import ctypes
import logging
import os
from collections import deque
from collections.abc import Callable
from math import inf
from threading import Condition, Thread
from time import monotonic

import msgspec

from controller.config.durations import DAY_S
from controller.config.site import Site
from controller.core.dispatch.plan import FAILED, WAITING, Plan
from controller.core.state import State
from controller.core.values import Now
from controller.forecast.hourly_history import LearnedHistory
from controller.runtime.learned_file import LearnedFile

log = logging.getLogger(__name__)

WAITING_TICKS = 256  # beyond this the oldest is dropped, which hardly changes the hourly means
RETRY_S = 600
MOST_THREADS = 3  # a thread that hangs cannot be ended, only abandoned
# For this long after a start, every hour is saved. So a daemon that is often killed loses only the hour in progress.
SAVE_HOURLY_FOR_S = DAY_S
SAVE_EVERY_S = 4 * 3600
# These two are real seconds, however fast the daemon's clock runs.
HUNG_S = 60
SHUTDOWN_S = 2
M_MMAP_THRESHOLD = -3  # from glibc's malloc.h

UpdatePlan = Callable[[State, Now], Plan]


def load_planner(site: Site, learned: LearnedHistory) -> UpdatePlan:
    """Return a planner's `follow`, which adds to `learned`. Only here does the daemon import numpy."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # more would cost memory, and take the tick's core
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(M_MMAP_THRESHOLD, 128 * 1024)  # or glibc raises it, and holds on to the planner's freed arrays
    from controller.forecast.planner import Planner

    return Planner(site, learned, predict=True).update


class PlannerSupervisor:
    """Starts the planner's thread, and replaces a thread that fails or hangs."""

    def __init__(self, site: Site, file: LearnedFile) -> None:
        self.site, self.file = site, file
        self._workers: list[Worker] = []  # the last one is in use
        self._retry_s = -inf
        self._logged: str | None = None

    def plan(self) -> Plan:
        return self._workers[-1].plan() if self._workers else WAITING

    def problem(self) -> str | None:
        return "see the log" if self._workers and self._workers[-1].failure() else None

    def update(self, state: State, now: Now) -> None:
        """Called in the tick, with its outcome."""
        if not self._workers:
            self._begin(Worker(self.site, self.file, WAITING))
        worker = self._workers[-1]
        if (failure := worker.failure()) is None:
            self._retry_s = now.s + RETRY_S
        elif repr(failure) != self._logged:
            self._logged = repr(failure)
            log.error("The planner failed, and will be tried again: %r", failure, exc_info=worker.error)
        elif now.s >= self._retry_s:
            self._retry_s = now.s + RETRY_S
            self._workers = [each for each in self._workers if each is worker or each.is_alive()]
            if sum(each.is_alive() for each in self._workers) < MOST_THREADS:
                worker.dismiss(save=False)
                self._begin(Worker(self.site, self.file, FAILED, worker.learned))
        self._workers[-1].take(state, now)

    def settle(self, timeout_s: float) -> bool:
        """For a simulated clock: wait until the planner has caught up. Return whether it has."""
        return not self._workers or self._workers[-1].settle(timeout_s)

    def close(self) -> None:
        """Save what has been learned."""
        if self._workers:
            worker = self._workers[-1]
            worker.dismiss(save=True)
            if worker.is_alive():
                worker.join(SHUTDOWN_S)

    def _begin(self, worker: "Worker") -> None:
        self._workers.append(worker)
        try:
            worker.start()
        except RuntimeError as error:  # the system has no thread to give
            worker.error = error


class Worker(Thread):
    """One planner, until it fails or is dismissed."""

    def __init__(self, site: Site, file: LearnedFile, plan: Plan, learned: LearnedHistory | None = None) -> None:
        super().__init__(name="planner", daemon=True)
        self._site, self._file, self._plan = site, file, plan
        self.learned = learned
        self.error: BaseException | None = None
        self._changed = Condition()  # the tick takes this, so nobody holds it while at work
        self._ticks: deque[tuple[State, Now]] = deque(maxlen=WAITING_TICKS)
        self._hung_at_s = inf
        self._dismissed = self._save_last = False

    def plan(self) -> Plan:
        return FAILED if self.failure() else self._plan

    def failure(self) -> BaseException | None:
        return self.error or (TimeoutError("it does not answer") if monotonic() > self._hung_at_s else None)

    def take(self, state: State, now: Now) -> None:
        with self._changed:
            self._ticks.append((state, now))
            self._changed.notify_all()

    def settle(self, timeout_s: float) -> bool:
        with self._changed:
            return bool(
                self._changed.wait_for(lambda: self.error or (not self._ticks and self._hung_at_s == inf), timeout_s)
            )

    def dismiss(self, save: bool) -> None:
        with self._changed:
            self._dismissed, self._save_last = True, save
            self._changed.notify_all()

    def run(self) -> None:
        try:
            self._keep_planning()
        except BaseException as error:
            with self._changed:
                self.error = error
                self._changed.notify_all()

    def _keep_planning(self) -> None:
        if (tick := self._next()) is None:
            return
        started_s = saved_s = tick[1].s
        # A copy, because an abandoned planner may still wake up.
        learned = self.learned = _copied(self.learned) if self.learned else self._file.load(started_s)
        update_plan = load_planner(self._site, learned)
        while tick:
            (state, now), hour = tick, learned.hour
            self._plan = update_plan(state, now)
            due = (
                now.s - started_s < SAVE_HOURLY_FOR_S
                or now.s - saved_s >= SAVE_EVERY_S - now.tick_s - 60
                or self._file.problem
            )
            if learned.hour != hour and due and not self._dismissed:
                saved_s = now.s
                self._file.save(learned)
            tick = self._next()
        if self._save_last:
            self._file.save(learned)

    def _next(self) -> tuple[State, Now] | None:
        with self._changed:
            self._hung_at_s = inf
            self._changed.notify_all()
            self._changed.wait_for(lambda: self._ticks or self._dismissed)
            self._hung_at_s = monotonic() + HUNG_S
            return None if self._dismissed else self._ticks.popleft()


def _copied(learned: LearnedHistory) -> LearnedHistory:
    return msgspec.msgpack.decode(msgspec.msgpack.encode(learned), type=LearnedHistory)
