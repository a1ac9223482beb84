"""Tells one aircraft's squawk from its altitude. A reply does not say which it is.

Most codes cannot be an altitude. Two codes that alternate in a burst are one of each. An altitude moves in small steps,
and a squawk does not. Where none of that decides, the height that arrival times give may.
"""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

from wamstation.base.modes.replies import BLANK, PULSES, SPI, altitudes_ft

NO_CODE = -1
# A code counts when this many transmissions of a bin have it, since nothing protects its bits.
LEAST_REPLIES = 2
# An altitude is the same one moved on within a step or two, and what a steep climb adds.
STEP_FT, CLIMB_FT_PER_S = 200.0, 100.0
# After longer than any radar's turn without it, a code no longer holds. The ident lasts 18 s, and is seen for part.
HOLDS_S, IDENT_S = 30.0, 12.0
# Heights decide at this log-likelihood ratio: 150 to 1.
DECIDING_ODDS = 5.0


def feet(code: int) -> float:
    """NaN if it is no altitude."""
    return float(altitudes_ft()[code])


@dataclass
class Doubt:
    """A code that may be either."""

    heard_s: float
    odds: float = 0.0  # that the aircraft is at the height that this stands for


@dataclass
class Label:
    squawk: int = NO_CODE
    squawk_s: float = -math.inf
    altitude_ft: float = math.nan
    altitude_s: float = -math.inf
    ident_s: float = -math.inf
    doubts: dict[int, Doubt] = field(default_factory=dict)  # at most two

    def slack_ft(self, now_s: float) -> float:
        return STEP_FT + CLIMB_FT_PER_S * min(now_s - self.altitude_s, HOLDS_S)

    def forget_the_stale(self, now_s: float) -> None:
        if self.squawk_s < now_s - HOLDS_S:
            self.squawk = NO_CODE
        if self.altitude_s < now_s - HOLDS_S:
            self.altitude_ft = math.nan
        self.doubts = {code: doubt for code, doubt in self.doubts.items() if doubt.heard_s > now_s - HOLDS_S}

    def hear(self, replies: Iterable[int], now_s: float) -> None:
        """The codes of one bin's transmissions, in order."""
        counts = Counter(replies)
        if counts[self.squawk | SPI] >= LEAST_REPLIES:
            self.ident_s = now_s
        plain = Counter(code & PULSES for code in counts.elements())
        new = []
        for code, count in plain.items():
            if code == self.squawk:
                self.squawk_s = now_s
            elif abs(feet(code) - self.altitude_ft) <= self.slack_ft(now_s) and code not in self.doubts:
                self._is_altitude(code, now_s)
            elif count >= LEAST_REPLIES and code != BLANK:
                new.append(code)
        for code in sorted(new, key=lambda code: not math.isnan(feet(code))):
            self._place(code, plain[BLANK] >= LEAST_REPLIES, now_s)

    def weigh(self, odds: dict[int, float]) -> None:
        """Take the log-likelihood of the height that each code in doubt stands for, against the best of any."""
        for code, doubt in self.doubts.items():
            doubt.odds += odds[code]
        ranked = sorted(self.doubts.items(), key=lambda each: -each[1].odds)
        if len(ranked) == 2 and ranked[0][1].odds > ranked[1][1].odds + DECIDING_ODDS:
            self._is_altitude(ranked[0][0], ranked[0][1].heard_s)
            self._is_squawk(ranked[1][0], ranked[1][1].heard_s)
        elif len(ranked) == 1 and ranked[0][1].odds < -2 * DECIDING_ODDS:
            self._is_squawk(ranked[0][0], ranked[0][1].heard_s)

    def _place(self, code: int, beside_blanks: bool, now_s: float) -> None:
        """A code that is not the squawk, nor the altitude moved on."""
        has_squawk, has_altitude = self.squawk_s == now_s, self.altitude_s == now_s
        if math.isnan(feet(code)) or has_altitude or (beside_blanks and not has_squawk):
            if not has_squawk:  # or it is another aircraft's, close by
                self._is_squawk(code, now_s)
        elif has_squawk:
            if self.altitude_s < now_s - HOLDS_S / 2:
                self._is_altitude(code, now_s)
        elif earlier := self._moved_from(code, now_s):
            del self.doubts[earlier]
            self._is_altitude(code, now_s)
        elif code in self.doubts:
            self.doubts[code].heard_s = now_s
        else:
            newest = sorted(self.doubts.items(), key=lambda each: each[1].heard_s)[-1:]
            self.doubts = {each: Doubt(doubt.heard_s) for each, doubt in newest} | {code: Doubt(now_s)}

    def _moved_from(self, code: int, now_s: float) -> int | None:
        """The code in doubt that this one has taken the place of, a step or so away."""
        for earlier, doubt in self.doubts.items():
            near = abs(feet(code) - feet(earlier)) <= STEP_FT + CLIMB_FT_PER_S / 4 * (now_s - doubt.heard_s)
            if near and code not in self.doubts and len(self.doubts) + (doubt.heard_s < now_s) > 1:
                return earlier
        return None

    def _is_squawk(self, code: int, now_s: float) -> None:
        self.squawk, self.squawk_s = code, now_s
        self.doubts.pop(code, None)

    def _is_altitude(self, code: int, now_s: float) -> None:
        self.altitude_ft, self.altitude_s = feet(code), now_s
        self.doubts.pop(code, None)
