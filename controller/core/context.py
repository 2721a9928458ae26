"""What the stages after protection may look at."""

from collections.abc import Container

from msgspec import Struct

from controller.config.site import Site
from controller.core.battery.limits import Limits
from controller.core.battery.soc_estimator import Charge
from controller.core.dispatch.plan import WAITING, Plan
from controller.core.inputs.power_balance import Balance, relief_kw
from controller.core.inputs.validation import Readings
from controller.core.values import Now


class Situation(Struct, frozen=True, gc=False):
    site: Site
    readings: Readings
    flows: Balance
    charge: Charge
    limits: Limits
    now: Now
    plan: Plan = WAITING
    heard: Container[str] = ()  # the sources that are not silent
    mains_kw: float = 0.0  # what the mains can be counted on for, whether or not they are in use
    mains_proven: bool = False  # they have lasted long enough to stand in for the engine

    @property
    def discharge_kw(self) -> float:
        return self.limits.discharge_a * self.flows.kw_per_a

    @property
    def beyond_mains_kw(self) -> float:
        """What the battery would still have to give with the mains doing their best."""
        flows = self.flows
        if (deficit_kw := flows.worst_deficit_kw) is None:
            return 0.0
        return deficit_kw - relief_kw(self.site.inverter, self.mains_kw, flows.load_kw or self.mains_kw)

    @property
    def blind(self) -> bool:
        return self.charge.soc_pct is None and self.now.lasted(self.charge.known_s, self.site.control.blind_after_s)

    @property
    def quiet(self) -> bool:
        """Whether these are quiet hours. A clock that cannot be trusted has none."""
        generator, hour = self.site.generator, self.now.hour
        return generator is not None and hour is not None and generator.is_quiet(hour)
