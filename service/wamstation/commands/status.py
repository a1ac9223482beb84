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

from wamstation.config.fields import Endpoint, check_name
from wamstation.config.load import load, read_table
from wamstation.config.merge import MergeConfig
from wamstation.config.mqtt import Mqtt
from wamstation.config.station import Config
from wamstation.messages import Health, ReceiverStatus
from wamstation.mqtt.connection import client
from wamstation.mqtt.topics import Topics
from wamstation.publish.status_text import stale_for_s, status_text
from wamstation.runtime.errors import InputError, cause_of, warn_on_stderr

FIRST_MESSAGE_S = 3.0
QUIET_S = 0.3  # retained messages come in one burst; a pause this long is its end


def add_arguments(parser: argparse.ArgumentParser) -> None:
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--config", metavar="FILE", type=Path, help="take the broker and the station from this file")
    where.add_argument("--broker", metavar="HOST:PORT", default="127.0.0.1:1883", help="(default: %(default)s)")
    parser.add_argument("--station", metavar="NAME", help="(default: that of --config, or else every one)")


def run(args: argparse.Namespace) -> int:
    settings, station = _where(args)
    broker = Endpoint(settings.host, settings.broker_port)
    try:
        healths, receivers = _sorted_out(asyncio.run(_retained(settings, Topics(station))))
    except aiomqtt.MqttError as error:
        print(f"The broker at {broker} was not reached: {cause_of(error)}.", file=sys.stderr)
        return 1
    if not healths:
        whose = "any station" if station == "+" else f"station {station!r}"
        print(f"The broker at {broker} shows no health of {whose}.", file=sys.stderr)
        return 1
    now_s = time.time()
    print("\n\n".join(status_text(name, health, receivers[name], now_s) for name, health in healths.items()))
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


async def _retained(settings: Mqtt, topics: Topics) -> dict[str, bytes]:
    """The newest payload of each topic, once no new topic has come for a moment."""
    payloads: dict[str, bytes] = {}
    async with client(settings) as connection:
        await connection.subscribe([(topics.receiver("+"), 0), (topics.health, 0)])
        with suppress(TimeoutError):
            async with asyncio.timeout(FIRST_MESSAGE_S) as patience:
                async for message in connection.messages:
                    if message.topic.value not in payloads and not patience.expired():
                        patience.reschedule(asyncio.get_running_loop().time() + QUIET_S)
                    payloads[message.topic.value] = message.payload
    return payloads


def _sorted_out(payloads: dict[str, bytes]) -> tuple[dict[str, Health], dict[str, list[ReceiverStatus]]]:
    healths, receivers = {}, defaultdict(list)
    for topic, payload in sorted(payloads.items()):
        _, station, kind, *_ = topic.split("/")
        try:
            if payload and kind == "health":
                healths[station] = Health.model_validate_json(payload)
            elif payload:
                receivers[station].append(ReceiverStatus.model_validate_json(payload))
        except ValidationError as error:
            warn_on_stderr(f"{topic!r} is skipped: {error.errors()[0]['msg']}.")
    return healths, receivers
