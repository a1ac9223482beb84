"""`wamstation demo`"""

import argparse
import asyncio
import socket
import sys

from wamstation.base.runtime.compiling import show_compiling
from wamstation.base.runtime.errors import InputError
from wamstation.base.runtime.logs import configure_logs
from wamstation.base.runtime.tasks import stop_signal
from wamstation.commands.arguments import add_duration_argument, port
from wamstation.commands.demo.scenario import AIRCRAFT, FAULTY_RECEIVER, MODE_AC_SQUAWK, SPOOFED_ICAO, demo_scenario
from wamstation.commands.demo.table import TrackTable
from wamstation.config.fields import LOOPBACK, Endpoint
from wamstation.config.mqtt import PLAIN_PORT, Broker
from wamstation.config.outputs import Web
from wamstation.config.sites import Receiver
from wamstation.config.station import Config
from wamstation.daemon.station import Station
from wamstation.pipeline import warm_up
from wamstation.settings import Tracking
from wamstation.simulate import LiveFeeds


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_duration_argument(parser)
    for flag, default in ("--mqtt-port", PLAIN_PORT), ("--web-port", Web().listen.port):
        parser.add_argument(
            flag, metavar="PORT", type=port, default=default, help="if it is taken, any free one (default: %(default)s)"
        )
    parser.add_argument(
        "--feeds-only",
        metavar="HOST:PORT",
        type=Endpoint.parse,
        help="run no station: serve the simulated receivers from this port upwards",
    )


def run(args: argparse.Namespace) -> int:
    configure_logs("error")  # the table says all that a healthy demo has to say
    if args.feeds_only:
        asyncio.run(_serve_feeds(args.feeds_only, args.duration))
        return 0
    print("Loading.", file=sys.stderr)
    show_compiling()
    warm_up(len(demo_scenario().receivers))
    asyncio.run(_demonstrate(args.mqtt_port, args.web_port, args.duration))
    return 0


async def _serve_feeds(first: Endpoint, duration_s: float | None) -> None:
    feeds = LiveFeeds(demo_scenario(), first.host, first.port)
    if first.port + len(feeds.scenario.receivers) > 65536:
        raise InputError(f"--feeds-only: {len(feeds.scenario.receivers)} ports do not fit above {first.port}.")
    stop = stop_signal(duration_s)
    await feeds.start()
    print("name,lat,lon,height_m,host,port")
    for site in feeds.scenario.sites():
        print(
            site.name,
            round(site.lat, 6),
            round(site.lon, 6),
            site.height_m,
            first.host,
            feeds.ports[site.name],
            sep=",",
            flush=True,
        )
    await stop.wait()
    await feeds.stop()


async def _demonstrate(mqtt_port: int, web_port: int, duration_s: float | None) -> None:
    feeds = LiveFeeds(demo_scenario())
    await feeds.start()
    receivers = [
        Receiver(name=at.name, lat=at.lat, lon=at.lon, height_m=at.height_m, host=LOOPBACK, port=feeds.ports[at.name])
        for at in feeds.scenario.sites()
    ]
    mqtt_port, web_port = _free(mqtt_port, web_port)
    web = Web(listen=Endpoint(LOOPBACK, web_port))
    config = Config(receivers=receivers, tracking=Tracking(mode_ac=True), broker=Broker(port=mqtt_port), web=web)
    welcome = (
        f"{len(receivers)} simulated receivers, with free clocks and slightly wrong sites, hear {AIRCRAFT} aircraft.\n"
        f"One has only Mode A/C, and shows as A/C {MODE_AC_SQUAWK} once the radar has swept it a few times.\n"
        f"Soon {SPOOFED_ICAO} will claim a false position, and {FAULTY_RECEIVER} will start losing samples.\n\n"
        f"  Display  http://{LOOPBACK}:{web_port}/\n"
        f"  MQTT     mosquitto_sub -h {LOOPBACK} -p {mqtt_port} -t 'wam/#' -v\n\n"
        "The first tracks take a few seconds. Ctrl-C stops."
    )
    try:
        await Station(config, [TrackTable(feeds.truth, welcome)]).run(stop_signal(duration_s))
    finally:
        await feeds.stop()


def _free(*preferred: int) -> list[int]:
    """Each of these ports, or another where it is taken."""
    probes: list[socket.socket] = []
    for wanted in preferred:
        try:
            probes.append(socket.create_server((LOOPBACK, wanted)))
        except OSError:
            probes.append(socket.create_server((LOOPBACK, 0)))
    ports = [probe.getsockname()[1] for probe in probes]
    for probe in probes:
        probe.close()
    return ports
