"""The control step. Each stage narrows what the next may do, so economy never overrules protection."""

from collections.abc import Sequence

from controller.config.site import Site
from controller.core.alarms.conditions import symptoms
from controller.core.alarms.tracker import follow_alarms
from controller.core.battery.autonomy import going_dark
from controller.core.battery.limits import follow_limits
from controller.core.battery.soc_estimator import follow_charge
from controller.core.context import Situation
from controller.core.dispatch.plan import WAITING, Plan, follow_plan
from controller.core.generator.outputs import ON_DIESEL, drive, prospect
from controller.core.generator.status import follow_genset
from controller.core.grid.transfer import charge_limit_a, follow_mains, with_mains
from controller.core.inputs.power_balance import balance
from controller.core.inputs.validation import believe
from controller.core.loads.dump_load import follow_dump
from controller.core.loads.shedding import follow_shedding, kept_share
from controller.core.modes import BATTERY, DIESEL, follow_supply
from controller.core.restart import adopt
from controller.core.state import State, reason, source
from controller.core.values import Commands, Event, Now, Report


def step(
    site: Site, state: State, reports: Sequence[Report], now: Now, plan: Plan = WAITING
) -> tuple[State, Commands, list[Event]]:
    events: list[Event] = []
    if plan is not WAITING:
        plan = follow_plan(state.plan, plan, now, events)
    sight = believe(site, state.sight, state.charge.doubted, reports, now)
    if state.unread:
        state = adopt(site, state, sight.readings, now)
    flows = balance(site, sight.readings, state.mains.closed)
    charge = follow_charge(site, state.charge, sight, flows, now, events)

    limits = follow_limits(site, state.limits, sight.readings, flows, charge, now)
    supply = follow_supply(state.supply, flows, now)
    at = Situation(site, sight.readings, flows, charge, limits, now, plan, sight.still)
    desperate = going_dark(at)

    mains = state.mains
    if (grid := site.grid) is not None:
        mains = follow_mains(mains, at, grid, state.genset, desperate, events)
        at = with_mains(mains, at, grid, state.genset)
    genset = follow_genset(state.genset, at, site.generator, desperate, events) if site.generator else state.genset
    levers = drive(genset, at)

    shedding, kept = state.shedding, 1.0
    if site.sheddable:
        shedding = follow_shedding(shedding, at, prospect(state.genset, genset, at), events)
        if shedding is not state.shedding:
            kept = kept_share(site, state.shedding.off, shedding.off)
    dump = follow_dump(state.dump, at, levers.least_kw, kept)

    seen = symptoms(state, at, sight, genset, shedding, desperate)
    mode = DIESEL if genset.engine.phase in ON_DIESEL else supply.mode or BATTERY
    limit_a = levers.charge_limit_a
    if grid is not None:
        mode = DIESEL if mains.serving.on else mode
        limit_a = limit_a if levers.run else charge_limit_a(mains, at, limit_a)
        if mains.delivery.failing.on and not mains.serving.on:
            seen["grid_not_charging"] = ""
    alarms = follow_alarms(state.alarms, seen, now, events)
    after = State(
        sight, flows, charge, limits, supply, genset, shedding, dump, alarms, mode,
        state.woke_s, state.unread, state.troubles, plan, mains,
    )  # fmt: skip
    if mode is not state.mode or (grid is not None and source(after) != source(state)):
        events.append(Event("mode", f"Mode {mode}. {reason(after)}"))
    commands = Commands(
        levers.run, levers.connect, levers.most_kw, limit_a,
        dump.on, shedding.off, levers.pulses, levers.stop_again_s, grid is None or mains.closed,
    )  # fmt: skip
    return after, commands, events
