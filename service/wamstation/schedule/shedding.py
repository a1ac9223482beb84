"""What to leave out when there is too much: the most redundant receptions first."""

import numpy as np

from wamstation.arrays import Bools, Ints, spans
from wamstation.correlate.sets import MessageSets

# Four receivers fix a position and check it; a fifth says which of them is wrong.
ESSENTIAL_RECEIVERS = 5


def thin(sets: MessageSets, budget: int) -> tuple[MessageSets, Ints]:
    """Cut a bin down to `budget` receptions. Also gives the receiver of each one that was shed.

    First go the receptions that nobody else heard. Then the largest sets are trimmed, down to ESSENTIAL_RECEIVERS,
    each losing different receivers. Last, whole sets go, evenly across aircraft.
    """
    count = sets.sent.count
    quota = np.where(count > 1, count, 0)
    limit = int(count.max())
    while np.minimum(quota, limit).sum() > budget and limit > ESSENTIAL_RECEIVERS:
        limit -= 1
    quota = np.minimum(quota, limit)
    order = np.argsort(sets.sent.time_ns % 1009, kind="stable")  # the last digits of a time are as good as dice
    quota[order[np.cumsum(quota[order]) > budget]] = 0

    rank = spans(sets.sent.time_ns % count, count) % np.repeat(count, count)
    kept: Bools = rank < np.repeat(quota, count)
    return sets.keep_receptions(kept), sets.heard.receiver[~kept]
