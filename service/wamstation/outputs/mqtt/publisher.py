"""Publishes one station's updates."""

import asyncio
import time
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import aiomqtt

from wamstation.base.runtime.tasks import cancel, keep_running
from wamstation.config.mqtt import Mqtt
from wamstation.messages import Health, Update
from wamstation.outputs.mqtt.backlog import Backlog
from wamstation.outputs.mqtt.connection import Client, stay_connected
from wamstation.outputs.mqtt.link import Link
from wamstation.outputs.mqtt.topics import Topics

if TYPE_CHECKING:
    from wamstation.outputs.mqtt.broker import EmbeddedBroker

FAREWELL_TIMEOUT_S = 3.0


class MqttPublisher:
    """A service that starts without its broker, and outlives it."""

    name = "mqtt"

    def __init__(self, settings: Mqtt, station: str, embedded: "EmbeddedBroker | None" = None) -> None:
        """An `embedded` broker is handed the tracks and the receivers directly."""
        self._settings, self._topics, self._embedded = settings, Topics(station), embedded
        self._backlog = Backlog(self._topics)
        self._backlog.add(Update(health=Health(status="starting", reasons=[], time=time.time())), connected=False)
        self._wake = asyncio.Event()
        self._task: asyncio.Task[None] | None = None
        self._stopping = self._has_roll_call = False
        self._swept = embedded is not None
        self._link = Link(settings, station)
        self.connected = False

    @property
    def trouble(self) -> str | None:
        return self._link.trouble

    async def start(self) -> None:
        lost = Health(status="offline", reasons=["The broker lost its connection to the station."])
        will = aiomqtt.Will(self._topics.health, lost.to_json(), qos=1, retain=True)
        # A fixed identifier ends a half-dead earlier connection now, so that its will cannot arrive later.
        identifier = f"wamstation-{self._topics.station}"
        job = partial(stay_connected, self._settings, self._session, will, identifier, self._link)
        self._task = keep_running(self.name, job)

    def offer(self, update: Update) -> None:
        if self._embedded:
            self._embedded.hand_out([(self._topics.track(report.icao), report) for report in update.tracks])
            self._embedded.hand_out(list(self._topics.of_receivers(update)), retain=True)
            update = replace(update, tracks=[], receivers=[], removed_receivers=[])
        self._backlog.add(update, self.connected)
        self._has_roll_call |= update.health is not None
        if not self._backlog.is_empty:
            self._wake.set()

    async def stop(self) -> None:
        self._stopping = True
        self._wake.set()
        if self._task and self.connected:
            await asyncio.wait([self._task], timeout=FAREWELL_TIMEOUT_S)
        await cancel(self._task)

    async def _session(self, client: Client) -> None:
        self.connected = True
        try:
            self._backlog.restore()
            while not self._stopping:
                self._wake.clear()
                if self._has_roll_call and not self._swept:
                    await self._sweep(client)
                await self._send(client)
                await self._wake.wait()
            await self._send(client)
            stopped = Health(status="offline", reasons=["The station was stopped."], time=time.time())
            await client.publish(self._topics.health, stopped.to_json(), qos=1, retain=True)
        finally:
            self.connected = False

    async def _send(self, client: Client) -> None:
        while not self._backlog.is_empty:
            batch = self._backlog.take()
            await client.publish_all(batch)
            self._backlog.sent(batch)

    async def _sweep(self, client: Client) -> None:
        """Clear the topics of receivers that were removed while the station was down."""
        self._swept = True  # tried once only: some brokers hang up on a subscription that they do not allow
        await client.subscribe(self._topics.receiver("+"))
        await client.unsubscribe(self._topics.receiver("+"))  # the retained messages come before its answer
        for _ in range(len(client.messages)):
            self._backlog.clear_unless_ours((await anext(client.messages)).topic.value)
