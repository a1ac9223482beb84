"""How each receiver stamps replies, against its Mode S frames. The replies of Mode S aircraft show it."""

import numpy as np

from wamstation.base.arrays import Bools, Floats, Ints, run_starts, totals
from wamstation.base.columns import column
from wamstation.base.roster import PerReceiver
from wamstation.correlate.sets import MessageSets
from wamstation.estimate.joint.measurement import centre_on_emission

# Until it is measured an offset is this near zero. It is never known better than the second.
FIRST_OFFSET_M, LEAST_OFFSET_M = 30.0, 3.0
# A reply has two pulses to be timed by, where a Mode S frame has dozens. Its variance is this many times theirs.
FIRST_NOISE_TIMES, NOISE_TIMES_RANGE = 4.0, (1.0, 25.0)
# Means are over about this many receptions. Those of one burst share the track's error, and count as one.
MEMORY, FIRST_WORTH, RECEPTIONS_A_BURST = 3000.0, 30.0, 10.0
# A miss beyond this is another aircraft's reply, or else a decoder that stamps another part of the reply. It is the
# latter once this many more bursts, each of another aircraft than the last, have shown one miss than have not.
FITTING_M, DECIDING_VOTES = 250.0, 4


class Timing(PerReceiver):
    offset_m: Floats = column(0.0)
    noise_times: Floats = column(FIRST_NOISE_TIMES)
    _worth: Floats = column(FIRST_WORTH)
    _proposal_m: Floats = column(0.0)
    _votes: Ints = column(0)
    _voter: Ints = column(-1)

    @property
    def doubt_m2(self) -> Floats:
        """The variance of each offset."""
        bursts = (self._worth - FIRST_WORTH) / RECEPTIONS_A_BURST
        doubt_m2: Floats = FIRST_OFFSET_M**2 / (1 + bursts) + LEAST_OFFSET_M**2
        return doubt_m2

    def learn(self, sets: MessageSets, address: Ints, residual_m: Floats, noise_m2: Floats) -> None:
        """From sets whose code only one Mode S aircraft sends, against its track. `noise_m2` is that of Mode S."""
        receiver, set_of = sets.heard.receiver, sets.set_of
        middle = np.lexsort((residual_m, set_of))[sets.start + (sets.sent.count - 1) // 2]
        miss_m = residual_m - residual_m[middle][set_of]
        fits = abs(miss_m) < FITTING_M
        agreeing = totals(set_of, fits, len(sets))[set_of]
        self._refine(sets, miss_m, fits & (agreeing > 2), noise_m2)
        voting = np.flatnonzero(agreeing > 1)
        voting = voting[np.argsort(receiver[voting], kind="stable")]
        voting = voting[run_starts(receiver[voting]) & (address[set_of[voting]] != self._voter[receiver[voting]])]
        self._vote(receiver[voting], address[set_of[voting]], miss_m[voting], fits[voting])

    def _refine(self, sets: MessageSets, miss_m: Floats, used: Bools, noise_m2: Floats) -> None:
        receiver = sets.heard.receiver
        weight = used / (noise_m2 * self.noise_times)[receiver]
        left_m = centre_on_emission(miss_m, weight, sets.set_of) * used
        # A residual shows only the share of an error that the emission time did not absorb.
        shown = used * (1 - weight / np.maximum(np.bincount(sets.set_of, weight), 1e-300)[sets.set_of])
        count = totals(receiver, shown, self.rows)
        self._worth = np.minimum(self._worth, MEMORY) + count
        self.offset_m += totals(receiver, left_m, self.rows) / self._worth
        excess = totals(receiver, left_m**2, self.rows) / noise_m2 - count * self.noise_times
        self.noise_times = np.clip(self.noise_times + excess / self._worth, *NOISE_TIMES_RANGE)

    def _vote(self, receiver: Ints, address: Ints, miss_m: Floats, fits: Bools) -> None:
        """Boyer and Moore's majority vote, for each receiver."""
        fresh = (self._votes[receiver] == 0) & ~fits
        self._proposal_m[receiver[fresh]], self._voter[receiver] = miss_m[fresh], address
        seconds = ~fits & (abs(miss_m - self._proposal_m[receiver]) < FITTING_M)
        self._votes[receiver] = np.maximum(self._votes[receiver] + np.where(seconds, 1, -1), 0)
        if self._votes[winner := self._votes.argmax()] >= DECIDING_VOTES:
            self.offset_m[winner] += self._proposal_m[winner]
            # One at a time, since the others may have seemed wrong only against this one.
            self._worth[winner], self._votes[:] = FIRST_WORTH, np.minimum(self._votes, DECIDING_VOTES // 2)
            self._votes[winner] = 0
