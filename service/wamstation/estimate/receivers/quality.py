"""What the residuals say about each receiver: its noise, and whether it still fits."""

import numpy as np

from wamstation.base.arrays import Bools, Floats, Ints, totals
from wamstation.base.columns import column
from wamstation.base.roster import Count, PerReceiver, Roster
from wamstation.correlate.sets import MessageSets
from wamstation.estimate.joint.measurement import centre_on_emission

# A dongle's 100 ns, as a distance. The best receivers reach 5 m; past 300 m one is of no use.
NOISE_AT_FIRST_M = 35.0
NOISE_RANGE_M = 3.0, 300.0
# The noise is a mean over about this many receptions, of which the first guess counts as a few.
NOISE_MEMORY = 1500.0
FIRST_GUESS_WORTH = 30.0
# In a set of this many the gate can tell which reception is the wrong one.
BLAME_NEEDS = 4


class Quality(PerReceiver):
    noise_m2: Floats = column(NOISE_AT_FIRST_M**2)
    fitted: Floats = column(0.0)  # receptions of located aircraft in this bin, accepted
    refused: Floats = column(0.0)
    lone: Floats = column(0.0)  # matched with no other receiver's
    _worth: Floats = column(FIRST_GUESS_WORTH)

    def __init__(self, roster: Roster) -> None:
        super().__init__(roster)

    def relearn(self, receiver: Ints | int, noise_m: float = NOISE_AT_FIRST_M) -> None:
        self.noise_m2[receiver], self._worth[receiver] = noise_m**2, FIRST_GUESS_WORTH

    def start_bin(self) -> None:
        self.fitted[:] = self.refused[:] = 0.0

    def note_verdicts(self, sets: MessageSets, accepted: Bools, trusted: Bools) -> None:
        """Count the gate's verdicts on the sets whose aircraft is `trusted`."""
        receiver, trusted = sets.heard.receiver, trusted[sets.set_of]
        self.fitted += totals(receiver, accepted & trusted, self.rows)
        self.refused += totals(receiver, ~accepted & trusted, self.rows)
        judged = (sets.sent.count >= BLAME_NEEDS) & (totals(sets.set_of, accepted, len(sets)) > 0)
        checked = judged[sets.set_of] & trusted
        self._roster.count(Count.CHECKED, receiver[checked])
        self._roster.count(Count.OUTLIER, receiver[checked & ~accepted])

    def note_lone(self, receiver: Ints) -> None:
        self.lone[:] = np.bincount(receiver, minlength=self.rows)

    def learn(self, sets: MessageSets, residual_m: Floats, weight: Floats) -> Floats:
        """Learn from what the update left over. Returns each residual against the rest of its set.

        A residual shows only the share of the noise that the emission time did not absorb.
        """
        receiver = sets.heard.receiver
        centred_m = centre_on_emission(residual_m, weight, sets.set_of)
        total = np.maximum(np.bincount(sets.set_of, weight), 1e-300)[sets.set_of]
        others = (1 - weight / total) * (weight > 0)
        count = totals(receiver, others, self.rows)
        excess_m2 = totals(receiver, (weight > 0) * centred_m**2, self.rows) - count * self.noise_m2
        self._worth = np.minimum(self._worth, NOISE_MEMORY) + count
        self.noise_m2 = np.clip(self.noise_m2 + excess_m2 / self._worth, *np.square(NOISE_RANGE_M))
        apart_m: Floats = centred_m / np.maximum(others, 1e-3)
        return apart_m
