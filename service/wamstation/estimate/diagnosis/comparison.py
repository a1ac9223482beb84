"""The comparison of explanations. Each has a cost: its negative log-likelihood, plus a penalty for its freedom."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Literal

Cause = Literal[
    "sound",
    "noise",
    "late_frames",
    "long_frames",
    "steps",
    "coarse_stamps",
    "two_clocks",
    "site",
    "motion",
    "reflection",
    "unknown",
]
# One explanation clearly wins when it is e⁶ = 400 times as likely as any other.
CLEARLY = 6.0
# "None of these" can fit whatever another does. It pays this much, so that it stands in the way of none that fits.
UNKNOWN_COST = 2 * CLEARLY


@dataclass(frozen=True)
class Explanation:
    cause: Cause
    cost: float
    figures: dict[str, float] = field(default_factory=dict)  # what was fitted, with the unit in each name


class Comparison:
    """One of the explanations is `sound`. Another is entered only if what it finds is large enough to be a fault."""

    def __init__(self, explanations: Iterable[Explanation | None]) -> None:
        entered = list(filter(None, explanations))
        if not all(math.isfinite(each.cost) for each in entered):  # a fit that broke down accuses nobody
            entered = [replace(each, cost=0.0) for each in entered if each.cause == "sound"]
        self.ranked = sorted(entered, key=lambda each: each.cost)

    def behind(self) -> dict[Cause, float]:
        """By how much each is less likely than the best, as -ln of the ratio."""
        return {each.cause: each.cost - self.ranked[0].cost for each in reversed(self.ranked)}

    def in_play(self) -> set[Cause]:
        return {cause for cause, cost in self.behind().items() if cost < CLEARLY}

    def verdict(self) -> Explanation:
        """`sound` until that is clearly beaten. Then the best if it clearly beats the rest, and otherwise `unknown`."""
        in_play = self.in_play()
        if "sound" in in_play:
            return next(each for each in self.ranked if each.cause == "sound")
        return self.ranked[0] if len(in_play) == 1 else Explanation("unknown", self.ranked[0].cost)
