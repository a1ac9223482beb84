"""Which antennas are named: those that move, and those whose stated place is surely wrong."""

import numpy as np

from wamstation.base.antennas import HEIGHT, LEVEL
from wamstation.base.arrays import Bools, Floats
from wamstation.base.columns import column
from wamstation.base.geodesy import length
from wamstation.base.roster import PerReceiver, Roster
from wamstation.estimate.receivers.journal import Journal
from wamstation.estimate.survey.patch import WINDOW_S

# An antenna that has moved is kept out until it has held still for this long.
STILL_FOR_S = 4 * WINDOW_S
# A correction is advised once it is this surely a mistake, this many sigmas, and has kept within that of itself.
SURELY, SIGMAS = 0.99, 4.0
# Less than these is ordinary roughness: it is corrected, and is no fault.
MISPLACED_M, WRONG_HEIGHT_M = 100.0, 150.0


class Verdicts(PerReceiver):
    misplaced: Bools = column(False)
    wrong_height: Bools = column(False)
    unexplained: Bools = column(False)  # its paths fit nothing
    _borne_out: Bools = column(False, 2)  # the diagnosis finds its position wrong, and its height, and nothing else
    _moved_s: Floats = column(-np.inf)

    def __init__(self, roster: Roster, journal: Journal) -> None:
        super().__init__(roster)
        self._journal = journal

    def note_move(self, receiver: int, now_s: float) -> None:
        self._moved_s[receiver] = now_s

    def note_diagnosis(self, receiver: int, borne_out: tuple[bool, bool], unexplained: bool) -> None:
        self._borne_out[receiver], self.unexplained[receiver] = borne_out, unexplained

    def note_restated(self, receiver: int) -> None:
        """What its owner has put right is no fault any more."""
        level_m, up_m = _sizes_m(self._roster.terms)[receiver]
        self.misplaced[receiver] &= level_m > MISPLACED_M / 2
        self.wrong_height[receiver] &= up_m > WRONG_HEIGHT_M / 2

    def kept_out(self, now_s: float) -> Bools:
        return (self._moved_s > now_s - STILL_FOR_S) | self.unexplained

    def judge(self, before: Floats, place_m2: Floats, mistaken: Floats, now_s: float) -> None:
        """`before` are the terms a window ago, and `mistaken` the chance that each position and height is a mistake."""
        size_m, step_m = _sizes_m(self._roster.terms), _sizes_m(self._roster.terms - before)
        least_m, named = np.array([MISPLACED_M, WRONG_HEIGHT_M]), np.column_stack([self.misplaced, self.wrong_height])
        sure = (size_m > least_m) & (mistaken > SURELY) & (size_m > SIGMAS * np.maximum(np.sqrt(place_m2), step_m))
        named = (sure & self._borne_out | named & (size_m > least_m / 2) & (mistaken > 0.5)) & ~self.kept_out(now_s)[
            :, None
        ]
        for receiver in np.flatnonzero(named[:, 0] & ~self.misplaced).tolist():
            self._journal.note_move(receiver, now_s)
        self.misplaced, self.wrong_height = named.T.copy()


def _sizes_m(terms: Floats) -> Floats:
    return np.column_stack([length(terms[:, LEVEL]), abs(terms[:, HEIGHT])])
