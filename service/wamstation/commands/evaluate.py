"""`wamstation evaluate DIR`"""

import argparse
import sys
from collections.abc import Iterator
from itertools import count
from pathlib import Path

from wamstation.base.runtime.compiling import show_compiling
from wamstation.base.runtime.errors import InputError
from wamstation.base.runtime.progress import Progress
from wamstation.commands.arguments import check_outputs, seconds_from_zero
from wamstation.config.load import load_config
from wamstation.evaluate.comparison import Comparison
from wamstation.evaluate.folds import cross_validate
from wamstation.evaluate.score import Score, score
from wamstation.evaluate.sheet import map_of, sheet_of
from wamstation.messages import Update
from wamstation.pipeline import Pipeline
from wamstation.settings import Tracking
from wamstation.storage.recording.reader import Recording
from wamstation.storage.recording.replay import replay

FEWEST_FOLDS, MOST_FOLDS = 2, 20  # a lie is found in a replay that does not hold it out


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", type=Path, help="the recording; ten minutes of traffic do well")
    parser.add_argument("--json", action="store_true", help="print the figures as one JSON object")
    parser.add_argument("--report", metavar="FILE.html", type=Path, help="one page, with maps by place and height")
    parser.add_argument(
        "--folds", metavar="N", type=int, default=4, help="replay N times, holding out 1 in N (default: %(default)s)"
    )
    parser.add_argument(
        "--skip",
        metavar="SECONDS",
        type=seconds_from_zero,
        default=60.0,
        help="do not score so much of the cold start (default: %(default)g)",
    )
    parser.add_argument("--config", metavar="FILE", type=Path, help="take [tracking] from this configuration")
    parser.add_argument("--quiet", action="store_true", help="show no progress")


def run(args: argparse.Namespace) -> int:
    if not FEWEST_FOLDS <= args.folds <= MOST_FOLDS:
        raise InputError(f"evaluate: --folds is {args.folds}, outside {FEWEST_FOLDS}..{MOST_FOLDS}.")
    check_outputs([args.report], [args.config])
    tracking = load_config(args.config).tracking if args.config else Tracking()
    show_compiling(args.quiet)
    first, progress, numbers = Recording(args.folder), Progress(args.quiet), count(1)
    start_s = first.next_s if first.next_s < float("inf") else 0.0

    def play(pipeline: Pipeline) -> Iterator[Update]:
        recording = first if (number := next(numbers)) == 1 else Recording(args.folder, warn=lambda _: None)
        for now_s, update in replay(recording, pipeline):
            if progress.due:
                done = f"{now_s - start_s:,.0f} s" if recording.share_read is None else f"{recording.share_read:.0%}"
                progress.show(f"Replay {number} of {args.folds}: {done}")
            yield update

    comparison = Comparison(cross_validate(play, tracking, args.folds), start_s + args.skip)
    found = score(comparison)
    progress.show(f"Replayed {args.folds} times.", last=True)
    sheet = sheet_of(args.folder.resolve().name, found, args.folds)
    print(found.model_dump_json() if args.json else sheet.text())
    if args.report:
        args.report.write_text(sheet.html(map_of(comparison, first.sites)), encoding="utf-8", errors="replace")
    if not found.reports:
        print(f"{args.folder}: {_why_nothing(found, args.skip)}", file=sys.stderr)
    return 0 if found.reports else 1


def _why_nothing(found: Score, skip_s: float) -> str:
    if not found.claims:
        return f"no ADS-B position was heard after the first {skip_s:g} s, which --skip leaves out."
    if found.claims == found.false_claims + found.low_accuracy_claims:
        return "all of its ADS-B is false or of low accuracy."
    return "no aircraft was located while it was held out. `wamstation replay --messages FILE` saves the reasons."
