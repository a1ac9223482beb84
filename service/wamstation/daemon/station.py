"""Joins the inputs, the engine and the outputs."""

import asyncio
import time
from collections.abc import Sequence

import structlog

from wamstation.config.feeders import FeederSections
from wamstation.config.station import Config
from wamstation.daemon.engine import Engine
from wamstation.daemon.inputs import Tee, build_inputs
from wamstation.daemon.outputs import build_outputs
from wamstation.daemon.supervisor import Supervisor
from wamstation.feeders import reload_listeners
from wamstation.messages import Health, Update
from wamstation.mqtt.publisher import MqttPublisher
from wamstation.ports import FeedSink, Service
from wamstation.recording.writer import Recorder
from wamstation.runtime.tasks import running
from wamstation.state.keeper import Keeper

log = structlog.get_logger()


class Station:
    """Call `pipeline.warm_up` first."""

    def __init__(self, config: Config, more_outputs: Sequence[Service] = ()) -> None:
        self._keeper = Keeper(config.state_file) if config.state_file else None
        self._config, self._engine = config, Engine(config.tracking, self._keeper)
        self._services = [*_mqtt(config), *build_outputs(config, config.station), *more_outputs]
        self._services += [self._keeper] if self._keeper else []
        self._recorder: Recorder | None = None
        sink: FeedSink = self._engine
        if config.recording:
            folder = config.recording.folder / time.strftime("%Y%m%dT%H%M%SZ", time.gmtime())
            self._recorder = Recorder(folder, config.recording.min_free_mb)
            self._services.append(self._recorder)
            sink = Tee(sink, self._recorder)
        self._dialler, self._listeners = build_inputs(config, sink)
        self._services += [self._dialler, *self._listeners, Supervisor()]
        self._failed: set[str] = set()
        self.started = asyncio.Event()

    async def run(self, stop: asyncio.Event) -> None:
        async with running(self._services):
            self.started.set()
            async for update in self._engine.updates(stop):
                self._publish(update)

    async def reconfigure(self, config: Config) -> None:
        """Follow a new list of receivers. Tracks and the other receivers' clocks carry on."""
        await self._dialler.follow(config.receivers)
        reload_listeners(self._listeners, config)
        log.info("configuration reloaded", receivers=len(self._dialler.receivers))
        old, new = _fixed_settings(self._config), _fixed_settings(config)
        if changed := [key for key in new if new[key] != old[key]]:
            log.warning("these changes need a restart", keys=changed)

    def _publish(self, update: Update) -> None:
        if update.health:
            update.health = self._with_own_faults(update.health)
        for service in self._services:
            name = type(service).__name__
            try:
                service.offer(update)
            except Exception:  # one output's fault must not stop the others
                if name not in self._failed:
                    self._failed.add(name)
                    log.exception("an output failed", output=name)

    def _with_own_faults(self, health: Health) -> Health:
        reasons = [f"The output {name} has failed: see the log." for name in sorted(self._failed)]
        if self._recorder and self._recorder.failure:
            reasons.append(f"Recording has stopped: {self._recorder.failure}.")
        if self._keeper and self._keeper.failure:
            reasons.append(f"The state file cannot be written: {self._keeper.failure}.")
        if not reasons:
            return health
        return health.model_copy(update={"status": "degraded", "reasons": [*health.reasons, *reasons]})


def _fixed_settings(config: Config) -> dict[str, object]:
    """What a reload cannot change. Of a listener's section that is only its address."""
    fixed = {key: value for key, value in config if key not in ("receivers", "receivers_file")}
    return fixed | {key: fixed[key] and fixed[key].listen for key in FeederSections.model_fields}


def _mqtt(config: Config) -> list[Service]:
    publisher = MqttPublisher(config.broker_settings(), config.station)
    if config.mqtt:
        return [publisher]
    from wamstation.mqtt.broker import EmbeddedBroker  # slow to import, and most sites have a broker

    return [EmbeddedBroker(config.broker.port), publisher]
