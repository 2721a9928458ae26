"""Coming back after a kill or a power cut: remember what we can, then adopt what the plant is doing."""

from msgspec import Struct
from msgspec.structs import replace

from controller.config.site import Site
from controller.core.alarms.catalogue import ADVICE
from controller.core.alarms.tracker import Alarms
from controller.core.battery.soc_estimator import Charge
from controller.core.debounce import Conditions, Switch
from controller.core.dispatch.strategies import Wish
from controller.core.generator.feedback import GIVING_KW, Feedback
from controller.core.generator.state_machine import CONTACT_CLOSED, Phase
from controller.core.generator.status import Genset
from controller.core.grid.backup_reserve import Experience, Keep
from controller.core.grid.transfer import Mains, found_closed
from controller.core.inputs.power_balance import turning
from controller.core.inputs.validation import Readings
from controller.core.loads.shedding import Shedding
from controller.core.state import State
from controller.core.values import Now

# The runtime reports where it finds the outputs under these names.
RUN_CONTACT = "output:generator_run"
DUMP_CONTACT = "output:dump_load"
GRID_CONTACT = "output:grid_input"
SHED_CONTACT = "output:shed:"  # and the circuit's name
CONTACTS = {"generator_run": RUN_CONTACT, "dump_load": DUMP_CONTACT, "grid_input": GRID_CONTACT, "shed": SHED_CONTACT}
SAVE_RUNNING_S = 600
SAVE_IDLE_S = 3600


class Memory(Struct, frozen=True):
    """The part of the state that is stored. A field, here or within, may be added but never renamed."""

    at_s: float = 0.0
    charge: Charge = Charge()
    genset: Genset = Genset()
    shedding: Shedding = Shedding()
    alarms: Alarms = Alarms()
    outages: Experience = Experience()


def remember(state: State, now: Now) -> Memory:
    return Memory(now.s, state.charge, state.genset, state.shedding, state.alarms, state.mains.keep.known)


def worth_saving(saved: Memory, memory: Memory) -> bool:
    """Decisions are saved at once, and counters seldom, to spare the SD card."""
    every_s = SAVE_RUNNING_S if memory.genset.logbook.running or memory.charge.estimated else SAVE_IDLE_S
    return _decisions(saved) != _decisions(memory) or memory.at_s - saved.at_s >= every_s


def _decisions(memory: Memory) -> tuple[object, ...]:
    genset, logbook, alarms = memory.genset, memory.genset.logbook, memory.alarms
    latched = [code for code in alarms.active.held if code in ADVICE and ADVICE[code].latches]
    tank_l = None if logbook.tank_l is None else round(logbook.tank_l + logbook.burned_l)  # moves on refuelling
    return (
        genset.engine, genset.standing, genset.demand.strategy_wish is None, genset.demand.routine,
        tank_l, logbook.serviced_at_run_s, memory.shedding.off, latched, alarms.acknowledged, memory.charge.doubted,
    )  # fmt: skip


def resume(site: Site, memory: Memory, now_s: float) -> State:
    """Return the state to start from. The site file may have changed meanwhile."""
    circuits = {load.name for load in site.sheddable}
    unread = {SHED_CONTACT + load.name for load in site.sheddable if load.shed}
    # An engine that is worked by pulses alone leaves no contact to read, so with no memory its running must do.
    if site.outputs.generator_run or (site.outputs.generator_stop and not memory.at_s):
        unread.add(RUN_CONTACT)
    unread |= {DUMP_CONTACT} if site.outputs.dump_load else set()
    unread |= {GRID_CONTACT} if site.outputs.grid_input else set()
    charge, active = memory.charge, memory.alarms.active
    sources = {device.name for device in site.devices}
    return State(
        # A count that is moments old still holds. Either way the gauge gets its time to wake.
        charge=Charge(
            counted_pct=charge.counted_pct if charge.estimated and now_s - memory.at_s < 3600 else None,
            known_s=now_s,
            full_s=charge.full_s,
            doubted={source: pct for source, pct in charge.doubted.items() if source in sources or not sources},
        ),
        genset=_resume_genset(memory.genset, now_s) if site.generator else Genset(),
        shedding=replace(memory.shedding, off=tuple(name for name in memory.shedding.off if name in circuits)),
        alarms=replace(
            memory.alarms,
            active=Conditions(
                {code: detail for code, detail in active.held.items() if code in ADVICE},
                {code: since_s for code, since_s in active.turning_s.items() if code in ADVICE},
            ),
        ),
        woke_s=now_s,
        unread=frozenset(unread),
        mains=Mains(keep=Keep(memory.outages)),
    )


def _resume_genset(genset: Genset, now_s: float) -> Genset:
    engine, logbook = replace(genset.engine, cranked=True), genset.logbook
    if engine.phase in (Phase.STARTING, Phase.STOPPING):
        engine = replace(engine, since_s=now_s)  # nobody was watching for its answer
    if logbook.running:
        logbook = replace(logbook, ran_s=now_s)
    return replace(
        genset, engine=engine, logbook=logbook, feedback=Feedback(turning=Switch(genset.feedback.turning.on))
    )


def adopt(site: Site, state: State, readings: Readings, now: Now) -> State:
    """Take over each output as it is first found, instead of moving it."""
    if site.outputs.generator_stop and not site.outputs.generator_run and (running := turning(readings)) is not None:
        readings = {**readings, RUN_CONTACT: running}
    found = state.unread.intersection(readings)
    if not found:
        return state
    if RUN_CONTACT in found:
        state = replace(state, genset=_adopt_engine(site, state.genset, readings, now))
    if DUMP_CONTACT in found:
        state = replace(state, dump=Switch(bool(readings[DUMP_CONTACT])))
    if GRID_CONTACT in found and readings[GRID_CONTACT]:
        state = replace(state, mains=found_closed(state.mains, now))
    off = state.shedding.off + tuple(
        load.name
        for load in site.sheddable
        if SHED_CONTACT + load.name in found
        and readings[SHED_CONTACT + load.name]
        and load.name not in state.shedding.off
    )
    return replace(state, shedding=replace(state.shedding, off=off), unread=state.unread - found)


def _adopt_engine(site: Site, genset: Genset, readings: Readings, now: Now) -> Genset:
    engine, closed = genset.engine, readings[RUN_CONTACT]
    if closed and engine.phase in (Phase.STOPPED, Phase.PREHEATING, Phase.RESTING, Phase.MANUAL) and site.generator:
        wish = Wish("it was found running after a restart", site.generator.rated_kw)
        engine = replace(engine, phase=Phase.STARTING, since_s=now.s, cranked=True)
        if readings.get("generator_connected") or readings.get("generator_kw", 0) > GIVING_KW:
            engine = replace(engine, phase=Phase.LOADED, run_began_s=now.s)  # no warm-up must take it off load
            genset = replace(genset, feedback=Feedback(turning=Switch(True)))
        return replace(genset, engine=engine, demand=replace(genset.demand, wish=wish, strategy_wish=wish))
    if not closed and engine.phase in CONTACT_CLOSED:
        phase = Phase.STARTING if engine.phase is Phase.STARTING else Phase.STOPPING
        return replace(genset, engine=replace(engine, phase=phase, since_s=now.s))
    return genset
