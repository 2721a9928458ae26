"""What `size --json` prints."""

from math import isfinite

from msgspec.structs import asdict

from sim.config.site import SimSite
from sim.planning.sizing.optimiser import Sized
from sim.planning.sizing.search_space import kind_of
from sim.planning.sizing.sensitivity import Screened
from sim.planning.sizing.verification import Finalist
from sim.report.design_text import sizes_of

COSTS = ("npc", "yearly", "capital", "replacement", "upkeep", "fuel", "grid", "salvage")


def document(sized: Sized) -> dict[str, object]:
    site, space, leaders = sized.site, sized.space, sized.best_of_each_kind
    return {
        "site": site.site.name,
        "strategy": site.dispatch.strategy,
        "inputs": {name.lower(): source for name, source in sized.sources.items()},
        "currency": site.economics.currency,
        "limits": sized.limits,
        "search": sized.method,
        "ranges": {axis.key: [0] * axis.optional + list(axis.sizes) for axis in space.axes},
        "possible": space.count,
        "evaluated": sized.evaluated,
        "designs": [_finalist(site, each) | {"best_of_kind": each in leaders} for each in sized.designs],
        "rejected": [_finalist(site, each) for each in sized.rejected],
        "diesel_alone": _finalist(site, sized.diesel_alone),
        "business_case": sized.case,
        "reliability": [
            {"max_unserved_pct": level.max_unserved_pct, "best": _screened(site, level.best)}
            for level in sized.reliability
        ],
        "sensitivity": [
            asdict(each) | {"winner": _screened(site, each.winner), "best": each.best and _screened(site, each.best)}
            for each in sized.sensitivity
        ],
        "notes": sized.notes,
    }


def _finalist(site: SimSite, each: Finalist) -> dict[str, object]:
    use = asdict(each.use) | {"generator_starts": round(each.use.generator_starts)}
    return {
        "kind": each.kind.name,
        **sizes_of(site, each.design),
        "npc": each.cost.npc,
        "coe": each.cost.coe if isfinite(each.cost.coe) else None,
        **use,
        "lpsp": each.unserved,
        "renewable_fraction": each.renewable,
        "capital": each.cost.capital,
        "cost": {name: getattr(each.cost, name) for name in COSTS},
    }


def _screened(site: SimSite, each: Screened) -> dict[str, object]:
    return {
        "kind": kind_of(each.design).name,
        **sizes_of(site, each.design),
        "npc": each.npc,
        "lpsp": each.unserved,
        "renewable_fraction": each.renewable,
        "within_limits": each.within_limits,
    }
