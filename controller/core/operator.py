"""Take an order into the state, between two steps. None of them can pass battery protection."""

from msgspec.structs import replace

from controller.config.site import Generator, Site
from controller.core.generator.overrides import Order, Standing
from controller.core.generator.state_machine import Phase
from controller.core.state import State
from controller.core.values import Now


class Refused(Exception):
    """The order cannot be carried out. The message says why."""


def obey(site: Site, state: State, order: Order, now: Now, remote: bool = False) -> tuple[State, str]:
    """Return the new state, and what was done in plain words."""
    if order.action == "ack":
        return _acknowledge(state, order.alarm)
    if site.generator is None:
        raise Refused("This site has no generator.")
    standing, engine, logbook = state.genset.standing, state.genset.engine, state.genset.logbook
    match order.action:
        case "start" | "stop":
            if obstacle := _obstacle(site, state, order.action):
                raise Refused(obstacle)
            standing = Standing(standing.locked, order.action, now.s + order.duration_s, now.s)
            minutes = f"{order.duration_s / 60:.3g}" if order.duration_s < 6000 else f"{order.duration_s / 60:.0f}"
            done = (
                f"The generator will run for {minutes} min."
                if order.action == "start"
                else f"The generator will stay off for {minutes} min, unless the battery needs it."
            )
        case "auto":
            standing, done = Standing(standing.locked), "The generator is back on automatic."
        case "lock":
            standing = Standing("remote" if remote and standing.locked != "clinic" else "clinic")
            done = "The maintenance lock is on. The generator will not be started."
        case "unlock":
            if remote and standing.locked == "clinic":
                raise Refused("The lock was set at the clinic, and can be lifted only there.")
            standing, done = replace(standing, locked=None), "The maintenance lock is off."
        case "reset":
            phase, since_s = engine.phase, engine.since_s
            if phase is Phase.LOCKED_OUT:  # a start that failed calls only for the short rest
                tried_s = since_s + site.generator.retry_rest_s - site.generator.min_rest_s
                phase, since_s = Phase.RESTING, max(logbook.ran_s, tried_s)
            engine = replace(engine, phase=phase, since_s=since_s, failures=0, trouble=None)
            done = "The generator's faults are cleared."
        case "refuelled":
            tank_l = _refuelled_l(site.generator, logbook.tank_l, order.litres)
            logbook, done = replace(logbook, tank_l=tank_l), f"The tank holds {tank_l:.0f} L."
        case "serviced":
            logbook, done = replace(logbook, serviced_at_run_s=logbook.run_s), "The service is noted."
    return replace(state, genset=replace(state.genset, standing=standing, engine=engine, logbook=logbook)), done


def _obstacle(site: Site, state: State, action: str) -> str | None:
    genset = state.genset
    if not site.can_start:
        return "The generator is not wired to this controller."
    if genset.engine.phase is Phase.MANUAL:
        return "The generator was started by hand. Use its own panel."
    if action == "stop":
        needs = list(genset.demand.needs.held.values())
        return f"The generator is needed, because {needs[0]}." if needs and not genset.standing.locked else None
    if genset.standing.locked:
        return "The maintenance lock is on. Lift it first."
    if genset.engine.phase is Phase.LOCKED_OUT:
        return "The generator is locked out. Mend it, then reset it."
    if state.sight.readings.get("generator_auto") == 0:
        return "The generator's panel is not in automatic."
    return None


def _refuelled_l(generator: Generator, before_l: float | None, added_l: float | None) -> float:
    if not generator.tank_l:
        raise Refused("The tank's size is not known. Set generator.tank_l in the site file.")
    return generator.tank_l if added_l is None else min(generator.tank_l, (before_l or 0.0) + added_l)


def _acknowledge(state: State, code: str | None) -> tuple[State, str]:
    alarms = state.alarms
    if code is not None and code not in alarms.active.held:
        raise Refused("No such alarm is raised.")
    codes = alarms.active.held.keys() if code is None else {code}
    done = f"Acknowledged: {', '.join(codes)}." if codes else "There is no alarm to acknowledge."
    return replace(state, alarms=replace(alarms, acknowledged=alarms.acknowledged.union(codes))), done
