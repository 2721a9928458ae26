"""The generator's stages, in order: is it wanted, what is it doing, and what does it do next?"""

from msgspec import Struct

from controller.config.site import Generator
from controller.core.context import Situation
from controller.core.dispatch.run_request import Demand, follow_demand
from controller.core.generator.counters import Logbook, follow_logbook
from controller.core.generator.feedback import Feedback, follow_feedback
from controller.core.generator.overrides import Standing
from controller.core.generator.state_machine import CONTACT_CLOSED, LOADED, STOPPED, Engine, Moment, advance
from controller.core.values import Event


class Genset(Struct, frozen=True, gc=False):
    standing: Standing = Standing()
    demand: Demand = Demand()
    feedback: Feedback = Feedback()
    engine: Engine = Engine()
    logbook: Logbook = Logbook()
    barred: bool = False  # by the maintenance lock, its own panel, having no start wire, or being unseen


def follow_genset(was: Genset, at: Situation, generator: Generator, desperate: bool, events: list[Event]) -> Genset:
    site, standing, engine = at.site, was.standing, was.engine
    if standing.override and at.now.lasted(standing.until_s, 0):
        standing = Standing(standing.locked)
        events.append(Event("override_ended", "The generator is back on automatic."))
    contact = engine.phase is not STOPPED and engine.phase in CONTACT_CLOSED
    feedback = follow_feedback(was.feedback, at, generator, engine.phase is LOADED, contact)
    barred = standing.locked is not None or at.readings.get("generator_auto", 1.0) == 0.0 or not site.can_start
    if feedback.running is None and site.outputs.generator_crank and engine.phase not in CONTACT_CLOSED:
        barred = True  # a starter must never meet an engine that might be turning
    demand = follow_demand(was.demand, at, generator, engine, standing, was.logbook, barred)
    unchanged = demand is was.demand and feedback is was.feedback and standing is was.standing and barred == was.barred
    if unchanged and engine.phase is STOPPED and not (feedback.running or was.logbook.running):
        return was
    wanted = demand.wish is not None
    if wanted or feedback.running or engine.phase is not STOPPED:
        dismissed = standing.override == "stop" and engine.run_began_s <= standing.since_s
        engine = advance(Moment(engine, generator, at, feedback, wanted, barred, dismissed, desperate), events)
    running = engine.phase in CONTACT_CLOSED if feedback.running is None else feedback.running
    return Genset(standing, demand, feedback, engine, follow_logbook(was.logbook, at, generator, running), barred)
