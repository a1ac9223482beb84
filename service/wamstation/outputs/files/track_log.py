"""Track reports in a rotating file. A thread writes, so a slow or full disk costs only the log."""

import asyncio
import contextlib
import os
import queue
import threading
import time
from collections import Counter
from collections.abc import Callable
from operator import attrgetter
from pathlib import Path

import structlog

from wamstation.base.runtime.errors import DISK_FAULTS, cause_of
from wamstation.config.outputs import TrackLog
from wamstation.messages import TrackReport, Update
from wamstation.outputs.files.cells import csv_lines

log = structlog.get_logger()

MAX_WAITING_BATCHES = 30  # about half a minute of reports
RETRY_S = 60.0  # how long the log rests after a failed write
STOP_WAIT_S = 3.0  # a hung disk must not keep the daemon from exiting

_COVARIANCE = ("covariance_ee_m2", "covariance_en_m2", "covariance_nn_m2")
_FIRST = (
    *("icao", "time", "lat", "lon", "r95_m", "status", "adsb_check", "track_id", "pressure_altitude_ft"),
    *("geometric_height_m", "ground_speed_kt", "track_deg", "vertical_rate_fpm", "callsign", "squawk", "on_ground"),
    *("non_icao", "duplicate_address", "adsb_distance_m", "adsb_lat", "adsb_lon"),
)
_NOT_CELLS = (
    *("schema_version", "covariance_m2", "receivers"),
    *("selected", "track_and_turn", "heading_and_speed", "advisory", "transponder"),
)
# Scripts read columns by their places, so fields that the first release lacked come after all of its own.
_LATER = [name for name in TrackReport.model_fields if name not in (*_FIRST, *_NOT_CELLS)]
CSV_COLUMNS = (*_FIRST, *_COVARIANCE, "receivers", *_LATER)


def csv_rows(reports: list[TrackReport]) -> bytes:
    first, later = attrgetter(*_FIRST), attrgetter(*_LATER)
    return csv_lines(
        (*first(each), *(each.covariance_m2 or [None] * 3), "|".join(each.receivers), *later(each)) for each in reports
    )


def json_lines(reports: list[TrackReport]) -> bytes:
    return "".join(f"{report.to_json()}\n" for report in reports).encode()


def _form(settings: TrackLog) -> tuple[bytes, Callable[[Update], bytes]]:
    """The header, and what makes the lines."""
    if settings.format == "mlat-server":
        from wamstation.outputs.files.mlat_server.positions import PositionRows  # scipy is slow to import

        return b"", PositionRows().encode
    if settings.format == "csv" or (not settings.format and settings.path.suffix.lower() == ".csv"):
        return f"{','.join(CSV_COLUMNS)}\n".encode(), lambda update: csv_rows(update.tracks)
    return b"", lambda update: json_lines(update.tracks)


class RotatingFile:
    """PATH, then PATH.1 to PATH.`keep` with the oldest last. Each starts with the header and holds whole lines."""

    def __init__(self, path: Path, header: bytes, max_bytes: float, keep: int) -> None:
        self._path, self._header, self._max_bytes, self._keep = path, header, max_bytes, keep

    def prepare(self) -> None:
        """Show that the file can be written, and end a line that a crash cut short."""
        self._path.parent.mkdir(parents=True, exist_ok=True)
        if self._has_other_columns():
            self._rotate(max(self._keep, 1))
        with self._path.open("a+b", buffering=0) as file:
            size = file.seek(0, os.SEEK_END)
            cut_short = size > 0 and os.pread(file.fileno(), 1, size - 1) != b"\n"
            with contextlib.suppress(OSError):  # a full disk is reported by the first write
                file.write(b"\n" * cut_short)

    def append(self, lines: bytes) -> None:
        """The file is opened each time, so it may be moved or deleted from outside."""
        size = self._path.stat().st_size if self._path.is_file() else 0
        if size and size + len(lines) > self._max_bytes:
            self._rotate(self._keep)
            size = 0
        try:
            with self._path.open("ab") as file:
                file.write(lines if size else self._header + lines)
        except OSError:
            with contextlib.suppress(OSError):
                os.truncate(self._path, size)
            raise

    def _has_other_columns(self) -> bool:
        if not self._path.is_file():
            return False
        with self._path.open("rb") as file:
            return file.read(len(self._header)) not in (b"", self._header)

    def _rotate(self, keep: int) -> None:
        paths = [self._path, *(Path(f"{self._path}.{age}") for age in range(1, keep + 1))]
        paths[-1].unlink(missing_ok=True)
        for age in reversed(range(keep)):
            with contextlib.suppress(FileNotFoundError):
                paths[age].replace(paths[age + 1])


class TrackLogger:
    name = "track_log"

    def __init__(self, settings: TrackLog, losses: Counter[str]) -> None:
        header, self._encode = _form(settings)
        self._file = RotatingFile(settings.path, header, settings.max_mb * 1e6, settings.keep)
        self._log = log.bind(path=str(settings.path))
        self._losses = losses
        self._waiting: queue.SimpleQueue[Update | None] = queue.SimpleQueue()
        self._writer = threading.Thread(target=self._write_all, name="track log", daemon=True)
        self._cause: str | None = None  # set while the log is stopped
        self._retry_at_s = 0.0
        losses["track_log"] = 0

    @property
    def trouble(self) -> str | None:
        cause = "the disk does not keep up" if self._waiting.qsize() >= MAX_WAITING_BATCHES else self._cause
        return cause and f"The track log cannot be written: {cause}."

    async def start(self) -> None:
        try:
            await asyncio.to_thread(self._file.prepare)
        except OSError as error:
            if error.errno not in DISK_FAULTS:
                raise
            self._rest(error)
        self._writer.start()

    def offer(self, update: Update) -> None:
        if self._waiting.qsize() >= MAX_WAITING_BATCHES:
            self._losses["track_log"] += len(update.tracks)
        elif update.tracks or update.health:
            self._waiting.put(update)

    async def stop(self) -> None:
        if self._writer.is_alive():
            self._waiting.put(None)
            await asyncio.to_thread(self._writer.join, STOP_WAIT_S)

    def _write_all(self) -> None:
        while update := self._waiting.get():
            if not self._write(update):
                self._losses["track_log"] += len(update.tracks)

    def _write(self, update: Update) -> bool:
        if time.monotonic() < self._retry_at_s:
            return False
        try:
            if not (lines := self._encode(update)):
                return True
            if self._cause:
                self._file.prepare()
            self._file.append(lines)
        except Exception as error:  # whatever it is, the thread must live to try again
            self._rest(error)
            return False
        if self._cause:
            self._log.info("track log resumed")
        self._cause = None
        return True

    def _rest(self, error: Exception) -> None:
        if not self._cause:
            self._log.error("track log stopped; tracking goes on", cause=cause_of(error), retry_s=RETRY_S)
        self._cause, self._retry_at_s = cause_of(error), time.monotonic() + RETRY_S
