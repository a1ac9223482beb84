"""Synchronises receivers from nothing: aligns their feeds by content, then calibrates each group that lines up."""

from dataclasses import replace

import numpy as np

from wamstation.base.arrays import Bools, Ints, dice
from wamstation.base.columns import column
from wamstation.base.roster import PerReceiver, Roster
from wamstation.base.timebase import NS_PER_S
from wamstation.correlate.alignment import align, match_coarsely
from wamstation.correlate.sets import MessageSets
from wamstation.estimate.calibration.attempt import Attempt, Calibrator, Synchronisation
from wamstation.estimate.hypotheses import RULED_OUT
from wamstation.estimate.joint.regions import MOST_CLOCKS

# More data than this makes the start slower and no surer.
MOST_RECEPTIONS = 150_000


class ColdStart(PerReceiver):
    """A network starts when one calibration has ruled out every other, and chance."""

    unsolvable: Bools = column(False)  # shares traffic, but too little to be calibrated by it
    contested: Bools = column(False)  # several calibrations fit
    suspect: Bools = column(False)  # and they differ on its site
    against_gps: Bools = column(False)  # the traffic speaks against taking its GPS clock at its word

    def __init__(self, roster: Roster, calibrator: Calibrator) -> None:
        super().__init__(roster)
        self._calibrator = calibrator

    def clear_verdicts(self, receivers: Ints) -> None:
        for verdict in self.unsolvable, self.contested, self.suspect, self.against_gps:
            verdict[receivers] = False

    def attempt(self, sets: MessageSets, on_gps: Bools, at_ns: int) -> list[Synchronisation]:
        """Try to make networks of the receivers in `sets`. The lines of those `on_gps` must agree as GPS has it."""
        if len(sets.heard) > MOST_RECEPTIONS:
            sets = sets.take(dice(sets.sent.address) < MOST_RECEPTIONS / len(sets.heard))
        receiver, roster = sets.heard.receiver, self._roster
        error_s, rate_error, label = align(sets, at_ns, self.rows)
        groups = [np.flatnonzero(label == each) for each in np.flatnonzero(np.bincount(label[label >= 0]) > 1)]
        for tied in (group[on_gps[group]] for group in groups):
            error_s[tied], rate_error[tied] = error_s[tied[:1]], rate_error[tied[:1]]
        sets = sets.made_earlier(error_s[receiver] * NS_PER_S + rate_error[receiver] * (sets.heard.time_ns - at_ns))

        self.clear_verdicts(receiver)
        started = []
        for group in groups:
            matched = match_coarsely(sets.keep_receptions(np.isin(receiver, group)))
            attempt = self._calibrator.attempt(matched, on_gps, False, self._calibrator.tracking.use_adsb, at_ns)
            stands = attempt and attempt.beats_chance() and len(attempt.answers) == 1
            if attempt and stands and (found := attempt.synchronisation(at_ns, len(roster.sites) > MOST_CLOCKS)):
                # The fit's clock runs on coarse time, so its drift also acts over the coarse error.
                coarse_s, coarse = (each[found.receivers] * (1 - found.rate_error) for each in (error_s, rate_error))
                started.append(replace(found, error_s=coarse_s + found.error_s, rate_error=coarse + found.rate_error))
            else:
                self._note_failure(group, attempt)
        return started

    def _note_failure(self, group: Ints, attempt: Attempt | None) -> None:
        if attempt and attempt.beats_chance() and len(attempt.answers) > 1:
            self.contested[group], self.suspect[attempt.suspects()] = True, True
        else:
            self.unsolvable[group] = True
        if attempt:
            self.against_gps[group] = attempt.answers[0].over_chance < -RULED_OUT or not attempt.allows_ours()
