"""Drives the pipeline from the event loop, on a clock that never steps."""

import asyncio
import math
from collections import Counter
from collections.abc import AsyncIterator, Callable
from contextlib import closing, suppress
from dataclasses import replace
from typing import Any, TypeVar

import structlog

from wamstation.base.cores import cores
from wamstation.base.runtime.steady_clock import SteadyClock
from wamstation.checkpoint import Checkpoint
from wamstation.daemon.worker import Worker, WorkerError
from wamstation.messages import Event, Part, ReceiverStatus, Update
from wamstation.pipeline import Pipeline
from wamstation.settings import MAX_RECEIVERS, Site, Tracking
from wamstation.storage.state.file import State
from wamstation.storage.state.keeper import Keeper

# For each feed, between two steps: three seconds of all that a radio channel can carry.
MAX_WAITING_BYTES = 1 << 20
_CHUNK_OVERHEAD_BYTES = 200  # what the smallest chunk costs to hold
# A station that is killed resumes from its last checkpoint. The survey changes ever more slowly and memory cards wear,
# so it is kept each time that the run has doubled in length, and then this often.
CHECKPOINT_EVERY_S, SURVEY_EVERY_S = 10.0, 600.0
# A second process costs 200 MB, and a tenth more CPU. From this many receivers the second core is worth that.
OWN_PROCESS_FROM = 1200

_Call = tuple[Callable[..., None], tuple[Any, ...]]
_Timed = TypeVar("_Timed", bound=Part)

log = structlog.get_logger()


