"""Times each breach of a rule, and turns one that lasts too long into a finding."""

from collections import Counter, defaultdict
from math import inf

from msgspec import Struct

from sim.run.world import World

RECURRENCE_S = 3600  # a breach that returns within this is counted once


class Finding(Struct, frozen=True):
    """A rule that was broken for longer than its response time. Without an exemption, it is a violation."""

    rule: str
    at_s: float
    exemption: str | None = None


class BreachLog:
    """Times each breach. A response time runs only while no exemption applies."""

    def __init__(self, world: World) -> None:
        self._world = world
        self.findings: list[Finding] = []
        self.slowest_s: dict[str, float] = defaultdict(float)
        self.seconds = Counter[tuple[str, str | None]]()  # by rule and exemption
        self._ended_s: dict[str, float] = defaultdict(lambda: -inf)
        self._began_s: dict[str, float] = {}
        self._exempt_until_s: dict[str, float] = {}
        self._counted: dict[str, set[str | None]] = {}

    def record(self, rule: str, exemption: str | None) -> None:
        self.findings.append(Finding(rule, self._world.at_s, exemption))

    def breach(self, rule: str, response_s: float, exemption: str | None) -> None:
        """Note that the rule is broken in this step."""
        at_s, end_s = self._world.at_s, self._world.at_s + self._world.step_s
        if at_s > self._ended_s[rule]:
            self._began_s[rule] = self._exempt_until_s[rule] = at_s
        if at_s > self._ended_s[rule] + RECURRENCE_S:
            self._counted[rule] = set()
        self._ended_s[rule] = end_s
        self.seconds[rule, exemption] += round(self._world.step_s)
        if exemption:
            self._exempt_until_s[rule] = end_s
        unexempted_s = end_s - self._exempt_until_s[rule]
        self.slowest_s[rule] = max(self.slowest_s[rule], unexempted_s)
        if (end_s - self._began_s[rule] if exemption else unexempted_s) > response_s and exemption not in self._counted[
            rule
        ]:
            self._counted[rule].add(exemption)
            self.record(rule, exemption)
