"""All that one step hands to the next."""

from typing import Literal

from msgspec import Struct

from controller.core import modes
from controller.core.alarms.tracker import Alarms
from controller.core.battery.limits import Limits
from controller.core.battery.soc_estimator import Charge
from controller.core.debounce import Switch
from controller.core.dispatch.plan import WAITING, Plan
from controller.core.dispatch.strategies import Wish
from controller.core.generator.outputs import ON_DIESEL
from controller.core.generator.state_machine import Phase
from controller.core.generator.status import Genset
from controller.core.grid.transfer import Mains
from controller.core.inputs.power_balance import Balance
from controller.core.inputs.validation import Sight
from controller.core.loads.shedding import Shedding
from controller.core.modes import Mode, Supply


class State(Struct, frozen=True, gc=False):
    sight: Sight = Sight()
    flows: Balance = Balance()
    charge: Charge = Charge()
    limits: Limits = Limits()
    supply: Supply = Supply()
    genset: Genset = Genset()
    shedding: Shedding = Shedding()
    dump: Switch = Switch()
    alarms: Alarms = Alarms()
    mode: Mode = Mode.BATTERY
    woke_s: float = 0.0  # when this daemon started
    unread: frozenset[str] = frozenset()  # outputs that are still to be adopted
    troubles: dict[str, str] = {}  # alarms that the runtime has seen, with their details
    plan: Plan = WAITING  # that the last step followed
    mains: Mains = Mains()


HINDRANCES = {
    Phase.RESTING: "is resting",
    Phase.RETRYING: "did not start, and will be tried again",
    Phase.STOPPING: "is stopping",
    Phase.LOCKED_OUT: "is locked out",
}


def source(state: State) -> Literal["grid", "generator"] | None:
    """Return the source of mode 4. While both give power, it is the generator."""
    if state.mode is not Mode.DIESEL:
        return None
    on_diesel = state.genset.engine.phase in ON_DIESEL and state.genset.feedback.giving
    return "grid" if state.mains.serving.on and not on_diesel else "generator"


def reason(state: State) -> str:
    """Say in plain words why the plant is in its mode."""
    phase, wish = state.genset.engine.phase, state.genset.demand.wish
    if state.mode is not Mode.DIESEL:
        supply = modes.REASONS[state.supply.mode] if state.supply.mode else modes.UNSURE
        if wish is None:
            return supply
        hindrance = (
            "is locked for maintenance" if state.genset.standing.locked else HINDRANCES.get(phase, "cannot be started")
        )
        return f"{supply} The generator is wanted because {wish.reason}, but it {hindrance}."
    if source(state) == "grid":
        wanted = state.mains.wish
        grid = f"The grid is used because {wanted}." if wanted else "The grid carries the load."
        return f"{grid} {_of_the_engine(phase, wish)}" if phase in ON_DIESEL else grid
    return _of_the_engine(phase, wish)


def _of_the_engine(phase: Phase, wish: Wish | None) -> str:
    if phase is Phase.MANUAL:
        return "Someone has started the generator by hand."
    if phase is Phase.STUCK:
        return "The generator was told to stop, but runs on."
    if phase is Phase.COOLING:
        return "The generator is cooling down before it stops."
    if wish is None:
        return "The generator is no longer needed, and stops after its shortest run."
    return f"The generator was started because {wish.reason}."


def generator_state(state: State) -> str:
    """Return the engine's phase, unless nothing bears it out."""
    phase = state.genset.engine.phase
    return "unknown" if state.genset.feedback.running is None and phase is not Phase.LOCKED_OUT else phase.value
