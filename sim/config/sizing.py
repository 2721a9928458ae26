"""What `size` may choose from: the [sizing] table."""

from typing import Annotated, Literal

from msgspec import Meta, field

from controller.config.keys import Amount, Percent, Table

MAX_SIZES = 1000  # of one part
Step = Annotated[float, Meta(ge=0.001, le=1e6)]


class Range(Table, frozen=True):
    last: Amount = field(name="to")
    first: Amount = field(name="from", default=0.0)
    step: Step | None = None  # by default derived from the two ends

    def __post_init__(self) -> None:
        if self.first > self.last:
            raise ValueError(f"from is {self.first:g}, which is above to, {self.last:g}. Swap them")
        if self.step and (self.last - self.first) / self.step >= MAX_SIZES:
            raise ValueError(f"these are more than the limit of {MAX_SIZES} sizes. Use a longer step")


Sizes = Amount | Annotated[tuple[Amount, ...], Meta(min_length=1, max_length=MAX_SIZES)] | Range


class Sizing(Table, frozen=True):
    # The defaults depend on the load: see sim/planning/sizing/search_space.py. A size of 0 leaves the part out.
    pv_kw: Sizes | None = None
    turbines: Sizes | None = None
    batteries: Sizes | None = None
    generator_kw: Sizes | None = None
    inverter_kw: Sizes | None = None
    grid: Literal["with", "without", "either"] | None = None  # left out, "either" if the site has [grid]
    max_unserved_pct: Percent = 0.0
    min_renewable_pct: Percent = 0.0

    def __post_init__(self) -> None:
        for key, sizes in (("turbines", self.turbines), ("batteries", self.batteries)):
            if fractional := [each for each in _numbers(sizes) if each % 1]:
                raise ValueError(f"{key} are counted, but {fractional[0]:g} is given. Write whole numbers")


def _numbers(sizes: Sizes | None) -> tuple[float, ...]:
    if isinstance(sizes, Range):
        return sizes.first, sizes.last, sizes.step or 1
    return sizes if isinstance(sizes, tuple) else (sizes or 0,)
