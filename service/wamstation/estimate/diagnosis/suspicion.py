"""Which receivers are due for a look. One that gives no cause for doubt costs nothing."""

import numpy as np

from wamstation.base.antennas import HEIGHT, LEVEL
from wamstation.base.arrays import Bools, Floats
from wamstation.base.columns import column
from wamstation.base.geodesy import length
from wamstation.base.roster import PerReceiver, Roster
from wamstation.estimate.diagnosis.finding import Finding
from wamstation.estimate.diagnosis.looks import LOOK_S
from wamstation.estimate.diagnosis.stamps import SOUND_NOISE_M
from wamstation.estimate.receivers.quality import Quality
from wamstation.estimate.survey.verdicts import MISPLACED_M, WRONG_HEIGHT_M

# A receiver is in trouble when the gate refuses this share of its frames, and this many, over about this time.
REFUSED_SHARE, LEAST_REFUSED, MEMORY_S = 0.05, 10.0, 4.0
# Frames on another clock match nobody's. Of a well-heard aircraft's, fewer than this share do so by chance.
STRAY_SHARE = 0.12
# It is in doubt when it seems this near to being noisy or misplaced.
NEAR_A_FAULT = 0.6
# While looks agree the time between them grows by these factors: slowly until other causes than a site are ruled out.
REST_GROWTH = 1.4, 3.0
# It goes up to the first of these in trouble, and otherwise the second. A look that had too little is soon retried.
TROUBLED_REST_S, LONGEST_REST_S, RETRY_S = 16.0, 512.0, 2.0
# Each takes about ten milliseconds. One is made in a bin, or up to this many of receivers in trouble.
MOST_LOOKS_A_BIN = 2


class Suspicion(PerReceiver):
    _refused: Floats = column(0.0)
    _judged: Floats = column(0.0)
    _strays: Floats = column(0.0)
    _at_fault: Bools = column(False)
    _looked_s: Floats = column(-np.inf)
    _rest_s: Floats = column(0.0)

    def __init__(self, roster: Roster, quality: Quality) -> None:
        super().__init__(roster)
        self._quality, self._counted_s = quality, -np.inf

    def due(self, shut_out: Bools, heard: Bools, now_s: float) -> list[int]:
        """Count this bin, and say whose turn it is. The `shut_out` hear a network's frames and are not in it."""
        quality, terms = self._quality, self._roster.terms
        fading, self._counted_s = np.exp((self._counted_s - now_s) / MEMORY_S), now_s
        self._refused, self._strays = self._refused * fading + quality.refused, self._strays * fading + quality.strays
        self._judged = self._judged * fading + quality.refused + quality.fitted
        troubled = (
            shut_out | quality.kept_out | (self._refused > np.maximum(REFUSED_SHARE * self._judged, LEAST_REFUSED))
        )
        in_doubt = (
            self._at_fault
            | (quality.sectors.delay_m > 0)
            | (self._strays > np.maximum(STRAY_SHARE * self._judged, LEAST_REFUSED))
            | (quality.noise_m2 > (NEAR_A_FAULT * SOUND_NOISE_M) ** 2)
            | (length(terms[:, LEVEL]) > NEAR_A_FAULT * MISPLACED_M)
            | (abs(terms[:, HEIGHT]) > NEAR_A_FAULT * WRONG_HEIGHT_M)
        )
        rest_s = np.where(troubled, np.minimum(self._rest_s, TROUBLED_REST_S), self._rest_s)
        due = np.flatnonzero((troubled | in_doubt) & heard & (self._looked_s + rest_s <= now_s))
        due = due[np.lexsort((self._looked_s[due], ~troubled[due]))]
        return list(due[: min(max(np.count_nonzero(troubled[due]), 1), MOST_LOOKS_A_BIN)].tolist())

    def note_look(self, receiver: int, finding: Finding | None, before: Finding | None, now_s: float) -> float:
        """Returns the time until the next."""
        if finding is None:
            rest_s = max(2 * self._rest_s[receiver], RETRY_S)
        else:
            growth = REST_GROWTH[finding.allows_site] if finding.repeats(before) and finding.cause != "motion" else 0.0
            rested_s = min(now_s - self._looked_s[receiver], LONGEST_REST_S)
            rest_s, self._at_fault[receiver] = max(growth * rested_s, LOOK_S), finding.is_fault
            if not finding.bars and finding.steps > (before.steps if before else 0):  # they may only have begun
                rest_s = RETRY_S
        self._looked_s[receiver], self._rest_s[receiver] = now_s, min(rest_s, LONGEST_REST_S)
        return float(self._rest_s[receiver])
