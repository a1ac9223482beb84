"""Arrival times for captures that were saved without them.

Each capture's clock says when its bytes came, but from an unknown origin and at a slightly wrong rate. Frames that two
receivers both heard give the offset between them: of all the time differences between equal frames, the true one
recurs. That holds even when no frame is unique. It is found afresh every few seconds, which follows drift and steps.
"""

from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from itertools import pairwise
from pathlib import Path

import numpy as np

from wamstation.base.arrays import Floats, Ints, spans
from wamstation.ingest import ticks
from wamstation.recording.files import ARRIVALS_SUFFIX, find, read_arrivals
from wamstation.recording.outline import BURST_S, KEY_BITS, LONGEST_GAP_S, Outline, Piece, outline
from wamstation.runtime.errors import InputError, Warn, warn_on_stderr

_DAY_S = 86_400.0
_TIME_BITS = 63 - KEY_BITS  # milliseconds: six months either side of the first capture
_PEAK_S = 0.02  # holds the spread of light time, drift within a piece, and the error of earlier alignments
_RIVAL_S = 0.35  # a nearer peak is the same one, seen through a feed with another network delay
_FEWEST_VOTES, _LEAD_OVER_RIVAL = 5, 2.0
_MOST_PAIRS = 200_000  # for one piece: the rarest frames are tried first

Run = list[Piece]


class Landmarks:
    """Sampled frames on the common time, sorted by content and then time."""

    def __init__(self) -> None:
        self._sorted = np.zeros(0, np.int64)
        self._origin_s: float | None = None

    def add(self, run: Run) -> None:
        if self._origin_s is None:
            self._origin_s = run[0].mark_s[0] + run[0].offset_s - (1 << _TIME_BITS - 1) / 1000
        added = np.sort(np.concatenate([self._code(piece.key, piece.key_s + piece.offset_s) for piece in run]))
        merged = np.sort(np.concatenate([self._sorted, added]), kind="stable")
        self._sorted = merged[np.diff(merged, prepend=-(1 << _TIME_BITS)) > BURST_S * 1000]

    def offset_s(self, piece: Piece, near_s: float) -> float:
        """What to add to a piece's times, or NaN if its frames do not say. NaN for `near_s` searches all of time."""
        if self._origin_s is None:
            return np.nan
        reach_s, centre_s = (np.inf, 0.0) if np.isnan(near_s) else (LONGEST_GAP_S, near_s)
        start, stop = (
            np.searchsorted(self._sorted, self._code(piece.key, piece.key_s + centre_s + side * reach_s))
            for side in (-1, 1)
        )
        rows = np.argsort(stop - start, kind="stable")
        rows = rows[np.cumsum((stop - start)[rows]) <= _MOST_PAIRS]
        count = (stop - start)[rows]
        time_s = (self._sorted[spans(start[rows], count)] & (1 << _TIME_BITS) - 1) / 1000 + self._origin_s
        return _peak(np.sort(time_s - np.repeat(piece.key_s[rows], count)))

    def _code(self, key: Ints, time_s: Floats) -> Ints:
        assert self._origin_s is not None
        time_ms = np.clip(np.rint((time_s - self._origin_s) * 1000), 0, (1 << _TIME_BITS) - 1)
        code: Ints = key << _TIME_BITS | time_ms.astype(np.int64)
        return code


