"""Keeps a running station's state file up to date, without ever holding up the pipeline."""

import asyncio
from collections.abc import Callable
from functools import partial
from pathlib import Path

import structlog

from wamstation.base.runtime.errors import cause_of
from wamstation.base.runtime.logs import warn_in_log
from wamstation.checkpoint import Checkpoint, KeptFeeder
from wamstation.estimate.survey.learnt import Learnt
from wamstation.messages import Update
from wamstation.storage.state.file import State, read_state, write_checkpoint, write_state

log = structlog.get_logger()


class Keeper:
    """A service. Only the newest state waits to be written."""

    name = "state_file"

    def __init__(self, path: Path) -> None:
        self._path = path
        self._failures: dict[str, str] = {}
        self._waiting: dict[str, Callable[[], None]] = {}  # in the order of writing
        self.feeders: Callable[[], list[KeptFeeder]] = list
        self._writer: asyncio.Task[None] | None = None

    @property
    def trouble(self) -> str | None:
        return next((f"The state file cannot be written: {cause}." for cause in self._failures.values()), None)

    def recall(self) -> State:
        state = read_state(self._path, warn_in_log)
        log.info("state file read", receivers=sum(len(patch.antennas) for patch in state.learnt))
        return state

    def keep(self, checkpoint: Checkpoint, learnt: Learnt | None) -> None:
        """With no survey, only the checkpoint is written."""
        checkpoint = checkpoint.model_copy(update={"feeders": self.feeders()})
        if learnt is None:
            self._waiting["checkpoint"] = partial(write_checkpoint, self._path, checkpoint)
        else:
            self._waiting = {"state": partial(write_state, self._path, State(learnt, checkpoint))}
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
        while self._waiting:
            part = next(iter(self._waiting))
            try:
                await asyncio.to_thread(self._waiting.pop(part))
                self._failures.pop(part, None)
            except Exception as error:  # whatever it is, health must say that nothing is kept
                if not self._failures:
                    log.warning("the state file cannot be written", file=str(self._path), cause=cause_of(error))
                self._failures[part] = cause_of(error)
