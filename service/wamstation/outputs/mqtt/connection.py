"""A connection to the broker that keeps coming back."""

import asyncio
import socket
from collections.abc import Awaitable, Callable, Sequence
from typing import Any, Self

import aiomqtt

from wamstation.base.runtime.errors import InputError, cause_of
from wamstation.base.runtime.tasks import Backoff, cancel
from wamstation.config.mqtt import Mqtt
from wamstation.outputs.mqtt.link import Link
from wamstation.outputs.mqtt.packets import Incoming, Outgoing, publish_packet
from wamstation.outputs.mqtt.tap import Tap

KEEPALIVE_S = 10  # the broker publishes the last will after one and a half of these in silence
LONGEST_WAIT_S = 5.0
MAX_INCOMING = 50_000  # several seconds of the busiest stations; past it the newest messages are dropped
_NO_CALLBACK = 0  # a packet type for which paho does nothing once the bytes are written


class Client(aiomqtt.Client):
    """aiomqtt's client, with cheap batches, prompt news of a lost connection, and no socket left open."""

    async def publish_all(self, messages: Sequence[Outgoing]) -> None:
        """Publish at QoS 0, and return when all are written.

        `publish` spends a task, a timer and a system call on each message, and each system call hands the interpreter
        to the pipeline's thread. So all but the last are queued as one write; packets leave in order.
        """
        if len(messages) > 1:
            self._client._packet_queue(_NO_CALLBACK, b"".join(map(publish_packet, messages[:-1])), mid=0, qos=0)
        for message in messages[-1:]:
            await self.publish(message.topic, message.payload, retain=message.retain)

    async def follow(self, topics: Sequence[str], take: Callable[[list[Incoming]], None]) -> None:
        """Subscribe at QoS 0, and hand over the messages as they are read. It ends only with what `take` raises.

        Nothing is queued here: while `take` works, the rest waits in the socket and at the broker.
        """
        tap = Tap(self._client, take)
        await self.subscribe([(topic, 0) for topic in topics])
        await tap.failure

    async def lost(self) -> None:
        """Raises MqttError as soon as the connection ends."""
        await asyncio.wait([self._disconnected])
        raise aiomqtt.MqttError("the connection was lost") from self._disconnected.exception()

    def _on_disconnect(self, *args: Any, **kwargs: Any) -> None:
        if not self._connected.done():  # or a broker that hangs up at once would read as a time-out
            hint = "the broker hung up. Does it want TLS, or another client certificate?"
            self._connected.set_exception(aiomqtt.MqttError(hint))
        super()._on_disconnect(*args, **kwargs)

    async def __aenter__(self) -> Self:
        try:
            return await super().__aenter__()
        except BaseException:
            self._drop()
            raise

    async def __aexit__(self, kind: type[BaseException] | None, *_: Any) -> None:
        """After an error the socket is only closed: that waits for nothing, and the broker publishes the will."""
        try:
            if kind is None:
                await super().__aexit__(None, None, None)
        finally:
            self._drop()

    def _drop(self) -> None:
        self._client._sock_close()
        if self._disconnected.done() and not self._disconnected.cancelled():
            self._disconnected.exception()  # marks it as seen


def client(settings: Mqtt, will: aiomqtt.Will | None = None, identifier: str | None = None) -> Client:
    """For one attempt: `async with client(settings) as connection`, which raises aiomqtt.MqttError."""
    return Client(
        settings.host,
        settings.broker_port,
        username=settings.user,
        password=settings.password(),
        tls_context=settings.tls_context(),
        identifier=identifier,
        will=will,
        keepalive=KEEPALIVE_S,
        socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        max_queued_incoming_messages=MAX_INCOMING,
    )


async def stay_connected(
    settings: Mqtt,
    session: Callable[[Client], Awaitable[None]],
    will: aiomqtt.Will | None = None,
    identifier: str | None = None,
    link: Link | None = None,
) -> None:
    """Run `session` on each new connection, until it returns or this is cancelled."""
    link, backoff = link or Link(settings), Backoff(LONGEST_WAIT_S)
    while True:
        try:
            async with client(settings, will, identifier) as connection:
                link.connected()
                await _until_lost(connection, session)
            return
        except (aiomqtt.MqttError, OSError, InputError) as error:
            wait_s = backoff.after(link.lasted_s)
            link.failed(cause_of(error))
        except Exception:
            link.failed("an internal error")
            raise
        await asyncio.sleep(wait_s)


async def _until_lost(connection: Client, session: Callable[[Client], Awaitable[None]]) -> None:
    tasks = asyncio.ensure_future(connection.lost()), asyncio.ensure_future(session(connection))
    try:
        await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        await cancel(*tasks)
    if errors := [error for task in tasks if not task.cancelled() and (error := task.exception())]:
        raise errors[0]
