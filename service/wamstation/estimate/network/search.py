"""Looks for receivers' clocks in the recent past, at a bounded cost."""

import numpy as np

from wamstation.base.arrays import Bools, Floats, Ints, dice
from wamstation.base.columns import column
from wamstation.base.roster import PerReceiver, Roster
from wamstation.base.timebase import NS_PER_S
from wamstation.correlate.alignment import SEARCH_NS
from wamstation.correlate.sets import NO_NETWORK
from wamstation.estimate.joint.clocks import COMMON_MODE_VARIANCE, Clocks
from wamstation.estimate.models.sectors import Sectors
from wamstation.estimate.network.clock_fix import ClockFix, find_clock
from wamstation.estimate.receivers.history import History

# A search looks this far back, at no more than this many of the receiver's frames.
SPAN_S = 12.0
MOST_FRAMES = 1200
# Of a receiver that hears more than this, it takes only some of the aircraft, so that the frames span more time.
MOST_FRAMES_PER_S = 200.0
# Each takes a few milliseconds, so a thousand receivers join in ten seconds and no bin is late for it.
MOST_SEARCHES_A_BIN = 48
# After a search a receiver rests for this share of the time that it has been in trouble, up to the limit.
REST_SHARE, LONGEST_REST_S = 0.2, 8.0


class ClockFinder(PerReceiver):
    _searched_s: Floats = column(-np.inf)
    misfits: Ints = column(0)  # searches running that found its frames, and no clock that fits them
    _rest_s: Floats = column(0.0)

    def __init__(self, roster: Roster, clocks: Clocks, sectors: Sectors, history: History) -> None:
        super().__init__(roster)
        self._clocks, self._sectors, self._history = clocks, sectors, history

    def due(self, wanted: Bools, now_s: float) -> list[int]:
        """Those of the wanted receivers whose turn it is, the longest waiting first."""
        receivers = np.flatnonzero(wanted & (self._searched_s + self._rest_s <= now_s))
        return list(receivers[np.argsort(self._searched_s[receivers], kind="stable")][:MOST_SEARCHES_A_BIN].tolist())

    def put_off(self, receiver: int, rest_s: float) -> None:
        self._rest_s[receiver] = rest_s

    def hurry(self, receiver: int) -> None:
        self._rest_s[receiver] = 0.0

    def find(self, receiver: int, network: int, troubled_since_s: float, now_ns: int) -> ClockFix | None:
        """The receiver's clock against a network, from what it has heard since its trouble began."""
        now_s = now_ns / NS_PER_S
        self._searched_s[receiver] = now_s
        self._rest_s[receiver] = min(REST_SHARE * (now_s - troubled_since_s), LONGEST_REST_S)
        own = self._history.heard_by_one(receiver, max(troubled_since_s, now_s - SPAN_S))
        if not len(own):
            return None
        share = MOST_FRAMES_PER_S * max(np.ptp(own.sent.time_ns) / NS_PER_S, 1.0) / len(own)
        sampled = np.flatnonzero(dice(own.sent.address) < share)
        own = own.take(sampled[-MOST_FRAMES:] if len(sampled) else np.arange(len(own))[-MOST_FRAMES:])
        since_s = (own.sent.time_ns.min() - SEARCH_NS) / NS_PER_S
        located = self._history.located(own, self._clocks.network == network, since_s)
        if self._sectors.delay_m[receiver]:
            located = located.take(~self._sectors.hide(receiver, located.sent.position))
        if fix := find_clock(receiver, own, located, now_ns, self._roster):
            self.misfits[receiver] = 0 if fix.fits else self.misfits[receiver] + 1
        return fix if fix and fix.fits and self._is_sure_enough(fix, receiver, network) else None

    def _is_sure_enough(self, fix: ClockFix, receiver: int, network: int) -> bool:
        """A member of another network brings all of it along, and the filter allows for only so much error in that."""
        joining = self._clocks.network[receiver] not in (NO_NETWORK, network)
        return not joining or bool((np.square([fix.sigma_m, fix.drift_sigma_m_per_s]) <= COMMON_MODE_VARIANCE).all())
