"""How each receiver stamps replies, against its Mode S frames. The replies of Mode S aircraft show it."""

import numpy as np

from wamstation.base.arrays import Bools, Floats, Ints, run_starts, totals
from wamstation.base.columns import column
from wamstation.base.geodesy import distances, to_geodetic
from wamstation.base.roster import PerReceiver
from wamstation.base.timebase import NS_PER_S
from wamstation.correlate.sets import MessageSets
from wamstation.estimate.fitting.tdoa import eliminate_emission_time, redundancy_numbers
from wamstation.estimate.mode_ac.assigning import Senders, sends
from wamstation.estimate.models.ranging import linearise
from wamstation.estimate.tracks.table import Tracks

# Until it is measured an offset is this near zero. It is never known better than the second.
FIRST_OFFSET_M, LEAST_OFFSET_M = 30.0, 3.0
# A reply has two pulses to be timed by, where a Mode S frame has dozens. Its variance is this many times theirs.
FIRST_NOISE_TIMES, NOISE_TIMES_RANGE = 4.0, (1.0, 25.0)
# Means are over about this many receptions. Those of one burst share the track's error, and count as one.
MEMORY, FIRST_WORTH, RECEPTIONS_A_BURST = 3000.0, 30.0, 10.0
# A miss beyond this is another aircraft's reply, or else a decoder that stamps another part of the reply. It is the
# latter once this many more bursts, each of another aircraft than the last, have shown one miss than have not.
FITTING_M, DECIDING_VOTES = 250.0, 4
# A Mode S track shows a receiver's timing when it is known this well. So many sets of a bin are enough for that.
MOST_TRACK_SIGMA_M, MOST_SETS = 80.0, 300


class Timing(PerReceiver):
    offset_m: Floats = column(0.0)
    noise_times: Floats = column(FIRST_NOISE_TIMES)
    _worth: Floats = column(FIRST_WORTH)
    _proposal_m: Floats = column(0.0)
    _votes: Ints = column(0)
    _voter: Ints = column(-1)

    @property
    def offset_m2(self) -> Floats:
        """The variance of each offset."""
        bursts = (self._worth - FIRST_WORTH) / RECEPTIONS_A_BURST
        offset_m2: Floats = FIRST_OFFSET_M**2 / (1 + bursts) + LEAST_OFFSET_M**2
        return offset_m2

    def learn(self, groups: MessageSets, senders: Senders, mode_s: Tracks, noise_m2: Floats, end_ns: int) -> None:
        """From groups whose code only one Mode S aircraft sends, against its track. `noise_m2` is that of Mode S.

        It goes by code alone, since the replies of a receiver whose offset is far out are assigned to nobody.
        """
        groups = groups.take(np.arange(0, len(groups), 1 + len(groups) // MOST_SETS))
        near = distances(self._roster.position[groups.heard.receiver[groups.start]], senders.position) < senders.reach_m
        own = sends(senders, groups.sent.key) & (senders.network == groups.sent.network[:, None]) & near
        exact = np.trace(mode_s.joint.position_m2, axis1=1, axis2=2) < MOST_TRACK_SIGMA_M**2
        group, row = np.nonzero(own & (own.sum(axis=1, keepdims=True) == 1) & exact & mode_s.is_sure())
        if len(row):
            sets = groups.take(group)
            position = mode_s.position_at(row, (sets.sent.time_ns - end_ns) / NS_PER_S)
            model = linearise(sets, position, to_geodetic(position)[2], self._roster.antennas)
            self._learn(sets, mode_s.life.address[row], model.residual_m, noise_m2)

    def _learn(self, sets: MessageSets, address: Ints, residual_m: Floats, noise_m2: Floats) -> None:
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
        left_m = eliminate_emission_time(miss_m, weight, sets.set_of) * used
        count = totals(receiver, redundancy_numbers(weight, sets.set_of), self.rows)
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
