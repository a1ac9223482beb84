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
from wamstation.decode.aircraft import Traffic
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


class ColdStart(PerReceiver):
    unsolvable: Bools = column(False)  # shares traffic, but too little to be calibrated by it

    def __init__(self, roster: Roster, traffic: Traffic, use_adsb: bool) -> None:
        super().__init__(roster)
        self._traffic, self._use_adsb = traffic, use_adsb

    def note_synchronised(self, receivers: Ints) -> None:
        self.unsolvable[receivers] = False

    def attempt(self, sets: MessageSets, at_ns: int, failing_s: float) -> list[Synchronisation]:
        """Try to make networks of the receivers in `sets`."""
        if len(sets.heard) > MOST_RECEPTIONS:
            sets = sets.take(dice(sets.sent.address) < MOST_RECEPTIONS / len(sets.heard))
        receiver = sets.heard.receiver
        error_s, rate_error, label = align(sets, at_ns, int(receiver.max()) + 1)
        sets = sets.made_earlier(error_s[receiver] * NS_PER_S + rate_error[receiver] * (sets.heard.time_ns - at_ns))

        found, calibrator = [], Calibrator(self._roster, self._traffic, self._use_adsb, at_ns, failing_s)
        self.unsolvable[receiver] = False
        for group in np.flatnonzero(np.bincount(label[label >= 0]) > 1):
            matched = match_coarsely(sets.keep_receptions(label[receiver] == group))
            solution = calibrator.solve(matched) if len(matched) else None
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
                )
            )
        return found
