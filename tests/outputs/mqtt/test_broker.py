import asyncio
import socket
from contextlib import suppress

import aiomqtt
import pytest
from structlog.testing import capture_logs
from wamstation.base.runtime.tasks import running
from wamstation.config.mqtt import Mqtt
from wamstation.messages import Message, ReceiverStatus, Update
from wamstation.outputs.mqtt import broker, gate
from wamstation.outputs.mqtt.broker import EmbeddedBroker
from wamstation.outputs.mqtt.connection import client
from wamstation.outputs.mqtt.publisher import MqttPublisher

from tests.support import free_port, until
from tests.support.outputs import track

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
    with socket.create_server(("127.0.0.1", 0)) as other, pytest.raises(OSError, match=r"is taken.*\[mqtt\]"):
        await EmbeddedBroker(other.getsockname()[1]).start()


async def is_dropped(port, opening):
    reader, writer = await asyncio.open_connection("127.0.0.1", port)
    writer.write(opening)
    with suppress(ConnectionError):
        await reader.read()
    writer.close()


@pytest.mark.parametrize("before", [b"", CONNECT_AND_SUBSCRIBE_TO_ALL], ids=["first", "later"])
@pytest.mark.parametrize(
    "header", [b"\x30\x81\x80\x40", b"\x82\x80\x80\x80\x30", b"\x10\x80\x80\x80\x80"], ids=range(3)
)
async def test_a_large_packet_is_refused_at_its_header_and_the_others_carry_on(before, header):
    settings = Mqtt(port=free_port())
    async with running([EmbeddedBroker(settings.port)]), client(settings) as healthy:
        with capture_logs() as logs:
            await is_dropped(settings.port, before + header)
        assert [line["cause"] for line in logs] == ["it sent a packet of more than 1,048,576 bytes"]
        await healthy.subscribe("#")
        await healthy.publish("a", bytes(gate.MAX_PACKET_BYTES - 3))
        assert len((await anext(healthy.messages)).payload) == gate.MAX_PACKET_BYTES - 3


@pytest.mark.parametrize(
    "limit, opening",
    [("CONNECT_WITHIN_S", b""), ("CONNECT_WITHIN_S", b"\x10\x0d\x00"), ("MAX_SILENCE_S", CONNECT_AND_SUBSCRIBE_TO_ALL)],
    ids=["nothing", "half a packet", "connected"],
)
async def test_a_silent_connection_gives_up_its_place(monkeypatch, limit, opening):
    settings = Mqtt(port=free_port())
    embedded = EmbeddedBroker(settings.port)
    monkeypatch.setattr(broker, "MAX_CLIENTS", 1)
    async with running([embedded]):
        with monkeypatch.context() as hurry, capture_logs() as logs:
            hurry.setattr(gate, limit, 0.05)
            await is_dropped(settings.port, opening)
        assert [line["cause"] for line in logs] == ["it sent no packet for 0.05 s"]
        await until(lambda: not embedded._clients)
        async with client(settings) as next_one:
            await next_one.publish("a", "1", qos=1)


def test_packets_are_found_however_the_stream_is_cut():
    gauge, stream = gate.PacketGauge(), b"\xc0\x00" + b"\x30\x80\x01" + b"\xff" * 128 + b"\xc0\x00"
    assert [i for i, byte in enumerate(stream) if gauge.ends_a_packet(bytes([byte]))] == [1, 132, 134]


def statuses(*names):
    return [ReceiverStatus(name=name, time=0, state="waiting") for name in names]


async def test_a_station_hands_it_tracks_and_receivers_and_each_subscriber_gets_its_own_once():
    settings = Mqtt(port=free_port())
    publisher = MqttPublisher(settings, "main", embedded := EmbeddedBroker(settings.port))
    async with running([embedded, publisher]), client(settings) as one, client(settings) as every:
        publisher.offer(Update(receivers=statuses("hill", "gone")))
        publisher.offer(Update(removed_receivers=["gone"]))
        await one.subscribe("wam/main/tracks/00000b")
        await every.subscribe([("wam/+/tracks/#", 0), ("wam/main/tracks/00000a", 1), ("wam/+/receivers/+", 0)])
        kept = await anext(every.messages)
        assert (kept.topic.value, kept.retain) == ("wam/main/receivers/hill", True)
        assert ReceiverStatus.model_validate_json(kept.payload) == statuses("hill")[0]

        reports = [track(icao="00000a"), track(icao="00000b")]
        publisher.offer(Update(tracks=reports, removed_receivers=["hill"]))
        payloads = [report.to_json().encode() for report in reports]
        assert [(await anext(every.messages)).payload for _ in range(3)] == [*payloads, b""]
        assert (await anext(one.messages)).payload == payloads[1]


async def test_a_message_that_nobody_takes_is_not_even_put_into_words(monkeypatch):
    settings, worded = Mqtt(port=free_port()), []
    monkeypatch.setattr(Message, "to_json", lambda message: worded.append(message) or "{}")
    async with running([embedded := EmbeddedBroker(settings.port)]), client(settings) as reader:
        await reader.subscribe("wam/+/health")
        embedded.hand_out([("wam/main/tracks/00000a", track())])
        embedded.hand_out([("wam/main/receivers/hill", *statuses("hill"))], retain=True)
    assert not worded
