"""Which receivers each aircraft is tied to. The shared state has a pair of entries for each receiver's clock."""

from dataclasses import dataclass

import numpy as np

from wamstation.base.arrays import Bools, Floats, Ints, Table, inner_kernel, kernel, totals
from wamstation.correlate.sets import MessageSets

EMPTY = -1
OFFSET, DRIFT = 0, 1  # of a clock's pair: m and m/s
# An aircraft's cost is the square of its links. Without a limit of its own, it has at most this many.
MOST_LINKS = 31
# By then the filter has forgotten what the receiver told it.
LINK_TIMEOUT_S = 20.0
# About as long as a reception counts in a track.
COUNT_MEMORY_S = 5.0
_LINKS_AT_A_TIME = 4


@dataclass
class Links(Table):
    """A row for each aircraft. The links that are in use come first."""

    receiver: Ints  # (rows, width), or EMPTY
    used_s: Floats  # (rows, width): the time of the last accepted reception
    count: Floats  # (rows, width): of those, over about COUNT_MEMORY_S
    limit: Ints  # (rows,)

    @staticmethod
    def new(rows: int, width: int = _LINKS_AT_A_TIME, limit: int = MOST_LINKS) -> "Links":
        shape = rows, width
        return Links(np.full(shape, EMPTY), np.full(shape, -np.inf), np.zeros(shape), np.full(rows, limit))

    @property
    def width(self) -> int:
        return int(self.receiver.shape[1])

    def used_since(self, since_s: Floats | float) -> Ints:
        """`receiver`, with EMPTY for each link that has not been used since this time, or since its row's."""
        return np.where(self.used_s > np.reshape(since_s, (-1, 1)), self.receiver, EMPTY)

    def to_any(self, receivers: Ints | int) -> Bools:
        """The rows that are linked to any of these."""
        return np.asarray(np.isin(self.receiver, receivers).any(axis=1))

    def weight(self, variance_m2: Floats) -> Floats:
        """The information of each link's recent receptions, in 1/m², given the variance of each receiver's."""
        return self.count / variance_m2[self.receiver]

    def network(self, by_receiver: Ints) -> Ints:
        """That of each row's receivers. It is negative if none of them has one."""
        network: Ints = np.append(by_receiver, EMPTY)[self.receiver].max(axis=1)
        return network

    def totals(self, values: Floats | Bools, receivers: int) -> Floats:
        """For each receiver, the sum of `values` (rows, width) over its links."""
        linked = self.receiver != EMPTY
        return totals(self.receiver[linked], values[linked], receivers)

    def note(self, sets: MessageSets, row: Ints, wanted: Bools, now_s: float) -> Ints:
        """Link each wanted reception's receiver to the `row` of its set. Returns each one's link, or EMPTY."""
        link, receiver = np.full(len(wanted), EMPTY), np.where(wanted, sets.heard.receiver, EMPTY)
        while not _note(
            sets.sent.count, row, receiver, link, self.limit, self.receiver, self.used_s, self.count, now_s
        ):
            more = Links.new(len(self), min(_LINKS_AT_A_TIME, int(self.limit.max()) - self.width))
            self.receiver = np.hstack([self.receiver, more.receiver])
            self.used_s, self.count = np.hstack([self.used_s, more.used_s]), np.hstack([self.count, more.count])
        return link

    def fade(self, step_s: float) -> None:
        self.count *= np.exp(-step_s / COUNT_MEMORY_S)

    def set_limits(self, rows: Ints | Bools, limit: Ints | int) -> None:
        self.limit[rows] = limit

    def replace(self, rows: Ints, receiver: Ints, used_s: float) -> Ints:
        """Link these rows to these receivers and no others. Returns where each link was, or EMPTY for a new one."""
        receiver = np.take_along_axis(receiver, np.argsort(receiver == EMPTY, axis=1, kind="stable"), axis=1)
        same = (receiver[:, :, None] == self.receiver[rows, None]) & (receiver != EMPTY)[:, :, None]
        was = np.where(same.any(axis=2), same.argmax(axis=2), EMPTY)
        old, there = was != EMPTY, (rows[:, None], was)
        self.used_s[rows] = np.where(old, self.used_s[there], np.where(receiver == EMPTY, -np.inf, used_s))
        self.count[rows], self.receiver[rows] = self.count[there] * old, receiver
        return was


@kernel
def _note(
    count: Ints,
    row: Ints,
    receiver: Ints,
    link: Ints,
    limit: Ints,
    linked: Ints,
    used_s: Floats,
    heard: Floats,
    now_s: float,
) -> bool:
    """Fills in each `link` that is still EMPTY. Returns whether the table was wide enough."""
    start, room = 0, True
    for s in range(len(count)):
        r = row[s]
        for i in range(start, start + count[s]):
            if receiver[i] == EMPTY or link[i] != EMPTY:
                continue
            k = 0
            while k < linked.shape[1] and linked[r, k] != EMPTY and linked[r, k] != receiver[i]:
                k += 1
            if k < min(limit[r], linked.shape[1]):
                link[i], linked[r, k], used_s[r, k] = k, receiver[i], now_s
                heard[r, k] += 1
            elif k < limit[r]:
                room = False
        start += count[s]
    return room


@inner_kernel
def in_use(receiver: Ints) -> int:
    """How many of one row's links there are before the EMPTY ones."""
    width = len(receiver)
    while width and receiver[width - 1] == EMPTY:
        width -= 1
    return width
