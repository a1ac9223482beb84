"""Joins the inputs, the engine and the outputs."""

import asyncio
import time
from collections.abc import Sequence
from functools import partial

import structlog

from wamstation.base.runtime.tasks import cancel, running
from wamstation.config.feeders import FeederSections
from wamstation.config.station import Config
from wamstation.daemon.dispatch import Dispatcher
from wamstation.daemon.engine import Engine
from wamstation.daemon.inputs import Tee, build_inputs
from wamstation.daemon.outputs import build_outputs
from wamstation.daemon.supervisor import Supervisor
from wamstation.explain.altimetry import add_qnh_altitudes
from wamstation.inputs.links import links_of
from wamstation.inputs.listeners import kept_feeders, reload_listeners
from wamstation.outputs.mqtt.publisher import MqttPublisher
from wamstation.ports import Draining, FeedSink, Service
from wamstation.storage.recording.writer import Recorder
from wamstation.storage.state.file import State
from wamstation.storage.state.keeper import Keeper

log = structlog.get_logger()


class Station:
    """Call `pipeline.warm_up` first."""

    def __init__(self, config: Config, more_outputs: Sequence[Service] = ()) -> None:
        self._keeper = Keeper(config.state_file) if config.state_file else None
        state = self._keeper.recall() if self._keeper else State()
        self._config, self._engine = config, Engine(config.tracking, self._keeper, state)
        self._services = [*_mqtt(config), *build_outputs(config, config.station), *more_outputs]
        self._services += [self._keeper] if self._keeper else []
        sink: FeedSink = self._engine
        if config.recording:
            folder = config.recording.folder / time.strftime("%Y%m%dT%H%M%SZ", time.gmtime())
            recorder = Recorder(folder, config.recording.min_free_mb, essential=False)
            self._services.append(recorder)
            sink = Tee(sink, recorder)
        feeders = state.checkpoint.feeders if state.checkpoint and state.checkpoint.is_fresh(time.time()) else []
        self._dialler, self._listeners = build_inputs(config, sink, feeders)
        if self._keeper:
            self._keeper.feeders = partial(kept_feeders, self._listeners)
        self._services += [self._dialler, *self._listeners, Supervisor()]
        self._dispatcher, self._altimetry = Dispatcher(self._services), config.altimetry
        self.started = asyncio.Event()

    async def run(self, stop: asyncio.Event) -> None:
        async with running(self._services):
            self.started.set()
            drained = asyncio.Event()
            draining = asyncio.create_task(self._drain(stop, drained))
            try:
                async for update in self._engine.updates(drained):
                    if update.health and self._config.work_dir:
                        update.links = links_of(self._listeners)
                    if self._altimetry:
                        add_qnh_altitudes(update.tracks, self._altimetry)
                    self._dispatcher.publish(update)
            finally:
                await cancel(draining)

    async def reconfigure(self, config: Config) -> None:
        """Follow a new list of receivers. Tracks and the other receivers' clocks carry on."""
        await self._dialler.follow(config.receivers)
        reload_listeners(self._listeners, config)
        self._dispatcher.reasons, self._altimetry = [], config.altimetry
        log.info("configuration reloaded", receivers=len(self._dialler.receivers))
        old, new = _fixed_settings(self._config), _fixed_settings(config)
        if changed := [key for key in new if new[key] != old[key]]:
            log.warning("these changes need a restart", keys=changed)

    async def _drain(self, stop: asyncio.Event, drained: asyncio.Event) -> None:
        try:
            await stop.wait()
            await asyncio.gather(*(service.drain() for service in self._services if isinstance(service, Draining)))
        finally:
            drained.set()

    def note_refused_reload(self) -> None:
        """Health says so until a reload succeeds, since whoever was to be shut out is still admitted."""
        self._dispatcher.reasons = ["The last reload was refused, and the old configuration is in force: see the log."]


def _fixed_settings(config: Config) -> dict[str, object]:
    """What a reload cannot change. Of a listener's section that is only its addresses."""
    fixed = {key: value for key, value in config if key not in ("receivers", "receivers_file", "altimetry")}
    return fixed | {key: fixed[key] and fixed[key].addresses for key in FeederSections.model_fields}


def _mqtt(config: Config) -> list[Service]:
    if config.mqtt:
        return [MqttPublisher(config.mqtt, config.station)]
    from wamstation.outputs.mqtt.broker import EmbeddedBroker  # slow to import, and most sites have a broker

    broker = EmbeddedBroker(config.broker.port)
    return [broker, MqttPublisher(config.broker_settings(), config.station, broker)]
