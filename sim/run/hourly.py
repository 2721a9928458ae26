"""A run's steps, summed hour by hour. All that a run reports follows from these sums."""

from collections.abc import Iterable, Iterator
from itertools import count, islice
from math import ceil
from typing import NamedTuple

from controller.core.state import source
from sim.models.plant import Plant
from sim.run.loop import Row

ROUNDING_KW = 1e-9
_GOLDEN_RATIO = 1.618033988749895  # its multiples spread evenly


class Sums(NamedTuple):
    """The quantities that can be summed over an hour or a longer period."""

    hours: float = 0.0
    load_kwh: float = 0.0
    pv_kwh: float = 0.0
    pv_spilled_kwh: float = 0.0
    wind_kwh: float = 0.0
    wind_spilled_kwh: float = 0.0
    generator_kwh: float = 0.0
    dump_kwh: float = 0.0
    fuel_l: float = 0.0
    generator_hours: float = 0.0
    generator_starts: float = 0.0
    unmet_kwh: float = 0.0
    blackout_kwh: float = 0.0
    critical_unmet_hours: float = 0.0
    critical_unmet_kwh: float = 0.0
    essential_unmet_kwh: float = 0.0
    deferrable_unmet_kwh: float = 0.0
    critical_load_kwh: float = 0.0
    essential_load_kwh: float = 0.0
    deferrable_load_kwh: float = 0.0
    mode_1_hours: float = 0.0
    mode_2_hours: float = 0.0
    mode_3_hours: float = 0.0
    mode_4_hours: float = 0.0
    fallback_hours: float = 0.0
    grid_present_hours: float = 0.0
    grid_mode_hours: float = 0.0  # the part of mode 4 that was on the grid
    bought_kwh: float = 0.0  # this and the next are at the utility's meter, outside any stabiliser
    sold_kwh: float = 0.0
    bought_cost: float = 0.0


class Hour(NamedTuple):
    sums: Sums
    lowest_soc_pct: float
    final_soc_pct: float


def summed(parts: Iterable[Sums]) -> Sums:
    return Sums(*map(sum, zip(*parts, strict=True)))


def by_hour(rows: Iterable[Row], step_s: float, past_the_hour_s: float, plant: Plant | None) -> Iterator[Hour]:
    """Yield each hour of the clock, with the steps that begin in it. Without the plant, some sums stay at 0.

    The inner loop runs once a step, so it uses only local variables, for speed.
    """
    rows, step_h, done, was_running, soc_pct = iter(rows), step_s / 3600, 0, False, 100.0
    has_planner, grid = (plant.site.has_planner, plant.grid) if plant else (False, None)
    efficiency = grid.efficiency if grid else 1.0
    for hour in count(1):
        due = ceil((hour * 3600 - past_the_hour_s) / step_s - 1e-9) - done
        load_kw = pv_kw = curtailed_kw = wind_kw = wind_dumped_kw = generator_kw = dump_kw = fuel_l = 0.0
        unmet_kw = blackout_kw = critical_kw = essential_kw = deferrable_kw = 0.0
        imported_kw = exported_kw = price = 0.0
        running_steps = starts = critical_steps = fallback_steps = present_steps = grid_steps = 0
        in_mode, lowest_pct = [0] * 5, 100.0 if due else soc_pct
        for row in islice(rows, due):
            flow, soc_pct = row.flow, row.soc_pct
            load_kw += row.load_kw
            pv_kw += row.pv_kw
            wind_kw += row.wind_kw
            in_mode[row.state.mode] += 1
            if soc_pct < lowest_pct:
                lowest_pct = soc_pct
            if flow.dump_kw:
                dump_kw += flow.dump_kw
                curtailed_kw += flow.curtailed_kw
                dumped_kw = flow.dump_kw - flow.curtailed_kw
                wind_dumped_kw += dumped_kw if dumped_kw < row.wind_kw else row.wind_kw
            if row.running:
                fuel_l += flow.fuel_l
                generator_kw += flow.generator_kw
                running_steps += 1
                starts += not was_running
            was_running = row.running
            if has_planner and row.state.plan.fallback:
                fallback_steps += 1
            if flow.grid_v is not None:
                present_steps += flow.grid_v > 0.0
                grid_steps += row.state.mode == 4 and source(row.state) == "grid"
                imported_kw += max(0.0, flow.grid_kw)
                exported_kw += max(0.0, -flow.grid_kw)
            if flow.shed_kw or flow.blackout_kw:
                unmet_kw += flow.shed_kw + flow.blackout_kw
                blackout_kw += flow.blackout_kw
                if plant:
                    lost_kw = plant.circuits.unmet_kw(plant.commands.shed, row.now.s, row.load_kw, flow.blackout_kw)
                    critical_steps += lost_kw["critical"] > ROUNDING_KW
                    critical_kw += lost_kw["critical"]
                    essential_kw += lost_kw["essential"]
                    deferrable_kw += lost_kw["deferrable"]
        steps = sum(in_mode)
        if due and not steps:
            return
        # Sample the mix once an hour, for speed. The minute varies, as a fixed one would favour some appliances.
        sampled = done + int(hour * _GOLDEN_RATIO % 1 * steps)
        load_kwh, mix = load_kw * step_h, plant.circuits.mix(sampled * step_s) if plant else {}
        done += steps
        if imported_kw and grid:
            price = grid.outages.price_at(int((row.now.hour or 0.0) + 1e-6) % 24)
        sums = Sums(  # by position, which at an hourly step is much faster
            steps * step_h,
            load_kwh,
            pv_kw * step_h,
            curtailed_kw * step_h,
            wind_kw * step_h,
            wind_dumped_kw * step_h,
            generator_kw * step_h,
            dump_kw * step_h,
            fuel_l,
            running_steps * step_h,
            starts,
            unmet_kw * step_h,
            blackout_kw * step_h,
            critical_steps * step_h,
            critical_kw * step_h,
            essential_kw * step_h,
            deferrable_kw * step_h,
            load_kwh * mix.get("critical", 0.0),
            load_kwh * mix.get("essential", 0.0),
            load_kwh * mix.get("deferrable", 0.0),
            in_mode[1] * step_h,
            in_mode[2] * step_h,
            in_mode[3] * step_h,
            in_mode[4] * step_h,
            fallback_steps * step_h,
            present_steps * step_h,
            grid_steps * step_h,
            imported_kw * step_h / efficiency,
            exported_kw * step_h * efficiency,
            imported_kw * step_h / efficiency * price,
        )
        yield Hour(sums, lowest_pct, soc_pct)
