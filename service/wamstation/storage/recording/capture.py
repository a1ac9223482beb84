"""One capture read by itself, with no arrival times to judge its clock by."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from wamstation.base.arrays import Bools, Floats, Ints, Table
from wamstation.base.modes.frames import is_rebroadcast, read_fields, remainder
from wamstation.base.timebase import NS_PER_S
from wamstation.correlate.matching import frame_key
from wamstation.ingest import ticks
from wamstation.ingest.beast import ESCAPE, BeastReader
from wamstation.storage.recording.files import open_capture

_BLOCK_BYTES = 1 << 20
_MEDIAN_FRAMES = 5  # outvotes two damaged stamps in a row
# A squitter comes within a fifth of its period, at random. Much closer than that, it is a copy or a radar's reply.
_ON_THE_BEAT, _COPY_BEATS = (0.78, 1.22), 0.002
_FEWEST_BEATS = 3
_COPY_S = 200e-6  # a transponder cannot send the same frame again sooner


@dataclass
class Block(Table):
    """Consecutive Mode S frames of a capture, with its Mode A/C replies among them if they were asked for."""

    end_byte: Ints
    ticks: Ints
    head: Ints
    tail: Ints
    beast_id: Ints

    @property
    def measured(self) -> Bools:
        """Stamped by the receiver, and sent by an aircraft."""
        return ~(ticks.is_synthetic(self.ticks) | ticks.is_missing(self.ticks) | is_rebroadcast(self.head))


class Capture:
    """Read once, in bounded memory. The totals are complete when `blocks` has ended."""

    def __init__(self, path: Path, mode_ac: bool = False) -> None:
        self.path = path
        self.reader = BeastReader(mode_ac=mode_ac)
        self.size_bytes = 0

    def blocks(self) -> Iterator[Block]:
        file = open_capture(self.path)
        while data := file.read(_BLOCK_BYTES):
            # Cut at every possible frame start, with the offset for an arrival time, the reader tells where frames end.
            octets = np.frombuffer(data, np.uint8)
            starts = (octets[:-1] == ESCAPE) & (octets[1:] != ESCAPE)
            if np.count_nonzero(starts) < data.count(b";"):  # AVR text
                starts[1:] |= octets[:-2] == ord(";")
            cuts = [0, *np.flatnonzero(starts).tolist(), len(data)]
            for start, stop in pairwise(cuts):
                self.reader.push(0, data[start:stop], self.size_bytes + stop)
            self.size_bytes += len(data)
            if len(frames := self.reader.read()):
                yield Block(frames.arrival_s.astype(np.int64), frames.ticks, frames.head, frames.tail, frames.beast_id)


def guess_clock(block: Block) -> int:
    """The index in `ticks.FORMATS` under which aircraft keep the beat of their squitters, or `ticks.UNKNOWN`.

    A transponder sends its position and its velocity every half second, and an all-call squitter every second.
    """
    fields = read_fields(block.head, block.tail)
    velocity, extended = fields.type_code == 19, (fields.type_code >= 9) & (fields.type_code <= 22)
    all_call = (fields.downlink_format == 11) & (remainder(block.head, block.tail) == 0)
    rows = np.flatnonzero(fields.usable & (extended | all_call))
    series = (fields.address * 3 + extended + velocity)[rows]
    rows, series = rows[np.argsort(series, kind="stable")], np.sort(series)
    period_s = np.where(extended[rows], 0.5, 1.0)
    scores = []
    for clock in range(len(ticks.FORMATS)):
        local_s = ticks.to_local_ns(clock, block.ticks[rows], block.tail[rows] >= 0, 0) / NS_PER_S
        beats = (np.diff(local_s) / period_s[1:])[np.diff(series) == 0]
        kept = int(np.sum((beats > _ON_THE_BEAT[0]) & (beats < _ON_THE_BEAT[1])))
        rushed = int(np.sum((beats > _COPY_BEATS) & (beats < _ON_THE_BEAT[0])))
        scores.append(kept * kept / max(kept + rushed, 1) if kept >= _FEWEST_BEATS else 0.0)
    return int(np.argmax(scores)) if any(scores) else ticks.UNKNOWN


class LocalTime:
    """Seconds on one receiver's clock, carried past counter wrap and midnight from block to block."""

    def __init__(self, clock: int) -> None:
        self.clock = clock
        self._near_ns: int | None = None

    def stamps_s(self, block: Block) -> Floats:
        """Each stamp as it stands, on the turn of the counter that `read` has reached."""
        return ticks.to_local_ns(self.clock, block.ticks, block.tail >= 0, self._near_ns or 0) / NS_PER_S

    def read(self, block: Block) -> tuple[Block, Floats, Floats]:
        """The frames that are no copies, the time of each, and the time of its place in the stream.

        Lone wrong stamps do not disturb the latter. Copies would: a feed that is connected twice repeats whole bursts.
        """
        long = block.tail >= 0
        if self._near_ns is None:
            first_ns = ticks.to_local_ns(self.clock, block.ticks[:_MEDIAN_FRAMES], long[:_MEDIAN_FRAMES], 0)
            self._near_ns = int(np.sort(first_ns)[len(first_ns) // 2])
        own_s = ticks.to_local_ns(self.clock, block.ticks, long, self._near_ns) / NS_PER_S
        key = frame_key(block.head, block.tail)
        order, first = np.lexsort((own_s, key)), np.ones(len(block), bool)
        first[order[1:]] = (np.diff(key[order]) != 0) | (np.diff(own_s[order]) > _COPY_S)
        block, own_s = block.take(first), own_s[first]
        padded_s = np.pad(own_s, _MEDIAN_FRAMES // 2, mode="reflect")
        steady_s: Floats = np.median(sliding_window_view(padded_s, _MEDIAN_FRAMES), axis=1)
        self._near_ns = round(steady_s[-1] * NS_PER_S)
        return block, own_s, steady_s
