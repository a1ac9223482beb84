"""Which receivers hear the same transmissions of located aircraft, and how many."""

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

    def of(self, receiver: int) -> dict[str, int]:
        """By name, in the roster's order."""
        this, last = self._shared[:, receiver]
        others = (this | last != 0).nonzero()[0]
        counts = np.add(this[others], last[others], dtype=np.int64)
        if len(others) > MOST_PEERS:
            most = np.sort(np.argsort(-counts, kind="stable")[:MOST_PEERS])
            others, counts = others[most], counts[most]
        sites = self._roster.sites
        return {sites[other].name: count for other, count in zip(others.tolist(), counts.tolist(), strict=True)}


@kernel
def _count_pairs(count: Ints, receiver: Ints, fitted: Bools, shared: NDArray[np.uint16]) -> None:
    start = 0
    for s in range(len(count)):
        for i in range(start, start + count[s]):
            line = shared[receiver[i]]
            for j in range(start, start + count[s] * fitted[i]):
                line[receiver[j]] += fitted[j] and i != j and line[receiver[j]] < 0xFFFF
        start += count[s]
