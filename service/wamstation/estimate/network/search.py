"""Looks for receivers' clocks in the recent past, at a bounded cost."""

import numpy as np

from wamstation.base.arrays import Bools, Floats, Ints
from wamstation.base.columns import column
from wamstation.base.roster import PerReceiver, Roster
from wamstation.base.timebase import NS_PER_S
from wamstation.correlate.alignment import SEARCH_NS
from wamstation.estimate.joint.clocks import Clocks
from wamstation.estimate.network.clock_fix import ClockFix, find_clock
from wamstation.estimate.network.history import History

# A search looks this far back, at no more than this many of the receiver's frames.
SPAN_S = 12.0
MOST_FRAMES = 1200
# An aircraft is a witness when it is known this well.
MOST_WITNESS_SIGMA_M = 400.0
MOST_SEARCHES_A_BIN = 12
# After a search a receiver rests for this share of the time that it has been in trouble, up to the limit.
REST_SHARE, LONGEST_REST_S = 0.2, 8.0


class ClockFinder(PerReceiver):
    _searched_s: Floats = column(-np.inf)
    misfits: Ints = column(0)  # searches running that found its frames, and no clock that fits them
    _rest_s: Floats = column(0.0)

    def __init__(self, roster: Roster, clocks: Clocks, history: History) -> None:
        super().__init__(roster)
        self._clocks, self._history = clocks, history

    def due(self, wanted: Bools, now_s: float) -> list[int]:
        """Those of the wanted receivers whose turn it is, the longest waiting first."""
        receivers = np.flatnonzero(wanted & (self._searched_s + self._rest_s <= now_s))
        return list(receivers[np.argsort(self._searched_s[receivers], kind="stable")][:MOST_SEARCHES_A_BIN].tolist())

    def hurry(self, receiver: int) -> None:
        self._rest_s[receiver] = 0.0

    def find(self, receiver: int, network: int, troubled_since_s: float, now_ns: int) -> ClockFix | None:
        """The receiver's clock against a network, from what it has heard since its trouble began."""
        now_s = now_ns / NS_PER_S
        self._searched_s[receiver] = now_s
        self._rest_s[receiver] = min(REST_SHARE * (now_s - troubled_since_s), LONGEST_REST_S)
        own = self._history.heard_by(np.arange(self.rows) == receiver, max(troubled_since_s, now_s - SPAN_S))
        if not len(own):
            return None
        own = own.take(np.arange(len(own))[-MOST_FRAMES:])
        since_s = (own.sent.time_ns.min() - SEARCH_NS) / NS_PER_S
        located = self._history.located(own, self._clocks.network == network, since_s, MOST_WITNESS_SIGMA_M)
        if fix := find_clock(receiver, own, located, now_ns, self._roster):
            self.misfits[receiver] = 0 if fix.fits else self.misfits[receiver] + 1
        return fix if fix and fix.fits else None
