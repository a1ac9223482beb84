"""The offset between two captures from frame to frame, when either clock may jump at any time.

Voting in windows of every size proposes offsets. The path through them that matches most frames, at a price for each
change, then says which held when.
"""

from bisect import bisect_right
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from wamstation.base.arrays import Floats, Ints, run_starts
from wamstation.storage.recording.landmarks import FEWEST_VOTES, MOST_PAIRS, PEAK_S, Landmarks, peak_s

LEAST_JUMP_S = 0.05  # two receivers may catch replies of one radar dwell that are half this far apart
MOST_DRIFT = 400e-6  # between two cheap crystals

_WINDOW_S = 40.0  # the most drift stays within a peak
_CHANGE_VOTES = FEWEST_VOTES - 1  # the price of a jump
_MOST_FAR_PAIRS = MOST_PAIRS // 20  # in the search for a leap, which is rare
_MOST_OFFSETS = 8  # in play at one time


def follow(key: Ints, time_s: Floats, other: Landmarks) -> tuple[Floats, Floats]:
    """The times of the frames that the other capture also heard, and the offset at each. `time_s` rises."""
    edges = [*np.flatnonzero(run_starts(time_s // _WINDOW_S)).tolist(), len(key)]
    windows = [slice(*ends) for ends in pairwise(edges)]
    proposed = list(_proposals([(key[rows], time_s[rows]) for rows in windows], other))
    matches: list[tuple[float, float]] = []
    for number, rows in enumerate(windows):
        tried: list[float] = []
        for offset_s in proposed[number] + [
            each for near in proposed[max(number - 1, 0) : number + 2] for each in near
        ]:
            if all(abs(offset_s - each) > PEAK_S for each in tried):
                tried.append(offset_s)
                found, _ = other.differences(key[rows], time_s[rows], offset_s, PEAK_S)
                matches += [(at_s, offset_s) for at_s in time_s[rows][np.unique(found)].tolist()]
    at_s, offsets_s = np.array(_best_path(sorted(matches))).reshape(-1, 2).T
    return at_s, offsets_s


def _proposals(windows: list[tuple[Ints, Floats]], other: Landmarks) -> Iterator[list[float]]:
    """For each window, the offsets near the last one, and then any others that the frames left over give."""
    last_s = np.nan
    for key, time_s in windows:
        rows, differences_s = other.differences(key, time_s, last_s)
        found = list(_peaks(rows, differences_s))
        if not np.isnan(last_s):
            left = np.ones(len(key), bool)
            for offset_s in found:
                left[rows[abs(differences_s - offset_s) <= PEAK_S]] = False
            most = _MOST_FAR_PAIRS if found else MOST_PAIRS
            found += _peaks(*other.differences(key[left], time_s[left], np.nan, most=most))
        last_s = found[0] if found else last_s
        yield found


def _peaks(rows: Ints, differences_s: Floats) -> Iterator[float]:
    """Each clear peak in turn, among the frames that no earlier one explains. Rivals may each be clear in a half."""
    while not np.isnan(offset_s := peak_s(differences_s)):
        yield offset_s
        left = ~np.isin(rows, rows[abs(differences_s - offset_s) <= PEAK_S])
        rows, differences_s = rows[left], differences_s[left]
    if len(frames := np.unique(rows)) >= 2 * FEWEST_VOTES:
        early = rows < frames[len(frames) // 2]
        for half in early, ~early:
            yield from _peaks(rows[half], differences_s[half])


def _best_path(matches: list[tuple[float, float]]) -> list[tuple[float, float]]:
    """Viterbi's search over pairs of time and offset. A path goes forward in both captures.

    So it cannot match a radar's replies with those of its last turn, once the other capture has ended.
    """
    scores: list[int] = []
    before: list[int] = []
    ends: list[int] = []  # the last match at each offset that is still in play
    records: list[int] = []  # each match that has set a best score
    records_s: list[float] = []  # and how far its path has come in the other capture
    for row, (at_s, offset_s) in enumerate(matches):
        same = [
            end
            for end in ends
            if abs(matches[end][1] - offset_s) < LEAST_JUMP_S + MOST_DRIFT * (at_s - matches[end][0])
        ]
        choices = [(1, -1), *((scores[end] + (matches[end][0] < at_s), end) for end in same)]
        if usable := bisect_right(records_s, at_s + offset_s + PEAK_S):
            choices.append((scores[records[usable - 1]] + 1 - _CHANGE_VOTES, records[usable - 1]))
        score, previous = max(choices)
        scores.append(score)
        before.append(previous)
        if not records or score > scores[records[-1]]:
            records.append(row)
            records_s.append(max([at_s + offset_s, *records_s[-1:]]))
        ends = [row, *(end for end in ends if end not in same)][:_MOST_OFFSETS]
    path, row = [], records[-1] if records else -1
    while row >= 0:
        path.append(matches[row])
        row = before[row]
    return path[::-1]
