"""Tells one aircraft's squawk from its altitude. A reply does not say which it is.

Most codes cannot be an altitude. Two codes that alternate in a burst are one of each. An altitude moves in small steps,
and a squawk does not. Where none of that decides, the height that arrival times give may.
"""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from wamstation.base.arrays import Floats, Ints
from wamstation.base.geodesy import FOOT_M
from wamstation.base.modes.replies import BLANK, PULSES, SPI, altitudes_ft, to_field
from wamstation.decode.fields import ALTITUDE_ORIGIN_M, NOTHING, Field

NO_CODE = -1
# A code counts when this many transmissions of a bin have it, since nothing protects its bits.
LEAST_REPLIES = 2
# An altitude is the same one moved on within a step or two, and what a steep climb adds.
STEP_FT, CLIMB_FT_PER_S = 200.0, 100.0
# After longer than any radar's turn without it, a code no longer holds.
HOLDS_S = 30.0
# Heights decide at this log-likelihood ratio: 150 to 1.
DECIDING_LOG_RATIO = 5.0


def feet(code: int) -> float:
    """NaN if it is no altitude."""
    return float(altitudes_ft()[code])


@dataclass
class Ambiguous:
    """A code that may be either."""

    heard_s: float
    log_ratio: float = 0.0  # that the aircraft is at the height that this stands for


@dataclass
class Label:
    squawk: int = NO_CODE
    squawk_s: float = -math.inf
    altitude_ft: float = math.nan
    altitude_s: float = -math.inf
    ident_s: float = -math.inf
    ambiguous: dict[int, Ambiguous] = field(default_factory=dict)  # at most two

    @staticmethod
    def fields(labels: list["Label"], now_s: float) -> tuple[Ints, Floats]:
        """What each has heard just now, as a Mode S frame's fields, and its altitude in metres."""
        fields = np.full((len(labels), len(Field)), NOTHING)
        for own, label in zip(fields, labels, strict=True):
            if label.altitude_s == now_s:
                own[Field.ALTITUDE] = label.altitude_ft * FOOT_M + ALTITUDE_ORIGIN_M
            if label.squawk_s == now_s:
                own[Field.SQUAWK], own[Field.SPI] = to_field(np.array(label.squawk)), label.ident_s == now_s
        return fields, np.array([label.altitude_ft * FOOT_M for label in labels])

    def slack_ft(self, now_s: float) -> float:
        return STEP_FT + CLIMB_FT_PER_S * min(now_s - self.altitude_s, HOLDS_S)

    def forget_the_stale(self, now_s: float) -> None:
        if self.squawk_s < now_s - HOLDS_S:
            self.squawk = NO_CODE
        if self.altitude_s < now_s - HOLDS_S:
            self.altitude_ft = math.nan
        self.ambiguous = {code: held for code, held in self.ambiguous.items() if held.heard_s > now_s - HOLDS_S}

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
            elif abs(feet(code) - self.altitude_ft) <= self.slack_ft(now_s) and code not in self.ambiguous:
                self._is_altitude(code, now_s)
            elif count >= LEAST_REPLIES and code != BLANK:
                new.append(code)
        for code in sorted(new, key=lambda code: not math.isnan(feet(code))):
            self._place(code, plain[BLANK] >= LEAST_REPLIES, now_s)

    def weigh(self, log_ratio: dict[int, float]) -> None:
        """Take the log-likelihood of the height that each ambiguous code stands for, against the best of any."""
        for code, held in self.ambiguous.items():
            held.log_ratio += log_ratio[code]
        ranked = sorted(self.ambiguous.items(), key=lambda each: -each[1].log_ratio)
        if len(ranked) == 2 and ranked[0][1].log_ratio > ranked[1][1].log_ratio + DECIDING_LOG_RATIO:
            self._is_altitude(ranked[0][0], ranked[0][1].heard_s)
            self._is_squawk(ranked[1][0], ranked[1][1].heard_s)
        elif len(ranked) == 1 and ranked[0][1].log_ratio < -2 * DECIDING_LOG_RATIO:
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
            del self.ambiguous[earlier]
            self._is_altitude(code, now_s)
        elif code in self.ambiguous:
            self.ambiguous[code].heard_s = now_s
        else:
            newest = sorted(self.ambiguous.items(), key=lambda each: each[1].heard_s)[-1:]
            self.ambiguous = {each: Ambiguous(held.heard_s) for each, held in newest} | {code: Ambiguous(now_s)}

    def _moved_from(self, code: int, now_s: float) -> int | None:
        """The code that is ambiguous that this one has taken the place of, a step or so away."""
        for earlier, held in self.ambiguous.items():
            near = abs(feet(code) - feet(earlier)) <= STEP_FT + CLIMB_FT_PER_S / 4 * (now_s - held.heard_s)
            if near and code not in self.ambiguous and len(self.ambiguous) + (held.heard_s < now_s) > 1:
                return earlier
        return None

    def _is_squawk(self, code: int, now_s: float) -> None:
        self.squawk, self.squawk_s = code, now_s
        self.ambiguous.pop(code, None)

    def _is_altitude(self, code: int, now_s: float) -> None:
        self.altitude_ft, self.altitude_s = feet(code), now_s
        self.ambiguous.pop(code, None)
