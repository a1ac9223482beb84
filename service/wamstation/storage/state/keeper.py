"""Keeps a running station's state file up to date, without ever holding up the pipeline."""

import asyncio
from pathlib import Path

import structlog

from wamstation.base.runtime.errors import cause_of
from wamstation.base.runtime.logs import warn_in_log
from wamstation.estimate.survey.learnt import Learnt
from wamstation.messages import Update
from wamstation.storage.state.file import read_state, write_state

log = structlog.get_logger()


class Keeper:
    """A service. Only the newest state waits to be written."""

    name = "state_file"

    def __init__(self, path: Path) -> None:
        self._path = path
        self.failure: str | None = None
        self._waiting: Learnt | None = None
        self._writer: asyncio.Task[None] | None = None

    @property
    def trouble(self) -> str | None:
        return self.failure and f"The state file cannot be written: {self.failure}."

    def recall(self) -> Learnt:
        learnt = read_state(self._path, warn_in_log)
        log.info("state file read", receivers=sum(len(patch.antennas) for patch in learnt))
        return learnt

    def keep(self, learnt: Learnt) -> None:
        self._waiting = learnt
        if self._writer is None or self._writer.done():
            self._writer = asyncio.create_task(self._write())

    async def start(self) -> None:
        """There is nothing to open: each write makes a new file."""

    def offer(self, update: Update) -> None:
        """The state comes by `keep`, since it is no message."""

    async def stop(self) -> None:
        if self._writer:
            await self._writer

    async def _write(self) -> None:
        while self._waiting is not None:
            learnt, self._waiting = self._waiting, None
            try:
                await asyncio.to_thread(write_state, self._path, learnt)
                self.failure = None
            except Exception as error:  # whatever it is, health must say that nothing is kept
                if self.failure is None:
                    log.warning("the state file cannot be written", file=str(self._path), cause=cause_of(error))
                self.failure = cause_of(error)
