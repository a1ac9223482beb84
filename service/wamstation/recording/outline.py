"""The little of a capture that aligning it needs: when its bytes came by its own clock, and a sample of its frames."""

from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path

import numpy as np

from wamstation.base.arrays import Bools, Floats, Ints, run_starts
from wamstation.correlate.matching import frame_key
from wamstation.ingest import ticks
from wamstation.recording.capture import Block, Capture, LocalTime, guess_clock
from wamstation.runtime.errors import InputError

KEY_BITS = 28
MARK_S = 0.1  # bytes are handed over this often, as a decoder flushes them
PIECE_S = 20.0  # two clocks 400 ppm apart stay within 4 ms of their offset at its middle
LONGEST_GAP_S = 10.0  # a longer silence may hide a restart, and ends a run
BURST_S = 0.02  # equal frames this close are one landmark: a radar's dwell, or copies

_LANDMARKS = 256  # for each piece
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


@dataclass
class Outline:
    """Runs of pieces, in the order of the file. Within a run the clock neither stops nor jumps far."""

    path: Path
    clock: int = ticks.UNKNOWN
    size_bytes: int = 0
    runs: list[list[Piece]] = field(default_factory=list)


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
    return result


def _breaks(step_s: Floats) -> Bools:
    return (step_s < -_BACKWARDS_S) | (step_s > LONGEST_GAP_S)


def _extend(runs: list[list[Piece]], block: Block, own_s: Floats, steady_s: Floats) -> None:
    key = frame_key(block.head, block.tail)
    cuts = np.flatnonzero(_breaks(np.diff(steady_s)) | (np.diff(steady_s // PIECE_S) > 0)) + 1
    for start, stop in pairwise([0, *cuts.tolist(), len(block)]):
        if stop - start < _FEWEST_FRAMES:
            continue
        slot = np.ceil(np.maximum.accumulate(steady_s[start:stop]) / MARK_S)
        last = np.diff(slot, append=np.inf) > 0
        piece = Piece(
            slot[last] * MARK_S, block.end_byte[start:stop][last], *_sample(key[start:stop], own_s[start:stop])
        )
        if not runs or _breaks(piece.mark_s[:1] - runs[-1][-1].mark_s[-1]).any():
            runs.append([])
        runs[-1].append(piece)


def _sample(key: Ints, time_s: Floats) -> tuple[Ints, Floats]:
    """The frames with the lowest hashes, so that every receiver picks the same ones."""
    order = np.lexsort((time_s, key))
    order = order[run_starts(key[order]) | (np.diff(time_s[order], prepend=-np.inf) > BURST_S)][:_LANDMARKS]
    return key[order] & (1 << KEY_BITS) - 1, time_s[order]
