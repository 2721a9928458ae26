"""The generator's states. Only state_machine.py changes them."""

from enum import StrEnum
from typing import Literal

from msgspec import field

from controller.core.frozen import Frozen

Failure = Literal["no_start", "stalled", "refused"]


class GeneratorState(StrEnum):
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
    RUNNING_BY_HAND = "running_by_hand"
    RUNNING_ON = "running_on"  # after it was told to stop


CONTACT_CLOSED = frozenset(
    {GeneratorState.STARTING, GeneratorState.WARMING, GeneratorState.LOADED, GeneratorState.COOLING}
)
COMING_ON = frozenset({GeneratorState.PREHEATING, GeneratorState.STARTING, GeneratorState.WARMING})
ON_LOAD = frozenset({GeneratorState.LOADED, GeneratorState.RUNNING_BY_HAND, GeneratorState.RUNNING_ON})
GOING_OFF = frozenset({GeneratorState.COOLING, GeneratorState.STOPPING})
TOLD_TO_STOP = frozenset({GeneratorState.STOPPING, GeneratorState.RUNNING_ON})
IN_USE = COMING_ON | ON_LOAD | {GeneratorState.COOLING}  # mode 4


class Machine(Frozen, frozen=True, kw_only=True):
    """The state, and what the state machine remembers with it."""

    state: GeneratorState = field(default=GeneratorState.STOPPED, name="phase")
    since_s: float = 0.0
    run_began_s: float = 0.0
    failures: int = 0  # since the generator last finished a run
    last_failure: Failure | None = field(default=None, name="trouble")  # until it supplies power again
    cranked: bool = False  # this start's crank belongs to a daemon that has since died
    undelivered: bool = False  # in this state, a start or a stop may not have reached the generator
    reprieved: bool = False  # it has left a lockout for one try, and has not failed since
    locked_out_short: bool = False  # the battery was already short when this lockout began
    stop_ignored: bool = field(default=False, name="unstopped")  # its panel took this run over after a stop
