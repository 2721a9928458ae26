"""The engine's hours, starts and fuel."""

from math import exp

from msgspec import Struct
from msgspec.structs import replace

from controller.config.site import Generator
from controller.core.context import Situation
from controller.core.inputs.validation import Readings
from controller.core.values import Now

MEMORY_S = 14 * 86400  # of the mean daily burn


class Logbook(Struct, frozen=True, gc=False):
    run_s: float = 0.0
    starts: int = 0
    burned_l: float = 0.0  # by the fuel curve
    tank_l: float | None = None  # counted down from the last refuelling
    serviced_at_run_s: float = 0.0
    running: bool = False
    ran_s: float = 0.0  # when it last ran
    recent_l: float = 0.0  # the burn up to `ran_s`, fading with age


def follow_logbook(was: Logbook, at: Situation, generator: Generator, running: bool) -> Logbook:
    if not running:
        return replace(was, running=False) if was.running else was
    now = at.now
    seconds = min(now.s - was.ran_s, at.site.control.stale_after_s + now.tick_s) if was.running else now.tick_s
    # Unmetered, it is taken to run flat out, so that the tank is never fuller than we say.
    kw = max(0.0, at.readings.get("generator_kw", generator.rated_kw))
    litres = (generator.fuel_l_per_h_per_rated_kw * generator.rated_kw + generator.fuel_l_per_kwh * kw) * seconds / 3600
    return Logbook(
        was.run_s + seconds,
        was.starts + (not was.running),
        was.burned_l + litres,
        None if was.tank_l is None else max(0.0, was.tank_l - litres),
        was.serviced_at_run_s,
        True,
        now.s,
        was.recent_l * exp((was.ran_s - now.s) / MEMORY_S) + litres,
    )


def fuel_pct(generator: Generator, logbook: Logbook, readings: Readings) -> float | None:
    """Return the gauge's reading, or else the count."""
    if "fuel_pct" in readings:
        return readings["fuel_pct"]
    return None if logbook.tank_l is None or not generator.tank_l else 100 * logbook.tank_l / generator.tank_l


def low_on_fuel(generator: Generator, logbook: Logbook, readings: Readings) -> bool:
    level_pct = fuel_pct(generator, logbook, readings)
    return level_pct is not None and level_pct < generator.low_fuel_pct


def fuel_days(generator: Generator, logbook: Logbook, readings: Readings, now: Now) -> float | None:
    """Return how long the tank lasts at the recent rate. That takes a day's history, and some burn."""
    level_pct = fuel_pct(generator, logbook, readings)
    if level_pct is None or not generator.tank_l or now.s < 86400:
        return None
    watched_days = MEMORY_S * (1 - exp(-now.s / MEMORY_S)) / 86400
    daily_l = logbook.recent_l * exp((logbook.ran_s - now.s) / MEMORY_S) / watched_days
    return level_pct / 100 * generator.tank_l / daily_l if daily_l > 0.01 else None


def service_in_h(generator: Generator, logbook: Logbook) -> float | None:
    if not generator.service_every_h:
        return None
    return generator.service_every_h - (logbook.run_s - logbook.serviced_at_run_s) / 3600.0
