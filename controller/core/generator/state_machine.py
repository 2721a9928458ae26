"""The engine's state machine: one table, moved by feedback."""

from collections.abc import Callable
from enum import StrEnum
from typing import Literal, NamedTuple

from msgspec import Struct
from msgspec.structs import replace

from controller.config.site import Generator
from controller.core.context import Situation
from controller.core.generator.feedback import Feedback
from controller.core.values import Event

Trouble = Literal["no_start", "stalled", "refused"]


class Phase(StrEnum):
    STOPPED = "stopped"
    PREHEATING = "preheating"
    STARTING = "starting"
    RETRYING = "retrying"
    WARMING = "warming"
    LOADED = "loaded"
    COOLING = "cooling"
    STOPPING = "stopping"
    RESTING = "resting"
    LOCKED_OUT = "locked_out"
    MANUAL = "running_by_hand"
    STUCK = "running_on"


# A member is slow to look up, and every step asks for these.
STOPPED, LOADED, STUCK = Phase.STOPPED, Phase.LOADED, Phase.STUCK
CONTACT_CLOSED = frozenset({Phase.STARTING, Phase.WARMING, Phase.LOADED, Phase.COOLING})


class Engine(Struct, frozen=True, gc=False):
    phase: Phase = Phase.STOPPED
    since_s: float = 0.0
    run_began_s: float = 0.0
    failures: int = 0  # since the engine last finished a run
    trouble: Trouble | None = None  # the last failure, until the engine gives power again
    cranked: bool = False  # this start's crank belongs to a daemon that has since died
    unstopped: bool = False  # its panel took this run over after it had been told to stop


class Moment(Struct, frozen=True, gc=False):
    """What the table's guards look at."""

    engine: Engine
    timers: Generator
    at: Situation
    seen: Feedback
    wanted: bool
    barred: bool
    dismissed: bool  # someone has asked for a stop
    desperate: bool  # the critical loads are about to go dark

    def after(self, timer_s: float) -> bool:
        return self.at.now.lasted(self.engine.since_s, timer_s)

    def ran(self, timer_s: float) -> bool:
        return self.at.now.lasted(self.engine.run_began_s, timer_s)

    def timed_out(self, timer_s: float) -> bool:
        """Like `after`, but the engine always gets one tick in which to answer."""
        return self.at.now.s > self.engine.since_s and self.after(timer_s)

    def running(self) -> bool:
        return self.seen.running is True

    def halted(self) -> bool:
        return self.seen.running is False

    def called(self) -> bool:
        # A starter must never meet an engine that is beginning to turn.
        return self.wanted and not self.barred and not self.running() and self.seen.turning.turning_s is None

    def start_is_late(self) -> bool:
        site, timeout_s = self.at.site, self.timers.start_timeout_s
        if site.outputs.generator_crank:  # a reading from before the crank must not call for another
            timeout_s = max(timeout_s, self.timers.crank_s + site.control.stale_after_s)
        return self.timed_out(timeout_s)

    def stop_is_late(self) -> bool:
        return self.timed_out(self.timers.stop_timeout_s)

    def taken_over(self) -> bool:
        return self.running() and self.stop_is_late() and self.at.readings.get("generator_auto") == 0

    def handed_back(self) -> bool:
        return self.engine.unstopped and self.at.readings.get("generator_auto") == 1

    def spent(self) -> bool:
        return self.engine.failures >= self.timers.start_attempts

    def overdue(self) -> bool:
        rest_shows = self.at.now.rounded(self.timers.min_rest_s) or not self.timers.min_rest_s
        return bool(rest_shows) and not self.desperate and self.ran(self.timers.max_run_s)

    def done(self) -> bool:
        return not self.wanted and (self.dismissed or self.ran(self.timers.min_run_s))

    def last_resort(self) -> bool:
        spaced = self.timed_out(max(self.timers.lockout_retry_s, self.timers.min_rest_s))
        return self.called() and spaced and (self.desperate or self.at.blind)


class Rule(NamedTuple):
    applies: Callable[[Moment], bool]
    leads_to: Phase
    words: str
    trouble: Trouble | None = None


M, P = Moment, Phase
BY_HAND = Rule(M.running, P.MANUAL, "was started by hand")
BARRED = Rule(lambda m: m.barred, P.STOPPING, "may not be run now")
STALLED = Rule(M.halted, P.RESTING, "stopped by itself", "stalled")
SPENT = Rule(M.spent, P.LOCKED_OUT, "is locked out")
HALTED = Rule(M.halted, P.RESTING, "has stopped")
TAKEN_OVER = Rule(M.taken_over, P.MANUAL, "is being run from its own panel")
AGAIN = Rule(lambda m: m.wanted and not m.barred and not m.overdue(), P.LOADED, "is needed again")

