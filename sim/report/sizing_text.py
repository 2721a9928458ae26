"""A sizing as tables and sentences, for the terminal and the page alike."""

from collections.abc import Iterator

from msgspec import Struct
from msgspec.structs import astuple

from controller.config.durations import format_duration
from sim.planning.design import Design
from sim.planning.economics.emissions import Gases
from sim.planning.sizing.optimiser import Sized
from sim.planning.sizing.sensitivity import Change
from sim.planning.sizing.verification import Finalist
from sim.report.design_text import parts_of, share_pct
from sim.report.words import NOTHING, Finding, length, number, percent, rounded
from sim.run.totals import Totals

SIZES = {"PV": "kW", "Wind": "kW", "Batt.": "kWh", "Gen.": "kW", "Inv.": "kW"}
PART_NAMES = {
    "pv": "PV",
    "wind": "Wind",
    "battery": "Battery",
    "generator": "Generator",
    "inverter": "Inverter",
    "grid": "Grid",
}


class Sheet(Struct, frozen=True):
    title: str
    note: str
    columns: dict[str, str]  # each heading, with its unit; the first is that of the rows' labels
    rows: list[list[str]]


def finding(sized: Sized) -> Finding:
    winner, economics = sized.winner, sized.site.economics
    cost, currency, parts = winner.cost, economics.currency, parts_of(sized.site, winner.design)
    served = (
        f"leaves {percent(winner.unserved, 2)} % of the load unserved" if winner.unserved else "serves all the load"
    )
    return Finding(
        "warning" if winner.unserved else "good",
        f"Cheapest: {winner.kind.name}, at {per_kwh(cost.coe)} {currency} a kWh",
        f"{parts[0].upper()}{parts[1:]}. It costs {money(cost.capital)} {currency} to build, and {money(cost.npc)} over"
        f" {economics.years} year{'s' * (economics.years > 1)} in today's money (NPC). It {served},"
        f" is {percent(winner.renewable, 0)} % renewable and burns"
        f" {f'{rounded(winner.use.fuel_l)} L of diesel a year' if winner.use.fuel_l else 'no diesel'}.",
    )


def search_facts(sized: Sized) -> dict[str, str]:
    limits, tried = sized.limits, len(sized.designs) + len(sized.rejected)
    renewable = f", at least {limits.min_renewable_pct:g} % renewable" if limits.min_renewable_pct else ""
    broke = f", where {len(sized.rejected)} broke a limit" if sized.rejected else ""
    ranges = (
        f"{axis.key} {_span([0.0] * (axis.optional and axis.key != 'inverter_kw') + list(axis.sizes))}"
        for axis in sized.space.axes
        if axis.sizes
    )
    return sized.sources | {
        "Limits": limits.on_unserved + renewable,
        "Ranges": ", ".join(ranges),
        "Search": f"{sized.method}; {sized.evaluated:,} of {sized.space.count:,} designs were screened, and {tried} run"
        f" through the control step under {sized.site.dispatch.strategy}{broke}",
    }


def ranking(sized: Sized) -> Sheet:
    currency, loose = sized.site.economics.currency, sized.limits.max_unserved_pct > 0

    def row(each: Finalist) -> list[str]:
        figures = money(each.cost.npc), per_kwh(each.cost.coe), number(each.use.fuel_l, 0), percent(each.renewable, 0)
        return [each.kind.name, *_sizes(each.design), *figures, *[percent(each.unserved)] * loose]

    columns = {"Kind": "", **SIZES, "NPC": currency, "COE": "/kWh", "Fuel": "L/yr", "Ren.": "%"}
    return Sheet(
        "The best of each kind",
        "From the control step. COE is the cost of energy, and Ren. the renewable fraction.",
        columns | ({"Lost": "%"} if loose else {}),
        [row(each) for each in sized.best_of_each_kind],
    )


def reliability(sized: Sized) -> Sheet:
    rows = [
        [f"{level.max_unserved_pct:g} %", money(best.npc), percent(best.unserved, 2), *_sizes(best.design)]
        for level in sized.reliability
        for best in (level.best,)
    ]
    return Sheet(
        "Cost against reliability",
        "Estimated by the screen: the cheapest design at each limit on unserved load.",
        {"Limit": "", "NPC": sized.site.economics.currency, "Unserved": "%", **SIZES},
        rows,
    )


