"""Is the engine wanted, and how hard? The only stage that a strategy replaces.

`need` is why the engine must run, if it must, and `before` is the strategy's own last answer.
"""

from collections.abc import Callable

from msgspec import Struct

from controller.config.site import Generator
from controller.core.context import Situation
from controller.core.generator.start_conditions import spare_kwh

QUIET_CHARGE_PCT = 10  # in quiet hours, a charge ends this far above the start level


class Wish(Struct, frozen=True, gc=False):
    reason: str  # completes "The generator was started because ..."
    kw: float


def cycle_charging(at: Situation, engine: Generator, need: str | None, before: Wish | None) -> Wish | None:
    """Once started, give all that the load and the battery can take, up to the stop level."""
    if before is None:
        return None if need is None else Wish(need, engine.rated_kw)
    battery, dispatch, soc_pct = at.site.battery, at.site.dispatch, at.charge.soc_pct
    stop_pct = min(dispatch.stop_soc_pct, battery.soc_max_pct)
    if at.quiet:
        stop_pct = min(stop_pct, battery.soc_min_pct + dispatch.reserve_pct + QUIET_CHARGE_PCT)
    charged = soc_pct is not None and soc_pct >= stop_pct - 1e-6
    return None if charged and need is None else Wish(before.reason, engine.rated_kw)


def load_following(at: Situation, engine: Generator, need: str | None, before: Wish | None) -> Wish | None:
    """Give only what sun, wind and battery cannot, and stop as soon as they can."""
    return None if need is None else Wish(need, least_kw(at, engine))


def forecast(at: Situation, engine: Generator, need: str | None, before: Wish | None) -> Wish | None:
    """Run when and as hard as the plan says. Without one, fall back on cycle charging."""
    plan = at.plan
    if plan.fallback:
        return cycle_charging(at, engine, need, before)
    # A run that the site would stop for a surplus must not be begun again in one.
    spared = before is None and at.site.dispatch.stop_on_surplus and (at.flows.deficit_kw or 0.0) < 0.0
    if need is None and (not plan.run or at.limits.full.on or spared):
        return None
    return Wish(before.reason if before else need or plan.reason, plan.kw)


def least_kw(at: Situation, engine: Generator) -> float:
    """Return the lowest output that keeps the battery and the inverter inside their limits."""
    flows, inverter, soc_pct = at.flows, at.site.inverter, at.charge.soc_pct
    if flows.deficit_kw is None or flows.load_kw is None or soc_pct is None:
        return engine.rated_kw
    battery_kw = min(at.discharge_kw, max(0.0, spare_kwh(at, engine, soc_pct)) * 3600 / at.now.tick_s)
    short_kw = max((flows.deficit_kw - battery_kw) * inverter.efficiency, flows.load_kw - inverter.rated_kw)
    return min(engine.rated_kw, max(short_kw, engine.min_load_ratio * engine.rated_kw))


Strategy = Callable[[Situation, Generator, str | None, Wish | None], Wish | None]
STRATEGIES: dict[str, Strategy] = {
    "cycle-charging": cycle_charging,
    "load-following": load_following,
    "forecast": forecast,
}
