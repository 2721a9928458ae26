"""The prices that hold at a site: its own, and defaults for the rest."""

from collections.abc import Collection

from msgspec import Struct

from sim.config.economics import PartPrices
from sim.config.outages import Outages
from sim.config.site import SimSite
from sim.models.chemistry import LEAD_ACID, LIFEPO4

PARTS = ("pv", "wind", "battery", "generator", "inverter", "grid")


class Price(Struct, frozen=True):
    """For a kW of a part, or a kWh of battery."""

    capital: float
    replacement: float
    upkeep_per_year: float
    life_years: float


# US dollars of 2016, from Olatomiwa (2016), 3.7.2.2 and table 3.6. Three things are not as he lists them:
# - The turbine's capital is the one in his totals.
# - He limits a generator's life by running hours only. The limit in years is our assumption.
# - He has no LiFePO4. That price is a round guess, with the upkeep of lead-acid.
_DEFAULTS = {
    "pv": Price(3200, 3200, 10, 25),
    "wind": Price(5725, 1104, 50, 20),
    "lead-acid": Price(330 / 2, 300 / 2, 10 / 2, LEAD_ACID.life_years),
    "lifepo4": Price(400, 400, 10 / 2, LIFEPO4.life_years),
    "generator": Price(200, 200, 0, 20),
    "inverter": Price(245, 245, 10, 10),
}
_LIFE_CYCLES = {"lead-acid": LEAD_ACID.life_cycles, "lifepo4": LIFEPO4.life_cycles}
_TURBINE_KW = 1.0
_FUEL_PER_L = 0.75
_GENERATOR_PER_KW_HOUR = 0.05
# From Yimen et al. (2020).
_LINE_PER_KM = 14000
_LINE_PER_KM_YEAR = 300


class Prices(Struct, frozen=True):
    """In the site's currency."""

    pv: Price
    wind: Price
    battery: Price
    generator: Price
    inverter: Price
    turbine_kw: float
    battery_unit_kwh: float
    battery_life_cycles: float
    generator_per_kw_hour: float
    fuel_per_l: float
    line_per_km: float
    line_per_km_year: float


def prices(site: SimSite) -> Prices:
    economics, chemistry = site.economics, site.battery.chemistry
    per_usd = economics.per_usd or 1.0

    def money(given: float | None, usd: float) -> float:
        return usd * per_usd if given is None else given

    def price(given: PartPrices, default: Price) -> Price:
        # The replacement price defaults to the given capital price.
        replacement = given.capital_per_kw if given.replacement_per_kw is None else given.replacement_per_kw
        return Price(
            money(given.capital_per_kw, default.capital),
            money(replacement, default.replacement),
            money(given.upkeep_per_kw_year, default.upkeep_per_year),
            given.life_years or default.life_years,
        )

    bank = economics.battery
    per_kwh = PartPrices(bank.capital_per_kwh, bank.replacement_per_kwh, bank.upkeep_per_kwh_year, bank.life_years)
    return Prices(
        pv=price(economics.pv, _DEFAULTS["pv"]),
        wind=price(economics.wind, _DEFAULTS["wind"]),
        battery=price(per_kwh, _DEFAULTS[chemistry]),
        generator=price(economics.generator, _DEFAULTS["generator"]),
        inverter=price(economics.inverter, _DEFAULTS["inverter"]),
        turbine_kw=(site.wind and site.wind.turbine_kw) or _TURBINE_KW,
        battery_unit_kwh=bank.unit_kwh,
        battery_life_cycles=bank.life_cycles or _LIFE_CYCLES[chemistry],
        generator_per_kw_hour=money(economics.generator.upkeep_per_kw_hour, _GENERATOR_PER_KW_HOUR),
        fuel_per_l=money(economics.fuel_price, _FUEL_PER_L),
        line_per_km=money(economics.grid.line_per_km, _LINE_PER_KM),
        line_per_km_year=money(economics.grid.upkeep_per_km_year, _LINE_PER_KM_YEAR),
    )


def price_notes(site: SimSite, parts: Collection[str] = PARTS) -> list[str]:
    """Return notes that name the default prices used for these parts."""
    economics, notes = site.economics, []
    lithium = "battery" in parts and site.battery.chemistry == "lifepo4"
    capital = {
        "pv": economics.pv.capital_per_kw,
        "wind": economics.wind.capital_per_kw,
        "battery": economics.battery.capital_per_kwh,
        "generator": economics.generator.capital_per_kw,
        "inverter": economics.inverter.capital_per_kw,
    }
    upkeep = {
        "pv": economics.pv.upkeep_per_kw_year,
        "wind": economics.wind.upkeep_per_kw_year,
        "battery": economics.battery.upkeep_per_kwh_year,
        "generator": economics.generator.upkeep_per_kw_hour,
        "inverter": economics.inverter.upkeep_per_kw_year,
    }
    defaults = [
        part for part in capital if part in parts and capital[part] is None and (part != "battery" or not lithium)
    ]
    defaults += [f"{part} upkeep" for part in upkeep if part in parts and upkeep[part] is None and part not in defaults]
    defaults += ["diesel"] if "generator" in parts and economics.fuel_price is None else []
    if defaults:
        notes.append(
            f"These prices are Nigerian ones of 2016 (Olatomiwa): {', '.join(defaults)}."
            " Give today's under [economics]."
        )
    if lithium and capital["battery"] is None:
        notes.append(
            f"The LiFePO4 price, {prices(site).battery.capital:,.0f} {economics.currency} a kWh, is a guess."
            " Give capital_per_kwh under [economics.battery]."
        )
    if economics.real_interest_pct is None and economics.nominal_interest_pct is None:
        notes.append(
            f"The real interest rate is Nigeria's of 2016, {100 * economics.interest:.2f} %. Being negative, it favours"
            " spending now to save later. Give real_interest_pct under [economics]."
        )
    if "grid" in parts and None in (economics.grid.line_per_km, economics.grid.upkeep_per_km_year):
        notes.append(
            "A grid extension is priced as in Yimen et al. (2020)."
            " Give line_per_km and upkeep_per_km_year under [economics.grid]."
        )
    if "grid" in parts and not economics.in_dollars and site.simulation.grid.price_per_kwh == Outages().price_per_kwh:
        notes.append(
            f"The grid's tariff is not converted: it is taken as {Outages().price_per_kwh:.2f} {economics.currency}"
            " a kWh. Give price_per_kwh under [simulation.grid]."
        )
    return notes
