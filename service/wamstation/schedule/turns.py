"""In a large network, receivers that are not synchronised take turns to be heard, and to make a cold start.

All of such a receiver's frames match nothing, and cost more than those that do. A few seconds of them find its clock.
"""

import numpy as np

from wamstation.base.arrays import Bools, Floats, Ints, run_starts
from wamstation.base.columns import column
from wamstation.base.geodesy import length
from wamstation.base.roster import Count, PerReceiver

# This many make a cold start that covers a country, in under a second.
AT_ONCE = 128
# Long enough for a cold start with no ADS-B.
TURN_S = 20.0
# A second receiver in a cell this size locates few aircraft that the first does not, so it can wait.
CELL_M = 50_000.0
# An mlat-client that is sending its sample has fewer frames than this. It costs little, so it is heard out of turn.
LIGHT_FRAMES_PER_S, RATE_MEMORY_S = 60.0, 3.0


class Turns(PerReceiver):
    waiting: Bools = column(False)
    _frames: Floats = column(0.0)  # faded
    _counted: Ints = column(0)
    _began_s: Floats = column(-np.inf)
    _taken: Ints = column(0)  # since it was last synchronised
    _dealt_s = -np.inf

    @property
    def muted(self) -> Bools:
        return self.waiting & (self._frames > LIGHT_FRAMES_PER_S * RATE_MEMORY_S)

    def deal(self, outside: Bools, inside: Bools, now_s: float) -> None:
        """Decide which of the receivers `outside` every network must wait."""
        frames, fading = self._roster.counts[:, Count.FRAMES], np.exp((self._dealt_s - now_s) / RATE_MEMORY_S)
        self._frames = self._frames * fading + frames - self._counted
        self._counted, self._dealt_s = frames.copy(), now_s
        self._began_s[inside], self._taken[inside] = -np.inf, 0
        self.waiting = outside & (self._began_s < now_s - TURN_S)
        if not self.waiting.any():
            return
        heard = outside & ~self.waiting
        # One that has had no turn takes the place of one that has had a whole turn in vain.
        wanting = np.count_nonzero(self.waiting & (self._taken == 0)) + np.count_nonzero(heard) - AT_ONCE
        yielding = np.flatnonzero(heard & (self._taken > 1))[: max(wanting, 0)]
        self.waiting[yielding], heard[yielding], self._began_s[yielding] = True, False, -np.inf
        waiting, room = np.flatnonzero(self.waiting), max(AT_ONCE - int(heard.sum()), 0)
        if 0 < room < len(waiting):
            waiting = self._in_order(waiting, np.flatnonzero(heard | inside))
        called = waiting[:room]
        self.waiting[called], self._began_s[called] = False, now_s
        self._taken[called] += 1

    def _in_order(self, waiting: Ints, served: Ints) -> Ints:
        """Those with the fewest turns first; of those, one to a cell; and of those, neighbours together."""
        position, taken = self._roster.position, self._taken[waiting]
        first = position[waiting[taken == taken.min()]]
        focus = first[length(first - first.mean(axis=0)).argmin()]
        everyone = np.concatenate([served, waiting[np.argsort(taken, kind="stable")]])
        cell = np.unique(position[everyone] // CELL_M, axis=0, return_inverse=True)[1].ravel()
        order, rank = np.argsort(cell, kind="stable"), np.zeros(self.rows, np.int64)
        start = np.flatnonzero(run_starts(cell[order]))
        rank[everyone[order]] = np.arange(len(order)) - start[cell[order]]
        return waiting[np.lexsort((length(position[waiting] - focus), rank[waiting], taken))]
