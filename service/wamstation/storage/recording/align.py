"""Arrival times for captures that were saved without them.

Each capture's clock says when its bytes came, but from an unknown origin and at a slightly wrong rate. It is cut into
runs at its jumps. Frames that two receivers both heard then place each run, afresh every few seconds to follow drift.
"""

from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from itertools import pairwise
from pathlib import Path

import numpy as np

from wamstation.base.runtime.errors import InputError, Warn, warn_on_stderr
from wamstation.ingest import ticks
from wamstation.storage.recording.files import ARRIVALS_SUFFIX, find, read_arrivals
from wamstation.storage.recording.jumps import cut_at_jumps
from wamstation.storage.recording.landmarks import Landmarks, peak_s
from wamstation.storage.recording.outline import DAY_S, Outline, Run, leap_s, outline

_PROMPT_SHARE = 0.2  # of a piece's bytes. Not the very promptest, which may be from the other side of a jump
_FEWEST_TIES = 3  # so may one of these


def estimate_arrivals(
    captures: dict[str, Path], known: dict[str, Path], warn: Warn = warn_on_stderr
) -> dict[str, Iterable[tuple[float, int]]]:
    """Rising pairs of Unix time and bytes in all, for each of `captures`. The `known` ones have arrival times."""
    outlines = {name: outline(path) for name, path in captures.items()}
    timed = {name: _outline_if_possible(path) for name, path in known.items()}
    cut_at_jumps(list(outlines.values()), list(timed.values()), warn)
    landmarks = Landmarks()
    starts_s = [_add_timed(landmarks, name, each) for name, each in timed.items()]
    start_s = min(starts_s, default=np.inf)
    waiting = [each for each in outlines.values() if each.runs]
    if not waiting and start_s == np.inf:
        raise InputError(f"{next(iter(captures.values())).parent}: no capture holds Mode S frames with timestamps.")
    # GPS time anchors best, and then the capture that is likeliest to share frames with the rest.
    waiting.sort(key=lambda each: (each.clock != ticks.GPS, -each.size_bytes))
    while waiting := _align_by_content(waiting, landmarks):
        if not any(place(each, landmarks) for place in (_tie_run, _continue_run) for each in waiting):
            start_s = min(start_s, _anchor(waiting[0], start_s, landmarks, warn))
    return {name: _arrivals(each, start_s) for name, each in outlines.items()}


def _outline_if_possible(path: Path) -> Outline:
    try:
        return outline(path)
    except InputError:  # it replays by its own arrival times all the same
        return Outline(path)


def _add_timed(landmarks: Landmarks, name: str, each: Outline) -> float:
    """Take the landmarks of a capture that has arrival times, and return its start."""
    log = find(each.path.parent, name, ARRIVALS_SUFFIX)
    arrival_s, total_bytes = np.concatenate([np.zeros((0, 2)), *(read_arrivals(log) if log else ())]).T
    if not len(arrival_s):
        return np.inf
    for run in each.runs:
        for piece in run:
            row = np.searchsorted(total_bytes, piece.mark_bytes)
            lag_s = np.append(arrival_s, np.inf)[row] - piece.mark_s
            piece.offset_s = np.quantile(lag_s, _PROMPT_SHARE, method="lower")
        if timed := [piece for piece in run if np.isfinite(piece.offset_s)]:
            _mark(timed, landmarks)
    return float(arrival_s[0])


def _is_placed(run: Run) -> bool:
    return not np.isnan(run[0].offset_s)


def _place(run: Run, offsets_s: Iterable[float], landmarks: Landmarks) -> None:
    for piece, offset_s in zip(run, offsets_s, strict=True):
        piece.offset_s = offset_s
    _mark(run, landmarks)


def _mark(run: Run, landmarks: Landmarks) -> None:
    landmarks.add(
        np.concatenate([piece.key for piece in run]), np.concatenate([piece.key_s + piece.offset_s for piece in run])
    )


def _align_by_content(outlines: list[Outline], landmarks: Landmarks) -> list[Outline]:
    """Place every run that shares frames with a placed one. Returns the outlines that still have others."""
    placed = 1
    while placed:
        placed = sum(_align_run(run, landmarks) for each in outlines for run in each.runs if not _is_placed(run))
    return [each for each in outlines if not all(map(_is_placed, each.runs))]


def _align_run(run: Run, landmarks: Landmarks) -> bool:
    offsets_s, last_s = np.full(len(run), np.nan), np.nan
    for number, piece in enumerate(run):
        offsets_s[number] = peak_s(landmarks.differences(piece.key, piece.key_s, last_s)[1])
        last_s = last_s if np.isnan(offsets_s[number]) else offsets_s[number]
    if not len(found := np.flatnonzero(np.isfinite(offsets_s))):
        return False
    _place(run, np.interp(np.arange(len(run)), found, offsets_s[found]), landmarks)
    return True


def _tie_run(each: Outline, landmarks: Landmarks) -> bool:
    """Place one run that is too short for a clear vote, by the frames that were matched in following the clock."""
    for other, own_s, other_s in each.ties:
        offsets_s = other.common_s(other_s) - own_s
        for run in (run for run in each.runs if not _is_placed(run)):
            on_clock_s = own_s - run[0].shift_s
            inside = (on_clock_s > run[0].mark_s[0]) & (on_clock_s < run[-1].mark_s[-1]) & np.isfinite(offsets_s)
            if np.count_nonzero(inside) >= _FEWEST_TIES:
                offset_s = np.quantile(offsets_s[inside], 0.5, method="nearest") + run[0].shift_s
                _place(run, [offset_s] * len(run), landmarks)
                return True
    return False


def _continue_run(each: Outline, landmarks: Landmarks) -> bool:
    """Place one run by its neighbour in the file: across a silence if the clock went forward, else right beside it."""
    for before, after in pairwise(each.runs):
        if _is_placed(before) != _is_placed(after):
            jump_s = leap_s(before, after)
            run, offset_s = (
                (after, before[-1].offset_s - jump_s) if _is_placed(before) else (before, after[0].offset_s + jump_s)
            )
            _place(run, [offset_s] * len(run), landmarks)
            return True
    return False


def _anchor(each: Outline, start_s: float, landmarks: Landmarks, warn: Warn) -> float:
    """Place the longest run of a capture that nothing else places, and return the capture's start."""
    run = max(each.runs, key=lambda run: run[-1].mark_s[-1] - run[0].mark_s[0])
    # The capture's ends, as this run's clock would read them.
    own_start_s, last = -run[0].shift_s, each.runs[-1][-1]
    own_end_s = own_start_s + last.mark_s[-1] + last.shift_s
    first = start_s == np.inf
    offset_s = round(each.path.stat().st_mtime) - own_end_s if first else start_s - own_start_s
    if each.clock == ticks.GPS:
        offset_s = round(offset_s / DAY_S) * DAY_S
    _place(run, [offset_s] * len(run), landmarks)
    begins_s = float(own_start_s + offset_s)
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
