"""Are the mains wanted, and what may the later stages expect of them?"""

from math import inf, sqrt

from msgspec import Struct
from msgspec.structs import replace

from controller.config.grid import Grid
from controller.config.site import Generator
from controller.core.battery.autonomy import energy_above_kwh
from controller.core.battery.chargers import limit_for_output_a
from controller.core.battery.limits import full_charge_due
from controller.core.context import Situation
from controller.core.debounce import Conditions, Switch
from controller.core.dispatch.run_request import EXERCISE, FULL_CHARGE
from controller.core.generator.feedback import GIVING_KW
from controller.core.generator.start_conditions import POWER_BAND, follow_needs
from controller.core.generator.state_machine import CONTACT_CLOSED, Phase
from controller.core.generator.status import Genset
from controller.core.grid.backup_reserve import Keep, follow_keep, level_pct
from controller.core.grid.qualification import Window, follow_window, overload_kw, present
from controller.core.grid.supply_check import SHOW_S, SLACK_PCT, UNTRIED, Delivery, draining, follow_delivery
from controller.core.inputs.power_balance import RUNNING_V
from controller.core.values import LONG_STEP_S, Event, Now

BAND_PCT = 5.0  # above the level that is kept, where the mains let go
SHORTEST_USE_S = 600
NEED_DELAY_S = 2.0
KEEPING = "the battery is kept charged for the next outage"


class Mains(Struct, frozen=True, gc=False):
    usable: bool = False  # inside the window, and settled
    keep_pct: float = 0.0  # the SOC that is kept for outages
    closed: bool = False  # the inverter may take them
    wish: str | None = None  # completes "The grid is used because ..."
    serving: Switch = Switch()
    filling: bool = False  # they charge the battery, and do not just hold it
    closed_s: float = 0.0
    window: Window = Window()
    delivery: Delivery = Delivery()
    needs: Conditions = Conditions()
    keep: Keep = Keep()

    @property
    def dependable(self) -> bool:
        return self.usable and not (self.delivery.failing.on or self.delivery.aside)


def follow_mains(was: Mains, at: Situation, grid: Grid, genset: Genset, desperate: bool, events: list[Event]) -> Mains:
    site, now, soc_pct = at.site, at.now, at.charge.soc_pct
    inside = present(was.window, at, grid)
    pressed = bool(was.needs.held) and draining(at)
    window = follow_window(was.window, at, grid, inside, pressed, hurry=desperate and not _relieved(at, genset))
    usable = window.settled_s is not None
    if usable != was.usable:
        events.append(Event("grid_back", "The grid is back.") if usable else Event("grid_lost", _why_lost(at, grid)))
    keep = follow_keep(was.keep, at, None if inside is None else usable)
    keep_pct = _keep_pct(keep, at, grid, genset)
    # They answer to the engine's needs, only sooner.
    needs = follow_needs(was.needs, at, _as_an_engine(at, grid))

    wish = _wish(was, at, genset, needs, keep_pct) if usable else None
    delivery = UNTRIED
    if usable and was.usable and was.wish:
        delivery = follow_delivery(was.delivery, at, grid, genset, wanted=wish is not None)
        if delivery.failing.on or not (now.lasted(was.closed_s, SHORTEST_USE_S) or _engine_on_trial(genset)):
            wish = wish or was.wish
    gamble = not usable and _worth_a_gamble(was, at, genset, inside, desperate, bool(needs.held))
    closed = (wish is not None and not delivery.aside) or gamble or not site.switches_grid

    giving = delivery.giving(at)
    if site.switches_grid:
        serving = Switch(closed and (bool(giving) or not (delivery.failing.on or gamble)))
    else:
        taken = usable or window.found_inside
        seen = taken and not delivery.failing.on if giving is None else giving
        serving = was.serving.follow(seen, now, 0 if inside is False else SHOW_S)
    filling = wish != KEEPING or soc_pct is None or soc_pct < keep_pct - (0.0 if was.filling else SLACK_PCT)
    closed_s = was.closed_s if was.wish else now.s
    return Mains(
        usable, keep_pct, closed, wish, serving, filling and wish is not None, closed_s, window, delivery, needs, keep
    )


def found_closed(mains: Mains, now: Now) -> Mains:
    """Adopt a closed input. It needs no settling, but opens as soon as the voltage is seen to be wrong."""
    wish = "it was found connected after a restart"
    return replace(mains, usable=True, closed=True, wish=wish, closed_s=now.s, window=Window(now.s, now.s))


def with_mains(mains: Mains, at: Situation, grid: Grid, genset: Genset) -> Situation:
    """Tell the later stages what they may count on."""
    window = mains.window
    found_serving = window.found_inside and mains.serving.on and not mains.usable
    unprovable = at.flows.grid_kw is None and (at.charge.soc_pct is None or overload_kw(at) > 0.0)
    if not (mains.dependable or found_serving) or unprovable:
        return at
    if genset.engine.phase not in CONTACT_CLOSED:
        return replace(at, mains_kw=grid.rated_kw, mains_proven=True)
    # To take over from the engine, they must have lasted, and have room to spare.
    proven = window.settled_s is not None and at.now.lasted(window.settled_s, window.wait_s(grid.hold_s))
    return replace(at, mains_kw=POWER_BAND * grid.rated_kw, mains_proven=proven)


