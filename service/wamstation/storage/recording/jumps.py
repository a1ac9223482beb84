"""Finds where captures' clocks jump, and ends their runs there.

A counter that stands still while samples are lost leaves no mark in its own capture. It shows against a capture that
shares frames with it, and the silence says whose jump it is: a clock that leaps forward leaves one in its own stamps.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from functools import cached_property
from itertools import chain, pairwise

import numpy as np
from scipy.sparse import csr_array

from wamstation.base.arrays import Floats, Ints, run_starts
from wamstation.base.runtime.errors import Warn
from wamstation.estimate.receivers.journal import RESTART_S, describe_duration
from wamstation.storage.recording.landmarks import RIVAL_S, Landmarks
from wamstation.storage.recording.offsets import LEAST_JUMP_S, MOST_DRIFT, follow
from wamstation.storage.recording.outline import MARK_S, Outline, leap_s

_PARTNERS = 2  # one may cover only a part of the capture's time
_MOST_KEYS = 2_000_000  # of all captures, in choosing partners
_BLUR_S = 1.0  # a repeated frame that matches by chance moves the place of a jump about this far
# Traffic is judged this far either side, by its longest silence but a few that may be leaps. Chance seldom doubles it.
_TRAFFIC_S, _ODD_SILENCES, _CHANCE_MARGIN = 30.0, 3, 2.0
_TIE_S = 0.5  # between the shared frames that are kept
_JUMPS_SHOWN = 20


@dataclass(frozen=True)
class _Jump:
    at_s: float
    within_s: float  # 0 for one that the stamps show, where the run already ends
    size_s: float
    against: Outline | None = None
    """The other capture, if the jump may as well be of that one's clock."""

    def is_like(self, other: "_Jump") -> bool:
        near = abs(self.at_s - other.at_s) < self.within_s + other.within_s + _BLUR_S
        return near and abs(self.size_s - other.size_s) < LEAST_JUMP_S


class _Stream:
    """A capture's runs laid end to end. All times here are seconds into it."""

    def __init__(self, outline: Outline) -> None:
        self.outline = outline
        self.jumps: list[_Jump] = []
        self._pieces = [piece for run in outline.runs for piece in run]
        # Those that its own stamps show. Each is short of the time that passed meanwhile.
        self._leaps_s = {
            float(after[0].mark_s[0] + after[0].shift_s): size_s
            for before, after in pairwise(outline.runs)
            if (size_s := leap_s(before, after))
        }
        self._passed_s: dict[float, float] = {}

    @cached_property
    def _mark_s(self) -> Floats:
        return np.sort(np.concatenate([piece.mark_s + piece.shift_s for piece in self._pieces]))

    def landmarks(self) -> tuple[Ints, Floats]:
        time_s = np.concatenate([piece.key_s + piece.shift_s for piece in self._pieces])
        order = np.argsort(time_s, kind="stable")
        return np.concatenate([piece.key for piece in self._pieces])[order], time_s[order]

    def silence(self, start_s: float, end_s: float) -> tuple[float, float]:
        """The length and the middle of the longest time with no frame that lies in this span or touches it."""
        from_s, gaps_s = self._gaps(start_s - _BLUR_S, end_s + _BLUR_S)
        return float(gaps_s.max()), float(from_s[gaps_s.argmax()] + gaps_s.max() / 2)

    def chance_silence_s(self, at_s: float) -> float:
        """The longest that thin traffic alone would leave about this time."""
        gaps_s = np.sort(self._gaps(at_s - _TRAFFIC_S, at_s + _TRAFFIC_S)[1])
        return _CHANCE_MARGIN * float(gaps_s[-_ODD_SILENCES - 1 :][0])

    def _gaps(self, start_s: float, end_s: float) -> tuple[Floats, Floats]:
        first, last = np.searchsorted(self._mark_s, [start_s, end_s])
        mark_s = self._mark_s[max(first - 1, 0) : last + 1]
        return mark_s, np.diff(mark_s, append=mark_s[-1])

    def passed_in_leap(self, start_s: float, end_s: float, passed_s: float) -> bool:
        """Put time that the clock has lost in this span down to a leap that is known there, if there is one."""
        for at_s in self._leaps_s:
            if start_s - _BLUR_S < at_s < end_s + _BLUR_S:
                self._passed_s[at_s] = passed_s
                return True
        return False

    def distinct_jumps(self) -> list[_Jump]:
        """Each partner finds the same ones. The surest account of each is kept."""
        kept: list[_Jump] = []
        for jump in sorted(self.jumps, key=lambda each: (each.against is not None, each.within_s)):
            if not any(jump.is_like(each) for each in kept):
                kept.append(jump)
        kept += [_Jump(at_s, 0.0, size_s - self._passed_s.get(at_s, 0.0)) for at_s, size_s in self._leaps_s.items()]
        return sorted(kept, key=lambda each: each.at_s)


Readings = list[tuple[_Stream, _Jump]]
"""What one change of offset may have been, the likelier first."""


