"""A recording as a stream of chunks in the order of their arrival."""

import math
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import accumulate, islice
from pathlib import Path

import numpy as np

from wamstation.base.arrays import Floats
from wamstation.base.runtime.errors import InputError, Warn, warn_on_stderr
from wamstation.config.receivers import read_sites
from wamstation.storage.recording.files import (
    ARRIVALS_SUFFIX,
    CAPTURE_SUFFIX,
    RECEIVER_LIST,
    find,
    open_capture,
    read_arrivals,
)
from wamstation.storage.recording.folder import check_folder, warn_of_wrong_forms

Take = Callable[[str, bytes, float], None]
"""Given a receiver's name, a chunk and its arrival time."""
TakeJoined = Callable[[str, bytes, Sequence[int], Sequence[float]], None]
"""The same for several chunks: their bytes together, their sizes and their arrival times."""

MAX_CHUNK_BYTES = 1 << 24  # minutes of the busiest feed: a larger claim is a damaged row, and is not allocated
_JOINED_BYTES = 1 << 18
_ROWS_A_BLOCK = 1024


class _Feed:
    def __init__(self, name: str, capture: Path, arrivals: Iterable[Floats], warn: Warn) -> None:
        self._name, self._capture, self._warn = name, capture, warn
        self._file, self._blocks = open_capture(capture), iter(arrivals)
        self.bytes_read, self.next_s, self._row = 0, math.inf, 0
        self._times_s, self._totals, self._sizes = list[float](), list[int](), list[int]()
        self._next_block()

    def deliver(self, until_s: float, take: TakeJoined) -> None:
        while self.next_s <= until_s:
            first, totals = self._row, self._totals
            stop = bisect_right(self._times_s, until_s, first)
            stop = max(bisect_right(totals, self.bytes_read + _JOINED_BYTES, first, stop), first + 1)
            wanted = min(totals[stop - 1] - self.bytes_read, MAX_CHUNK_BYTES)
            data, sizes = self._file.read(wanted), self._sizes[first:stop]
            if len(data) != sum(sizes):
                ends = np.minimum(np.array(totals[first:stop]) - self.bytes_read, len(data))
                sizes = np.diff(ends, prepend=0).tolist()
            if data:
                take(self._name, data, sizes, self._times_s[first:stop])
            self.bytes_read += len(data)
            if len(data) < wanted:
                self._warn(
                    f"{self._capture}: ends at byte {self.bytes_read}, before its arrival times do. Was it cut off?"
                )
                self.next_s = math.inf
            elif self.bytes_read == totals[-1] and stop == len(totals):
                self._next_block()
            elif self.bytes_read == totals[stop - 1]:
                self._row, self.next_s = stop, self._times_s[stop]

    def _next_block(self) -> None:
        block = next(self._blocks, np.zeros((0, 2)))
        totals = np.minimum(block[:, 1], 2.0**62).astype(np.int64)
        self._row, self._times_s, self._totals = 0, block[:, 0].tolist(), totals.tolist()
        self._sizes = np.diff(totals, prepend=self.bytes_read).tolist()
        self.next_s = self._times_s[0] if len(block) else math.inf
        if not len(block):
            self._check_end()

    def _check_end(self) -> None:
        if self._file.read(1):
            self._warn(f"{self._capture}: what follows byte {self.bytes_read} has no arrival times, and is left out.")


class Recording:
    """Opening checks the folder. Memory and open files do not grow with its length."""

    def __init__(self, folder: Path, warn: Warn = warn_on_stderr) -> None:
        check_folder(folder)
        self.sites = read_sites(folder / RECEIVER_LIST, warn)
        captures = _captures(folder, [site.name for site in self.sites], warn)
        warn_of_wrong_forms(captures.values(), warn)
        timed = {name: path for name in captures if (path := find(folder, name, ARRIVALS_SUFFIX))}
        arrivals: dict[str, Iterable[Floats]] = {name: read_arrivals(path) for name, path in timed.items()}
        if untimed := {name: path for name, path in captures.items() if name not in timed}:
            from wamstation.storage.recording.align import estimate_arrivals

            estimated = estimate_arrivals(untimed, {name: captures[name] for name in timed}, warn)
            arrivals |= {name: _in_blocks(rows) for name, rows in estimated.items()}
        self._feeds = [_Feed(name, path, arrivals[name], warn) for name, path in captures.items()]
        plain = all(path.suffix == CAPTURE_SUFFIX for path in captures.values())
        self._size_bytes = sum(path.stat().st_size for path in captures.values()) if plain else 0

    @property
    def next_s(self) -> float:
        """When the next chunk arrives: infinity at the end."""
        return min(feed.next_s for feed in self._feeds)

    @property
    def share_read(self) -> float | None:
        """Unknown when captures are gzipped."""
        return sum(feed.bytes_read for feed in self._feeds) / self._size_bytes if self._size_bytes else None

    def deliver(self, until_s: float, take: Take) -> None:
        """Hand over every chunk that had arrived by this time, feed by feed."""

        def one_by_one(name: str, data: bytes, sizes: Sequence[int], arrivals_s: Sequence[float]) -> None:
            for end, size, arrival_s in zip(accumulate(sizes), sizes, arrivals_s, strict=True):
                if size:
                    take(name, data[end - size : end], arrival_s)

        self.deliver_joined(until_s, one_by_one)

    def deliver_joined(self, until_s: float, take: TakeJoined) -> None:
        for feed in self._feeds:
            if feed.next_s <= until_s:
                feed.deliver(until_s, take)


def _captures(folder: Path, names: list[str], warn: Warn) -> dict[str, Path]:
    found = {name: path for name in names if (path := find(folder, name, CAPTURE_SUFFIX))}
    if missing := [name for name in names if name not in found]:
        more = f" So are {len(missing) - 1} more." if len(missing) > 1 else ""
        raise InputError(f"{folder / missing[0]}{CAPTURE_SUFFIX}: is missing, though {RECEIVER_LIST} lists it.{more}")
    for path in sorted({*folder.glob(f"*{CAPTURE_SUFFIX}"), *folder.glob(f"*{CAPTURE_SUFFIX}.gz")}):
        if path.name.removesuffix(".gz").removesuffix(CAPTURE_SUFFIX) not in found:
            warn(f"{path}: is not in {RECEIVER_LIST}, and is left out.")
    return found


def _in_blocks(rows: Iterable[tuple[float, float]]) -> Iterator[Floats]:
    rest = iter(rows)
    while block := list(islice(rest, _ROWS_A_BLOCK)):
        yield np.array(block, float)