def charge_limit_a(mains: Mains, at: Situation, limit_a: float) -> float:
    """Return the limit under which the mains charge no further than they should, while the sun still may."""
    battery, soc_pct = at.site.battery, at.charge.soc_pct
    if mains.wish != KEEPING or not at.site.switches_grid or not mains.dependable or soc_pct is None:
        return limit_a
    holding_a = limit_for_output_a(at.site, at.flows, 0.0)
    if at.now.tick_s < LONG_STEP_S:
        return limit_a if mains.filling else min(limit_a, holding_a)
    room_kwh = (mains.keep_pct - soc_pct) * battery.capacity_kwh / 100 / sqrt(battery.round_trip_efficiency)
    filling_a = room_kwh * 3600 / at.now.tick_s / at.flows.kw_per_a
    return min(limit_a, max(filling_a, holding_a if _sunny(at) else 0.0))


def _wish(was: Mains, at: Situation, genset: Genset, needs: Conditions, keep_pct: float) -> str | None:
    soc_pct, now = at.charge.soc_pct, at.now
    if needs.held:
        return next(iter(needs.held.values()))
    if _engine_on_trial(genset):
        return None
    if genset.engine.phase in CONTACT_CLOSED and now.tick_s < LONG_STEP_S:
        return "it saves diesel"
    if soc_pct is None:
        return was.wish
    if full_charge_due(at.site, at.charge, now):
        return FULL_CHARGE
    if _sunny(at):
        level = keep_pct - (0.0 if was.filling and now.tick_s < LONG_STEP_S else SLACK_PCT)
    else:
        level = keep_pct + (BAND_PCT if was.wish and now.tick_s < LONG_STEP_S else 0.0)
    drain_kwh = (at.flows.worst_deficit_kw or 0.0) * now.tick_s / 3600
    return KEEPING if energy_above_kwh(at.site.battery, soc_pct, min(level, _top_pct(at))) < drain_kwh else None


def _relieved(at: Situation, genset: Genset) -> bool:
    """Return whether the battery is being charged, or is merely shut off while the engine carries the load."""
    net_kw, charged = at.flows.net_kw or 0.0, (at.charge.soc_pct or 0.0) >= at.site.battery.soc_min_pct
    return net_kw > (-GIVING_KW if genset.feedback.giving and charged and not at.discharge_kw else GIVING_KW)


def _worth_a_gamble(
    was: Mains, at: Situation, genset: Genset, inside: bool | None, desperate: bool, needed: bool
) -> bool:
    """With the clinic going dark, the input closes on mains that are not proven. The inverter's window has to do."""
    if not (desperate or (was.closed and not was.usable and needed)):
        return False
    if inside is not False:
        return inside is None or was.closed
    # An input that is closed on a dead street does not chatter, and the voltmeter may be wrong about it.
    # But an interlock would keep the engine out.
    dead = at.readings.get("grid_v", inf) < RUNNING_V
    engine_off = genset.engine.phase not in CONTACT_CLOSED and not genset.feedback.running
    return dead and engine_off and (was.closed or at.site.generator is None or _engine_lost(genset))


def _engine_lost(genset: Genset) -> bool:
    return genset.barred or genset.engine.phase is Phase.LOCKED_OUT


def _engine_on_trial(genset: Genset) -> bool:
    """An exercise, or a run that someone has asked for, is meant to carry load."""
    asked = genset.standing.override == "start" or genset.demand.routine == EXERCISE
    return asked and genset.engine.phase is Phase.LOADED


def _keep_pct(keep: Keep, at: Situation, grid: Grid, genset: Genset) -> float:
    most_pct = at.site.battery.soc_max_pct - BAND_PCT
    if grid.keep_pct is not None:
        return min(max(grid.keep_pct, at.plan.reserve_pct + BAND_PCT), _top_pct(at))
    return most_pct if _engine_lost(genset) else min(level_pct(keep, at), most_pct)


def _top_pct(at: Situation) -> float:
    """Return the most that the mains aim for. Many gauges never quite reach the ceiling."""
    return at.site.battery.soc_max_pct - 1.0


def _sunny(at: Situation) -> bool:
    return at.flows.deficit_kw is not None and at.flows.deficit_kw < 1e-6


def _as_an_engine(at: Situation, grid: Grid) -> Generator:
    engine = at.site.generator or Generator(grid.rated_kw)
    return replace(engine, start_delay_s=NEED_DELAY_S, start_delays_s={})


def _why_lost(at: Situation, grid: Grid) -> str:
    volts = at.readings.get("grid_v")
    if volts is None and at.site.switches_grid:
        return "The grid is not used, because its voltage is not known."
    if volts is None or volts < grid.low_v / 2:
        return "The grid has failed."
    return f"The grid is not used, because it is at {volts:.0f} V."
