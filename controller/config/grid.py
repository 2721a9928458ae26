"""The mains, as the controller has to know them."""

from typing import Annotated

from msgspec import Meta

from controller.config.keys import Percent, Rating, Seconds, Table

Volts = Annotated[float, Meta(ge=50, le=600)]


class Grid(Table, frozen=True):
    rated_kw: Rating = 0.0  # the most that the connection carries; left out, the inverter's rating
    # Left out, the window follows from inverter.ac_v.
    low_v: Volts = 0.0
    high_v: Volts = 0.0
    settle_s: Seconds = 60.0
    hold_s: Seconds = 300.0
    keep_pct: Percent | None = None  # left out, it is learned from the outages
