"""The last few seconds of message sets, kept for whatever has to start again."""

from collections import deque

import numpy as np

from wamstation.base.arrays import Bools, find
from wamstation.base.timebase import NS_PER_S, Timebase
from wamstation.correlate.sets import MessageSets

# A blind start in thin traffic needs this long; in a large network the second bound comes first.
SPAN_S = 20.0
MOST_RECEPTIONS = 1_000_000


class History:
    def __init__(self, timebase: Timebase) -> None:
        self._timebase = timebase
        self._bins: deque[tuple[float, MessageSets]] = deque()
        self._receptions = 0

    def add(self, sets: MessageSets, end_ns: int) -> None:
        now_s = end_ns / NS_PER_S
        self._bins.append((now_s, MessageSets(sets.sent, sets.heard)))  # without its cached indices
        self._receptions += len(sets.heard)
        while self._bins[0][0] < now_s - SPAN_S or (self._receptions > MOST_RECEPTIONS and len(self._bins) > 1):
            self._receptions -= len(self._bins.popleft()[1].heard)

    def heard_by(self, receivers: Bools, since_s: float) -> MessageSets:
        """The receptions of these receivers, on their clocks as now known."""
        parts = [sets.keep_receptions(receivers[sets.heard.receiver]) for sets in self._since(since_s)]
        return MessageSets.join(parts).retimed(self._timebase, receivers)

    def located(self, like: MessageSets, members: Bools, since_s: float, most_sigma_m: float) -> MessageSets:
        """The members' sets that have a good position and the same frames as some of `like`."""
        keys = np.unique(like.sent.key)
        parts = [
            sets.take((sets.sent.sigma_m < most_sigma_m) & (find(keys, sets.sent.key) >= 0))
            for sets in self._since(since_s)
        ]
        return MessageSets.join(parts).retimed(self._timebase, members)

    def _since(self, since_s: float) -> list[MessageSets]:
        """At least the newest bin."""
        return [MessageSets(sets.sent, sets.heard) for time_s, sets in self._bins if time_s > since_s] or [
            self._bins[-1][1]
        ]
