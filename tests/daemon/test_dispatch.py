"""The state of each output, on its way to health and the metrics."""

import asyncio
import re
from collections import Counter
from pathlib import Path

import aiohttp
from structlog.testing import capture_logs
from wamstation.base.runtime.tasks import running
from wamstation.checkpoint import Checkpoint
from wamstation.config.mqtt import Mqtt
from wamstation.config.outputs import Asterix, OutputSections
from wamstation.daemon.dispatch import Dispatcher
from wamstation.daemon.outputs import build_outputs
from wamstation.messages import Update
from wamstation.outputs.asterix import categories
from wamstation.outputs.asterix.sender import AsterixSender
from wamstation.outputs.files import track_log
from wamstation.outputs.mqtt.publisher import MqttPublisher
from wamstation.storage.state.keeper import Keeper

from tests.support import free_port, until
from tests.support.mqtt import Mosquitto
from tests.support.outputs import health, track

ALERTS = Path(__file__).parents[2] / "deploy" / "alerts.yml"


def published(dispatcher):
    update = Update(tracks=[track()], health=health())
    dispatcher.publish(update)
    return update.health


async def test_each_broken_output_reaches_health_and_a_metric_until_it_is_mended(tmp_path, monkeypatch):
    monkeypatch.setattr(track_log, "RETRY_S", 0.0)
    broker, web_port, consumer_port = Mosquitto(tmp_path), free_port(), free_port()
    (log := tmp_path / "tracks.jsonl").symlink_to("/dev/full")
    (in_the_way := tmp_path / "state").write_text("")
    sections = OutputSections(
        beast_results={"connect": f"127.0.0.1:{consumer_port}"},
        sbs_results={"listen": free_port()},
        track_log={"path": log},
        web={"listen": web_port},
    )
    keeper = Keeper(in_the_way / "survey.zip")
    services = [MqttPublisher(Mqtt(port=broker.port), "main"), keeper, *build_outputs(sections, "main")]
    dispatcher = Dispatcher(services)
    broken = dict.fromkeys(["mqtt", "state_file", "beast_results", "track_log"], "failing")
    async with running(services), aiohttp.ClientSession(f"http://127.0.0.1:{web_port}/") as session:
        keeper.keep(Checkpoint(time_ns=0), ())
        await until(lambda: published(dispatcher).outputs == broken | {"sbs_results": "ok", "web": "ok"})
        said = await (await session.get("healthz")).json()
        assert said["status"] == "degraded"
        for reason, words in zip(said["reasons"], ["broker", "state file", "beast_results", "track log"], strict=True):
            assert words in reason
        metrics = await (await session.get("metrics")).text()
        assert set(re.findall(r'wamstation_output_up\{output="(\w+)"\} 0', metrics)) == broken.keys()
        assert 'wamstation_output_up{output="mqtt"} == 0' in ALERTS.read_text()

        log.unlink()
        in_the_way.unlink()
        in_the_way.mkdir()
        keeper.keep(Checkpoint(time_ns=0), ())
        with broker:
            async with await asyncio.get_running_loop().create_server(asyncio.Protocol, "127.0.0.1", consumer_port):
                await until(lambda: published(dispatcher).status == "ok")
                await services[2].stop()


async def test_datagrams_that_cannot_be_sent_reach_health(monkeypatch):
    sender = AsterixSender(Asterix(destination=free_port()), Counter())
    dispatcher = Dispatcher([sender])
    async with running([sender]):
        with monkeypatch.context() as oversized:
            oversized.setattr(categories, "datagrams", lambda *_: [bytes(70_000)])
            assert published(dispatcher).outputs == {"asterix": "ok"}
        assert published(dispatcher).reasons == ["ASTERIX cannot be sent: Message too long."]
        assert published(dispatcher).status == "ok"


def test_an_output_that_raises_is_logged_once_and_named_while_it_does():
    class Brittle:
        name, trouble, divisor = "brittle", None, 0

        def offer(self, update):
            return 1 / self.divisor

    dispatcher = Dispatcher([brittle := Brittle()])
    with capture_logs() as logs:
        states = [published(dispatcher).outputs["brittle"] for _ in range(2)]
    brittle.divisor = 1
    states += [published(dispatcher).outputs["brittle"] for _ in range(2)]
    assert states == ["ok", "failing", "failing", "ok"] and len(logs) == 1