def _peak(differences_s: Floats) -> float:
    if len(differences_s) < _FEWEST_VOTES:
        return np.nan
    votes = np.searchsorted(differences_s, differences_s + _PEAK_S) - np.arange(len(differences_s))
    best = votes.argmax()
    rival = votes[np.abs(differences_s - differences_s[best]) > _RIVAL_S].max(initial=0)
    if votes[best] < _FEWEST_VOTES + _LEAD_OVER_RIVAL * rival:
        return np.nan
    return float(differences_s[best + votes[best] // 2])


def estimate_arrivals(
    captures: dict[str, Path], known: dict[str, Path], warn: Warn = warn_on_stderr
) -> dict[str, Iterable[tuple[float, int]]]:
    """Rising pairs of Unix time and bytes in all, for each of `captures`. The `known` ones have arrival times."""
    outlines = {name: outline(path) for name, path in captures.items()}
    landmarks = Landmarks()
    starts_s = [_add_timed(landmarks, name, path) for name, path in known.items()]
    start_s = min(starts_s, default=np.inf)
    waiting = [each for each in outlines.values() if each.runs]
    if not waiting and start_s == np.inf:
        raise InputError(f"{next(iter(captures.values())).parent}: no capture holds Mode S frames with timestamps.")
    # GPS time anchors best, and then the capture that is likeliest to share frames with the rest.
    waiting.sort(key=lambda each: (each.clock != ticks.GPS, -each.size_bytes))
    while waiting := _align_by_content(waiting, landmarks):
        if not any(_continue_run(each, landmarks) for each in waiting):
            start_s = min(start_s, _anchor(waiting[0], start_s, landmarks, warn))
    return {name: _arrivals(each, start_s) for name, each in outlines.items()}


def _add_timed(landmarks: Landmarks, name: str, path: Path) -> float:
    """Take the landmarks of a capture that has arrival times, and return its start."""
    log = find(path.parent, name, ARRIVALS_SUFFIX)
    arrival_s, total_bytes = np.concatenate([np.zeros((0, 2)), *(read_arrivals(log) if log else ())]).T
    if not len(arrival_s):
        return np.inf
    try:
        runs = outline(path).runs
    except InputError:  # it replays by its own arrival times all the same
        runs = []
    for run in runs:
        for piece in run:
            row = np.searchsorted(total_bytes, piece.mark_bytes)
            piece.offset_s = (np.append(arrival_s, np.inf)[row] - piece.mark_s).min()
        if timed := [piece for piece in run if np.isfinite(piece.offset_s)]:
            landmarks.add(timed)
    return float(arrival_s[0])


def _is_placed(run: Run) -> bool:
    return not np.isnan(run[0].offset_s)


def _place(run: Run, offsets_s: Iterable[float], landmarks: Landmarks) -> None:
    for piece, offset_s in zip(run, offsets_s, strict=True):
        piece.offset_s = offset_s
    landmarks.add(run)


def _align_by_content(outlines: list[Outline], landmarks: Landmarks) -> list[Outline]:
    """Place every run that shares frames with a placed one. Returns the outlines that still have others."""
    placed = 1
    while placed:
        placed = sum(_align_run(run, landmarks) for each in outlines for run in each.runs if not _is_placed(run))
    return [each for each in outlines if not all(map(_is_placed, each.runs))]


def _align_run(run: Run, landmarks: Landmarks) -> bool:
    offsets_s, last_s = np.full(len(run), np.nan), np.nan
    for number, piece in enumerate(run):
        offsets_s[number] = landmarks.offset_s(piece, last_s)
        last_s = last_s if np.isnan(offsets_s[number]) else offsets_s[number]
    if not len(found := np.flatnonzero(np.isfinite(offsets_s))):
        return False
    _place(run, np.interp(np.arange(len(run)), found, offsets_s[found]), landmarks)
    return True


def _continue_run(each: Outline, landmarks: Landmarks) -> bool:
    """Place one run by its neighbour in the file: across a silence if the clock went forward, else right beside it."""
    for before, after in pairwise(each.runs):
        if _is_placed(before) != _is_placed(after):
            gap_s = after[0].mark_s[0] - before[-1].mark_s[-1]
            jump_s = 0.0 if 0 < gap_s < _DAY_S else gap_s
            run, offset_s = (
                (after, before[-1].offset_s - jump_s) if _is_placed(before) else (before, after[0].offset_s + jump_s)
            )
            _place(run, [offset_s] * len(run), landmarks)
            return True
    return False


def _anchor(each: Outline, start_s: float, landmarks: Landmarks, warn: Warn) -> float:
    """Place the longest run of a capture that nothing else places, and return its start."""
    run = max(each.runs, key=len)
    first = start_s == np.inf
    offset_s = round(each.path.stat().st_mtime) - run[-1].mark_s[-1] if first else start_s - run[0].mark_s[0]
    if each.clock == ticks.GPS:
        offset_s = round(offset_s / _DAY_S) * _DAY_S
    _place(run, [offset_s] * len(run), landmarks)
    begins_s = float(run[0].mark_s[0] + offset_s)
    if first:
        what, when = "date" if each.clock == ticks.GPS else "time", datetime.fromtimestamp(begins_s, UTC)
        warn(f"{each.path}: has no arrival times, so the {what} is taken from the file's: {when:%F %T} UTC onwards.")
    else:
        warn(f"{each.path}: shares no frames with the captures aligned before it. Was it made at the same time?")
    return begins_s


def _arrivals(each: Outline, start_s: float) -> Iterator[tuple[float, int]]:
    arrival_s = -np.inf if each.runs else start_s
    for piece in (piece for run in each.runs for piece in run):
        times_s = np.maximum(piece.mark_s + piece.offset_s, arrival_s).tolist()
        yield from zip(times_s, piece.mark_bytes.tolist(), strict=True)
        arrival_s = times_s[-1]
    yield arrival_s, each.size_bytes
