"""What both listeners share: accepting connections, timing them out, and turning them away."""

import asyncio
import time
from abc import ABC, abstractmethod
from typing import Any, Generic, TypeVar

import structlog

from wamstation.base.runtime.rounds import ROUND_S, read_in_rounds
from wamstation.base.runtime.servers import Servers
from wamstation.config.feeders import ListenerSection
from wamstation.inputs import proxy
from wamstation.inputs.limits import RETRY_SOON_S, Allowance, Limits, Refusal
from wamstation.messages import Update

log = structlog.get_logger()

_LOGGED_REFUSALS = 30  # a minute: enough to see who is knocking, too few to fill a disk
_REFUSAL_WINDOW_S = 60.0
_NOTICE_S = 1.0  # for the proxy to see that /readyz fails
_WORKING_NETWORK = 6  # with fewer feeders than this each, neither station would locate much, so all go at once


class Connection(asyncio.Protocol, ABC):
    """One feeder. It is a stranger until `admit` gives it a name."""

    round_s = ROUND_S

    def __init__(self, listener: "Listener[Any]") -> None:
        self.name: str | None = None
        self.peer = "unknown"
        self.peer_port: int | None = None
        self.opened_s = self.heard_s = time.monotonic()
        self._listener = listener
        self._allowance = Allowance(listener.limits, self.opened_s)
        self._transport: asyncio.Transport | None = None
        self._first_bytes: bytes | None = b""  # until it is known whether they are a PROXY line

    @abstractmethod
    def receive(self, data: bytes) -> None:
        """Raises Refusal to end the connection."""

    def explain(self, refusal: Refusal) -> None:
        """Tell the feeder why it is cut off, where the protocol has a way."""

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        assert isinstance(transport, asyncio.Transport)
        self._transport = transport
        self.peer, self.peer_port, *_ = transport.get_extra_info("peername") or (self.peer, None)
        self._listener.greet(self)

    def data_received(self, data: bytes) -> None:
        self.heard_s = time.monotonic()
        try:
            self.spend(len(data))
            if data := self._after_proxy_line(data):
                self.receive(data)
        except Refusal as refusal:
            self.refuse(refusal)

    def _after_proxy_line(self, data: bytes) -> bytes:
        """Anyone can write one, so it is believed only of a listed proxy, and otherwise skipped."""
        if self._first_bytes is None:
            return data
        self._first_bytes += data
        if (parts := proxy.split_line(self._first_bytes)) is None:
            return b""
        (line, rest), self._first_bytes = parts, None
        if line and proxy.is_listed(self.peer, self._listener.proxies):
            self.peer, self.peer_port = proxy.source_of(line) or (self.peer, self.peer_port)
        return rest

    def connection_lost(self, exc: Exception | None) -> None:
        self.close()

    def settle(self) -> None:
        """It has been admitted, and from now on only sends frames."""
        if self._transport:
            read_in_rounds(self._transport, self.round_s)

    def spend(self, count: int) -> None:
        self._allowance.spend(count, self.heard_s)

    @property
    def unsent_bytes(self) -> int:
        return self._transport.get_write_buffer_size() if self._transport else 0

    def write(self, data: bytes) -> None:
        if self._transport and not self._transport.is_closing():
            self._transport.write(data)

    def refuse(self, refusal: Refusal) -> None:
        if self._transport:
            self._listener.log_refusal(self, refusal)
            self.explain(refusal)
            self.close()

    def close(self) -> None:
        """Takes effect at once, so that the name is free for the next connection."""
        if transport := self._transport:
            self._transport = None
            if transport.get_write_buffer_size():
                transport.abort()  # a gentle close would wait for ever on a feeder that does not read
            else:
                transport.close()
            self._listener.part(self)


_Feeder = TypeVar("_Feeder", bound=Connection)


