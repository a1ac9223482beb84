"""What to leave out when there is too much: the most redundant receptions first."""

import numpy as np

from wamstation.base.arrays import Bools, Ints, dice, spans
from wamstation.correlate.sets import MessageSets

# Four receivers fix a position and check it; a fifth says which of them is wrong.
ESSENTIAL_RECEIVERS = 5
# Lone receptions locate nothing, but a receiver that is not synchronised makes no others, and needs them to join.
LONE_SHARE = 0.2


def thin(sets: MessageSets, budget: int) -> tuple[MessageSets, Ints]:
    """Cut a bin down to `budget` receptions. Also gives the receiver of each one that was shed.

    First go the receptions that matched no other, down to LONE_SHARE of the budget. Then the largest sets are trimmed,
    down to ESSENTIAL_RECEIVERS, each losing different receivers. Last, whole sets go, evenly across aircraft.
    """
    count = sets.sent.count
    quota = np.where(count > 1, count, 0)
    lone = np.flatnonzero(count == 1)
    # Whole aircraft are kept, so that the feeds still have frames in common.
    lone = lone[np.argsort(dice(sets.sent.address[lone]), kind="stable")]
    lone = lone[: max(budget - int(quota.sum()), int(budget * LONE_SHARE))]
    budget, limit = budget - len(lone), int(count.max())
    while np.minimum(quota, limit).sum() > budget and limit > ESSENTIAL_RECEIVERS:
        limit -= 1
    quota = np.minimum(quota, limit)
    order = np.argsort(dice(sets.sent.time_ns), kind="stable")
    quota[order[np.cumsum(quota[order]) > budget]] = 0
    quota[lone] = 1

    rank = spans(sets.sent.time_ns % count, count) % np.repeat(count, count)
    kept: Bools = rank < np.repeat(quota, count)
    return sets.keep_receptions(kept), sets.heard.receiver[~kept]
