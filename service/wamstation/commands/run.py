"""`wamstation run --config FILE`"""

import argparse
import asyncio
import os
import signal
from pathlib import Path
from typing import TYPE_CHECKING

import structlog

from wamstation.runtime.errors import InputError
from wamstation.runtime.logs import add_log_argument, configure_logs, warn_in_log
from wamstation.runtime.tasks import cancel, stop_signal

if TYPE_CHECKING:
    from wamstation.daemon.station import Station

log = structlog.get_logger()


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--config", metavar="FILE", type=Path, required=True, help="the configuration")
    add_log_argument(parser)


def run(args: argparse.Namespace) -> int:
    # Loading and compiling take a while. Meanwhile a reload waits, and a stop has nothing to close.
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGHUP])
    signal.signal(signal.SIGTERM, lambda *_: os._exit(0))
    configure_logs(args.log_level)
    from wamstation.config.load import load_with_feeds
    from wamstation.daemon.station import Station
    from wamstation.pipeline import warm_up

    config = load_with_feeds(args.config, warn_in_log)
    log.info("starting", station=config.station, receivers=len(config.receivers))
    warm_up()
    asyncio.run(_serve(Station(config), args.config))
    return 0


async def _serve(station: "Station", path: Path) -> None:
    reloads = asyncio.create_task(_reload_on_hangup(station, path))
    try:
        await station.run(stop_signal())
    finally:
        await cancel(reloads)


async def _reload_on_hangup(station: "Station", path: Path) -> None:
    from wamstation.config.load import load_with_feeds

    hangup = asyncio.Event()
    asyncio.get_running_loop().add_signal_handler(signal.SIGHUP, hangup.set)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGHUP])
    await station.started.wait()
    while await hangup.wait():
        hangup.clear()
        try:
            await station.reconfigure(await asyncio.to_thread(load_with_feeds, path, warn_in_log))
        except InputError as error:
            log.error("configuration refused; the old one stays in force", mistakes=str(error).splitlines())
