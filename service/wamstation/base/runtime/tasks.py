"""Starting, retrying and stopping the parts of a long-running command."""

import asyncio
import random
import signal
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable
from contextlib import AsyncExitStack, asynccontextmanager
from typing import Any

import structlog

from wamstation.ports import Service

STOP_TIMEOUT_S = 5.0  # for each part, so that one stuck peer cannot hold up the exit
LONGEST_RESTART_S = 60.0  # a lasting fault costs the log one traceback a minute

log = structlog.get_logger()


class Backoff:
    """Waits that double up to a limit, spread a little so that many clients do not return at once."""

    FIRST_S = 0.25
    SETTLED_S = 10.0  # a connection that lasted this long was a success, not a peer that accepts and hangs up

    def __init__(self, longest_s: float) -> None:
        self._longest_s, self._next_s = longest_s, self.FIRST_S

    def after(self, lasted_s: float) -> float:
        """How long to wait after a connection that was up for this long; 0 for one that failed."""
        if lasted_s >= self.SETTLED_S:
            self._next_s = self.FIRST_S
        wait_s, self._next_s = self._next_s, min(2 * self._next_s, self._longest_s)
        return wait_s * random.uniform(0.75, 1.0)


def keep_running(name: str, job: Callable[[], Awaitable[None]]) -> asyncio.Task[None]:
    """Run a job in the background until it returns or is cancelled. If it raises, log that and begin it again."""

    async def persist() -> None:
        backoff = Backoff(LONGEST_RESTART_S)
        while True:
            began_s = time.monotonic()
            try:
                return await job()
            except Exception:
                log.exception("a background task failed, and starts again", task=name)
            await asyncio.sleep(backoff.after(time.monotonic() - began_s))

    return asyncio.create_task(persist(), name=name)


def stop_signal(after_s: float | None = None) -> asyncio.Event:
    """An event that SIGTERM and SIGINT set, and so does the passing of this time."""
    loop, stop = asyncio.get_running_loop(), asyncio.Event()
    for number in signal.SIGTERM, signal.SIGINT:
        loop.add_signal_handler(number, stop.set)
    if after_s is not None:
        loop.call_later(after_s, stop.set)
    return stop


async def cancel(*tasks: asyncio.Task[Any] | None) -> None:
    """Cancel tasks and wait until they have gone."""
    pending = {task for task in tasks if task}
    while pending:  # again, because `asyncio.wait_for` before Python 3.12 can swallow a cancellation
        for task in pending:
            task.cancel()
        _, pending = await asyncio.wait(pending, timeout=0.5)


@asynccontextmanager
async def running(services: Iterable[Service]) -> AsyncIterator[None]:
    """Start in order and stop in reverse, also when one fails to start."""
    async with AsyncExitStack() as started:
        for service in services:
            await service.start()
            started.push_async_callback(_stop, service)
        yield


async def _stop(service: Service) -> None:
    try:
        async with asyncio.timeout(STOP_TIMEOUT_S):
            await service.stop()
    except Exception:
        log.exception("did not stop cleanly", part=type(service).__name__)
