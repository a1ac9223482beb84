"""Every source of frames: the receivers that the station dials, and the feeders that connect to it."""

import asyncio
from collections.abc import Collection, Iterable
from functools import partial

import structlog

from wamstation.base.runtime.tasks import cancel, keep_running
from wamstation.checkpoint import KeptFeeder
from wamstation.config.sites import Receiver
from wamstation.config.station import Config
from wamstation.inputs.dialled import follow_feed
from wamstation.inputs.listeners import build_listeners
from wamstation.messages import Update
from wamstation.ports import FeedSink, Service
from wamstation.settings import Site

log = structlog.get_logger()


class Dialler:
    """Keeps one connection to each configured receiver."""

    def __init__(self, receivers: Iterable[Receiver], sink: FeedSink, mode_ac: bool = False) -> None:
        self._first, self._sink, self._mode_ac = receivers, sink, mode_ac
        self.receivers: dict[str, Receiver] = {}
        self._tasks: dict[str, asyncio.Task[None]] = {}

    async def start(self) -> None:
        await self.follow(self._first)

    def offer(self, update: Update) -> None:
        """Beast outputs take no results."""

    async def stop(self) -> None:
        await cancel(*self._tasks.values())

    async def follow(self, receivers: Iterable[Receiver]) -> None:
        """Change to this list. A receiver whose address stays the same keeps its connection."""
        wanted = {receiver.name: receiver for receiver in receivers}
        for name, old in list(self.receivers.items()):
            if name not in wanted or wanted[name].endpoint != old.endpoint:
                await cancel(self._tasks.pop(name))
            if name not in wanted:
                del self.receivers[name]
                self._sink.remove_receiver(name)
        for receiver in wanted.values():
            if receiver != self.receivers.get(receiver.name):
                self._add(receiver)

    def _add(self, receiver: Receiver) -> None:
        try:
            self._sink.add_receiver(receiver.site)
        except ValueError as error:
            log.error("receiver refused", receiver=receiver.name, cause=str(error))
            return
        self.receivers[receiver.name] = receiver
        if receiver.name not in self._tasks:
            self._sink.set_connected(receiver.name, False)
            follow = partial(follow_feed, receiver.name, receiver.endpoint, self._sink, mode_ac=self._mode_ac)
            self._tasks[receiver.name] = keep_running(f"feed {receiver.name}", follow)


class Guests:
    """The sink of the feeders that connect in. They cannot act under the name of a dialled receiver."""

    def __init__(self, sink: FeedSink, dialled: Collection[str]) -> None:
        self._sink, self._dialled = sink, dialled

    def add_receiver(self, site: Site) -> None:
        if site.name.casefold() in map(str.casefold, self._dialled):
            raise ValueError("the name belongs to a receiver that the station dials")
        self._sink.add_receiver(site)

    def remove_receiver(self, name: str) -> None:
        if name not in self._dialled:
            self._sink.remove_receiver(name)

    def set_connected(self, name: str, connected: bool) -> None:
        if name not in self._dialled:
            self._sink.set_connected(name, connected)

    def feed(self, name: str, data: bytes) -> None:
        if name not in self._dialled:
            self._sink.feed(name, data)


class Tee:
    """Gives the feeds to a sink and a copy to a recorder, whose refusals do not bind the sink."""

    def __init__(self, sink: FeedSink, copy: FeedSink) -> None:
        self._sink, self._copy = sink, copy

    def add_receiver(self, site: Site) -> None:
        self._sink.add_receiver(site)
        try:
            self._copy.add_receiver(site)
        except ValueError as error:
            log.warning("receiver not recorded", receiver=site.name, cause=str(error))

    def remove_receiver(self, name: str) -> None:
        self._sink.remove_receiver(name)
        self._copy.remove_receiver(name)

    def set_connected(self, name: str, connected: bool) -> None:
        self._sink.set_connected(name, connected)
        self._copy.set_connected(name, connected)

    def feed(self, name: str, data: bytes) -> None:
        self._sink.feed(name, data)
        self._copy.feed(name, data)


def build_inputs(config: Config, sink: FeedSink, kept: Iterable[KeptFeeder] = ()) -> tuple[Dialler, list[Service]]:
    """The dialler and the listeners. Start the dialler first, so that its names are taken."""
    dialler = Dialler(config.receivers, sink, config.tracking.mode_ac)
    return dialler, build_listeners(config, Guests(sink, dialler.receivers), kept)
