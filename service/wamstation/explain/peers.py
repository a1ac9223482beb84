"""Which receivers hear the same transmissions of located aircraft, and how many."""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from wamstation.base.arrays import Bools, Ints, kernel
from wamstation.base.roster import PerReceiver, Roster
from wamstation.correlate.sets import MessageSets

# In a crowded network a receiver has hundreds. Those that share the most are listed.
MOST_PEERS = 64
# The counts are of the last one to two of these.
PERIOD_S = 15.0


class Peers(PerReceiver):
    def __init__(self, roster: Roster) -> None:
        self._shared = np.zeros((2, 0, 0), np.uint16)  # in this period and the last
        self._period = 0
        super().__init__(roster)

    def grow(self, rows: int) -> None:
        self._shared = np.pad(self._shared, [(0, 0), *[(0, rows - self.rows)] * 2])
        super().grow(rows)

    def release(self, row: int) -> None:
        self._shared[:, row] = self._shared[:, :, row] = 0

    def note(self, sets: MessageSets, now_s: float) -> None:
        if (period := int(now_s // PERIOD_S)) != self._period:
            self._shared[period % 2 if period == self._period + 1 else slice(None)], self._period = 0, period
        fitted = np.isfinite(sets.sent.sigma_m)[sets.set_of] & ~sets.heard.refused
        _count_pairs(sets.sent.count, sets.heard.receiver, fitted, self._shared[period % 2])

    def of(self, receivers: Ints, wanted: Bools) -> tuple[list[list[str]], list[list[int]]]:
        """The names of each wanted receiver's peers, in the roster's order, and what it shares with each."""
        peer, shared = np.zeros((2, len(receivers), MOST_PEERS), np.int64)
        ends = _list_peers(self._shared, receivers, wanted, peer, shared).tolist()
        listed = np.arange(MOST_PEERS) < np.diff(ends)[:, None]
        names, counts = self._roster.names()[peer[listed]].tolist(), shared[listed].tolist()
        return [names[a:b] for a, b in pairwise(ends)], [counts[a:b] for a, b in pairwise(ends)]


@kernel
def _list_peers(both: NDArray[np.uint16], receivers: Ints, wanted: Bools, peer: Ints, shared: Ints) -> Ints:
    """Fills the first places of each row. Returns the running count of them, from zero."""
    ends = np.zeros(len(receivers) + 1, np.int64)
    others, counts = np.empty(both.shape[2], np.int64), np.empty(both.shape[2], np.int64)
    for r in range(len(receivers)):
        this, last, n = both[0, receivers[r]], both[1, receivers[r]], 0
        for other in range(len(this) * wanted[r]):
            if this[other] or last[other]:
                others[n], counts[n] = other, np.int64(this[other]) + np.int64(last[other])
                n += 1
        least = np.sort(counts[:n])[max(n - MOST_PEERS, 0)] if n else 0
        ties, listed = MOST_PEERS - np.sum(counts[:n] > least), 0
        for k in range(n):
            ties -= counts[k] == least
            if counts[k] > least or (counts[k] == least and ties >= 0):
                peer[r, listed], shared[r, listed] = others[k], counts[k]
                listed += 1
        ends[r + 1] = ends[r] + listed
    return ends


@kernel
def _count_pairs(count: Ints, receiver: Ints, fitted: Bools, shared: NDArray[np.uint16]) -> None:
    start = 0
    for s in range(len(count)):
        for i in range(start, start + count[s]):
            line = shared[receiver[i]]
            for j in range(start, start + count[s] * fitted[i]):
                line[receiver[j]] += fitted[j] and i != j and line[receiver[j]] < 0xFFFF
        start += count[s]
