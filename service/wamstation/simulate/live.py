"""Serves a scenario in real time, one Beast port a receiver."""

import asyncio
import time
from dataclasses import replace
from functools import partial

from wamstation.simulate.scenario import Scenario
from wamstation.simulate.simulation import Simulation
from wamstation.simulate.truth import Truth

_SLICE_S = 0.5
_MAX_BACKLOG_BYTES = 1 << 20  # a reader further behind is cut off, as readsb does


class LiveFeeds:
    """The scenario starts when `start` is called, and `scenario` and `truth` then count from that moment."""

    def __init__(self, scenario: Scenario, host: str = "127.0.0.1", first_port: int = 0) -> None:
        """Receivers take consecutive ports from `first_port`, or any free ones."""
        self.scenario = scenario
        self.truth = Truth(scenario)
        self.ports: dict[str, int] = {}
        self._host, self._first_port = host, first_port
        self._readers: dict[str, set[asyncio.WriteTransport]] = {site.name: set() for site in scenario.sites()}
        self._servers: list[asyncio.Server] = []
        self._task: asyncio.Task[None] | None = None

    async def start(self) -> None:
        loop = asyncio.get_running_loop()
        for number, (name, readers) in enumerate(self._readers.items()):
            port = self._first_port and self._first_port + number
            self._servers.append(await loop.create_server(partial(_Reader, readers), self._host, port))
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
            for transport in list(readers):
                transport.abort()

    async def _play(self, loop_ahead_s: float) -> None:
        loop, simulation = asyncio.get_running_loop(), Simulation(self.scenario)
        while simulation.time_s < self.scenario.duration_s:
            for arrival_s, name, data in simulation.advance(_SLICE_S):
                if (wait_s := arrival_s + loop_ahead_s - loop.time()) > 0:
                    await asyncio.sleep(wait_s)
                for transport in list(self._readers[name]):
                    if transport.get_write_buffer_size() > _MAX_BACKLOG_BYTES:
                        transport.abort()
                    elif not transport.is_closing():
                        transport.write(data)
            # The next slice is made a little early, so that making it does not delay it.
            await asyncio.sleep(self.scenario.epoch_s + simulation.time_s - _SLICE_S / 5 + loop_ahead_s - loop.time())


class _Reader(asyncio.Protocol):
    """A connection to one port. What it sends is ignored."""

    def __init__(self, readers: set[asyncio.WriteTransport]) -> None:
        self._readers = readers

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        assert isinstance(transport, asyncio.WriteTransport)
        self._transport = transport
        self._readers.add(transport)

    def connection_lost(self, exc: Exception | None) -> None:
        self._readers.discard(self._transport)
