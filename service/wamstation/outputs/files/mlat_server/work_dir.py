"""Keeps the files of the work directory fresh. A thread makes and writes them, so a slow disk costs only these."""

import asyncio
import itertools
import json
import math
import os
import queue
import threading
from collections import Counter
from contextlib import suppress

import structlog

from wamstation.base.runtime.errors import DISK_FAULTS, cause_of
from wamstation.config.outputs import WorkDir
from wamstation.messages import Update
from wamstation.outputs.files.mlat_server import documents
from wamstation.outputs.files.mlat_server.documents import Entries, Fixes, Moment
from wamstation.outputs.files.mlat_server.positions import measured

log = structlog.get_logger()

EVERY_S = 14.0  # health comes every 5 s, so this gives mlat-server's 15 s
FORGET_AFTER_S = 30.0  # an aircraft with no new position; longer than a track coasts
MAX_AIRCRAFT = 50_000  # as many as a merge can have
STOP_WAIT_S = 3.0  # a hung disk must not keep the daemon from exiting
_PUBLIC, _OWNER_AND_GROUP = 0o666, 0o640  # before the umask


class WorkDirWriter:
    name = "work_dir"

    def __init__(self, settings: WorkDir, losses: Counter[str]) -> None:
        self._settings, self._losses = settings, losses
        self._located: dict[str, Fixes] = {}
        self._numbers: dict[str, int] = {}
        self._next_numbers = itertools.count()
        self._time_s = -math.inf
        self._waiting: queue.SimpleQueue[Moment | None] = queue.SimpleQueue()  # holds one moment at most
        self._writer = threading.Thread(target=self._write_all, name="work directory", daemon=True)
        self._cause: str | None = None
        losses[self.name] = 0

    @property
    def trouble(self) -> str | None:
        return self._cause and f"The work directory cannot be written: {self._cause}."

    async def start(self) -> None:
        """Empty files take the place of an earlier run's, and show that the folder can be written."""
        try:
            await asyncio.to_thread(self._write, Moment(0.0, 0.0, {}, {}, {}, [], []))
        except OSError as error:
            if error.errno not in DISK_FAULTS:
                raise
            self._fail(cause_of(error))
        self._writer.start()

    def offer(self, update: Update) -> None:
        for report in measured(update.tracks):
            if (before := self._located.get(report.icao)) or len(self._located) < MAX_AIRCRAFT:
                self._located[report.icao] = Fixes(report, before.count + 1 if before else 1)
        if update.health and (time_s := update.health.time) is not None and abs(time_s - self._time_s) >= EVERY_S:
            moment = self._moment(update, time_s)
            if self._waiting.empty():
                self._waiting.put(moment)
            else:
                self._fail("the disk does not keep up")

    async def stop(self) -> None:
        self._waiting.put(None)
        await asyncio.to_thread(self._writer.join, STOP_WAIT_S)

    def _moment(self, update: Update, time_s: float) -> Moment:
        """Every receiver comes with health."""
        since_s, self._time_s = self._time_s, time_s
        receivers = {status.name: status for status in update.receivers if status.state != "disconnected"}
        self._numbers = {
            name: self._numbers[name] if name in self._numbers else next(self._next_numbers) for name in receivers
        }
        self._located = {
            icao: fixes for icao, fixes in self._located.items() if abs(time_s - fixes.last.time) < FORGET_AFTER_S
        }
        unlocated = update.unlocated.aircraft if update.unlocated else []
        return Moment(time_s, since_s, receivers, self._numbers, update.links, [*self._located.values()], unlocated)

    def _write_all(self) -> None:
        while moment := self._waiting.get():
            try:
                self._write(moment)
                self._cause = None
            except Exception as error:  # whatever it is, the thread must live to try again
                self._fail(cause_of(error))

    def _write(self, moment: Moment) -> None:
        identify = self._settings.identify_feeders
        self._settings.path.mkdir(parents=True, exist_ok=True)
        self._replace("sync.json", documents.sync(moment), _PUBLIC)
        self._replace("clients.json", documents.clients(moment, identify), _OWNER_AND_GROUP if identify else _PUBLIC)
        self._replace("aircraft.json", documents.aircraft(moment), _PUBLIC)

    def _replace(self, name: str, entries: Entries, mode: int) -> None:
        """In one step, so that no reader sees half a file. Entry by entry, so that other threads get their turn."""
        encode = json.JSONEncoder(separators=(",", ":"), allow_nan=False).encode
        text = ",".join(f"{encode(key)}:{encode(entry)}" for key, entry in entries)
        draft = self._settings.path / f"{name}.tmp"
        try:
            draft.unlink(missing_ok=True)  # or it would keep its mode
            with os.fdopen(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "w", encoding="ascii") as file:
                file.write(f"{{{text}}}")
            draft.replace(self._settings.path / name)
        finally:
            with suppress(OSError):
                draft.unlink()

    def _fail(self, cause: str) -> None:
        if not self._cause:
            log.error("work directory not written; tracking goes on", path=str(self._settings.path), cause=cause)
        self._cause = cause
        self._losses[self.name] += 1
