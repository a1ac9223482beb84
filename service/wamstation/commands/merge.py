"""`wamstation merge --config FILE`"""

import argparse
import asyncio
import signal
from pathlib import Path

import structlog

from wamstation.base.runtime.logs import add_log_argument, configure_logs, warn_in_log
from wamstation.base.runtime.tasks import stop_signal
from wamstation.config.load import load
from wamstation.config.merge import MergeConfig
from wamstation.merge.service import MergeService

log = structlog.get_logger()


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--config", metavar="FILE", type=Path, required=True, help="the merge's configuration")
    add_log_argument(parser)


def run(args: argparse.Namespace) -> int:
    configure_logs(args.log_level)
    config = load(args.config, MergeConfig, warn_in_log)
    log.info("starting", station=config.station, stations=config.merge.stations)
    asyncio.run(_serve(config))
    return 0


async def _serve(config: MergeConfig) -> None:
    asyncio.get_running_loop().add_signal_handler(signal.SIGHUP, log.warning, "a merge needs a restart to reload")
    await MergeService(config).run(stop_signal())
