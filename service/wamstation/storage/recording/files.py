"""The two files of each feed, plain or gzipped, whole or cut off."""

import io
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

import numpy as np

from wamstation.base.arrays import Floats
from wamstation.base.runtime.errors import InputError, cause_of

if TYPE_CHECKING:
    from _typeshed import WriteableBuffer

RECEIVER_LIST = "receivers.csv"
CAPTURE_SUFFIX, ARRIVALS_SUFFIX = ".beast", ".arrivals"
ARRIVALS_HEADER = "unix_time,bytes"
LATEST_TIME_S = 1e10  # the year 2286; a larger number is in milliseconds

_GZIP_MAGIC = b"\x1f\x8b\x08"
_GZIP_WINDOW = 16 + zlib.MAX_WBITS
_BUFFER_BYTES = 1 << 16
_ARRIVALS_BLOCK_BYTES = 1 << 13
_LONGEST_LINE_BYTES = 200


class _Reopened(io.RawIOBase):
    """Holds its file open only while it reads, so that a recording may have more feeds than a process has files."""

    def __init__(self, path: Path) -> None:
        self._path, self._offset = path, 0
        self._packed = self._next(len(_GZIP_MAGIC))
        self._inflater = zlib.decompressobj(_GZIP_WINDOW) if self._packed == _GZIP_MAGIC else None
        if not self._inflater:
            self._offset = 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: "WriteableBuffer") -> int:
        view = memoryview(buffer)
        data = self._inflate(len(view)) if self._inflater else self._next(len(view))
        view[: len(data)] = data
        return len(data)

    def _next(self, count: int) -> bytes:
        try:
            with self._path.open("rb", buffering=0) as file:
                file.seek(self._offset)
                data = file.read(count)
        except OSError as error:
            raise InputError(f"{self._path}: {cause_of(error)}.") from None
        self._offset += len(data)
        return data

    def _inflate(self, count: int) -> bytes:
        assert self._inflater
        while True:
            if self._inflater.eof:  # `cat a.gz b.gz` is a gzip file too
                self._packed, self._inflater = self._inflater.unused_data, zlib.decompressobj(_GZIP_WINDOW)
            packed = self._packed or self._next(_BUFFER_BYTES)
            try:
                data = self._inflater.decompress(packed, count)
            except zlib.error as error:
                raise InputError(f"{self._path}: the gzip data is damaged before byte {self._offset}.") from error
            self._packed = self._inflater.unconsumed_tail
            if data or not packed:
                return data


def find(folder: Path, name: str, suffix: str) -> Path | None:
    """One of a feed's files, plain or gzipped."""
    return next((path for tail in ("", ".gz") if (path := folder / f"{name}{suffix}{tail}").is_file()), None)


def open_capture(path: Path) -> BinaryIO:
    """Read forwards through a file. A gzipped one is inflated, as far as it goes if it was cut off."""
    return io.BufferedReader(_Reopened(path), _BUFFER_BYTES)


def read_arrivals(path: Path) -> Iterator[Floats]:
    """Blocks of rows (Unix time, bytes in all). Neither column ever falls."""
    file, line, last = open_capture(path), 1, np.zeros(2)
    while block := file.read(_ARRIVALS_BLOCK_BYTES) + file.readline(_LONGEST_LINE_BYTES):
        lines = block.decode("utf-8-sig", errors="replace").split("\n")
        if line == 1 and lines[0].strip().lower() == ARRIVALS_HEADER:
            lines[0] = ""
        try:
            rows = _parse(lines, last[1])
        except ValueError:
            rows = _parse(lines[: _sound_lines(path, lines, line, last[1], cut_off=_only_padding(file))], last[1])
        line += len(lines) - 1
        if len(rows):
            # The recording host's clock may have been set back.
            rows[:, 0] = np.maximum.accumulate(np.maximum(rows[:, 0], last[0]))
            last = rows[-1]
            yield rows


def _parse(lines: list[str], bytes_before: float) -> Floats:
    if not (filled := list(filter(str.strip, lines))):
        return np.zeros((0, 2))
    try:
        rows = np.loadtxt(filled, delimiter=",", ndmin=2, comments=None)
    except ValueError:
        raise ValueError(f"expected {ARRIVALS_HEADER}") from None
    if rows.shape[1] != 2 or not np.isfinite(rows).all():
        raise ValueError(f"expected {ARRIVALS_HEADER}")
    if rows[:, 0].min() < 0 or rows[:, 0].max() > LATEST_TIME_S:
        raise ValueError("the time is not in Unix seconds")
    if (np.diff(rows[:, 1], prepend=bytes_before) < 0).any():
        raise ValueError("bytes is a running total, and cannot fall")
    return rows


def _only_padding(file: BinaryIO) -> bool:
    """Whether nothing follows but the zeros that a file system may leave after a crash."""
    return not any(block.strip(b"\0") for block in iter(lambda: file.read(_BUFFER_BYTES), b""))


def _sound_lines(path: Path, lines: list[str], first_line: int, bytes_before: float, cut_off: bool) -> int:
    """How many lines are good. Only the file's unfinished last line may be bad: a crash leaves it so."""
    for i, text in enumerate(lines):
        try:
            bytes_before = _parse([text], bytes_before)[:, 1].max(initial=bytes_before)
        except ValueError as error:
            if cut_off and i == len(lines) - 1 and first_line + i > 1:
                return i
            raise InputError(f"{path}: line {first_line + i} is {text.strip()[:40]!r}: {error}.") from None
    return len(lines)