RULES: dict[Phase, tuple[Rule, ...]] = {
    P.STOPPED: (
        BY_HAND,
        Rule(lambda m: bool(m.at.site.outputs.generator_preheat) and m.called(), P.PREHEATING, "is being preheated"),
        Rule(M.called, P.STARTING, "is told to start"),
    ),
    P.PREHEATING: (
        Rule(lambda m: not m.called(), P.STOPPED, "is not started after all"),
        Rule(lambda m: m.after(m.timers.preheat_s), P.STARTING, "is told to start"),
    ),
    P.STARTING: (
        BARRED,
        Rule(M.running, P.WARMING, "has started"),
        Rule(lambda m: m.dismissed and not m.wanted, P.STOPPING, "is not started after all"),
        Rule(lambda m: m.halted() and m.start_is_late(), P.RETRYING, "did not start", "no_start"),
        Rule(M.start_is_late, P.WARMING, "cannot be seen, and may be running"),
    ),
    P.RETRYING: (
        Rule(lambda m: m.running() and m.wanted and not m.barred, P.WARMING, "has started late"),
        SPENT,
        Rule(lambda m: m.after(m.timers.retry_rest_s), P.STOPPED, "may be tried again"),
    ),
    P.WARMING: (BARRED, STALLED, Rule(lambda m: m.after(m.timers.warmup_s), P.LOADED, "has warmed up")),
    P.LOADED: (
        BARRED,
        STALLED,
        Rule(lambda m: m.seen.refused.on, P.STOPPING, "runs, but its power is not taken", "refused"),
        Rule(M.done, P.COOLING, "is cooling down"),
        Rule(M.overdue, P.COOLING, "has run its longest, and is cooling down"),
    ),
    P.COOLING: (
        BARRED,
        HALTED,
        AGAIN,
        Rule(lambda m: m.after(m.timers.cooldown_s), P.STOPPING, "is told to stop"),
    ),
    P.STOPPING: (
        HALTED,
        TAKEN_OVER,
        Rule(lambda m: m.running() and m.stop_is_late(), P.STUCK, "has not stopped"),
        # An open contact goes on saying stop, but a pulse may have been lost.
        Rule(lambda m: bool(m.at.site.outputs.generator_stop) and m.stop_is_late(), P.STOPPING, "cannot be seen"),
        Rule(M.stop_is_late, P.RESTING, "cannot be seen, and should have stopped"),
    ),
    P.STUCK: (
        HALTED,
        TAKEN_OVER,
        Rule(lambda m: m.running() and m.stop_is_late(), P.STUCK, "is told to stop again"),
        Rule(M.stop_is_late, P.STOPPING, "cannot be seen, and is told to stop again"),
    ),
    P.RESTING: (BY_HAND, SPENT, Rule(lambda m: m.after(m.timers.min_rest_s), P.STOPPED, "is ready")),
    P.MANUAL: (
        HALTED,
        Rule(M.handed_back, P.STOPPING, "is back in automatic, and is told to stop"),
        Rule(lambda m: m.seen.running is None, P.RESTING, "cannot be seen"),
    ),
    P.LOCKED_OUT: (BY_HAND, Rule(M.last_resort, P.STOPPED, "is tried once more, for the critical loads")),
}


def advance(moment: Moment, events: list[Event]) -> Engine:
    """Follow the table until no rule applies."""
    engine = moment.engine
    for applies, phase, words, trouble in RULES[engine.phase]:
        if applies(moment):
            events.append(Event(f"generator_{phase}", f"The generator {words}."))
            return advance(replace(moment, engine=_enter(phase, trouble, moment)), events)
    if engine.trouble and moment.seen.giving and engine.phase is Phase.LOADED:
        return replace(engine, trouble=None)
    return engine


def _enter(phase: Phase, trouble: Trouble | None, moment: Moment) -> Engine:
    engine, now = moment.engine, moment.at.now
    run_began_s = engine.run_began_s
    if phase is Phase.WARMING or phase is Phase.MANUAL:
        within_a_step = engine.phase is Phase.STARTING and not now.rounded(moment.timers.start_timeout_s)
        run_began_s = engine.since_s if within_a_step else now.s
    cut_short = engine.phase is Phase.LOADED and phase is Phase.STOPPING and not trouble  # by people, not by a fault
    if (phase is Phase.COOLING or cut_short) and moment.seen.giving is not False:
        return Engine(phase, now.s, run_began_s)
    # That it will not start again adds nothing to why it stopped.
    told = engine.trouble or trouble if trouble == "no_start" else trouble or engine.trouble
    unstopped = phase is Phase.MANUAL and engine.phase in (Phase.STOPPING, Phase.STUCK)
    return Engine(phase, now.s, run_began_s, engine.failures + bool(trouble), told, unstopped=unstopped)
