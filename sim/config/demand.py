"""What a simulated clinic draws: a list of appliances, a measured file or a published clinic."""

from typing import Annotated, Literal

from msgspec import Meta

from controller.config.keys import FileName, Name, Percent, Priority, Table

ClinicName = Literal["ten-bed", "health-post"]


class Appliance(Table, frozen=True):
    name: Name
    hours: str  # when it is on, such as "08:30-12:00, 14-16"
    watts: Annotated[float, Meta(ge=0, le=5e6)] | None = None  # of one
    kw: Annotated[float, Meta(ge=0, le=5000)] | None = None
    count: Annotated[int, Meta(ge=0, le=10_000)] = 1
    days: str = "daily"
    duty_pct: Percent = 100
    priority: Priority = "critical"

    def __post_init__(self) -> None:
        if (self.watts is None) == (self.kw is None):
            raise ValueError("its power must be given once. Write either watts or kw.")

    @property
    def mean_kw(self) -> float:
        """What all of them draw during their hours."""
        return (self.kw or (self.watts or 0.0) / 1000) * self.count * self.duty_pct / 100


class DemandTable(Table, frozen=True):
    """The [demand] table."""

    file: FileName | None = None
    clinic: ClinicName | None = None
    kwh_per_day: Annotated[float, Meta(gt=0, le=120_000)] | None = None
    # By default these depend on the kind of load: see sim/inputs/loads/find.py.
    daily_noise_pct: Percent | None = None
    hourly_noise_pct: Percent | None = None
