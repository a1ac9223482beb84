"""Mode A/C replies, on their way to a bin. They ride on the clock that a feed's Mode S frames have shown."""

import numpy as np

from wamstation.base.arrays import Ints
from wamstation.base.roster import Count, PerReceiver, Roster
from wamstation.base.timebase import Timebase
from wamstation.ingest.receptions import Receptions

# A second of the busiest site's replies. A feed may have no more waiting, so that it crowds out no other.
MOST_A_FEED = 4000
# More than this many waiting, from all feeds, are more than there is time for.
MOST_WAITING = 60_000


class ReplyQueue(PerReceiver):
    def __init__(self, roster: Roster, timebase: Timebase) -> None:
        super().__init__(roster)
        self._timebase = timebase
        self._waiting = Receptions.none()

    def release(self, row: int) -> None:
        self._waiting = self._waiting.take(self._waiting.receiver != row)

    def add(self, replies: Receptions) -> None:
        """Past a bound the newest go, which leaves whole the bursts that are kept."""
        waiting = Receptions.join([self._waiting, replies])
        if len(waiting) > MOST_A_FEED:
            time_ns = self._timebase.to_network(waiting.receiver, waiting.local_ns)
            order = np.lexsort((time_ns, waiting.receiver))
            receiver = waiting.receiver[order]
            kept = order[np.arange(len(order)) - np.searchsorted(receiver, receiver) < MOST_A_FEED]
            kept = kept[np.argsort(time_ns[kept], kind="stable")[:MOST_WAITING]]
            self._roster.count(Count.REPLIES_SHED, np.delete(waiting.receiver, kept))
            waiting = waiting.take(kept)
        self._waiting = waiting

    def take(self, start_ns: int, end_ns: int) -> tuple[Receptions, Ints]:
        """Those of one bin, with their network times. Older ones are dropped."""
        waiting = self._waiting
        time_ns = self._timebase.to_network(waiting.receiver, waiting.local_ns)
        inside, self._waiting = (time_ns >= start_ns) & (time_ns < end_ns), waiting.take(time_ns >= end_ns)
        return waiting.take(inside), time_ns[inside]
