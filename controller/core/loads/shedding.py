"""Which circuits are on?"""

from msgspec import field
from msgspec.structs import replace

from controller.config.site import Load, Site
from controller.core.battery.voltage import voltage_is_low
from controller.core.context import Context
from controller.core.debounce import OFF, Debounce
from controller.core.frozen import Frozen
from controller.core.generator.availability import GeneratorAvailability
from controller.core.loads.capacity import Capacity
from controller.core.values import Event

RELAPSE_S = 1800  # a circuit that must go again within this waits twice as long the next time
SETTLE_S = 3
SEVERE_RATIO, SEVERE_OVERLOAD_S, MILD_OVERLOAD_S = 1.5, 1.0, 3.0
LONGEST_WAIT_S = 4 * 3600


class Shedding(Frozen, frozen=True, kw_only=True):
    off: tuple[str, ...] = ()
    shed_timer: Debounce = field(default=OFF, name="strain")
    restore_timer: Debounce = field(default=OFF, name="ease")
    shed_s: float | None = None
    restored_s: float | None = None
    wait_s: float = 0.0  # before a restore, where longer than the site's delay
    # The SOC at which the voltage fell too low. A voltage that recovers off load does not undo that.
    low_voltage_at_pct: float = field(default=0.0, name="sagged_at_pct")


def update_shedding(
    previous: Shedding, context: Context, generator: GeneratorAvailability, on_generator: bool, events: list[Event]
) -> Shedding:
    """Shed or restore one circuit at a time. The lowest priority goes first and comes back last."""
    capacity = Capacity(context, generator, on_generator)
    overloaded = capacity.overload() is not None
    if not (overloaded or previous.off or capacity.may_run_short):
        return replace(previous, shed_timer=OFF, restore_timer=OFF)  # it will carry whatever comes
    on = [load for load in context.site.sheddable if load.name not in previous.off]
    if not (reason := on and capacity.reason_to_shed(on[0])):
        return _restore(previous, capacity, events)
    timer = previous.shed_timer.update(True, context.now, _shed_delay_s(previous, context, overloaded))
    if timer.on:
        return _shed(previous, capacity, on, reason, events)
    restore_timer = previous.restore_timer.update_leaky(False, context.now, 0.0)
    return replace(previous, shed_timer=timer, restore_timer=restore_timer)


def remaining_share(site: Site, off_before: tuple[str, ...], off_after: tuple[str, ...]) -> float:
    """Return the share of the present load that stays on, going by the ratings. A restore makes it more than 1."""
    if off_after == off_before:
        return 1.0
    return _connected_kw(site, off_after) / _connected_kw(site, off_before)


def _shed_delay_s(previous: Shedding, context: Context, overloaded: bool) -> float:
    """An overload sheds at once. But a motor's start may pass, and the meters get a moment to show the last shed."""
    if not overloaded or (previous.shed_s is not None and not context.now.lasted(previous.shed_s, SETTLE_S)):
        return context.site.control.shed_delay_s
    if context.readings.get("inverter_overload"):
        return 0.0
    mild = 1.0 < (context.flows.peak_kw or 0.0) / context.site.inverter.rated_kw < SEVERE_RATIO
    return min(context.site.control.shed_delay_s, MILD_OVERLOAD_S if mild else SEVERE_OVERLOAD_S)


def _connected_kw(site: Site, off: tuple[str, ...]) -> float:
    return sum(load.rated_kw for load in site.loads if load.name not in off) or 1e-9


def _shed(previous: Shedding, capacity: Capacity, on: list[Load], reason: str, events: list[Event]) -> Shedding:
    context, site, off = capacity.context, capacity.context.site, previous.off
    for load, following in zip(on, [*on[1:], None], strict=True):
        off += (load.name,)
        events.append(Event("load_shed", f'"{load.name}" is switched off, because {reason}.'))
        if following is None:
            break
        # Where there is no time to measure again, the next circuit is judged by an estimate of the load.
        freed_kw = (context.flows.load_kw or 0.0) * (1 - remaining_share(site, previous.off, off))
        if context.now.rounded(site.control.shed_delay_s):
            reason = capacity.overload(-freed_kw) or ""
        else:
            reason = capacity.reason_to_shed(following, -freed_kw) or ""
        if not reason:
            break
    low_voltage = voltage_is_low(site.battery, context.readings)
    return Shedding(
        off=off,
        shed_s=context.now.s,
        wait_s=_wait_after_shed_s(previous, context),
        low_voltage_at_pct=(context.soc.pct or 0.0) if low_voltage else previous.low_voltage_at_pct,
    )


def _wait_after_shed_s(previous: Shedding, context: Context) -> float:
    if previous.restored_s is not None and context.now.s - previous.restored_s < RELAPSE_S + previous.wait_s:
        return min(LONGEST_WAIT_S, 2 * _restore_delay_s(previous, context))
    return previous.wait_s if previous.off else 0.0


def _restore_delay_s(previous: Shedding, context: Context) -> float:
    return max(previous.wait_s, context.site.control.restore_delay_s)


def _restore(previous: Shedding, capacity: Capacity, events: list[Event]) -> Shedding:
    if not previous.off:
        return replace(previous, shed_timer=OFF, restore_timer=OFF)
    context, site = capacity.context, capacity.context.site
    load = next(load for load in reversed(site.sheddable) if load.name in previous.off)
    # Where the connected circuits draw more than their ratings, so will this one.
    overdraw = (context.flows.load_kw or 0.0) / max(_connected_kw(site, previous.off), load.rated_kw)
    room = capacity.has_room_for(load, load.rated_kw * max(1.0, overdraw), previous.low_voltage_at_pct)
    timer = previous.restore_timer.update_leaky(room, context.now, _restore_delay_s(previous, context))
    if not timer.on:
        return replace(previous, shed_timer=OFF, restore_timer=timer)
    events.append(Event("load_restored", f'"{load.name}" is switched on again.'))
    off = tuple(name for name in previous.off if name != load.name)
    return Shedding(
        off=off,
        restored_s=context.now.s,
        wait_s=previous.wait_s,
        low_voltage_at_pct=previous.low_voltage_at_pct if off else 0.0,
    )
