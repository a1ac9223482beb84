"""Which late receivers some aircraft needs. In a crowded network that is seldom any."""

import numpy as np

from wamstation.base.arrays import Bools, Floats, Ints, find, totals
from wamstation.base.columns import column
from wamstation.base.roster import PerReceiver, Roster
from wamstation.correlate.sets import MessageSets
from wamstation.settings import MAX_RECEIVERS

# A receiver that has fewer of an aircraft's frames between two reviews seldom has the same ones as the others.
LEAST_FRAMES = 3
# Three sites locate an aircraft. Where under this share of them are late, waiting would not shrink its radius much.
LEAST_HEARERS, LEAST_LATE_SHARE = 3, 0.25
# A lane costs as much as about a hundred aircraft do. So a receiver is waited for when this share of all the aircraft
# need it, or this many.
LEAST_NEEDY_SHARE, MANY_NEEDY = 0.01, 4
# An aircraft has the first of these to be located promptly. If the lane has not helped by the second, it is tried again
# only after the third.
PATIENCE_S, TRIAL_S, RETRY_S = 10.0, 40.0, 180.0
# The lane takes some ten seconds to start, so it is not given up at once.
KEPT_FOR_S = 15.0


class Demand(PerReceiver):
    _late: Bools = column(False)
    _needed_s: Floats = column(-np.inf)

    def __init__(self, roster: Roster) -> None:
        super().__init__(roster)
        self._pairs: list[Ints] = []  # of each reception since the last review: its address and its receiver
        self._wanting_s: dict[int, tuple[float, float]] = {}  # by address: since when, and when last
        self._served = 0

    def note(self, sets: MessageSets, served: Ints) -> None:
        """`served` are the addresses, in order, that are located well enough already."""
        self._served = len(served)
        if self._late.any():
            lacking = (find(served, sets.sent.address) < 0)[sets.set_of]
            self._pairs.append(sets.sent.address[sets.set_of[lacking]] * MAX_RECEIVERS + sets.heard.receiver[lacking])

    def review(self, late: Bools, synchronised: Bools, helped: set[int], now_s: float) -> Bools:
        """Those of the `late` receivers that are worth waiting for. The `helped` are reported by the lane now."""
        pairs, frames = np.unique(np.concatenate([np.zeros(0, np.int64), *self._pairs]), return_counts=True)
        address, receiver = np.divmod(pairs[frames >= LEAST_FRAMES], MAX_RECEIVERS)
        aircraft, row = np.unique(address, return_inverse=True)
        lately, promptly = (totals(row, each[receiver], len(aircraft)) for each in (late, synchronised))
        wanting = (lately + promptly >= LEAST_HEARERS) & (lately >= LEAST_LATE_SHARE * (lately + promptly))
        wanting[wanting] = [self._is_on_trial(each, now_s) or each in helped for each in aircraft[wanting].tolist()]
        self._wanting_s = {each: times for each, times in self._wanting_s.items() if times[1] > now_s - TRIAL_S}
        needy = totals(receiver, wanting[row], self.rows)
        self._needed_s[needy >= np.clip(LEAST_NEEDY_SHARE * self._served, 1, MANY_NEEDY)] = now_s
        self._late, self._pairs = late, []
        return late & (self._needed_s > now_s - KEPT_FOR_S)

    def _is_on_trial(self, address: int, now_s: float) -> bool:
        since_s, _ = self._wanting_s.get(address, (now_s, now_s))
        self._wanting_s[address] = since_s, now_s
        return PATIENCE_S <= round(now_s - since_s) % RETRY_S < TRIAL_S
