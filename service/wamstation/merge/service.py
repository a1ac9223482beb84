"""Runs a merge: reads the stations from the broker, and hands the result to the publisher and the outputs."""

import asyncio
import time
from contextlib import suppress

from wamstation.base.runtime.tasks import cancel, running
from wamstation.config.merge import MergeConfig
from wamstation.daemon.dispatch import Dispatcher
from wamstation.daemon.outputs import build_outputs
from wamstation.daemon.supervisor import Supervisor
from wamstation.merge.merger import Merger
from wamstation.messages import Update
from wamstation.outputs.mqtt.connection import Client, stay_connected
from wamstation.outputs.mqtt.packets import Incoming
from wamstation.outputs.mqtt.publisher import MqttPublisher
from wamstation.outputs.mqtt.topics import Topics
from wamstation.ports import Service

GATHER_S = 0.05  # outputs work best on batches; this is the longest that a report waits for one
ADVANCE_S = 1.0


class MergeService:
    def __init__(self, config: MergeConfig) -> None:
        self._config = config
        self._merger = Merger(config.merge.stations, time.monotonic())
        publisher = MqttPublisher(config.mqtt, config.station)
        self._services: list[Service] = [publisher, *build_outputs(config, config.station), Supervisor()]
        self._gathered = Update()
        self._dispatcher = Dispatcher(self._services)

    async def run(self, stop: asyncio.Event) -> None:
        async with running(self._services):
            reader = asyncio.create_task(stay_connected(self._config.mqtt, self._read))
            try:
                while not stop.is_set() and not reader.done():
                    self._publish_gathered()
                    self._publish(self._merger.advance(time.monotonic(), time.time()))
                    with suppress(TimeoutError):
                        await asyncio.wait_for(stop.wait(), ADVANCE_S)
                if reader.done():
                    reader.result()
            finally:
                await cancel(reader)
                self._publish_gathered()
                self._publish(self._merger.finish())

    async def _read(self, client: Client) -> None:
        """The merge's own note is retained and asked for first, so it comes before any report."""
        topics = [f"wam/{station}/#" for station in self._config.merge.stations]
        await client.follow([Topics(self._config.station).track_ids, *topics], self._take)

    def _take(self, messages: list[Incoming]) -> None:
        gathered, now_s = self._gathered, time.monotonic()
        was_empty = not (gathered.tracks or gathered.events)
        for topic, payload in messages:
            self._merger.take(topic, payload, now_s, gathered)
        if was_empty and (gathered.tracks or gathered.events):
            asyncio.get_running_loop().call_later(GATHER_S, self._publish_gathered)

    def _publish_gathered(self) -> None:
        gathered, self._gathered = self._gathered, Update()
        self._publish(gathered)

    def _publish(self, update: Update) -> None:
        if update != Update():
            self._dispatcher.publish(update)
