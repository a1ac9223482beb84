"""`wamstation record --config FILE DIR`"""

import argparse
import asyncio
import sys
from pathlib import Path

from wamstation.base.runtime.logs import add_log_argument, configure_logs, warn_in_log
from wamstation.base.runtime.progress import Progress
from wamstation.base.runtime.tasks import cancel, running, stop_signal
from wamstation.commands.arguments import add_duration_argument
from wamstation.config.load import load_with_feeds
from wamstation.config.station import DEFAULT_MIN_FREE_MB, Config
from wamstation.daemon.inputs import build_inputs
from wamstation.storage.recording.writer import Recorder


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--config", metavar="FILE", type=Path, required=True, help="the configuration")
    parser.add_argument("folder", metavar="DIR", type=Path, help="a new folder for the recording")
    add_duration_argument(parser)
    parser.add_argument(
        "--min-free-mb",
        metavar="MB",
        type=int,
        default=DEFAULT_MIN_FREE_MB,
        help="stop when the disk has less room than this (default: %(default)s)",
    )
    add_log_argument(parser)


def run(args: argparse.Namespace) -> int:
    configure_logs(args.log_level)
    config = load_with_feeds(args.config, warn_in_log)
    recorder = Recorder(args.folder, args.min_free_mb)
    asyncio.run(_record(config, recorder, args.duration))
    if recorder.failure:
        print(f"{args.folder}: stopped early: {recorder.failure}. What was saved replays.", file=sys.stderr)
    elif not recorder.bytes_taken:
        print(f"{args.folder}: no feed sent anything.", file=sys.stderr)
    else:
        print(f"{args.folder}: saved {recorder.bytes_taken:,} bytes of feeds.")
        return 0
    return 1


async def _record(config: Config, recorder: Recorder, duration_s: float | None) -> None:
    dialler, listeners = build_inputs(config, recorder)
    stop = stop_signal(duration_s)
    async with running([recorder, dialler, *listeners]):
        ends = [asyncio.create_task(event.wait()) for event in (stop, recorder.ended)]
        progress = Progress()
        while not (await asyncio.wait(ends, timeout=1.0, return_when=asyncio.FIRST_COMPLETED))[0]:
            if progress.due:
                progress.show(f"{recorder.bytes_taken / 1e6:.1f} MB recorded")
        await cancel(*ends)
