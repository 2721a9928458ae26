"""Conditions that count only once they have lasted, so that noise moves nothing."""

from collections.abc import Callable, Collection, Mapping

from msgspec import field

from controller.core.frozen import Frozen
from controller.core.values import Now

LEAK = 4  # a contrary sample undoes this many, so a condition must hold for over 80 % of the time


class Debounce(Frozen, frozen=True):
    """One debounced condition."""

    on: bool = False
    pending_since_s: float | None = field(default=None, name="turning_s")  # since when the input has differed

    def update(self, value: bool, now: Now, delay_s: float) -> "Debounce":
        if value == self.on:
            return self if self.pending_since_s is None else Debounce(value)
        since_s = now.s if self.pending_since_s is None else self.pending_since_s
        return Debounce(value) if now.lasted(since_s, delay_s) else Debounce(self.on, since_s)

    def update_leaky(self, value: bool, now: Now, delay_s: float) -> "Debounce":
        """Like `update` with no delay to go off. But on the way on, a contrary sample only sets the wait back."""
        if value or self.pending_since_s is None:
            return self.update(value, now, delay_s if value else 0.0)
        return Debounce(False, set_back_s(self.pending_since_s, now))


OFF = Debounce()


def set_back_s(since_s: float, now: Now) -> float | None:
    """Return the start of a wait after one contrary sample, or None if nothing is left of it."""
    since_s += (1 + LEAK) * now.tick_s
    return since_s if since_s < now.s else None


class Conditions(Frozen, frozen=True):
    """A set of debounced conditions. Each has a code, and the text that it became active with."""

    active: dict[str, str] = field(default_factory=dict, name="held")
    pending_since_s: dict[str, float] = field(default_factory=dict, name="turning_s")

    @property
    def first_text(self) -> str | None:
        """The text of the condition that has been active longest."""
        return next(iter(self.active.values())) if self.active else None

    def active_or_pending(self) -> Collection[str]:
        return {*self.active, *self.pending_since_s} if self.pending_since_s else self.active

    def update(self, present: Mapping[str, str], now: Now, delay_s: Callable[[str, bool], float]) -> "Conditions":
        """Take in what is true now. `delay_s(code, True)` is the wait to come on, `False` to go off."""
        if not self.pending_since_s and present.keys() == self.active.keys():
            return self
        active, pending_since_s = dict(self.active), {}
        for code in {**self.active, **present}:
            rising = code in present
            if rising == (code in self.active):
                continue
            since_s = self.pending_since_s.get(code, now.s)
            if not now.lasted(since_s, delay_s(code, rising)):
                pending_since_s[code] = since_s
            elif rising:
                active[code] = present[code]
            else:
                del active[code]
        return Conditions(active, pending_since_s)
