"""`wamstation run --config FILE`"""

import argparse
import asyncio
import os
import signal
from collections.abc import Callable
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import structlog

from wamstation.base.runtime import rounds
from wamstation.base.runtime.errors import InputError
from wamstation.base.runtime.files import allow_many_files
from wamstation.base.runtime.logs import add_log_argument, configure_logs, warn_in_log
from wamstation.base.runtime.memory import settle_memory
from wamstation.base.runtime.tasks import cancel, stop_signal
from wamstation.storage.state.guard import check_state_file, locked

if TYPE_CHECKING:
    from wamstation.config.station import Config
    from wamstation.daemon.station import Station

log = structlog.get_logger()


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--config", metavar="FILE", type=Path, required=True, help="the configuration")
    parser.add_argument("--state", metavar="FILE", type=Path, help="the state file, unless the configuration names one")
    add_log_argument(parser)


def run(args: argparse.Namespace) -> int:
    # Loading and compiling take a while. Meanwhile a reload waits, and a stop has nothing to close.
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGHUP])
    signal.signal(signal.SIGTERM, lambda *_: os._exit(0))
    configure_logs(args.log_level)
    from wamstation.base.runtime.compiling import tell_of_compiling
    from wamstation.daemon.station import Station
    from wamstation.pipeline import warm_up

    load = partial(_load, args.config, args.state)
    config = load()
    log.info("starting", station=config.station, receivers=len(config.receivers))
    with locked(config.state_file) if config.state_file else nullcontext():
        tell_of_compiling(log.info, log.warning)
        warm_up(mode_ac=config.tracking.mode_ac)
        allow_many_files()
        settle_memory()
        rounds.run(_serve(Station(config), load))
    return 0


def _load(path: Path, state_file: Path | None) -> "Config":
    from wamstation.config.load import load_with_feeds

    config = load_with_feeds(path, warn_in_log)
    if state_file := config.state_file or state_file:
        check_state_file(state_file)
    return config.model_copy(update={"state_file": state_file})


async def _serve(station: "Station", load: Callable[[], "Config"]) -> None:
    reloads = asyncio.create_task(_reload_on_hangup(station, load))
    try:
        await station.run(stop_signal())
    finally:
        await cancel(reloads)


async def _reload_on_hangup(station: "Station", load: Callable[[], "Config"]) -> None:
    hangup = asyncio.Event()
    asyncio.get_running_loop().add_signal_handler(signal.SIGHUP, hangup.set)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGHUP])
    await station.started.wait()
    while await hangup.wait():
        hangup.clear()
        try:
            await station.reconfigure(await asyncio.to_thread(load))
        except InputError as error:
            log.error("configuration refused; the old one stays in force", mistakes=str(error).splitlines())
            station.note_refused_reload()
        except Exception:  # whatever it was, the next SIGHUP must be heard
            log.exception("the configuration could not be reloaded")
            station.note_refused_reload()
