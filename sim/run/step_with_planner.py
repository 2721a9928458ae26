"""The control step together with the forecast planner, connected as in the daemon."""

from collections.abc import Sequence

import msgspec

from controller.core.dispatch.plan import WAITING
from controller.core.state import State
from controller.core.step import step
from controller.core.values import Commands, Event, Now, Report
from controller.forecast.hourly_history import LearnedHistory
from sim.config.site import SimSite


class StepWithPlanner:
    """The planner sees only the step's own states, so it knows only what the sensors reported."""

    def __init__(self, site: SimSite, learned: LearnedHistory | None = None) -> None:
        from controller.forecast.planner import Planner  # the other strategies do without numpy

        self._site, self._plan = site, WAITING
        self.planner = Planner(site, learned)

    def step(
        self, site: SimSite, state: State, reports: Sequence[Report], now: Now
    ) -> tuple[State, Commands, list[Event]]:
        outcome = step(site, state, reports, now, self._plan)
        self._plan = self.planner.update(outcome[0], now)
        # A new plan applies from the next tick. An averaged step spans many ticks, so it is run again with the plan.
        return step(site, state, reports, now, self._plan) if now.averaged else outcome

    def restarted(self) -> "StepWithPlanner":
        return StepWithPlanner(
            self._site, msgspec.json.decode(msgspec.json.encode(self.planner.learned), type=LearnedHistory)
        )
