"""Do mains that are accepted and wanted give what they should? Their meter's word alone is not enough."""

from math import inf

from msgspec import Struct
from msgspec.structs import replace

from controller.config.grid import Grid
from controller.core.context import Situation
from controller.core.debounce import Switch
from controller.core.generator.feedback import GIVING_KW
from controller.core.generator.state_machine import CONTACT_CLOSED, Phase
from controller.core.generator.status import Genset
from controller.core.grid.qualification import called_for_kw, overload_kw

SLACK_PCT = 2.0  # the SOC may sink this far under mains that only hold it
SYNC_S = 60  # an inverter may take this long to accept them
SHOW_S = 10
ENOUGH = 0.8  # of what they should give


class Delivery(Struct, frozen=True, gc=False):
    failing: Switch = Switch()  # they give less than they should
    aside: bool = False  # the input is open for the rest of this run, or an interlock would keep the engine out
    best_pct: float | None = None  # the highest SOC since they should have been holding it
    doubted_kw: float | None = None  # what their meter said as they failed, if no shunt bore it out

    def giving(self, at: Situation) -> bool | None:
        """Return whether their power flows, or None if nothing that can be believed tells."""
        kw = at.flows.grid_kw
        return None if kw is None or self.doubted_kw is not None else kw > GIVING_KW


UNTRIED = Delivery()


def follow_delivery(was: Delivery, at: Situation, grid: Grid, genset: Genset, wanted: bool) -> Delivery:
    engine_on = genset.engine.phase in CONTACT_CLOSED
    if was.aside:
        return was if engine_on else replace(was, aside=False)
    if engine_on and at.site.switches_grid and _in_the_way(was, at, genset):
        return replace(was, aside=True)

    metered_kw, due_kw = at.readings.get("grid_kw"), called_for_kw(at, grid)
    if was.failing.on:
        if metered_kw is not None and metered_kw == was.doubted_kw:
            return was  # it may be frozen, and cannot clear their name until it moves
        if at.flows.grid_kw is None:
            return was if wanted else UNTRIED  # they get another try when next wanted
        return Delivery(was.failing.follow(not _carrying(at, at.flows.grid_kw, due_kw), at.now, SHOW_S))

    soc_pct, best_pct, sinking = at.charge.soc_pct, None, False
    if soc_pct is not None and due_kw < grid.rated_kw:
        best_pct = max(soc_pct, was.best_pct or 0.0)
        sinking = soc_pct < best_pct - SLACK_PCT and (draining(at) or at.flows.battery_kw is None)
    failing = was.failing.follow(sinking or _short(at, grid, due_kw), at.now, SYNC_S)
    if not failing.on:
        return Delivery(failing, best_pct=best_pct)
    borne_out = at.flows.battery_kw is not None and at.flows.grid_kw == metered_kw
    return Delivery(failing, doubted_kw=None if borne_out else metered_kw)


def _in_the_way(delivery: Delivery, at: Situation, genset: Genset) -> bool:
    """Return whether the input is closed for nothing, or the engine's power is not taken while it is."""
    refused_s = genset.feedback.refused.turning_s
    if refused_s is not None and at.now.lasted(refused_s, SHOW_S):
        return True
    return delivery.failing.on and not delivery.giving(at) and genset.engine.phase is not Phase.STARTING


def _short(at: Situation, grid: Grid, due_kw: float) -> bool:
    kw = at.flows.grid_kw
    ungauged = at.flows.battery_kw is None and (at.charge.estimated or at.charge.soc_pct is None)
    if ungauged and at.readings.get("battery_v", inf) < at.site.battery.low_voltage_v:
        return True  # a charge that is counted from their meter would never sink
    if kw is None:
        return draining(at) and due_kw < grid.rated_kw
    if _selling(at, kw, due_kw):
        return False
    return (kw < ENOUGH * due_kw - GIVING_KW or kw <= 0.0 < overload_kw(at)) and (draining(at) or kw <= GIVING_KW)


def _carrying(at: Situation, kw: float, due_kw: float) -> bool:
    return _selling(at, kw, due_kw) or (kw > max(GIVING_KW, due_kw - GIVING_KW) and not draining(at))


def _selling(at: Situation, kw: float, due_kw: float) -> bool:
    """Mains that take our surplus are there, if we have one."""
    return kw < -GIVING_KW and due_kw <= GIVING_KW and not draining(at)


def draining(at: Situation) -> bool:
    return (at.flows.net_kw or 0.0) < -GIVING_KW
