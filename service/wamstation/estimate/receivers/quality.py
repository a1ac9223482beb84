"""What the residuals say about each receiver: its noise, and whether it still fits."""

import numpy as np

from wamstation.base.arrays import Bools, Floats, Ints, totals
from wamstation.base.columns import column
from wamstation.base.roster import Count, PerReceiver, Roster
from wamstation.correlate.sets import MessageSets
from wamstation.estimate.fitting.tdoa import eliminate_emission_time, redundancy_numbers
from wamstation.estimate.models.sectors import Sectors

# A dongle's 100 ns, as a distance. The best receivers reach 5 m; past 300 m one is of no use.
NOISE_AT_FIRST_M = 35.0
NOISE_RANGE_M = 3.0, 300.0
# The noise is a mean over about this many receptions, of which the first guess counts as a few.
NOISE_MEMORY = 1500.0
FIRST_GUESS_WORTH = 30.0
# In a set of this many the gate can tell which reception is the wrong one.
BLAME_NEEDS = 4
# An antenna's error does not average out over the receptions that a track remembers, which are about this many. So
# its variance beyond this many times the median antenna's is weighed as that much more noise.
RECEPTIONS_REMEMBERED, USUAL_ANTENNAS = 20.0, 4.0
# A receiver that is kept out weighs as if this noisy: enough to follow its clock, and too little to move a track.
KEPT_OUT_M = 1000.0


class Quality(PerReceiver):
    noise_m2: Floats = column(NOISE_AT_FIRST_M**2)
    antenna_m2: Floats = column(0.0)  # the variance of a path that is due to its antenna's place and delays
    kept_out: Bools = column(False)
    fitted: Floats = column(0.0)  # receptions of located aircraft in this bin, accepted
    refused: Floats = column(0.0)
    lone: Floats = column(0.0)  # matched with no other receiver's
    strays: Floats = column(0.0)  # and that although their aircraft is well heard
    _recalled_m: Floats = column(np.nan)  # its noise before a restart
    _worth: Floats = column(FIRST_GUESS_WORTH)
    _usual_m2 = 0.0

    def __init__(self, roster: Roster) -> None:
        super().__init__(roster)
        self.sectors = Sectors(roster)

    def note_antennas(self, receivers: Ints, antenna_m2: Floats) -> None:
        self.antenna_m2[receivers] = antenna_m2
        surveyed_m2 = np.sort(self.antenna_m2[self.antenna_m2 > 0])
        self._usual_m2 = USUAL_ANTENNAS * surveyed_m2[(len(surveyed_m2) - 1) // 2] if len(surveyed_m2) else 0.0

    def keep_out(self, kept_out: Bools) -> None:
        self.kept_out = kept_out

    def recall(self, receiver: int, noise_m: float) -> None:
        self._recalled_m[receiver] = noise_m
        self.relearn(receiver)

    def relearn(self, receiver: Ints | int, noise_m: Floats | float = NOISE_AT_FIRST_M) -> None:
        """Begin again from this noise, or from the one that is recalled."""
        self.noise_m2[receiver] = (
            np.where(np.isnan(self._recalled_m[receiver]), noise_m, self._recalled_m[receiver]) ** 2
        )
        self._worth[receiver] = FIRST_GUESS_WORTH

    def variance_m2(self) -> Floats:
        """What each receiver's receptions are weighed by."""
        excess_m2 = np.maximum(self.antenna_m2 - self._usual_m2, 0.0)
        variance_m2: Floats = self.noise_m2 + RECEPTIONS_REMEMBERED * excess_m2 + self.kept_out * KEPT_OUT_M**2
        return variance_m2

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

    def note_lone(self, receiver: Ints, sites: Ints) -> None:
        """These receptions matched no other, though so many sites hear the aircraft of each."""
        self.lone[:] = np.bincount(receiver, minlength=self.rows)
        self.strays[:] = totals(receiver, sites > BLAME_NEEDS, self.rows)

    def learn(self, sets: MessageSets, residual_m: Floats, weight: Floats) -> None:
        """σ² ← σ² + (Σ r̃² - σ² Σ ρ) / worth, from the update's residuals. ρ is a reception's redundancy number."""
        receiver, centred_m = sets.heard.receiver, eliminate_emission_time(residual_m, weight, sets.set_of)
        count = totals(receiver, redundancy_numbers(weight, sets.set_of), self.rows)
        excess_m2 = totals(receiver, (weight > 0) * centred_m**2, self.rows) - count * self.noise_m2
        self._worth = np.minimum(self._worth, NOISE_MEMORY) + count
        self.noise_m2 = np.clip(self.noise_m2 + excess_m2 / self._worth, *np.square(NOISE_RANGE_M))
