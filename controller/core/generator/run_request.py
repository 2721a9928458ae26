"""What the dispatch stage asks of the generator. It is stored with the generator's state."""

from msgspec import field

from controller.core.debounce import Conditions, Debounce
from controller.core.frozen import Frozen


class RunRequest(Frozen, frozen=True):
    reason: str  # completes "The generator was started because ..."
    kw: float


class OutputHold(Frozen, frozen=True):
    hold_s: float = 3600.0  # for which the AC output must be back, to end its start condition
    last_s: float | None = None  # when that condition was last active


class DispatchStatus(Frozen, frozen=True, kw_only=True):
    request: RunRequest | None = field(default=None, name="wish")  # the outcome
    start_conditions: Conditions = field(default=Conditions(), name="needs")
    strategy_request: RunRequest | None = field(default=None, name="strategy_wish")
    strategy_failed: bool = False
    surplus: Debounce = Debounce()  # PV and wind cover the load
    idle: Debounce = Debounce()  # the generator runs, and the battery takes almost nothing
    routine: str | None = None  # the reason for a routine run in progress
    topped_up_s: float = 0.0  # when the generator last tried for a full charge
    output_hold: OutputHold = OutputHold()
    drained_s: float | None = None  # when a battery that may take no charge last had to carry the load

    @property
    def must_run_because(self) -> str | None:
        return self.start_conditions.first_text
