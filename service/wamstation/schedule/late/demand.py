"""Which late receivers some aircraft needs. In a crowded network that is seldom any."""

import numpy as np

from wamstation.base.arrays import Bools, Floats, Ints, find, totals
from wamstation.base.columns import column
from wamstation.base.roster import PerReceiver, Roster
from wamstation.correlate.sets import MessageSets
from wamstation.settings import MAX_RECEIVERS

# Three sites locate an aircraft. Where fewer than this share of them are late, waiting would not shrink its radius much.
LEAST_HEARERS, LEAST_LATE_SHARE = 3, 0.25
# The lane takes some ten seconds to start, so it is not given up at once.
KEPT_FOR_S = 60.0


class Demand(PerReceiver):
    _late: Bools = column(False)
    _needed_s: Floats = column(-np.inf)

    def __init__(self, roster: Roster) -> None:
        super().__init__(roster)
        self._pairs = np.zeros(0, np.int64)  # who has heard whom since the last review

    def note(self, sets: MessageSets, served: Ints) -> None:
        """`served` are the addresses, in order, that are located well enough already."""
        if self._late.any():
            lacking = (find(served, sets.sent.address) < 0)[sets.set_of]
            pairs = sets.sent.address[sets.set_of[lacking]] * MAX_RECEIVERS + sets.heard.receiver[lacking]
            self._pairs = np.union1d(self._pairs, pairs)

    def review(self, late: Bools, synchronised: Bools, served: Ints, now_s: float) -> Bools:
        """Those of the `late` receivers that are worth waiting for."""
        address, receiver = np.divmod(self._pairs[find(served, self._pairs // MAX_RECEIVERS) < 0], MAX_RECEIVERS)
        aircraft, row = np.unique(address, return_inverse=True)
        lately, promptly = (totals(row, each[receiver], len(aircraft)) for each in (late, synchronised))
        wanting = (lately + promptly >= LEAST_HEARERS) & (lately >= LEAST_LATE_SHARE * (lately + promptly))
        self._needed_s[receiver[wanting[row]]] = now_s
        self._late, self._pairs = late, self._pairs[:0]
        return late & (self._needed_s > now_s - KEPT_FOR_S)
