"""Synchronises receivers from nothing: aligns their feeds by content, then calibrates each group that lines up."""

from dataclasses import dataclass

import numpy as np

from wamstation.base.arrays import Bools, Floats, Ints, dice
from wamstation.base.columns import column
from wamstation.base.geodesy import LIGHT_M_PER_S
from wamstation.base.roster import PerReceiver, Roster
from wamstation.base.timebase import NS_PER_S
from wamstation.correlate.alignment import align, match_coarsely
from wamstation.correlate.sets import MessageSets
from wamstation.estimate.coldstart.calibration import Calibrator

# More data than this makes the start slower and no surer.
MOST_RECEPTIONS = 150_000


@dataclass(frozen=True)
class Synchronisation:
    """The errors of some receivers' lines at one time, in seconds and as a rate, and their covariance in metres."""

    receivers: Ints
    error_s: Floats
    rate_error: Floats
    covariance: Floats
    noise_m: float
    left_out: Ints  # they share its traffic, and did not fit


class ColdStart(PerReceiver):
    unsolvable: Bools = column(False)  # shares traffic, but too little to be calibrated by it

    def __init__(self, roster: Roster, calibrator: Calibrator) -> None:
        super().__init__(roster)
        self._calibrator = calibrator

    def attempt(self, sets: MessageSets, at_ns: int, failing_s: float) -> list[Synchronisation]:
        """Try to make networks of the receivers in `sets`."""
        if len(sets.heard) > MOST_RECEPTIONS:
            sets = sets.take(dice(sets.sent.address) < MOST_RECEPTIONS / len(sets.heard))
        receiver = sets.heard.receiver
        error_s, rate_error, label = align(sets, at_ns, int(receiver.max()) + 1)
        late_ns = error_s[receiver] * NS_PER_S + rate_error[receiver] * (sets.heard.time_ns - at_ns)
        sets.heard.time_ns = sets.heard.time_ns - np.rint(late_ns).astype(np.int64)

        found = []
        self.unsolvable[receiver] = False
        for group in np.flatnonzero(np.bincount(label[label >= 0]) > 1):
            matched = match_coarsely(sets.keep_receptions(label[receiver] == group))
            solution = self._calibrator.solve(matched, at_ns, failing_s) if len(matched) else None
            if solution is None:
                self.unsolvable[: len(label)] |= label == group
                continue
            members = solution.receivers
            offset_s, rate = solution.clock.T / LIGHT_M_PER_S
            # The fit's clock runs on coarse time, so its drift also acts over the coarse error.
            found.append(
                Synchronisation(
                    members,
                    error_s[members] * (1 - rate) + offset_s,
                    rate_error[members] * (1 - rate) + rate,
                    solution.covariance,
                    solution.noise_m,
                    np.setdiff1d(np.flatnonzero(label == group), solution.fitting),
                )
            )
        return found
