"""Saves feeds as a recording. Whenever it is cut off, what is on the disk replays."""

import asyncio
import errno
import shutil
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import structlog

from wamstation.base.runtime.errors import InputError, cause_of
from wamstation.base.runtime.steady_clock import SteadyClock
from wamstation.config.receivers import write_sites
from wamstation.explain.advice import wrong_form
from wamstation.ingest.text_feeds import form_of
from wamstation.messages import Update
from wamstation.settings import MAX_RECEIVERS, Site
from wamstation.storage.recording.files import ARRIVALS_HEADER, ARRIVALS_SUFFIX, CAPTURE_SUFFIX, RECEIVER_LIST

FLUSH_INTERVAL_S = 1.0  # the most that a crash loses
MAX_UNWRITTEN_BYTES = 64 << 20  # half a minute of the largest network
_ROW_BYTES = 80  # in memory

log = structlog.get_logger()


@dataclass
class _Unwritten:
    data: bytearray = field(default_factory=bytearray)
    rows: list[str] = field(default_factory=list)


class Recorder:
    """A feed sink and a service. The disk is touched only in a thread, and a failure stops only the recording."""

    name = "recording"

    def __init__(self, folder: Path, min_free_mb: int = 0, essential: bool = True) -> None:
        """Unless it is `essential`, a folder that cannot be used is a failure like a later one, and stops no start."""
        self.folder, self._min_free_mb, self._essential = folder, min_free_mb, essential
        self._task: asyncio.Task[None] | None = None
        self.failure: str | None = None
        """Why the recording has stopped early."""
        self.ended = asyncio.Event()
        self._clock = SteadyClock()
        self._sites: dict[str, Site] = {}
        self._listed: list[Site] | None = None
        self._totals: dict[str, int] = {}
        self._unwritten: dict[str, _Unwritten] = {}
        self._unwritten_bytes = 0
        self._warned: set[str] = set()

    @property
    def bytes_taken(self) -> int:
        return sum(self._totals.values())

    @property
    def trouble(self) -> str | None:
        return self.failure and f"Recording has stopped: {self.failure}."

    async def start(self) -> None:
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            if any(path.name == RECEIVER_LIST or CAPTURE_SUFFIX in path.suffixes for path in self.folder.iterdir()):
                raise InputError(f"{self.folder}: already holds a recording. Name a new folder.")
        except (OSError, InputError) as error:
            if self._essential:
                raise
            self._fail(cause_of(error) if isinstance(error, OSError) else "its folder already holds a recording")
        else:
            self._task = asyncio.create_task(self._keep_writing())

    def offer(self, update: Update) -> None:
        """A recording holds inputs only."""

    async def stop(self) -> None:
        self.ended.set()
        if self._task:
            await self._task

    def add_receiver(self, site: Site) -> None:
        if site.name not in self._sites:
            if len(self._sites) >= MAX_RECEIVERS:
                raise ValueError(f"a recording holds at most {MAX_RECEIVERS} receivers")
            if site.name.casefold() in map(str.casefold, self._sites):
                raise ValueError("the recording has a receiver whose name differs only in letter case")
            self._totals[site.name] = 0
            self._unwritten[site.name] = _Unwritten(rows=[f"{ARRIVALS_HEADER}\n"])
        self._sites[site.name] = site

    def remove_receiver(self, name: str) -> None:
        """It stays in the list, since its bytes stay in the folder."""

    def set_connected(self, name: str, connected: bool) -> None:
        """An outage shows as a gap in the arrival times."""

    def feed(self, name: str, data: bytes) -> None:
        if name not in self._totals or self.ended.is_set():
            return
        self._totals[name] += len(data)
        unwritten = self._unwritten.get(name) or self._unwritten.setdefault(name, _Unwritten())
        unwritten.data += data
        unwritten.rows.append(f"{self._clock.now_s():.4f},{self._totals[name]}\n")
        self._unwritten_bytes += len(data) + _ROW_BYTES
        if self._unwritten_bytes > MAX_UNWRITTEN_BYTES:
            self._fail("the disk is slower than the feeds")

    async def _keep_writing(self) -> None:
        last = False
        while not last:
            with suppress(TimeoutError):
                async with asyncio.timeout(FLUSH_INTERVAL_S):
                    await self.ended.wait()
            last = self.ended.is_set()
            unwritten, self._unwritten, self._unwritten_bytes = self._unwritten, {}, 0
            try:
                await asyncio.to_thread(self._write, unwritten, list(self._sites.values()))
            except Exception as error:  # not only the disk: a name that the locale cannot spell, for one
                self._fail(cause_of(error))
                return

    def _write(self, unwritten: dict[str, _Unwritten], sites: list[Site]) -> None:
        """Bytes before their times, and files before the list that names them."""
        for name, part in unwritten.items():
            capture = bytes(part.data)
            for suffix, data in (CAPTURE_SUFFIX, capture), (ARRIVALS_SUFFIX, "".join(part.rows).encode()):
                with (self.folder / f"{name}{suffix}").open("ab") as file:
                    file.write(data)
            if name not in self._warned and (advice := wrong_form(form_of(capture))):
                self._warned.add(name)
                log.warning("feed is recorded, but of no use", receiver=name, advice=advice)
        if sites != self._listed:
            write_sites(self.folder / RECEIVER_LIST, sites)
            self._listed = sites
        if shutil.disk_usage(self.folder).free < self._min_free_mb * 1e6:
            raise OSError(errno.ENOSPC, f"less than {self._min_free_mb} MB of the disk is free")

    def _fail(self, cause: str) -> None:
        self.failure = cause
        self.ended.set()
        log.error("recording stopped", folder=str(self.folder), cause=cause)
