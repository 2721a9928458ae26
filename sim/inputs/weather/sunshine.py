"""Estimate monthly irradiation from hours of sunshine, or from the daily range of temperature."""

from calendar import month_name
from math import sqrt

from msgspec.structs import replace

from drivers.files import InputError, quoted
from sim.config.climate import Climate
from sim.inputs.weather.daylight import daylight_h, days_for, extraterrestrial_kwh_m2

CLOUDLESS = 0.75  # the clearness of a month with no cloud
TWILIGHT_H = 1  # by which recorded sunshine may exceed the calculated day length


def sun_key(climate: Climate) -> str | None:
    """Return the key that the sun is taken from: the most direct of those given."""
    return next((key for key in ("ghi_kwh_m2_day", "sunshine_h", "air_range_c") if getattr(climate, key)), None)


def with_sun(climate: Climate, latitude: float, site_name: str) -> tuple[Climate, tuple[str, ...]]:
    """Return the climate with its sun estimated, if it lacks one and can, and a note that says so."""
    if climate.ghi_kwh_m2_day:
        return climate, ()
    days = [days_for(month, latitude) for month in range(12)]
    if climate.sunshine_h:
        shares = [
            _sunshine_fraction(hours, month, latitude, site_name) for month, hours in enumerate(climate.sunshine_h)
        ]
        clearness = [climate.angstrom_a + climate.angstrom_b * share for share in shares]
        note = "hours of sunshine (Angstrom-Prescott). Allow 10 % either way, and more under dust or haze."
    elif climate.air_range_c:
        clearness = [climate.hargreaves_k * sqrt(range_c) for range_c in climate.air_range_c]
        note = "the daily range of temperature (Hargreaves). Allow 20 % either way, and more on a coast or a mountain."
    else:
        return climate, ()
    ghi = tuple(
        min(share, CLOUDLESS) * extraterrestrial_kwh_m2(latitude, each)
        for share, each in zip(clearness, days, strict=True)
    )
    return replace(climate, ghi_kwh_m2_day=ghi), (f"The sun was not measured. It is estimated from {note}",)


def _sunshine_fraction(sunshine_h: float, month: int, latitude: float, site_name: str) -> float:
    day_h = daylight_h(latitude, days_for(month, latitude))
    if sunshine_h > day_h + TWILIGHT_H:
        raise InputError(
            f"site {quoted(site_name)}: climate.sunshine_h gives {sunshine_h:g} for {month_name[month + 1]}, "
            f"but at latitude {latitude:g} the day is {day_h:.1f} hours long. "
            "Check that it is in hours a day, that January comes first, and that a southern latitude is negative."
        )
    return min(sunshine_h / day_h, 1) if day_h else 0.0
