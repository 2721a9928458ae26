"""The generator's run hours, starts and fuel."""

from math import exp

from msgspec import field
from msgspec.structs import replace

from controller.config.site import Generator
from controller.core.context import Context
from controller.core.debounce import OFF, Debounce
from controller.core.frozen import Frozen
from controller.core.inputs.validation import Readings
from controller.core.values import Now

MEMORY_S = 14 * 86400  # of the mean daily burn
RESERVE_HYSTERESIS_PCT = 2.0
SLOSH_S = 30


class Counters(Frozen, frozen=True, kw_only=True):
    run_s: float = 0.0
    starts: int = 0
    burned_l: float = 0.0  # by the fuel curve
    tank_l: float | None = None  # counted down from the last refuelling
    serviced_at_run_s: float = 0.0
    running: bool = False
    last_ran_s: float = field(default=0.0, name="ran_s")
    recent_l: float = 0.0  # the burn up to `last_ran_s`, fading with age


def update_counters(previous: Counters, context: Context, settings: Generator, running: bool) -> Counters:
    if not running:
        return replace(previous, running=False)
    now = context.now
    longest_s = context.site.control.stale_after_s + now.tick_s
    seconds = min(now.s - previous.last_ran_s, longest_s) if previous.running else now.tick_s
    # With no meter it is taken to run at full power, so that the tank is never emptier than we say.
    kw = max(0.0, context.readings.get("generator_kw", settings.rated_kw))
    litres = settings.fuel_l_per_h(kw) * seconds / 3600
    return replace(
        previous,
        run_s=previous.run_s + seconds,
        starts=previous.starts + (not previous.running),
        burned_l=previous.burned_l + litres,
        tank_l=None if previous.tank_l is None else max(0.0, previous.tank_l - litres),
        running=True,
        last_ran_s=now.s,
        recent_l=_recent_l(previous, now) + litres,
    )


def fuel_pct(settings: Generator, counters: Counters, readings: Readings) -> float | None:
    """Return the fuel gauge's reading, or else the count."""
    if "fuel_pct" in readings:
        return readings["fuel_pct"]
    return None if counters.tank_l is None or not settings.tank_l else 100 * counters.tank_l / settings.tank_l


def low_on_fuel(settings: Generator, counters: Counters, readings: Readings, margin_pct: float = 0.0) -> bool:
    level_pct = fuel_pct(settings, counters, readings)
    return level_pct is not None and level_pct < settings.low_fuel_pct + margin_pct


def update_fuel_reserve(previous: Debounce, context: Context, settings: Generator, counters: Counters) -> Debounce:
    """A count that has reached zero says only that nobody reported a refuelling."""
    level_pct = fuel_pct(settings, counters, context.readings)
    if level_pct is None or not (level_pct or "fuel_pct" in context.readings):
        return OFF
    low = level_pct < settings.reserve_fuel_pct + RESERVE_HYSTERESIS_PCT * previous.on
    return previous.update(low, context.now, SLOSH_S)


def fuel_days(settings: Generator, counters: Counters, readings: Readings, now: Now) -> float | None:
    """Return how long the tank lasts at the recent rate. That takes a day's history, and some burn."""
    level_pct = fuel_pct(settings, counters, readings)
    if level_pct is None or not settings.tank_l or now.s < 86400:
        return None
    watched_days = MEMORY_S * (1 - exp(-now.s / MEMORY_S)) / 86400
    daily_l = _recent_l(counters, now) / watched_days
    return level_pct / 100 * settings.tank_l / daily_l if daily_l > 0.01 else None


def service_in_h(settings: Generator, counters: Counters) -> float | None:
    if not settings.service_every_h:
        return None
    return settings.service_every_h - (counters.run_s - counters.serviced_at_run_s) / 3600.0


def _recent_l(counters: Counters, now: Now) -> float:
    return counters.recent_l * exp((counters.last_ran_s - now.s) / MEMORY_S)
