"""The last few seconds of message sets, kept for whatever has to start again."""

from collections import deque
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from wamstation.base.arrays import Bools, Ints, find, spans
from wamstation.base.timebase import NS_PER_S, Timebase
from wamstation.correlate.sets import MessageSets, Sent
from wamstation.decode.aircraft import Claims, Traffic

# A blind start in thin traffic needs this long; in a large network the second bound comes first.
SPAN_S = 20.0
MOST_RECEPTIONS = 1_500_000
# An aircraft is a witness when it is known this well.
MOST_WITNESS_SIGMA_M = 400.0


class _Bin:
    """Its indices are made when a search first needs them, and then serve every other."""

    def __init__(self, sets: MessageSets, time_s: float, address: Ints, claims: Claims) -> None:
        self.address, self.claims = address, claims  # of the aircraft whose claims could be believed
        self.sets, self.time_s = MessageSets(sets.sent, sets.heard), time_s

    @cached_property
    def _by_receiver(self) -> tuple[NDArray[np.int32], NDArray[np.int16]]:
        receiver = self.sets.heard.receiver.astype(np.int16)
        order = np.argsort(receiver, kind="stable")
        return order.astype(np.int32), receiver[order]

    @cached_property
    def _witnesses(self) -> tuple[Ints, Ints]:
        sent = self.sets.sent
        rows = np.flatnonzero(sent.sigma_m < MOST_WITNESS_SIGMA_M)
        rows = rows[np.argsort(sent.key[rows])]
        return rows, sent.key[rows]

    def heard_by(self, receiver: int) -> MessageSets:
        order, ordered = self._by_receiver
        heard = order[slice(*ordered.searchsorted(np.array([receiver, receiver + 1], np.int16)))].astype(np.int64)
        sent = self.sets.sent.take(self.sets.start.searchsorted(heard, side="right") - 1)
        sent.count[:] = 1
        return MessageSets(sent, self.sets.heard.take(heard))

    def located(self, keys: Ints) -> MessageSets:
        rows, ordered = self._witnesses
        start = ordered.searchsorted(keys)
        return self.sets.take(np.sort(rows[spans(start, ordered.searchsorted(keys, side="right") - start)]))


class History:
    """What it gives is on the clocks as they are now known."""

    def __init__(self, timebase: Timebase, traffic: Traffic) -> None:
        self._timebase, self._traffic = timebase, traffic
        self._bins: deque[_Bin] = deque()
        self._receptions = 0

    def add(self, sets: MessageSets, believed: Ints, end_ns: int) -> None:
        """`believed` are the addresses, in order, whose ADS-B may be used."""
        now_s = end_ns / NS_PER_S
        self._bins.append(_Bin(sets, now_s, believed, self._traffic.claims(believed, now_s)))
        self._receptions += len(sets.heard)
        while self._bins[0].time_s < now_s - SPAN_S or (self._receptions > MOST_RECEPTIONS and len(self._bins) > 1):
            self._receptions -= len(self._bins.popleft().sets.heard)

    def heard_by(self, receivers: Bools) -> MessageSets:
        """All the receptions of these receivers."""
        whole = [MessageSets(each.sets.sent, each.sets.heard) for each in self._bins]  # so no index of theirs is kept
        parts = [sets.keep_receptions(receivers[sets.heard.receiver]) for sets in whole]
        return MessageSets.join(parts).retimed(self._timebase, receivers)

    def heard_by_one(self, receiver: int, since_s: float) -> MessageSets:
        parts = [each.heard_by(receiver) for each in self._since(since_s)]
        return MessageSets.join(parts).retimed(self._timebase, np.arange(self._timebase.rows) == receiver)

    def stamped_by(self, receiver: int, since_s: float) -> MessageSets:
        """As `heard_by_one`, and on its present line even from before that held, so that a step shows."""
        sets = MessageSets.join([each.heard_by(receiver) for each in self._since(since_s)])
        sets.sent.time_ns = sets.heard.time_ns = self._timebase.to_network(sets.heard.receiver, sets.heard.local_ns)
        return sets.take(sets.sent.time_ns > since_s * NS_PER_S)

    def located(self, like: MessageSets, members: Bools, since_s: float) -> MessageSets:
        """The members' sets that have a good position and the same frames as some of `like`."""
        keys = np.unique(like.sent.key)
        parts = [each.located(keys) for each in self._since(since_s)]
        return MessageSets.join(parts).retimed(self._timebase, members)

    def claims(self, sent: Sent) -> Claims:
        """What the sender of each of these claimed at the time."""
        claims, time_s = Claims.none(len(sent)), sent.time_ns / NS_PER_S
        ends = np.searchsorted([each.time_s for each in self._bins], time_s).clip(max=len(self._bins) - 1)
        for index in np.unique(ends).tolist():
            own, rows = self._bins[index], np.flatnonzero(ends == index)
            row = find(own.address, sent.address[rows])
            rows, found = rows[row >= 0], own.claims.take(row[row >= 0])
            found.position += found.velocity * (time_s[rows, None] - own.time_s)
            found.age_s += time_s[rows] - own.time_s
            claims.put(rows, found)
        return claims

    def _since(self, since_s: float) -> list[_Bin]:
        """At least the newest bin."""
        return [each for each in self._bins if each.time_s > since_s] or [self._bins[-1]]