def sensitivity(sized: Sized) -> Sheet:
    base_npc = sized.sensitivity[0].winner.npc

    def row(change: Change) -> list[str]:
        winner, best = change.winner, change.best
        moved = f"{100 * (winner.npc - base_npc) / abs(base_npc):+z.1f}" if change.change_pct and base_npc else ""
        ours = [change_name(change), money(winner.npc), moved, "yes" if winner.within_limits else "no"]
        if best is None or best.design == winner.design:
            return [*ours, "same" if best else "none", *[""] * len(SIZES)]
        return [*ours, money(best.npc), *_sizes(best.design)]

    currency = sized.site.economics.currency
    return Sheet(
        "Sensitivity",
        "Estimated by the screen: the winner's NPC, whether it holds the limits, and the design that would then win.",
        {"Case": "", "Winner": currency, "Change": "%", "Holds": "", "Best": currency, **SIZES},
        [row(change) for change in sized.sensitivity],
    )


def costs(sized: Sized) -> Sheet:
    cost, currency = sized.winner.cost, sized.site.economics.currency
    parts = {PART_NAMES[name]: part for name, part in cost.parts.items() if getattr(sized.winner.kind, name)}
    return Sheet(
        "Where the money goes",
        "The winner's present values. Energy is diesel, or the grid's bills less what is sold.",
        {"Part": ""} | dict.fromkeys(("NPC", "Capital", "Renewal", "Upkeep", "Energy", "Salvage"), currency),
        [
            [name, *map(money, (at.npc, at.capital, at.replacement, at.upkeep, at.fuel + at.grid, -at.salvage))]
            for name, at in (parts | {"All": cost}).items()
        ],
    )


def business_case(sized: Sized) -> Iterator[str]:
    case, diesel, currency = sized.case, sized.diesel_alone, sized.site.economics.currency
    if diesel.design != sized.winner.design:
        payback = "never pays back"
        if case.payback_years is not None:
            payback = (
                f"pays back in {number(case.payback_years)} years" if case.payback_years else "is ahead from the start"
            )
        yield (
            f"Diesel alone ({diesel.design.generator_kw:,g} kW) would cost {money(diesel.cost.npc)} {currency} and burn"
            f" {number(diesel.use.fuel_l, 0)} L a year. Against that the winner has a net present value of"
            f" {money(case.npv)} {currency}, {payback}, and {_emits(case.avoided_against_diesel)}."
        )
    if case.break_even_km is not None:
        beats = f"any new line longer than {number(case.break_even_km)} km" if case.break_even_km else "any new line"
        yield f"It costs less than {beats} from a reliable grid, and {_emits(case.avoided_against_grid)} against one."


def endurance(totals: Totals, step_s: float, plant: str = "the winner") -> str:
    unserved = "serves all the load"
    if totals.unmet_kwh > NOTHING:
        unserved = f"leaves {rounded(totals.unmet_kwh)} kWh unserved ({share_pct(totals.lpsp or 0.0, up=True)} %)"
    over = f"Over {length(totals.hours)} in steps of {format_duration(step_s)}"
    return f"{over}, {plant} {unserved} and burns {rounded(totals.fuel_l)} L."


def change_name(change: Change) -> str:
    return change.what.capitalize() + (f" {change.change_pct:+} %" if change.change_pct else "")


def money(amount: float) -> str:
    return f"{amount:z,.0f}"


def per_kwh(price: float) -> str:
    return "n/a" if price == float("inf") else number(price, 3 if price < 10 else 1 if price < 1000 else 0)


def _sizes(design: Design[float]) -> list[str]:
    return [f"{size:,g}" if size else "-" for size in astuple(design)[: len(SIZES)]]


def _span(sizes: list[float]) -> str:
    return f"{sizes[0]:,g}" + (f" {'or' if len(sizes) == 2 else 'to'} {sizes[-1]:,g}" if len(sizes) > 1 else "")


def _emits(saved: Gases) -> str:
    return (
        f"changes a year's emissions by {-saved.co2_kg:+z,.0f} kg of CO2, {-1000 * saved.ch4_kg:+z,.0f} g of CH4"
        f" and {-1000 * saved.n2o_kg:+z,.0f} g of N2O"
    )
