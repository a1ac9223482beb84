"""`wamstation status`: exits 0 when every station shown is ok, and 1 otherwise."""

import argparse
import asyncio
import sys
import time
from collections import defaultdict
from contextlib import suppress
from pathlib import Path

import aiomqtt
from pydantic import ValidationError

from wamstation.base.runtime.errors import InputError, cause_of, warn_on_stderr
from wamstation.config.fields import Endpoint, check_name
from wamstation.config.load import load, read_table
from wamstation.config.merge import MergeConfig
from wamstation.config.mqtt import Mqtt
from wamstation.config.station import Config
from wamstation.messages import Health, ReceiverStatus
from wamstation.outputs.mqtt.connection import client
from wamstation.outputs.mqtt.topics import Topics
from wamstation.outputs.status_text import Choice, stale_for_s, status_text

FIRST_MESSAGE_S = 3.0
QUIET_S = 0.3  # retained messages come in one burst; a pause this long is its end
MISSING_S = 6.0  # a broker may drop part of a large burst, and every status is published again within 5 s
MOST_ROWS = 20  # with their advice, about a screenful


def add_arguments(parser: argparse.ArgumentParser) -> None:
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--config", metavar="FILE", type=Path, help="take the broker and the station from this file")
    where.add_argument("--broker", metavar="HOST:PORT", default="127.0.0.1:1883", help="(default: %(default)s)")
    parser.add_argument("--station", metavar="NAME", help="(default: that of --config, or else every one)")
    parser.add_argument("--find", metavar="WORDS", default="", help="list receivers by name, state or fault")
    parser.add_argument("--faulty", action="store_true", help="list only receivers with something wrong")
    parser.add_argument("--all", action="store_true", help=f"on a terminal, list more than the worst {MOST_ROWS}")


def run(args: argparse.Namespace) -> int:
    settings, station = _where(args)
    broker = Endpoint(settings.host, settings.broker_port)
    try:
        heard = asyncio.run(_retained(settings, Topics(station)))
    except aiomqtt.MqttError as error:
        print(f"The broker at {broker} was not reached: {cause_of(error)}.", file=sys.stderr)
        return 1
    if not (healths := dict(sorted(heard.healths.items()))):
        whose = "any station" if station == "+" else f"station {station!r}"
        print(f"The broker at {broker} shows no health of {whose}.", file=sys.stderr)
        return 1
    now_s = time.time()
    choice = Choice(args.find, args.faulty, MOST_ROWS if sys.stdout.isatty() and not args.all else None)
    texts = (status_text(name, health, heard.receivers_of(name), now_s, choice) for name, health in healths.items())
    print("\n\n".join(texts))
    return int(any(health.status != "ok" or stale_for_s(health, now_s) for health in healths.values()))


def _where(args: argparse.Namespace) -> tuple[Mqtt, str]:
    try:
        station = args.station and check_name(args.station)
    except ValueError as error:
        raise InputError(f"--station {error}") from None
    if not args.config:
        try:
            broker = Endpoint.parse(args.broker)
        except ValueError as error:
            raise InputError(f"--broker {error}") from None
        return Mqtt.model_validate({"host": broker.host, "port": broker.port}), station or "+"
    if "merge" in map(str.lower, read_table(args.config, warn=lambda _: None)):
        merge = load(args.config, MergeConfig)
        return merge.mqtt, station or merge.station
    config = load(args.config, Config)
    return config.broker_settings(), station or config.station


class _Heard:
    """The newest message of each topic."""

    def __init__(self) -> None:
        self.healths: dict[str, Health] = {}
        self._receivers: defaultdict[str, dict[str, ReceiverStatus]] = defaultdict(dict)
        self._topics: set[str] = set()

    def receivers_of(self, station: str) -> list[ReceiverStatus]:
        return list(self._receivers[station].values())

    @property
    def is_whole(self) -> bool:
        """Health has come for every station, and as many receivers as it counts."""
        counted = all(len(self._receivers[name]) >= health.receivers for name, health in self.healths.items())
        return counted and self._receivers.keys() <= self.healths.keys()

    def take(self, topic: str, payload: bytes) -> bool:
        """True if the topic is new."""
        _, station, kind, *_ = topic.split("/")
        is_new = topic not in self._topics
        self._topics.add(topic)
        try:
            if payload and kind == "health":
                self.healths[station] = Health.model_validate_json(payload)
            elif payload:
                self._receivers[station][topic] = ReceiverStatus.model_validate_json(payload)
            elif kind == "health":
                self.healths.pop(station, None)
            else:
                self._receivers.get(station, {}).pop(topic, None)
        except ValidationError as error:
            if is_new:
                warn_on_stderr(f"{topic!r} is skipped: {error.errors()[0]['msg']}.")
        return is_new


async def _retained(settings: Mqtt, topics: Topics) -> _Heard:
    """What the broker holds, once no new topic has come for a while."""
    heard = _Heard()
    async with client(settings) as connection:
        await connection.subscribe([(topics.health, 0), (topics.receiver("+"), 0)])
        with suppress(TimeoutError):
            async with asyncio.timeout(FIRST_MESSAGE_S) as patience:
                async for message in connection.messages:
                    if heard.take(message.topic.value, message.payload) and not patience.expired():
                        wait_s = QUIET_S if heard.is_whole else MISSING_S
                        patience.reschedule(asyncio.get_running_loop().time() + wait_s)
    return heard
