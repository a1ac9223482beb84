"""Collects receptions into time bins and closes them in order."""

import numpy as np

from wamstation.base.arrays import Bools, Floats, Ints
from wamstation.base.columns import column
from wamstation.base.roster import Count, PerReceiver, Roster
from wamstation.base.timebase import NS_PER_S, Timebase
from wamstation.ingest.receptions import Receptions
from wamstation.settings import Tracking

# One transmission reaches all its receivers within this time, so a bin is shown this much of the next.
OVERLAP_NS = 2_000_000
# A feed's usual delay is the recent worst, forgotten at this rate.
DELAY_MEMORY_S = 20.0
# A feed that has not passed the end of a bin is waited for this many times its usual delay.
PATIENCE = 1.5
# It is asked after again in this time, or this share of its delay: a slow feed sends seldom, and each look costs.
RECHECK_S, RECHECK_SHARE = 0.1, 0.4
# The first look comes before the usual delay is up, by a lead that finds its own size. It grows by the first of these
# when that look succeeds and shrinks by the second when it fails, so three in four succeed.
LEAD_STEPS_S = 0.005, 0.015
# Further behind than this, bins are skipped: an old position is worth less than a current one.
MAX_BACKLOG_S = 3.0
# Overdue bins are taken together, up to this. A turn is still nearly straight over it.
LONGEST_BIN_S = 2.0


class Scheduler(PerReceiver):
    """A bin closes when every feed has passed its end (the watermark), or has had its time (the deadline)."""

    usual_delay_s: Floats = column(0.0)

    def __init__(self, roster: Roster, timebase: Timebase, tracking: Tracking) -> None:
        super().__init__(roster)
        self._timebase, self._deadline_s = timebase, tracking.deadline_s
        self.bin_ns = round(tracking.bin_s * NS_PER_S)
        self.end_ns = 0  # of the open bin
        self._stretched_ns = 0
        self.due_s = -np.inf
        self._waiting = Receptions.none()
        self._added_s = -np.inf
        self._lead_s, self._looked_in_vain = 0.0, False

    @property
    def end_s(self) -> float:
        return self.end_ns / NS_PER_S

    def __len__(self) -> int:
        return len(self._waiting)

    def add(self, receptions: Receptions, worst_delay_s: Floats, now_s: float) -> None:
        self._waiting = Receptions.join([self._waiting, receptions])
        self.usual_delay_s = np.maximum(
            self.usual_delay_s * np.exp((self._added_s - now_s) / DELAY_MEMORY_S), worst_delay_s
        )
        self._added_s = now_s
        if not self.end_ns:
            self.end_ns = self._end_after(now_s)
        elif now_s - self.end_s > MAX_BACKLOG_S + self._deadline_s:
            self.end_ns = self._end_after(now_s - self._deadline_s) - self.bin_ns
            self._stretched_ns = max(round(LONGEST_BIN_S * NS_PER_S) // self.bin_ns - 1, 0) * self.bin_ns
            time_ns = self._timebase.to_network(self._waiting.receiver, self._waiting.local_ns)
            self._discard(time_ns < self.end_ns - self.bin_ns - self._stretched_ns, Count.SHED)

    def release(self, row: int) -> None:
        self.discard_receiver(row)

    def discard_receiver(self, receiver: int) -> None:
        self._waiting = self._waiting.take(self._waiting.receiver != receiver)

    def is_ready(self, newest_ns: Ints, now_s: float) -> bool:
        """Whether the open bin can close. If not, sets `due_s` to the time to ask again."""
        usual_s = self.usual_delay_s[newest_ns < self.end_ns + OVERLAP_NS].max(initial=0.0)
        limit_s = self.end_s + min(PATIENCE * usual_s + RECHECK_S / 2, self._deadline_s)
        if now_s >= limit_s:
            return True
        expected_s = self.end_s + self.usual_delay_s.max() - self._lead_s
        self._looked_in_vain |= bool(now_s >= self.due_s > self.end_s)
        self.due_s = min(
            limit_s, max(expected_s, now_s + max(RECHECK_S, RECHECK_SHARE * usual_s), self.end_s + RECHECK_S / 2)
        )
        return False

    def stretch(self, period_s: float, until_s: float = np.inf) -> None:
        """Take into the open bin those that follow it, up to a multiple of `period_s`, and not beyond `until_s`."""
        left_ns = min(-self.end_ns % round(period_s * NS_PER_S), (until_s - self.end_s) * NS_PER_S)
        more_ns = max(round(left_ns), 0) // self.bin_ns * self.bin_ns
        self.end_ns, self._stretched_ns = self.end_ns + more_ns, self._stretched_ns + more_ns

    @property
    def span_s(self) -> float:
        """Of the open bin."""
        return (self.bin_ns + self._stretched_ns) / NS_PER_S

    def close(self) -> tuple[Receptions, Ints]:
        """Hand over the open bin's receptions, with their network times, and open the next."""
        time_ns = self._timebase.to_network(self._waiting.receiver, self._waiting.local_ns)
        late = time_ns < self.end_ns - self.bin_ns - self._stretched_ns - OVERLAP_NS
        self._roster.count(Count.LATE, self._waiting.receiver[late])
        reached = time_ns < self.end_ns + OVERLAP_NS
        inside = np.flatnonzero(reached & ~late)
        receptions = self._waiting.take(inside)
        self._waiting = self._waiting.take(~reached)
        self.end_ns, self._stretched_ns = self.end_ns + self.bin_ns, 0
        lead_s = self._lead_s + (-LEAD_STEPS_S[1] if self._looked_in_vain else LEAD_STEPS_S[0])
        self._lead_s, self._looked_in_vain = float(np.clip(lead_s, 0.0, self.usual_delay_s.max() / 2)), False
        return receptions, time_ns[inside]

    def put_back(self, receptions: Receptions) -> None:
        """Keep, for the next bin, receptions from the overlap that began a new transmission."""
        self._waiting = Receptions.join([self._waiting, receptions])

    def _end_after(self, time_s: float) -> int:
        return (round(time_s * NS_PER_S) // self.bin_ns + 1) * self.bin_ns

    def _discard(self, unwanted: Bools, why: Count) -> None:
        self._roster.count(why, self._waiting.receiver[unwanted])
        self._waiting = self._waiting.take(~unwanted)
