"""The built-in sites: ordinary site files. A command accepts their names, and other sites can borrow their climate."""

from contextlib import suppress
from difflib import get_close_matches
from functools import cache
from math import asin, cos, inf, radians, sin, sqrt
from pathlib import Path

from msgspec.structs import replace

from controller.config.site import Place
from drivers.files import InputError, TomlFile, quoted
from sim.config.climate import Climate
from sim.config.site import SimSite
from sim.inputs.weather.sunshine import sun_key, with_sun

FOLDER = Path(__file__).parent
NAMES = tuple(sorted(path.stem for path in FOLDER.glob("*.toml")))
NEAR_KM = 50
EARTH_RADIUS_KM = 6371


def find_site(path: Path) -> Path:
    """Return the file that the user means. A file of their own comes before a built-in site of the same name."""
    with suppress(OSError):  # too long a name, or a closed folder
        if path.is_file():
            return path
        if len(path.parts) == 1 and not path.suffix:
            if name := _named(path.name):
                return FOLDER / f"{name}.toml"
            if not path.exists():
                raise InputError(f"{quoted(path.name)} is neither a file nor a built-in site. {_choices(path.name)}")
    return path


def climate_of(site: SimSite) -> tuple[Climate, tuple[str, ...]]:
    """Return the site's monthly means with any borrowed or estimated ones filled in, and notes for the user."""
    climate, notes = site.climate or Climate(), list[str]()
    if sun_key(climate) and not climate.ghi_kwh_m2_day:
        climate, estimated = with_sun(climate, position_of(site)[0], site.site.name)
        notes += estimated
    if source := _climate_source(site):
        name, theirs = source.site.name, source.climate or Climate()
        lists = {"sun": "ghi_kwh_m2_day", "wind": "wind_m_s", "temperature": "air_c"}
        taken = {word: key for word, key in lists.items() if getattr(theirs, key) and not getattr(climate, key)}
        if not climate.like:
            away_km = distance_km(site.site, source.site)
            notes.append(f"The site gives no monthly sun or wind, so it borrows {name}'s, {away_km:.0f} km away.")
        elif taken:
            notes.append(f"Monthly means borrowed from {name}: {', '.join(taken)}.")
        if site.site.latitude is None or site.site.longitude is None:
            notes.append(f"The site lacks a latitude or a longitude, so it is placed at {name}.")
        climate = replace(climate, like=None, **{key: getattr(theirs, key) for key in taken.values()})
        if "wind" in taken:
            climate = replace(climate, wind_height_m=theirs.wind_height_m)
            if not (climate.wind_sd_m_s or climate.monthly_weibull_k):
                climate = replace(climate, monthly_weibull_k=theirs.monthly_weibull_k)
    if not (climate.ghi_kwh_m2_day or climate.wind_m_s):
        raise InputError(
            f"site {quoted(site.site.name)} has no weather. Give a file with --weather, or add a [climate] table with "
            'twelve monthly means in ghi_kwh_m2_day and wind_m_s, or with like = "iseyin" to borrow those of a '
            f"built-in site: {', '.join(NAMES)}."
        )
    return climate, tuple(notes)


def position_of(site: SimSite) -> tuple[float, float, float]:
    """Return latitude, longitude and elevation in metres. Missing values come from the climate's source site."""
    place = site.site
    source = _climate_source(site)
    if source and (place.latitude is None or place.longitude is None):
        place = replace(place, latitude=source.site.latitude, longitude=source.site.longitude)
    if place.latitude is None or place.longitude is None:
        raise InputError(
            f"site {quoted(place.name)}: weather from monthly means needs site.latitude and site.longitude. "
            "Add them in degrees, with south and west negative."
        )
    if source and place.elevation_m is None and distance_km(place, source.site) <= NEAR_KM:
        place = replace(place, elevation_m=source.site.elevation_m)
    assert place.latitude is not None and place.longitude is not None
    return place.latitude, place.longitude, place.elevation_m or 0.0


def _climate_source(site: SimSite) -> SimSite | None:
    """Return the built-in site named by `like`, or a near one if the site has no means of its own."""
    climate = site.climate or Climate()
    if climate.like:
        if name := _named(climate.like):
            return _built_in(name)
        raise InputError(
            f"site {quoted(site.site.name)}: climate.like is {quoted(climate.like)}, "
            f"which is not a built-in site. {_choices(climate.like)}"
        )
    if sun_key(climate) or climate.wind_m_s:
        return None
    nearest = min(map(_built_in, NAMES), key=lambda other: distance_km(site.site, other.site))
    return nearest if distance_km(site.site, nearest.site) <= NEAR_KM else None


@cache
def _built_in(name: str) -> SimSite:
    return TomlFile(FOLDER / f"{name}.toml").convert(SimSite)


def _named(word: str) -> str | None:
    return next((name for name in NAMES if _letters(name) == _letters(word)), None)


def _letters(word: str) -> str:
    return "".join(filter(str.isalnum, word.casefold()))


def _choices(word: str) -> str:
    guess = "".join(f"Did you mean {name}? " for name in get_close_matches(word.casefold(), NAMES, 1))
    return f"{guess}The built-in sites are {', '.join(NAMES)}."


def distance_km(here: Place, there: Place) -> float:
    if here.latitude is None or here.longitude is None or there.latitude is None or there.longitude is None:
        return inf
    north, east = radians(there.latitude - here.latitude), radians(there.longitude - here.longitude)
    haversine = sin(north / 2) ** 2 + cos(radians(here.latitude)) * cos(radians(there.latitude)) * sin(east / 2) ** 2
    return 2 * EARTH_RADIUS_KM * asin(min(sqrt(haversine), 1))
