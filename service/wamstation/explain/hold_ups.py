"""Tells a feed that was held up from a station that was."""

import numpy as np

from wamstation.base.arrays import Bools, Floats
from wamstation.base.columns import column
from wamstation.base.roster import PerReceiver, Roster

# Longer than any deadline's worth of jitter.
STALL_S = 2.0
# What was held up has been delivered within this time, so stalls this close together are one.
DRAIN_S = 12.0
# Feeds that stall together have a common cause once they are this many, and most of those that are heard.
SEVERAL = 3
TELL_FOR_S = 60.0


class HoldUps(PerReceiver):
    stall_s: Floats = column(0.0)  # the length of the last stall that was the feed's own
    stalled_s: Floats = column(-np.inf)  # and when it was

    def __init__(self, roster: Roster) -> None:
        super().__init__(roster)
        self._own_s, self._reason = -np.inf, ""

    def note_own(self, overdue_s: float, now_s: float) -> None:
        if overdue_s > STALL_S:
            self._own_s = now_s
            self._reason = f"the station itself stood still for {overdue_s:.0f} s: check the load on its host"

    def is_draining(self, now_s: float) -> bool:
        """While this holds, what feeds deliver says nothing about them."""
        return self._own_s > now_s - DRAIN_S

    def review(self, stall_s: Floats, heard: Bools, now_s: float) -> None:
        if self.is_draining(now_s):
            return
        stalled = stall_s > STALL_S
        self.stall_s[stalled], self.stalled_s[stalled] = stall_s[stalled], now_s
        together = self.stalled_s > now_s - DRAIN_S
        if together.sum() >= max(SEVERAL, heard.sum() // 2 + 1):
            self._own_s, self.stalled_s[together] = now_s, -np.inf
            self._reason = (
                f"most feeds were held up together for {np.median(self.stall_s[together]):.0f} s: check the "
                "station's own network and host"
            )

    def reason(self, now_s: float) -> str | None:
        return self._reason if self._own_s > now_s - TELL_FOR_S else None
