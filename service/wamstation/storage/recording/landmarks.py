"""The offset between two clocks: of all the time differences between equal frames, the true one recurs.

That holds even when no frame is unique.
"""

import numpy as np

from wamstation.base.arrays import Floats, Ints, spans
from wamstation.storage.recording.outline import BURST_S, KEY_BITS, LONGEST_GAP_S

PEAK_S = 0.02  # holds the spread of light time, drift within a piece, and the error of earlier alignments
RIVAL_S = 0.35  # a nearer peak is the same one, seen through a feed with another network delay
FEWEST_VOTES = 5
MOST_PAIRS = 200_000  # for one search: the rarest frames are tried first

_LEAD_OVER_RIVAL = 2.0
_TIME_BITS = 63 - KEY_BITS  # milliseconds: six months either side of the first landmark


class Landmarks:
    """Sampled frames on one time, sorted by content and then time."""

    def __init__(self) -> None:
        self._sorted = np.zeros(0, np.int64)
        self._origin_s = 0.0

    def add(self, key: Ints, time_s: Floats) -> None:
        if len(key) and not len(self._sorted):
            self._origin_s = float(np.median(time_s)) - (1 << _TIME_BITS - 1) / 1000
        merged = np.sort(np.concatenate([self._sorted, np.sort(self._code(key, time_s))]), kind="stable")
        self._sorted = merged[np.diff(merged, prepend=-(1 << _TIME_BITS)) > BURST_S * 1000]

    def differences(
        self, key: Ints, time_s: Floats, near_s: float, reach_s: float = LONGEST_GAP_S, most: int = MOST_PAIRS
    ) -> tuple[Ints, Floats]:
        """For each landmark that equals one of these frames: the frame's row, and how much later the landmark is.

        NaN for `near_s` searches all of time.
        """
        reach_s, centre_s = (np.inf, 0.0) if np.isnan(near_s) else (reach_s, near_s)
        start, stop = (
            np.searchsorted(self._sorted, self._code(key, time_s + centre_s + side * reach_s)) for side in (-1, 1)
        )
        rows = np.argsort(stop - start, kind="stable")
        rows = rows[np.cumsum((stop - start)[rows]) <= most]
        count = (stop - start)[rows]
        found_s = (self._sorted[spans(start[rows], count)] & (1 << _TIME_BITS) - 1) / 1000 + self._origin_s
        rows = np.repeat(rows, count)
        return rows, found_s - time_s[rows]

    def _code(self, key: Ints, time_s: Floats) -> Ints:
        time_ms = np.clip(np.rint((time_s - self._origin_s) * 1000), 0, (1 << _TIME_BITS) - 1)
        code: Ints = key << _TIME_BITS | time_ms.astype(np.int64)
        return code


def peak_s(differences_s: Floats) -> float:
    """The difference that recurs far more often than any other, or NaN."""
    if len(differences_s) < FEWEST_VOTES:
        return np.nan
    differences_s = np.sort(differences_s)
    votes = np.searchsorted(differences_s, differences_s + PEAK_S) - np.arange(len(differences_s))
    best = votes.argmax()
    rival = votes[np.abs(differences_s - differences_s[best]) > RIVAL_S].max(initial=0)
    if votes[best] < FEWEST_VOTES + _LEAD_OVER_RIVAL * rival:
        return np.nan
    return float(differences_s[best + votes[best] // 2])