def cut_at_jumps(untimed: Sequence[Outline], timed: Sequence[Outline], warn: Warn) -> None:
    """Split the captures' runs, tie the captures together, and name the jumps of those that have no arrival times."""
    streams = [_Stream(each) for each in (*untimed, *timed) if each.runs]
    searched = sum(bool(each.runs) for each in untimed)
    _settle([each for one, other in _pairs(streams, searched) for each in _compare(streams[one], streams[other])])
    for number, stream in enumerate(streams):
        jumps = stream.distinct_jumps()
        for jump in jumps:
            if jump.within_s and (not jump.against or abs(jump.size_s) > RIVAL_S):
                stream.outline.cut(jump.at_s)
        if jumps and number < searched:
            warn(_account(stream.outline, jumps))


def _pairs(streams: list[_Stream], searched: int) -> list[tuple[int, int]]:
    """Each of the first streams with those that share most frames with it."""
    if not searched:
        return []
    every = 1 + sum(len(piece.key) for each in streams for run in each.outline.runs for piece in run) // _MOST_KEYS
    keys = [np.unique(key[key % every == 0]) for key, _ in map(_Stream.landmarks, streams)]
    distinct, columns = np.unique(np.concatenate(keys), return_inverse=True)
    rows = np.repeat(np.arange(len(keys)), [len(each) for each in keys])
    holds = csr_array((np.ones(len(rows)), (rows, columns)), (len(keys), max(len(distinct), 1)))
    shared = (holds @ holds.T).toarray()
    np.fill_diagonal(shared, 0)
    best = [
        (one, other)
        for one in range(searched)
        for other in np.argsort(-shared[one], kind="stable")[:_PARTNERS].tolist()
    ]
    return sorted({(min(pair), max(pair)) for pair in best if shared[pair]})


def _compare(one: _Stream, other: _Stream) -> Iterator[Readings]:
    landmarks = Landmarks()
    landmarks.add(*other.landmarks())
    at_s, offset_s = follow(*one.landmarks(), landmarks)
    some = run_starts(at_s // _TIE_S)
    one.outline.ties.append((other.outline, at_s[some], (at_s + offset_s)[some]))
    other.outline.ties.append((one.outline, (at_s + offset_s)[some], at_s[some]))
    for row in np.flatnonzero(abs(np.diff(offset_s)) >= LEAST_JUMP_S + MOST_DRIFT * np.diff(at_s)):
        span_s, gained_s = at_s[row : row + 2], offset_s[row + 1] - offset_s[row]
        sides = [(one, span_s), (other, np.sort(span_s + offset_s[row : row + 2]))]
        (behind, behind_s), (ahead, ahead_s) = sides if gained_s > 0 else sides[::-1]
        if not behind.passed_in_leap(behind_s[0], behind_s[1], abs(gained_s)):
            yield _readings(behind, behind_s, ahead, ahead_s, abs(gained_s))


def _readings(behind: _Stream, behind_s: Floats, ahead: _Stream, ahead_s: Floats, size_s: float) -> Readings:
    """Between two shared frames, one clock has gained on the other. Lost samples are the commoner cause."""
    (ahead_quiet_s, ahead_middle_s), (quiet_s, middle_s) = ahead.silence(*ahead_s), behind.silence(*behind_s)
    at_s = middle_s if quiet_s > _BLUR_S else float(behind_s.mean())
    loss = behind, _Jump(at_s, float(np.ptp(behind_s)) / 2 + MARK_S, -size_s)
    leap = ahead, _Jump(ahead_middle_s, float(np.ptp(ahead_s)) / 2 + MARK_S, size_s)
    if ahead_quiet_s < size_s - MARK_S:
        return [loss]
    return [leap] if size_s > max(quiet_s, ahead.chance_silence_s(ahead_middle_s)) + MARK_S else [loss, leap]


def _settle(found: list[Readings]) -> None:
    """Of two readings, take the one that more pairs of captures allow."""
    allowed: defaultdict[_Stream, list[_Jump]] = defaultdict(list)
    for stream, jump in chain.from_iterable(found):
        allowed[stream].append(jump)
    for readings in found:
        votes = [sum(map(jump.is_like, allowed[stream])) for stream, jump in readings]
        stream, jump = readings[votes.index(max(votes))]
        stream.jumps.append(replace(jump, against=readings[1][0].outline) if votes.count(max(votes)) > 1 else jump)


def _account(outline: Outline, jumps: list[_Jump]) -> str:
    told = []
    for jump in jumps[:_JUMPS_SHOWN]:
        what = f"{'back' if jump.size_s < 0 else 'forward'} {describe_duration(jump.size_s)}"
        what = "a restart" if not jump.within_s and abs(jump.size_s) > RESTART_S else what
        doubt = f" (or {jump.against.path.name} forward)" if jump.against else ""
        told.append(f"{what} at {timedelta(seconds=round(jump.at_s))}{doubt}")
    more = f", and {len(jumps) - len(told)} more" if len(jumps) > len(told) else ""
    count = "once" if len(jumps) == 1 else f"{len(jumps)} times"
    return f"{outline.path}: its clock jumps {count}, and it is aligned piece by piece: {', '.join(told)}{more}."
