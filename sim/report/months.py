"""A run's months, as a report lists them."""

from calendar import monthrange
from collections import defaultdict
from collections.abc import Sequence

from msgspec import Struct

from sim.run.totals import Period

MAX_MONTHS = 13  # a year may begin in the middle of one


class Month(Struct, frozen=True):
    name: str
    days: float
    load_kwh: float
    used_kwh: dict[str, float]
    unused_kwh: float
    unmet_kwh: float
    fuel_l: float


def report_months(months: Sequence[Period]) -> list[Month]:
    """Return each month, or for a longer run the mean January, the mean February and so on."""
    if len(months) <= MAX_MONTHS:
        date_format = "%b" if months[0].start.year == months[-1].start.year else "%b '%y"
        return [_mean(f"{month.start:{date_format}}", [month]) for month in months]
    alike = defaultdict(list)
    for month in months:
        alike[month.start.month].append(month)
    return [_mean(f"{group[0].start:%b}", group) for _, group in sorted(alike.items())]


def _mean(name: str, months: Sequence[Period]) -> Month:
    """A month that the run covers in part counts as that part of one."""
    hours = sum(month.hours for month in months)
    count = sum(month.hours / 24 / monthrange(month.start.year, month.start.month)[1] for month in months)
    count = max(1.0, count)
    energies = [energy for month in months for energy in month.sources.values()]
    return Month(
        name=name,
        days=hours / 24 / count,
        load_kwh=sum(month.load_kwh for month in months) / count,
        used_kwh={name: sum(month.sources[name].used_kwh for month in months) / count for name in months[0].sources},
        unused_kwh=sum(energy.available_kwh - energy.used_kwh for energy in energies) / count,
        unmet_kwh=sum(month.unmet_kwh for month in months) / count,
        fuel_l=sum(month.fuel_l for month in months) / count,
    )