class Listener(ABC, Generic[_Feeder]):
    protocol: str

    def __init__(self, section: ListenerSection, limits: Limits) -> None:
        self.limits = limits
        self.feeders: dict[str, _Feeder] = {}
        self.follow(section)
        self._addresses = section.addresses
        self._strangers: dict[_Feeder, None] = {}  # oldest first
        self._servers = Servers(self._addresses, f"{self.protocol} feeders")
        self._ticker: asyncio.TimerHandle | None = None
        self._refusals, self._refusals_since_s = 0, time.monotonic()

    @abstractmethod
    def connect(self) -> _Feeder: ...

    @abstractmethod
    def departed(self, feeder: _Feeder, name: str) -> None: ...

    def follow(self, section: ListenerSection | None) -> None:
        """Take up the settings that a reload can change."""
        self.max_connections, self.proxies = (section.max_connections, section.proxies) if section else (0, [])
        self._drain_s = section.drain_s if section and section.proxies else 0.0

    async def start(self) -> None:
        await self._servers.open(self.connect)
        self._keep_ticking()
        for address in self._addresses:
            log.info("listening for feeders", protocol=self.protocol, listen=str(address))

    def offer(self, update: Update) -> None:
        """Only a protocol that answers its feeders has a use for updates."""

    async def drain(self) -> None:
        """Make before break: half the feeders go to the standby, which needs some seconds of them to begin."""
        if not self._drain_s:
            return
        self._servers.close()
        notice_s = min(_NOTICE_S, self._drain_s)
        await asyncio.sleep(notice_s)
        if len(self.feeders) >= 2 * _WORKING_NETWORK:
            log.info("draining", protocol=self.protocol, feeders=len(self.feeders), drain_s=self._drain_s)
            for feeder in list(self.feeders.values())[::2]:
                feeder.close()
            await asyncio.sleep(self._drain_s - notice_s)

    async def stop(self) -> None:
        if self._ticker:
            self._ticker.cancel()
        self._servers.close()
        for connection in [*self._strangers, *self.feeders.values()]:
            connection.close()

    def greet(self, stranger: _Feeder) -> None:
        if len(self._strangers) >= self.limits.strangers:
            next(iter(self._strangers)).refuse(Refusal("Too many connections are in their handshake.", RETRY_SOON_S))
        self._strangers[stranger] = None

    def check_room(self, name: str) -> None:
        if name not in self.feeders and len(self.feeders) >= self.max_connections:
            raise Refusal(f"The station is full: it takes {self.max_connections} feeders.")

    def admit(self, feeder: _Feeder, name: str) -> None:
        del self._strangers[feeder]
        feeder.name, self.feeders[name] = name, feeder
        feeder.settle()
        log.info("feeder connected", protocol=self.protocol, receiver=name, peer=feeder.peer)

    def part(self, connection: _Feeder) -> None:
        self._strangers.pop(connection, None)
        if connection.name is not None:
            del self.feeders[connection.name]
            self.departed(connection, connection.name)
            log.info("feeder disconnected", protocol=self.protocol, receiver=connection.name)

    def log_refusal(self, connection: Connection, refusal: Refusal) -> None:
        self._refusals += 1
        if self._refusals <= _LOGGED_REFUSALS:
            who = {"receiver": connection.name} if connection.name else {}
            log.warning("feeder refused", protocol=self.protocol, peer=connection.peer, reason=str(refusal), **who)

    def tick(self, now_s: float) -> None:
        limits = self.limits
        for stranger in [each for each in self._strangers if now_s - each.opened_s > limits.handshake_s]:
            stranger.refuse(Refusal(f"It did not say who it is within {limits.handshake_s:g} s.", RETRY_SOON_S))
        for feeder in list(self.feeders.values()):
            if now_s - feeder.heard_s > limits.silence_s:
                feeder.refuse(Refusal(f"It has sent nothing for {limits.silence_s:g} s.", RETRY_SOON_S))
            elif feeder.unsent_bytes > limits.unsent_bytes:
                feeder.refuse(Refusal("It does not read what the station sends.", RETRY_SOON_S))
        if now_s - self._refusals_since_s > _REFUSAL_WINDOW_S:
            if self._refusals > _LOGGED_REFUSALS:
                log.warning("more feeders refused", protocol=self.protocol, count=self._refusals - _LOGGED_REFUSALS)
            self._refusals, self._refusals_since_s = 0, now_s

    def _keep_ticking(self) -> None:
        self._ticker = asyncio.get_running_loop().call_later(self.limits.tick_s, self._keep_ticking)
        self.tick(time.monotonic())