class Engine:
    """A feed sink on the event loop. Its calls wait in order, and the worker makes them just before each step."""

    def __init__(self, tracking: Tracking, keeper: Keeper | None = None, state: State | None = None) -> None:
        self._tracking, self._keeper, state = tracking, keeper, state or State()
        self._learnt, self._worker = state.learnt, Worker(Pipeline(tracking, state.learnt, state.checkpoint))
        self._clock = SteadyClock()
        self._started_s = self._checkpoint_s = self._survey_s = self._clock.now_s()
        self._host_lead_s = 0.0
        self._sites: dict[str, Site] = {}
        self._connected: dict[str, bool] = {}
        self._calls: list[_Call] = []
        self._waiting_bytes: Counter[str] = Counter()
        self._dropped_bytes: Counter[str] = Counter()

    def add_receiver(self, site: Site) -> None:
        if site.name not in self._sites and len(self._sites) >= MAX_RECEIVERS:
            raise ValueError(f"the station is at its limit of {MAX_RECEIVERS} receivers")
        self._sites[site.name] = site
        self._calls.append((Pipeline.add_receiver, (site,)))

    def remove_receiver(self, name: str) -> None:
        if self._sites.pop(name, None):
            self._connected.pop(name, None)
            self._dropped_bytes.pop(name, None)
            self._calls.append((Pipeline.remove_receiver, (name,)))

    def set_connected(self, name: str, connected: bool) -> None:
        if name in self._sites:
            self._connected[name] = connected
            self._calls.append((Pipeline.set_connected, (name, connected)))

    def feed(self, name: str, data: bytes) -> None:
        if name not in self._sites:
            return
        if self._waiting_bytes[name] > MAX_WAITING_BYTES:
            self._dropped_bytes[name] += len(data)
            return
        self._waiting_bytes[name] += len(data) + _CHUNK_OVERHEAD_BYTES
        self._calls.append((Pipeline.feed, (name, data, self._clock.now_s())))

    async def updates(self, stop: asyncio.Event) -> AsyncIterator[Update]:
        """Each step's update, in the host's time. After `stop` comes one more, which ends every track."""
        last, due_s, update = False, -math.inf, None
        with closing(self._worker):
            while not last:
                if update and due_s > self._clock.now_s():  # or else the next step is begun first
                    yield self._for_publication(update)
                    update = None
                with suppress(TimeoutError):
                    async with asyncio.timeout(max(due_s - self._clock.now_s(), 0.0)):
                        await stop.wait()
                calls, self._calls, last = self._calls, [], stop.is_set()
                self._waiting_bytes.clear()
                now_s = max(self._clock.now_s(), due_s)  # a timer may fire a moment early
                if len(self._sites) >= OWN_PROCESS_FROM and cores() > 1:
                    self._worker.move_out(self._tracking.mode_ac)
                step = self._worker.run(_step, calls, None if last else now_s)
                if update:
                    yield self._for_publication(update)
                try:
                    update, due_s = await step
                    if last or now_s >= self._checkpoint_s + CHECKPOINT_EVERY_S:
                        await self._keep(last, now_s)
                except Exception:
                    log.exception("the pipeline failed, and starts afresh")
                    update = await self._start_afresh()
                    due_s = self._clock.now_s() + self._tracking.bin_s  # a lasting fault must not spin
            if update:
                yield self._for_publication(update)

    async def _keep(self, last: bool, now_s: float) -> None:
        learnt, self._checkpoint_s = None, now_s
        if last or now_s >= self._survey_s:
            self._survey_s = now_s + min(now_s - self._started_s, SURVEY_EVERY_S)
            self._learnt = learnt = await self._worker.run(Pipeline.learnt)
        if self._keeper:
            try:
                checkpoint = await self._worker.run(Pipeline.checkpoint)
            except Exception:  # no reason to reset the pipeline, or to lose the survey
                log.exception("no checkpoint could be taken")
                checkpoint = Checkpoint(time_ns=round(now_s * 1e9))
            self._keeper.keep(checkpoint.later_by(self._host_lead_s), learnt)

    async def _start_afresh(self) -> Update:
        """The last resort, for a fault that the pipeline did not contain by itself."""
        text = "An internal error reset all clocks and tracks. The log has the details."
        update = Update(events=[Event(time=self._clock.now_s(), kind="reset", text=text)])
        with suppress(WorkerError):
            update = await self._worker.run(Pipeline.end_tracks, update)
        # What was learnt gets one more chance: it may be the cause.
        self._worker.start_afresh(Pipeline(self._tracking, self._learnt))
        self._learnt = ()
        self._calls = [
            *((Pipeline.add_receiver, (site,)) for site in self._sites.values()),
            *((Pipeline.set_connected, state) for state in self._connected.items()),
        ]
        return update

    def _for_publication(self, update: Update) -> Update:
        for status in update.receivers:
            if status.name in self._dropped_bytes:
                status.counts["handover_dropped_bytes"] = self._dropped_bytes[status.name]
        lead_s = self._clock.host_lead_s()
        if lead_s != self._host_lead_s:
            log.warning("the host's clock stepped", step_s=round(lead_s - self._host_lead_s, 3))
            self._host_lead_s = lead_s
        return _moved_update(update, lead_s) if lead_s else update


def _step(pipeline: Pipeline, calls: list[_Call], now_s: float | None) -> tuple[Update, float]:
    """Also gives when the next is due."""
    for method, arguments in calls:
        method(pipeline, *arguments)
    return pipeline.finish() if now_s is None else pipeline.advance(now_s), pipeline.due_s


def _moved_update(update: Update, by_s: float) -> Update:
    return replace(
        update,
        tracks=[_moved(report, by_s) for report in update.tracks],
        receivers=[_moved(status, by_s) for status in update.receivers],
        events=[_moved(event, by_s) for event in update.events],
        unlocated=update.unlocated and _moved(update.unlocated, by_s),
        health=update.health and _moved(update.health, by_s),
    )


def _moved(message: _Timed, by_s: float) -> _Timed:
    """A copy, since the pipeline may keep the original."""
    changes: dict[str, object] = {}
    if (time_s := getattr(message, "time", None)) is not None:
        changes["time"] = round(time_s + by_s, 3)
    if isinstance(message, ReceiverStatus):
        changes["recent_steps"] = [_moved(step, by_s) for step in message.recent_steps]
    return message.model_copy(update=changes)
