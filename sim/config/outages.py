"""The simulated grid's outages, voltage and tariff: the [simulation.grid] table.

The outages, the stabiliser and the price are Nigeria's, from Okundamiya et al. (2015).
"""

from typing import Annotated

from msgspec import Meta

from controller.config.keys import Amount, Efficiency, Percent, Table, Volts


class Stabiliser(Table, frozen=True):
    # The input range that it can correct. The default is 150 to 260 V for a 230 V inverter.
    low_v: Volts | None = None
    high_v: Volts | None = None
    efficiency: Efficiency = 0.95

    def __post_init__(self) -> None:
        if bool(self.low_v) != bool(self.high_v):
            raise ValueError("a range has two ends. Give both low_v and high_v")
        if self.low_v and self.high_v and self.low_v >= self.high_v:
            raise ValueError("low_v is not below high_v. Correct the range")


class Tariff(Table, frozen=True):
    """A price for part of the day, which may run past midnight."""

    from_hour: Annotated[int, Meta(ge=0, le=23)]
    to_hour: Annotated[int, Meta(ge=0, le=24)]
    price_per_kwh: Amount

    def __post_init__(self) -> None:
        if self.from_hour == self.to_hour:
            raise ValueError("from_hour and to_hour are the same. For the whole day, write 0 and 24")

    @property
    def hours(self) -> list[int]:
        end = self.to_hour if self.to_hour > self.from_hour else self.to_hour + 24
        return [hour % 24 for hour in range(self.from_hour, end)]


class Outages(Table, frozen=True):
    present_pct: Percent = 41.0
    spell_h: Annotated[float, Meta(ge=0.1, le=8760)] = 4.5  # the mean length of supply between two outages
    flicker_s: Annotated[float, Meta(ge=0, le=86400)] = 0.0  # how long the grid flickers after each outage
    # The grid voltage varies between these. By default it is constant at inverter.ac_v.
    lowest_v: Volts | None = None
    highest_v: Volts | None = None
    stabiliser: Stabiliser | None = None
    price_per_kwh: Amount = 0.10
    tariffs: tuple[Tariff, ...] = ()
    fixed_per_year: Annotated[float, Meta(ge=0, le=1e9)] = 0.0
    sell_per_kwh: Amount | None = None  # left out, nothing is sold
    co2_kg_per_kwh: Annotated[float, Meta(ge=0, le=5)] = 0.483  # Nigeria's, as Yimen et al. (2020) quote it

    def __post_init__(self) -> None:
        if bool(self.lowest_v) != bool(self.highest_v):
            raise ValueError("a swing has two ends. Give both lowest_v and highest_v")
        if self.lowest_v and self.highest_v and self.lowest_v > self.highest_v:
            raise ValueError("lowest_v is above highest_v. Swap them")
        hours = [hour for tariff in self.tariffs for hour in tariff.hours]
        if twice := [hour for hour in range(24) if hours.count(hour) > 1]:
            raise ValueError(f"two tariffs cover the hour from {twice[0]:02}:00. Give each hour one price")

    def price_at(self, hour: int) -> float:
        return next((each.price_per_kwh for each in self.tariffs if hour in each.hours), self.price_per_kwh)
