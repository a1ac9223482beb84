"""Serves a scenario in real time, one Beast port a receiver."""

import asyncio
import re
import time
from dataclasses import replace
from functools import partial

from wamstation.simulate.scenario import Scenario
from wamstation.simulate.simulation import Simulation
from wamstation.simulate.truth import Truth

_SLICE_S = 0.5
_MAX_BACKLOG_BYTES = 1 << 20  # a reader further behind is cut off, as readsb does
_MODE_AC_SETTING = re.compile(rb"\x1a1([jJ])")
_REPLY = re.compile(rb"(\x1a\x1a)|\x1a1(?:[^\x1a]|\x1a\x1a){9}")  # the group steps over escaped bytes


class LiveFeeds:
    """The scenario starts when `start` is called, and `scenario` and `truth` then count from that moment."""

    def __init__(self, scenario: Scenario, host: str = "127.0.0.1", first_port: int = 0) -> None:
        """Receivers take consecutive ports from `first_port`, or any free ones."""
        self.scenario = scenario
        self.truth = Truth(scenario)
        self.ports: dict[str, int] = {}
        self._host, self._first_port = host, first_port
        self._readers: dict[str, set[_Reader]] = {site.name: set() for site in scenario.sites()}
        self._servers: list[asyncio.Server] = []
        self._task: asyncio.Task[None] | None = None

    async def start(self) -> None:
        loop = asyncio.get_running_loop()
        has_replies = bool(self.scenario.radars) or any(each.false_replies_per_s for each in self.scenario.receivers)
        for number, (name, readers) in enumerate(self._readers.items()):
            port = self._first_port and self._first_port + number
            self._servers.append(await loop.create_server(partial(_Reader, readers, has_replies), self._host, port))
            self.ports[name] = self._servers[-1].sockets[0].getsockname()[1]
        self.scenario = replace(self.scenario, epoch_s=time.time())
        self.truth = Truth(self.scenario)
        self._task = asyncio.create_task(self._play(loop.time() - self.scenario.epoch_s))

    async def finished(self) -> None:
        """Wait for the scenario's end."""
        if self._task:
            await asyncio.shield(self._task)

    async def stop(self) -> None:
        if self._task:
            self._task.cancel()
            await asyncio.wait([self._task])
        for server in self._servers:
            server.close()
        for readers in self._readers.values():
            for reader in list(readers):
                reader.transport.abort()

    async def _play(self, loop_ahead_s: float) -> None:
        loop, simulation = asyncio.get_running_loop(), Simulation(self.scenario)
        while simulation.time_s < self.scenario.duration_s:
            for arrival_s, name, data in simulation.advance(_SLICE_S):
                if (wait_s := arrival_s + loop_ahead_s - loop.time()) > 0:
                    await asyncio.sleep(wait_s)
                for reader in list(self._readers[name]):
                    reader.send(data)
            # The next slice is made a little early, so that making it does not delay it.
            await asyncio.sleep(self.scenario.epoch_s + simulation.time_s - _SLICE_S / 5 + loop_ahead_s - loop.time())


class _Reader(asyncio.Protocol):
    """A connection to one port. Of the Beast settings, it obeys the one that turns Mode A/C on and off."""

    def __init__(self, readers: set["_Reader"], has_replies: bool) -> None:
        self._readers, self._has_replies = readers, has_replies
        self._wants_replies, self._last_bytes = False, b""

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        assert isinstance(transport, asyncio.WriteTransport)
        self.transport = transport
        self._readers.add(self)

    def data_received(self, data: bytes) -> None:
        data = self._last_bytes + data
        self._last_bytes = data[-2:]
        for letter in _MODE_AC_SETTING.findall(data):
            self._wants_replies = letter == b"J"

    def send(self, data: bytes) -> None:
        if self.transport.get_write_buffer_size() > _MAX_BACKLOG_BYTES:
            self.transport.abort()
        elif not self.transport.is_closing():
            unwanted = self._has_replies and not self._wants_replies
            self.transport.write(_REPLY.sub(rb"\1", data) if unwanted else data)

    def connection_lost(self, exc: Exception | None) -> None:
        self._readers.discard(self)
