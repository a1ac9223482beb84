"""The little of a capture that aligning it needs: when its bytes came by its own clock, and a sample of its frames."""

from dataclasses import dataclass, field, replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from wamstation.base.arrays import Bools, Floats, Ints, run_starts
from wamstation.base.modes.frames import read_fields
from wamstation.base.runtime.errors import InputError
from wamstation.correlate.matching import frame_key
from wamstation.ingest import ticks
from wamstation.storage.recording.capture import Block, Capture, LocalTime, guess_clock

KEY_BITS = 28
MARK_S = 0.1  # bytes are handed over this often, as a decoder flushes them
PIECE_S = 20.0  # two clocks 400 ppm apart stay within 4 ms of their offset at its middle
LONGEST_GAP_S = 10.0  # a longer silence may hide a restart, and ends a run
BURST_S = 0.02  # equal frames this close are one landmark: a radar's dwell, or copies
DAY_S = 86_400.0

_LANDMARKS = 256  # for each piece: of all frames, and again of ADS-B positions, which seldom repeat
_FEWEST_FRAMES = 5
_BACKWARDS_S = 0.5  # smaller steps do not matter to arrival times
_MOST_STEPS_BACK, _MOST_STEPS_A_FRAME = 20, 0.002  # past both, it is not one clock with faults


@dataclass
class Piece:
    """Some seconds of a capture, on its own clock."""

    mark_s: Floats
    mark_bytes: Ints
    key: Ints
    key_s: Floats
    offset_s: float = np.nan  # to add for the common time, once it is known
    shift_s: float = 0.0  # to add for the time into the capture, with its leaps taken out

    def part(self, marks: Bools, keys: Bools) -> "Piece":
        return replace(
            self,
            mark_s=self.mark_s[marks],
            mark_bytes=self.mark_bytes[marks],
            key=self.key[keys],
            key_s=self.key_s[keys],
        )


Run = list[Piece]


@dataclass(eq=False)
class Outline:
    """Runs of pieces, in the order of the file. Within a run the clock neither stops nor jumps far."""

    path: Path
    clock: int = ticks.UNKNOWN
    size_bytes: int = 0
    runs: list[Run] = field(default_factory=list)
    ties: list[tuple["Outline", Floats, Floats]] = field(default_factory=list, repr=False)
    """Other captures, with the times into this one and into that one of some frames that both heard."""

    def cut(self, into_s: float) -> None:
        """End a run at this time into the capture, and start another."""
        number = max(sum(run[0].mark_s[0] + run[0].shift_s < into_s for run in self.runs) - 1, 0)
        run = self.runs[number]
        at_s = into_s - run[0].shift_s
        before = [piece.part(piece.mark_s < at_s, piece.key_s < at_s) for piece in run]
        after = [piece.part(piece.mark_s >= at_s, piece.key_s >= at_s) for piece in run]
        parts = ([piece for piece in part if len(piece.mark_s)] for part in (before, after))
        self.runs[number : number + 1] = filter(None, parts)

    def common_s(self, into_s: Floats) -> Floats:
        """The common time of these times into the capture. NaN where it is not placed yet."""
        pieces = [piece for run in self.runs for piece in run]
        ends_s = np.maximum.accumulate([piece.mark_s[-1] + piece.shift_s for piece in pieces[:-1]])
        gains_s: Floats = np.array([piece.offset_s - piece.shift_s for piece in pieces])
        return into_s + gains_s.take(np.searchsorted(ends_s, into_s))


def leap_s(before: Run, after: Run) -> float:
    """How far the clock is seen to jump between two runs. A gap that goes forward may be only a silence."""
    gap_s = float(after[0].mark_s[0] - before[-1].mark_s[-1])
    return 0.0 if 0 < gap_s < DAY_S else gap_s


def outline(path: Path) -> Outline:
    capture, result = Capture(path), Outline(path)
    local_time, beast_id, frames, steps_back = None, 0, 0, 0
    for block in capture.blocks():
        block = block.take(block.measured)
        if local_time is None and len(block):
            ids, counts = np.unique(block.beast_id, return_counts=True)
            beast_id = ids[counts.argmax()]  # one receiver of a shared stream times all of it
            result.clock = max(guess_clock(block.take(block.beast_id == beast_id)), 0)
            local_time = LocalTime(result.clock)
        if local_time and len(block := block.take(block.beast_id == beast_id)):
            block, own_s, steady_s = local_time.read(block)
            frames, steps_back = frames + len(block), steps_back + int((np.diff(steady_s) < -_BACKWARDS_S).sum())
            if steps_back > max(_MOST_STEPS_BACK, _MOST_STEPS_A_FRAME * frames):
                raise InputError(
                    f"{path}: its timestamps go back {steps_back:,} times, so it cannot be timed without arrival "
                    "times. Are two receivers in one stream?"
                )
            _extend(result.runs, block, own_s, steady_s)
    result.size_bytes = capture.size_bytes
    leaps_s = [run[0].mark_s[0] for run in result.runs[:1]] + [leap_s(*pair) for pair in pairwise(result.runs)]
    for run, shift_s in zip(result.runs, -np.cumsum(leaps_s), strict=True):
        for piece in run:
            piece.shift_s = shift_s
    return result


def _breaks(step_s: Floats) -> Bools:
    return (step_s < -_BACKWARDS_S) | (step_s > LONGEST_GAP_S)


def _extend(runs: list[Run], block: Block, own_s: Floats, steady_s: Floats) -> None:
    key, type_code = frame_key(block.head, block.tail), read_fields(block.head, block.tail).type_code
    is_position = (type_code >= 9) & (type_code <= 22) & (type_code != 19)
    cuts = np.flatnonzero(_breaks(np.diff(steady_s)) | (np.diff(steady_s // PIECE_S) > 0)) + 1
    for start, stop in pairwise([0, *cuts.tolist(), len(block)]):
        if stop - start < _FEWEST_FRAMES:
            continue
        slot = np.ceil(np.maximum.accumulate(steady_s[start:stop]) / MARK_S)
        last = np.diff(slot, append=np.inf) > 0
        sample = _sample(key[start:stop], own_s[start:stop], is_position[start:stop])
        piece = Piece(slot[last] * MARK_S, block.end_byte[start:stop][last], *sample)
        if not runs or _breaks(piece.mark_s[:1] - runs[-1][-1].mark_s[-1]).any():
            runs.append([])
        runs[-1].append(piece)


def _sample(key: Ints, time_s: Floats, is_position: Bools) -> tuple[Ints, Floats]:
    """The frames with the lowest hashes, so that every receiver picks the same ones."""
    order = np.lexsort((time_s, key))
    order = order[run_starts(key[order]) | (np.diff(time_s[order], prepend=-np.inf) > BURST_S)]
    order = np.union1d(order[:_LANDMARKS], order[is_position[order]][:_LANDMARKS])
    return key[order] & (1 << KEY_BITS) - 1, time_s[order]
