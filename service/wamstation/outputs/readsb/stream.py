"""Results over TCP, to any number of consumers, none of which can hold up another."""

import asyncio
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import cast

import structlog

from wamstation.base.runtime.errors import cause_of
from wamstation.base.runtime.servers import Servers
from wamstation.base.runtime.tasks import Backoff, cancel, keep_running
from wamstation.config.fields import Endpoint
from wamstation.config.outputs import Results
from wamstation.messages import TrackReport, Update
from wamstation.outputs.picture import one_per_address, readsb_address

log = structlog.get_logger()

MAX_CONSUMERS = 64
MAX_BACKLOG_BYTES = 1_000_000  # some ten seconds of 1,000 aircraft; older positions are of no use
HEARTBEAT_S = 30.0  # readsb hangs up on a connection that is silent for over a minute
CONNECT_TIMEOUT_S = 10.0
LONGEST_RETRY_S = 15.0

_Transports = dict[asyncio.Transport, set[str]]
"""Each consumer, with the addresses that it has lately been sent."""


@dataclass(frozen=True)
class Format:
    name: str
    encode: Callable[[TrackReport], bytes]
    heartbeat: bytes
    introduce: Callable[[TrackReport], bytes] = lambda _: b""
    """What goes before the first report of an aircraft that a consumer gets."""


class _Consumer(asyncio.Protocol):
    """One connection. Whatever the other end sends is read and ignored."""

    def __init__(self, transports: _Transports, output: str, dialled: bool) -> None:
        self._transports, self._output, self._dialled = transports, output, dialled
        self.lost = asyncio.Event()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        if self._dialled or len(self._transports) < MAX_CONSUMERS:
            self._transports[self._transport] = set()
        else:
            log.warning("consumer refused: too many", output=self._output, limit=MAX_CONSUMERS)
            self._transport.abort()

    def eof_received(self) -> bool:
        """Keep sending to a caller that has only closed its own half, as `nc` does."""
        return not self._dialled

    def connection_lost(self, exc: Exception | None) -> None:
        self._transports.pop(self._transport, None)
        self.lost.set()


class ResultStream:
    def __init__(self, settings: Results, form: Format, losses: Counter[str]) -> None:
        self._settings, self._form, self._losses = settings, form, losses
        self._transports: _Transports = {}
        self._sent: set[str] = set()  # addresses, since the last heartbeat
        self._servers = Servers(settings.addresses, f"consumers of {form.name}")
        self._tasks: list[asyncio.Task[None]] = []
        self._unreached: dict[Endpoint, str] = {}  # with the cause
        self.name = form.name
        losses[form.name] = 0

    @property
    def trouble(self) -> str | None:
        """Only a consumer that the station dials is missed. Its address is for the log, since health may be public."""
        if not self._unreached:
            return None
        causes = ", ".join(sorted(set(self._unreached.values())))
        return f"{self.name} does not reach {len(self._unreached)} of its consumers: {causes}."

    @property
    def consumers(self) -> int:
        return len(self._transports)

    async def start(self) -> None:
        await self._servers.open(lambda: _Consumer(self._transports, self._form.name, dialled=False))
        self._tasks = [
            keep_running(self.name, partial(self._keep_connected, target)) for target in self._settings.connect
        ]
        self._tasks.append(keep_running(f"{self.name} heartbeat", self._beat))

    def offer(self, update: Update) -> None:
        if not (self._transports and update.tracks):
            return
        live = one_per_address([report for report in update.tracks if report.status != "ended"])
        reports = {readsb_address(report): report for report in live if self._wanted(report)}
        data = b"".join(map(self._form.encode, reports.values()))
        self._sent.update(reports)
        for transport, known in list(self._transports.items()):
            new = reports.keys() - known
            known |= new
            self._send(transport, b"".join(self._form.introduce(reports[address]) for address in new) + data)

    async def stop(self) -> None:
        await cancel(*self._tasks)
        self._servers.close()
        for transport in list(self._transports):
            transport.abort()

    def _wanted(self, report: TrackReport) -> bool:
        """Neither format can mark a position as a prediction, so coasting ones are held back."""
        if report.status != "tracking":
            return False
        if self._settings.only_false_adsb:
            return report.adsb_check == "disagrees"
        return not (self._settings.skip_good_adsb and report.adsb_check == "agrees")

    def _send(self, transport: asyncio.Transport, data: bytes) -> None:
        if transport.get_write_buffer_size() > MAX_BACKLOG_BYTES:
            peer = transport.get_extra_info("peername")
            log.warning("consumer dropped: it is not reading", output=self._form.name, peer=peer and peer[0])
            self._losses[self._form.name] += 1
            del self._transports[transport]
            transport.abort()
        elif not transport.is_closing():
            transport.write(data)

    async def _beat(self) -> None:
        while True:
            await asyncio.sleep(HEARTBEAT_S)
            for transport, known in list(self._transports.items()):
                known &= self._sent
                self._send(transport, self._form.heartbeat)
            self._sent.clear()

    async def _keep_connected(self, target: Endpoint) -> None:
        loop = asyncio.get_running_loop()
        here = log.bind(output=self._form.name, consumer=str(target))
        backoff, last_cause = Backoff(LONGEST_RETRY_S), None
        while True:
            lasted_s = 0.0
            try:
                async with asyncio.timeout(CONNECT_TIMEOUT_S):
                    _, consumer = await loop.create_connection(
                        lambda: _Consumer(self._transports, self._form.name, dialled=True), target.host, target.port
                    )
            except (OSError, UnicodeError) as error:
                self._unreached[target] = cause_of(error)
                if cause_of(error) != last_cause:
                    last_cause = cause_of(error)
                    here.warning("consumer not reached", cause=last_cause)
            else:
                here.info("consumer connected")
                self._unreached.pop(target, None)
                since_s = loop.time()
                await consumer.lost.wait()
                here.warning("consumer lost")
                self._unreached[target] = "the connection was lost"
                lasted_s, last_cause = loop.time() - since_s, None
            await asyncio.sleep(backoff.after(lasted_s))
