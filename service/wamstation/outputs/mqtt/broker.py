"""A broker inside the process, for a first try and for small sites. It serves only the loopback address."""

import asyncio
import errno
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import structlog
from amqtt.adapters import StreamReaderAdapter, StreamWriterAdapter
from amqtt.broker import Broker

from wamstation.config.fields import LOOPBACK
from wamstation.messages import Message, Update
from wamstation.outputs.mqtt.gate import Gate
from wamstation.outputs.mqtt.packets import Outgoing, publish_packet

MAX_CLIENTS = 64
MAX_UNREAD_BYTES = 4 << 20  # ten seconds of a thousand aircraft
_SETTINGS = {
    "listeners": {"default": {"type": "external", "bind": LOOPBACK}},
    "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
}

log = structlog.get_logger()


class _Impatient(StreamWriterAdapter):
    """Hangs up on a subscriber that has stopped reading. amqtt would queue for it without end."""

    def __init__(self, writer: asyncio.StreamWriter) -> None:
        super().__init__(writer)
        self._transport = writer.transport

    def write(self, data: bytes) -> None:
        if self._transport.is_closing():
            return
        self._transport.write(data)
        if self._transport.get_write_buffer_size() > MAX_UNREAD_BYTES:
            log.warning("subscriber dropped", cause="it stopped reading")
            self._transport.abort()

    async def drain(self) -> None:
        """Never waits: the limit in `write` takes the place of flow control."""

    async def close(self) -> None:
        self._transport.close()


@dataclass
class _Retained:
    """What amqtt reads of a retained message. It is put into words only for a subscriber."""

    topic: str
    message: Message
    qos = 0

    @property
    def data(self) -> bytes:
        return self.message.to_json().encode()


class EmbeddedBroker:
    def __init__(self, port: int) -> None:
        self._port = port
        self._clients: set[asyncio.StreamWriter] = set()

    async def start(self) -> None:
        self._broker = Broker(_SETTINGS)
        await self._broker.start()
        try:
            self._server = await asyncio.get_running_loop().create_server(
                lambda: Gate(self._serve), LOOPBACK, self._port
            )
        except OSError as error:
            await self._broker.shutdown()
            if error.errno != errno.EADDRINUSE:
                raise
            raise OSError(  # not a mistake in the configuration: the port may come free, so systemd should retry
                error.errno,
                f"The embedded broker cannot start: port {self._port} is taken. "
                "If a broker runs there, name it in [mqtt]. Otherwise set another port in [broker].",
            ) from None
        log.info("embedded broker listening", address=f"{LOOPBACK}:{self._port}")

    def offer(self, update: Update) -> None:
        """It hears of updates as any broker does, from the publisher."""

    def hand_out(self, messages: Sequence[tuple[str, Message | None]], retain: bool = False) -> None:
        """Publish at QoS 0, in one write for each subscriber. Nothing is spent on a message that none of them takes.

        By way of its own socket and queues, amqtt takes 140 µs for each. None clears a retained topic.
        """
        broker: Any = self._broker  # these parts of it are not meant for others, so its version is pinned
        filters = defaultdict(list)
        for topic, message in messages if retain else ():
            broker.retained_messages.pop(topic, None)
            if message:
                broker.retained_messages[topic] = _Retained(topic, message)
        for topic_filter, subscribers in broker.subscriptions.items():
            for session, _ in subscribers:
                if session.transitions.state == "connected":
                    filters[session.client_id].append(topic_filter)
        packets: dict[int, bytes] = {}
        for client_id, wanted in filters.items():
            taken = [i for i, (topic, _) in enumerate(messages) if any(broker._matches(topic, f) for f in wanted)]
            for i in set(taken) - packets.keys():
                topic, message = messages[i]
                packets[i] = publish_packet(Outgoing(topic, message.to_json() if message else ""))
            _, handler = broker.sessions.get(client_id, (None, None))
            if taken and handler and handler.writer:
                handler.writer.write(b"".join([packets[i] for i in taken]))

    async def stop(self) -> None:
        self._server.close()
        await asyncio.sleep(0.1)  # the station's farewell is still on its way through amqtt's queues
        await self._broker.shutdown()
        for writer in self._clients:
            writer.transport.abort()

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._clients.add(writer)
        try:
            if len(self._clients) > MAX_CLIENTS:
                log.warning("subscriber refused", cause=f"the embedded broker takes {MAX_CLIENTS} clients")
                return
            # Python 3.11 logs a traceback for a connection's task that ends cancelled.
            with suppress(asyncio.CancelledError, OSError):
                await self._broker.external_connected(StreamReaderAdapter(reader), _Impatient(writer), "default")
        finally:
            self._clients.discard(writer)
            writer.close()
