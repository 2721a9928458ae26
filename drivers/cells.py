"""Reduces many cell voltages and temperatures to the few readings that protect a battery."""

from collections.abc import Iterable, Sequence

MILD_C = 27.5  # the middle of the range in which a lithium cell takes its full charge current
UNPLUGGED_C = -40  # the bottom of a sensor's scale


def cell_extremes(cells_v: Sequence[float]) -> dict[str, float]:
    """Return the lowest and highest cell. One at 0 V has not been measured, so the lowest is then unknown."""
    extremes = {"cell_min_v": min(cells_v, default=0), "cell_max_v": max(cells_v, default=0)}
    return {name: volts for name, volts in extremes.items() if volts > 0}


def worst_temperature(temperatures_c: Iterable[float]) -> dict[str, float]:
    """Return the coldest sensor of a cold battery or the hottest of a hot one, since one reading guards both ends."""
    fitted = [temp_c for temp_c in temperatures_c if temp_c > UNPLUGGED_C]
    return {"battery_temp_c": max(fitted, key=lambda temp_c: abs(temp_c - MILD_C))} if fitted else {}
