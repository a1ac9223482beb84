"""A recording as a stream of chunks in the order of their arrival."""

import math
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from wamstation.config.receivers import read_sites
from wamstation.recording.files import (
    ARRIVALS_SUFFIX,
    CAPTURE_SUFFIX,
    RECEIVER_LIST,
    find,
    open_capture,
    read_arrivals,
)
from wamstation.recording.folder import check_folder, warn_of_wrong_forms
from wamstation.runtime.errors import InputError, Warn, warn_on_stderr

Take = Callable[[str, bytes, float], None]
"""Given a receiver's name, a chunk and its arrival time."""

MAX_CHUNK_BYTES = 1 << 24  # minutes of the busiest feed: a larger claim is a damaged row, and is not allocated
_END = math.inf, 0.0


class _Feed:
    def __init__(self, name: str, capture: Path, arrivals: Iterable[tuple[float, float]], warn: Warn) -> None:
        self._name, self._capture, self._warn = name, capture, warn
        self._file, self._arrivals = open_capture(capture), iter(arrivals)
        self.next_s, self._next_total = next(self._arrivals, _END)
        self.bytes_read = 0
        if self.next_s == math.inf:
            self._check_end()

    def deliver(self, until_s: float, take: Take) -> None:
        arrival_s, total, done = self.next_s, self._next_total, self.bytes_read
        name, read, arrivals = self._name, self._file.read, self._arrivals
        while arrival_s <= until_s:
            wanted = min(int(total) - done, MAX_CHUNK_BYTES)
            if data := read(wanted):
                take(name, data, arrival_s)
                done += len(data)
            if len(data) < wanted:
                self._warn(f"{self._capture}: ends at byte {done}, before its arrival times do. Was it cut off?")
                arrival_s = math.inf
            elif done >= total - 0.5:
                arrival_s, total = next(arrivals, _END)
        self.next_s, self._next_total, self.bytes_read = arrival_s, total, done
        if arrival_s == math.inf:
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
        arrivals: dict[str, Iterable[tuple[float, float]]] = {name: _rows(path) for name, path in timed.items()}
        if untimed := {name: path for name, path in captures.items() if name not in timed}:
            from wamstation.recording.align import estimate_arrivals

            arrivals |= estimate_arrivals(untimed, {name: captures[name] for name in timed}, warn)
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


def _rows(path: Path) -> Iterator[tuple[float, float]]:
    for block in read_arrivals(path):
        yield from zip(block[:, 0].tolist(), block[:, 1].tolist(), strict=True)
