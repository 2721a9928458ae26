"""From the generator's state to its setpoints."""

from math import inf

from controller.config.site import Generator, Site
from controller.core.battery.chargers import limit_for_output_a
from controller.core.context import Context
from controller.core.frozen import Frozen
from controller.core.generator.states import (
    COMING_ON,
    CONTACT_CLOSED,
    GOING_OFF,
    ON_LOAD,
    TOLD_TO_STOP,
    GeneratorState,
    Machine,
)
from controller.core.generator.status import GeneratorStatus
from controller.core.values import Now, Pulse


class GeneratorSetpoints(Frozen, frozen=True, kw_only=True):
    charge_limit_a: float = inf  # that holds its power down
    max_kw: float = 0.0
    min_kw: float = 0.0
    run: bool = False
    connect: bool = True  # also at rest, so that the inverter can use a generator that we did not start
    pulses: tuple[Pulse, ...] = ()
    stop_again_s: float | None = None


def generator_setpoints(generator: GeneratorStatus, context: Context) -> GeneratorSetpoints:
    """Close the run contact, keep warm-up and cool-down off load, and hold the power to the request."""
    settings, state, now = context.site.generator, generator.machine.state, context.now
    if settings is None:
        return GeneratorSetpoints()
    if state is GeneratorState.STOPPED:
        return GeneratorSetpoints(max_kw=settings.rated_kw)
    run = state in CONTACT_CLOSED
    connect = not now.rounded(settings.warmup_s) if state in COMING_ON else state not in GOING_OFF
    max_kw = requested_kw(generator, settings)
    return GeneratorSetpoints(
        charge_limit_a=_charge_limit_a(context, settings, max_kw),
        max_kw=max_kw,
        min_kw=settings.min_kw if run and connect and carries_load(generator, settings, now) else 0.0,
        run=run,
        connect=connect,
        pulses=_pulses(context.site, settings, generator.machine, now),
        stop_again_s=generator.machine.since_s if state is GeneratorState.RUNNING_ON else None,
    )


def requested_kw(generator: GeneratorStatus, settings: Generator) -> float:
    if generator.state not in CONTACT_CLOSED:
        return settings.rated_kw
    return generator.dispatch.request.kw if generator.dispatch.request else settings.min_kw


def carries_load(generator: GeneratorStatus, settings: Generator, now: Now) -> bool:
    """Return whether the generator carries load, or will within this tick."""
    machine = generator.machine
    if machine.state in ON_LOAD:  # once it is connected, its power needs a tick to show
        return generator.feedback.supplying is not False or machine.since_s == now.s
    starting = machine.state in COMING_ON and not machine.last_failure
    return starting and not now.rounded(settings.start_timeout_s) and not now.rounded(settings.warmup_s)


def _charge_limit_a(context: Context, settings: Generator, max_kw: float) -> float:
    """With no `generator_limit` output, the charge limit holds the generator's power down."""
    site = context.site
    if max_kw < settings.rated_kw and site.devices and not site.outputs.generator_limit:
        return limit_for_output_a(site, context.flows, max_kw)
    return inf


def _pulses(site: Site, settings: Generator, machine: Machine, now: Now) -> tuple[Pulse, ...]:
    if machine.state is GeneratorState.PREHEATING:
        output, length_s = "generator_preheat", settings.preheat_s
    elif machine.state is GeneratorState.STARTING and site.outputs.generator_crank and not machine.cranked:
        output, length_s = "generator_crank", settings.crank_s
    elif machine.state in TOLD_TO_STOP and site.outputs.generator_stop:
        output, length_s = "generator_stop", settings.stop_pulse_s
    else:
        return ()
    until_s = machine.since_s + length_s
    return (Pulse(output, machine.since_s, until_s),) if now.s < until_s else ()
