import asyncio
import re
import sys
import time

import pytest
from wamstation.base.runtime.tasks import running
from wamstation.cli import main
from wamstation.commands import status
from wamstation.config.mqtt import Mqtt
from wamstation.messages import Update
from wamstation.outputs.mqtt.publisher import MqttPublisher

from tests.support import free_port, until
from tests.support.mqtt import Subscriber
from tests.support.outputs import health, receiver


@pytest.fixture(autouse=True)
def patient(monkeypatch):
    monkeypatch.setattr(status, "FIRST_MESSAGE_S", 60)


async def shown(mosquitto, update, *words):
    publisher = MqttPublisher(Mqtt(port=mosquitto.port), "north")
    with Subscriber(mosquitto.port) as heard:
        async with running([publisher]):
            publisher.offer(update)
            await until(lambda: heard.latest("wam/north/health").get("status") == update.health.status)
            await until(lambda: len(heard.on("wam/north/receivers/+")) >= len(update.receivers))
            return await asyncio.to_thread(main, ["status", *words])


async def test_it_prints_health_receivers_and_advice(mosquitto, capsys):
    faulty = receiver("barn", clock_format="12mhz", rate_error_ppm=41.5, steps=7, advice="Check its \x1b[2Jsupply.")
    state = health("degraded", reasons=["barn has a fault."], time=time.time(), receivers=2, receivers_synchronised=1)
    update = Update(receivers=[receiver("hilltop", state="silent"), faulty], health=state)
    assert await shown(mosquitto, update, "--broker", f"127.0.0.1:{mosquitto.port}") == 1
    lines = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]
    assert lines[lines.index("north: degraded") + 1] == "barn has a fault."
    assert "barn synchronised 12mhz 0 +41.50 - 80 - 7 -" in lines
    assert "hilltop silent - 0 - - 80 - 0 -" in lines
    assert "barn: Check its ?[2Jsupply." in lines


@pytest.mark.parametrize(("ahead_s", "code"), [(600, 0), (-600, 1)])
async def test_only_fresh_good_health_exits_0(mosquitto, tmp_path, capsys, ahead_s, code):
    (tmp_path / "station.toml").write_text(f'station = "north"\n[mqtt]\nport = {mosquitto.port}')
    update = Update(health=health(time=time.time() + ahead_s))
    assert await shown(mosquitto, update, "--config", str(tmp_path / "station.toml")) == code
    assert ("s ago" in capsys.readouterr().out) == bool(code)


def large_network():
    receivers = [receiver(f"rx{number:04}") for number in range(1998)]
    receivers += [receiver("y", state="disconnected"), receiver("z", faults=["misplaced"], advice="Correct `lat`.")]
    return Update(receivers=receivers, health=health(receivers=2000))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("words", "terminal", "first", "count"),
    [
        ([], True, ["z", "y", "rx0000"], 20),
        (["--all"], True, ["z", "y", "rx0000"], 2000),
        ([], False, ["z", "y", "rx0000"], 2000),
        (["--faulty"], True, ["z", "y"], 2),
        (["--find", "RX199 sync"], True, ["rx1990", "rx1991"], 8),
        (["--find", "misplaced"], True, ["z"], 1),
        (["--find", "nobody"], True, [], 0),
    ],
)
async def test_a_large_network_is_listed_worst_first(mosquitto, capsys, monkeypatch, words, terminal, first, count):
    monkeypatch.setattr(sys.stdout, "isatty", lambda: terminal)
    monkeypatch.setattr(status, "MISSING_S", 60)
    await shown(mosquitto, large_network(), "--broker", str(mosquitto.port), *words)
    text = capsys.readouterr().out
    names = re.findall(r"^(\w+) +(?:synchronised|disconnected) ", text, re.MULTILINE)
    assert (names[: len(first)], len(names)) == (first, count)
    assert ("z: Correct lat." in text) == ("z" in first)
    assert ("and 1,980 more" in text) == ("1 disconnected. Faults: 1 misplaced." in text) == (count == 20)
    assert ("None of its 2,000 receivers matches." in text) == (count == 0)


async def test_receivers_that_the_broker_did_not_give_are_owned_up_to(mosquitto, capsys, monkeypatch):
    monkeypatch.setattr(status, "MISSING_S", 1)
    await shown(mosquitto, Update(health=health(receivers=3)), "--broker", str(mosquitto.port))
    assert "only 0 of its 3 receivers" in capsys.readouterr().out


def test_a_missing_broker_or_station_is_named(mosquitto, capsys, monkeypatch):
    monkeypatch.setattr(status, "FIRST_MESSAGE_S", 0.1)
    assert main(["status", "--broker", str(free_port())]) == 1
    assert "was not reached" in capsys.readouterr().err
    assert main(["status", "--broker", str(mosquitto.port), "--station", "south"]) == 1
    assert "no health of station 'south'" in capsys.readouterr().err
    assert main(["status", "--station", "a/#"]) == 2
