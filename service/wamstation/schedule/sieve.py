"""Leaves out, before anything is spent on them, the receptions that would add nothing.

Of the dozens of receivers that may hear an aircraft, the estimator selects the best placed. The others' frames
of it are *spare*: they are counted, for the next selection, and dropped.
"""

from collections.abc import Callable
from typing import cast

import numpy as np
from numpy.typing import NDArray

from wamstation.base.arrays import Bools, Floats, Ints, Octets, dice, kernel
from wamstation.base.columns import column
from wamstation.base.modes.frames import NON_ICAO, sender
from wamstation.base.roster import Count, PerReceiver, Roster
from wamstation.ingest.receptions import Receptions
from wamstation.schedule.turns import Turns

# A mark is a count of frames, with the highest bit for being left out.
LEFT_OUT, MOST_COUNTED = 0x80, 0x7F
# While it is being surveyed, a receiver is heard for about this many of the aircraft that have left it out.
AUDITED_AIRCRAFT = 48
_COLUMNS_AT_A_TIME = 256
_dice = kernel(cast(Callable[[int], float], dice))


class Sieve(PerReceiver):
    _audited: Floats = column(0.0)  # the share of aircraft

    def __init__(self, roster: Roster) -> None:
        super().__init__(roster)
        self.turns = Turns(roster)
        self.addresses = np.zeros(0, np.int64)  # whose receivers are selected, in order
        self._marks = np.zeros((self.rows, 1), np.uint8)  # column 0 is of every other address
        self._column = np.zeros(2 * NON_ICAO, np.uint16)  # by address; pages that are never written take no memory

    def release(self, row: int) -> None:
        self._marks[row : row + 1] = 0

    def sift(self, receptions: Receptions, outside: Bools) -> Receptions:
        """A receiver that is `outside` every network is not left out: it needs all its frames to join."""
        if not len(self.addresses) and not self.turns.muted.any():
            return receptions
        self._make_room(0)
        passing = np.where(outside, 1.0, self._audited)
        spare = np.zeros(self.rows, np.int64)
        arguments = receptions.receiver, receptions.head, receptions.tail, self._column, self._marks
        kept = _sift(*arguments, self.turns.muted, passing, spare)
        self._roster.add_counts(Count.SPARE, spare)
        return receptions.take(kept)

    def follow(self, addresses: Ints) -> None:
        """Count the frames of these addresses from now on, and let all others through."""
        gone, new = np.setdiff1d(self.addresses, addresses, True), np.setdiff1d(addresses, self.addresses, True)
        self._column[gone] = 0
        if len(new):
            self._make_room(len(addresses))
            free = np.setdiff1d(np.arange(1, self._marks.shape[1]), self._column[addresses])[: len(new)]
            self._column[new], self._marks[:, free] = free, 0
        self.addresses = addresses

    def counts(self, addresses: Ints) -> Octets:
        """A row for each address: the frames that each receiver has heard since the last selection."""
        self._make_room(0)
        return np.ascontiguousarray(self._marks[:, self._column[addresses]].T) & np.uint8(MOST_COUNTED)

    def leave_out(self, addresses: Ints, spare: Bools) -> None:
        self._marks[:, self._column[addresses]] = spare.T * np.uint8(LEFT_OUT)

    def audit(self, receivers: Ints) -> None:
        """Hear these, and no others, for some of the aircraft that have left them out: the same ones for all."""
        self._make_room(0)
        self._audited[:] = 0.0
        spare = np.count_nonzero(self._marks[receivers][:, self._column[self.addresses]] > LEFT_OUT, axis=1)
        self._audited[receivers] = AUDITED_AIRCRAFT / np.maximum(spare, AUDITED_AIRCRAFT)

    def _make_room(self, addresses: int) -> None:
        rows, columns = self._marks.shape
        more = -(-max(addresses + 1 - columns, 0) // _COLUMNS_AT_A_TIME) * _COLUMNS_AT_A_TIME
        if more or rows < self.rows:
            self._marks = np.pad(self._marks, ((0, self.rows - rows), (0, more)))


@kernel
def _sift(
    receiver: Ints,
    head: Ints,
    tail: Ints,
    column: NDArray[np.uint16],
    marks: Octets,
    muted: Bools,
    passing: Floats,
    spare: Ints,
) -> Ints:
    kept, count = np.empty(len(receiver), np.int64), 0
    for i in range(len(receiver)):
        me, address = receiver[i], sender(head[i], tail[i])
        mark = marks[me, column[address]]
        marks[me, column[address]] = mark + (mark & MOST_COUNTED < MOST_COUNTED)
        wanted = ~muted[me] & ((mark < LEFT_OUT) | (_dice(address) < passing[me]))
        kept[count] = i
        count += wanted
        spare[me] += not wanted
    return kept[:count]
