import asyncio
import socket

import aiomqtt
import pytest
from structlog.testing import capture_logs
from wamstation.config.mqtt import Mqtt
from wamstation.mqtt.broker import EmbeddedBroker
from wamstation.mqtt.connection import client
from wamstation.runtime.errors import InputError
from wamstation.runtime.tasks import running

from tests.support import free_port, until

CONNECT_AND_SUBSCRIBE_TO_ALL = b"\x10\x0d\x00\x04MQTT\x04\x02\x00\x00\x00\x01x" + b"\x82\x06\x00\x01\x00\x01#\x00"


async def test_it_keeps_retained_messages_and_publishes_a_will():
    settings = Mqtt(port=free_port())
    async with running([EmbeddedBroker(settings.port)]), client(settings) as reader:
        with pytest.raises(KeyError):
            async with client(settings, aiomqtt.Will("health", "offline")) as station:
                await station.publish("health", "ok", qos=1, retain=True)
                await reader.subscribe("#")
                assert (await anext(reader.messages)).payload == b"ok"
                raise KeyError
        assert (await anext(reader.messages)).payload == b"offline"


async def test_a_subscriber_that_stops_reading_is_dropped_and_the_others_carry_on():
    settings = Mqtt(port=free_port())
    async with running([EmbeddedBroker(settings.port)]), client(settings) as healthy:
        reader, stuck = await asyncio.open_connection("127.0.0.1", settings.port)
        stuck.write(CONNECT_AND_SUBSCRIBE_TO_ALL)
        await reader.readexactly(9)
        await healthy.subscribe("#")
        with capture_logs() as logs:
            for _ in range(40):
                await healthy.publish("bulk", bytes(500_000))
                assert len((await anext(healthy.messages)).payload) == 500_000
            await until(lambda: logs)
        assert [line["event"] for line in logs] == ["subscriber dropped"]
        stuck.close()


async def test_a_taken_port_is_explained():
    with socket.create_server(("127.0.0.1", 0)) as other, pytest.raises(InputError, match=r"is taken.*\[mqtt\]"):
        await EmbeddedBroker(other.getsockname()[1]).start()
