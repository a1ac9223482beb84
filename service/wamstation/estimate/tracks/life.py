"""Each track's identity and record, and what follows from that: it is tentative, confirmed, coasting or over.

The rules are the same for Mode S and Mode A/C. They differ only in the *revisit time*: a Mode S aircraft is heard all
the time, so its is zero, and a Mode A/C aircraft is heard in a burst at each turn of a radar.
"""

from dataclasses import dataclass

import numpy as np

from wamstation.base.arrays import Bools, Floats, Ints, Table, totals
from wamstation.estimate.fitting.tdoa import FIXING_SITES

# The network of a track whose own has gone. No set is of it.
ORPHANED = -2
# Receivers count towards a fix when they were heard within this time, beside the revisit time.
FIX_SPAN_S = 4.0
# Replies further apart than this are of another burst. The revisit time is the longest gap, fading by this at each.
BURST_S, REVISIT_FADING = 1.0, 0.93
# A start gives a place, and the next update a velocity. The second is the first that can fail to fit.
CONFIRMING_UPDATES = 2
# A mirror fits three receivers and has the fourth refused: a third of the receptions. They count for about this long.
MOST_REFUSED_SHARE, LEAST_REFUSED, REFUSAL_MEMORY_S = 0.28, 6.0, 4.0
# Any three receivers fit some place. Of larger sets a track must accept this share, though half may be a twin's.
LEAST_PASSED_SHARE = 0.3
# Squitters come every second. Longer without a set than this, or than a revisit, is coasting.
COASTING_AFTER_S = 3.0
# With no accepted set, or none from three sites, an unseen turn takes an aircraft 1 km off in about these times.
SILENT_FOR_S, UNFIXED_FOR_S = 15.0, 40.0
# A downlinked velocity shows such a turn. By this time the least error of one has made the radius too wide to publish.
AIDED_FOR_S = 1000.0
# A tentative track yields sooner, so that another attempt can be made. Any track may miss two revisits.
TENTATIVE_FOR_S, MISSED_REVISITS = 8.0, 2.2


@dataclass
class Life(Table):
    address: Ints
    track_id: Ints
    key: Ints  # of its aircraft's row in the traffic: the address, unless another track had that first
    network: Ints
    born_s: Floats
    updated_s: Floats  # by any accepted set
    fixed_s: Floats  # by three sites
    aided_s: Floats  # by a velocity that it downlinked
    revisit_s: Floats
    site_count: Ints  # that it has been heard from lately
    fitted: Floats  # recent receptions beyond the first of each set: accepted
    refused: Floats  # and refused, in sets that were partly accepted
    passed: Floats  # sets with a receiver to spare that it has accepted, less those that it should have
    updates: Ints  # bins, or bursts
    confirmed: Bools

    @staticmethod
    def new(address: Ints, track_id: Ints, key: Ints, network: Ints, revisit_s: float, now_s: float) -> "Life":
        times_s = np.full((4, len(address)), [[now_s], [now_s], [now_s], [revisit_s]])
        counts, sums = np.zeros((2, len(address)), np.int64), np.zeros((3, len(address)))
        born_s, updated_s, fixed_s, revisits_s = times_s
        return Life(
            *(address, track_id, key, network, born_s, updated_s, fixed_s, np.full(len(address), -np.inf), revisits_s),
            site_count=counts[0],
            fitted=sums[0],
            refused=sums[1],
            passed=sums[2],
            updates=counts[1],
            confirmed=np.zeros(len(address), bool),
        )

    def lately_s(self, now_s: float) -> Floats:
        """The time since which a receiver counts towards each track's fix."""
        return now_s - FIX_SPAN_S - self.revisit_s

    def note(self, row: Ints, count: Ints, kept: Floats, site_count: Ints, most_revisit_s: float, now_s: float) -> None:
        """Of the `count` receptions in each set of a `row`, the gate has `kept` so many."""
        fitted, gap_s = totals(row, np.maximum(kept - 1, 0), len(self)), now_s - self.updated_s
        updated = fitted > 0
        fading = np.exp(-gap_s * updated / REFUSAL_MEMORY_S)
        self.fitted = self.fitted * fading + fitted
        self.refused = self.refused * fading + totals(row, (count - kept) * (kept > 0), len(self))
        self.passed += totals(row, (count > FIXING_SITES) * ((kept > 0) - LEAST_PASSED_SHARE), len(self))
        revisited = updated & (gap_s > np.minimum(self.revisit_s, BURST_S))
        self.revisit_s[revisited] = np.minimum(np.maximum(gap_s, self.revisit_s * REVISIT_FADING), most_revisit_s)[
            revisited
        ]
        self.updates += revisited
        self.site_count = site_count
        self.updated_s[updated], self.fixed_s[updated & (site_count >= FIXING_SITES)] = now_s, now_s

    def is_ready(self) -> Bools:
        """The tentative tracks that have earned confirmation."""
        predicted = (self.updates >= CONFIRMING_UPDATES) & (self.fixed_s > self.born_s) & (self.passed >= 0)
        return ~self.confirmed & predicted & ~self._is_often_refused()

    def is_inconsistent(self) -> Bools:
        return self._is_often_refused() & (self.refused >= LEAST_REFUSED)

    def is_coasting(self, now_s: float) -> Bools:
        return self.updated_s < now_s - np.maximum(COASTING_AFTER_S, self.revisit_s + BURST_S)

    def is_aided(self) -> Bools:
        return self.aided_s > self.fixed_s

    def is_lost(self, now_s: float) -> Bools:
        patience_s = np.maximum(
            np.where(self.confirmed, SILENT_FOR_S, TENTATIVE_FOR_S), MISSED_REVISITS * self.revisit_s
        )
        silent = (self.updated_s < now_s - patience_s) | (
            np.maximum(self.fixed_s, self.aided_s) < now_s - UNFIXED_FOR_S
        )
        lost: Bools = silent | (self.fixed_s < now_s - AIDED_FOR_S) | (self.network == ORPHANED)
        return lost

    def is_alone(self) -> Bools:
        """Whether each is the only track of its address."""
        alone: Bools = self.address.searchsorted(self.address, "right") - self.address.searchsorted(self.address) == 1
        return alone

    def note_aided(self, rows: Ints, now_s: float) -> None:
        self.aided_s[rows] = now_s

    def confirm(self, rows: Bools) -> None:
        self.confirmed |= rows

    def take_identity(self, row: int, address: int, track_id: int, key: int) -> None:
        self.address[row], self.track_id[row], self.key[row] = address, track_id, key

    def follow_networks(self, of_links: Ints, networks: list[int]) -> None:
        """A track is in the network of its receivers. One that has none keeps its own, while that exists."""
        own = np.where(np.isin(self.network, networks), self.network, ORPHANED)
        self.network = np.where(of_links >= 0, of_links, own)

    def _is_often_refused(self) -> Bools:
        return self.refused > MOST_REFUSED_SHARE * (self.fitted + self.refused)
