import asyncio

import pytest
from structlog.testing import capture_logs
from wamstation.base.runtime.tasks import running
from wamstation.config.mqtt import Mqtt
from wamstation.messages import Event, Health, ReceiverStatus, TrackReport, UnlocatedAircraft, Update
from wamstation.outputs.mqtt import backlog
from wamstation.outputs.mqtt.backlog import Backlog
from wamstation.outputs.mqtt.publisher import MqttPublisher
from wamstation.outputs.mqtt.topics import Topics

from tests.support import until, wait_for
from tests.support.mqtt import Mosquitto, Subscriber
from tests.support.outputs import receiver

OK = Health(status="ok", reasons=[])


def report(icao="abc123", time=1.0, status="tracking", **more):
    return TrackReport(icao=icao, time=time, lat=50, lon=8, r95_m=30, status=status, adsb_check="none", **more)


def roll_call(*names):
    return Update(receivers=[ReceiverStatus(name=name, time=1, state="waiting") for name in names], health=OK)


def retained(port):
    """What a newcomer is given. Its own message comes after all that is retained."""
    with Subscriber(port) as late:
        late.client.publish("end", "1").wait_for_publish()
        wait_for(lambda: late.on("end"))
        return late.retained


async def test_each_message_has_its_topic_and_only_state_is_retained(mosquitto):
    publisher, update = MqttPublisher(Mqtt(port=mosquitto.port), "north"), roll_call("hill")
    update.tracks = [report(f"{n:06x}") for n in range(2000)]
    update.events = [Event(time=1, kind="reset", text="x")]
    update.unlocated = UnlocatedAircraft(time=1, aircraft=[])
    with Subscriber(mosquitto.port) as heard:
        async with running([publisher]):
            await until(lambda: heard.latest("wam/north/health").get("status") == "starting")
            publisher.offer(update)
        await until(lambda: heard.latest("wam/north/health")["status"] == "offline")
    assert len(heard.on("wam/north/tracks/+")) == 2000
    assert heard.latest("wam/north/tracks/0007cf")["icao"] == "0007cf"
    assert heard.on("wam/north/events") == [{"schema": 1, "time": 1, "kind": "reset", "text": "x"}]
    assert retained(mosquitto.port).keys() == {"wam/north/health", "wam/north/receivers/hill", "wam/north/unlocated"}


async def test_it_starts_before_the_broker_and_restores_the_state_after_its_loss(tmp_path):
    broker = Mosquitto(tmp_path)
    publisher = MqttPublisher(Mqtt(port=broker.port), "main")
    async with running([publisher]):
        publisher.offer(roll_call("hill", "vale"))
        await asyncio.sleep(0.05)
        with broker, Subscriber(broker.port) as heard:
            await until(lambda: heard.on("wam/main/receivers/vale"))
        await until(lambda: not publisher.connected)
        for time in range(1000):
            publisher.offer(Update(tracks=[report(time=time, track_id=time)], removed_receivers=["vale"]))
        with broker, Subscriber(broker.port) as heard:  # nothing is awaited before it listens
            await until(lambda: heard.latest("wam/main/health").get("status") == "ok" and len(heard.messages) == 4)
            assert [track["time"] for track in heard.on("wam/main/tracks/+")] == [999]
            assert retained(broker.port).keys() == {"wam/main/health", "wam/main/receivers/hill"}
        await until(lambda: not publisher.connected)


async def test_receivers_that_went_while_the_station_was_down_are_cleared(mosquitto):
    for station, names in ("other", ["vale"]), ("main", ["hill", "vale"]), ("main", ["hill"]):
        publisher = MqttPublisher(Mqtt(port=mosquitto.port), station)
        publisher.offer(roll_call(*names))
        async with running([publisher]):
            await until(lambda publisher=publisher: publisher.connected)
    receivers = {topic for topic in retained(mosquitto.port) if "receivers" in topic}
    assert receivers == {"wam/other/receivers/vale", "wam/main/receivers/hill"}


@pytest.mark.slow
async def test_two_stations_with_one_name_are_told_so(mosquitto):
    twins = [MqttPublisher(Mqtt(port=mosquitto.port), "north") for _ in range(2)]
    with capture_logs() as logs:
        async with running(twins):
            await until(lambda: all("another station on it is also named 'north'" in str(t.trouble) for t in twins))
    assert sum("also named 'north'" in line.get("advice", "") for line in logs) == 2


async def test_an_internal_error_is_logged_and_publishing_goes_on(mosquitto, monkeypatch):
    publisher = MqttPublisher(Mqtt(port=mosquitto.port), "main")
    with capture_logs() as logs, Subscriber(mosquitto.port) as heard:
        async with running([publisher]):
            with monkeypatch.context() as broken:
                broken.setattr(Backlog, "take", lambda _: 1 / 0)
                await until(lambda: "internal error" in str(publisher.trouble))
            publisher.offer(roll_call("hill"))
            await until(lambda: heard.on("wam/main/receivers/hill"))
    assert "mqtt" in [line["task"] for line in logs if line["event"].startswith("a background task failed")]


def test_the_end_of_a_track_is_not_lost_to_the_start_of_the_next():
    waiting = Backlog(Topics("main"))
    waiting.add(Update(tracks=[report(status="ended", track_id=1), report(track_id=2)]), connected=True)
    assert ['"ended"' in message.payload for message in waiting.take()] == [True, False]


def test_a_long_absence_is_bounded_and_keeps_the_newest(monkeypatch):
    monkeypatch.setattr(backlog, "MAX_AIRCRAFT", 10)
    monkeypatch.setattr(backlog, "MAX_RETAINED", 10)
    waiting = Backlog(Topics("main"))
    for n in range(100):
        waiting.add(Update(tracks=[report(f"{n:06}")], removed_receivers=[f"r{n}"], health=OK), connected=False)
    topics = [message.topic for message in waiting.take()]
    assert len(topics) == 20
    assert {"wam/main/tracks/000099", "wam/main/receivers/r99", "wam/main/health"} <= set(topics)


def test_ten_thousand_receivers_all_go_out_and_a_track_does_not_wait_behind_them():
    waiting, names = Backlog(Topics("all")), [f"rx{number}" for number in range(10_000)]
    waiting.add(Update(receivers=[receiver(name) for name in names]), connected=True)
    topics = [each.topic for each in waiting.take()]
    waiting.add(Update(tracks=[report("3c6444")]), connected=True)
    while not waiting.is_empty:
        topics += [each.topic for each in waiting.take()]
    assert topics.pop(backlog.RETAINED_A_BATCH) == "wam/all/tracks/3c6444"
    assert topics == [f"wam/all/receivers/{name}" for name in names]
