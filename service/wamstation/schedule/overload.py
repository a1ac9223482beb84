"""Tells a station that is short of time from one that was merely held up."""

import numpy as np

# A pause or a cold start makes some steps late for a while. So many in a row, over so long, are a lack of time.
LATE_STEPS, LATE_FOR_S, LATE_S = 3, 4.0, 0.3
# Savings are kept up for this long, or the station would swing between the two.
SAVING_FOR_S = 20.0


class Overload:
    def __init__(self) -> None:
        self._late_steps, self._first_late_s, self._overloaded_s = 0, np.inf, -np.inf

    def note(self, overdue_s: float, now_s: float) -> None:
        """A step is being taken this long after it was due."""
        self._late_steps = self._late_steps + 1 if LATE_S < overdue_s < np.inf else 0
        if self._late_steps == 1:
            self._first_late_s = now_s
        if self._late_steps >= LATE_STEPS and (self.is_on(now_s) or now_s >= self._first_late_s + LATE_FOR_S):
            self._overloaded_s = now_s

    def is_on(self, now_s: float) -> bool:
        return bool(now_s < self._overloaded_s + SAVING_FOR_S)
