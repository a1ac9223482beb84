"""`wamstation replay DIR --out FILE`"""

import argparse
import json
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from datetime import timedelta
from pathlib import Path
from typing import TextIO

from wamstation.base.runtime.compiling import show_compiling
from wamstation.base.runtime.errors import InputError, cause_of, warn_on_stderr
from wamstation.base.runtime.progress import Progress
from wamstation.commands.arguments import check_outputs
from wamstation.estimate.budget import COLUMNS
from wamstation.explain.altimetry import add_qnh_altitudes
from wamstation.messages import Update
from wamstation.outputs.mqtt.topics import Topics
from wamstation.pipeline import Pipeline
from wamstation.settings import Tracking
from wamstation.storage.recording.reader import Recording
from wamstation.storage.recording.replay import replay
from wamstation.storage.state.file import State, read_state, write_state
from wamstation.storage.state.guard import locked

Consumer = Callable[[Update], None]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", type=Path, help="the recording")
    parser.add_argument("--out", metavar="FILE", type=Path, help="each track report as a JSON line; - for stdout")
    parser.add_argument(
        "--messages", metavar="FILE", type=Path, help="receivers, health, events and unlocated aircraft as JSON lines"
    )
    parser.add_argument("--report", metavar="FILE.html", type=Path, help="one page of tracks, errors and clocks")
    parser.add_argument("--budget", metavar="ICAO", help="print the parts of each radius of this aircraft, as CSV")
    parser.add_argument("--config", metavar="FILE", type=Path, help="take [tracking] and [altimetry] from this")
    parser.add_argument(
        "--state", metavar="FILE", type=Path, help="begin from this state file, and bring it up to date"
    )
    parser.add_argument("--mode-ac", action="store_true", help="also locate aircraft that have only Mode A/C")
    parser.add_argument("--quiet", action="store_true", help="show no progress")


def run(args: argparse.Namespace) -> int:
    if not (args.out or args.messages or args.report or args.state or args.budget):
        raise InputError("replay: say where the results go, with --out, --messages or --report.")
    check_outputs([args.out, args.messages, args.report, args.state], [args.config])
    if args.budget and not re.fullmatch("[0-9a-fA-F]{6}", args.budget):
        raise InputError(f"replay: --budget takes an address of six hex digits, not {args.budget!r}.")
    if args.budget and Path("-") in (args.out, args.messages):
        raise InputError("replay: --budget is printed, so --out and --messages must be files.")
    station, tracking, altimetry = "main", Tracking(), None
    if args.config:
        from wamstation.config.load import load_config

        config = load_config(args.config)
        station, tracking, altimetry = config.station, config.tracking, config.altimetry
    if args.mode_ac:
        tracking = tracking.model_copy(update={"mode_ac": True})
    show_compiling(args.quiet)
    recording = Recording(args.folder)
    with ExitStack() as lock, ExitStack() as files:
        state = State()
        if args.state:
            lock.enter_context(locked(args.state))
            state = read_state(args.state, warn_on_stderr)
        pipeline = Pipeline(tracking, state.learnt, state.checkpoint)
        consumers: list[Consumer] = [lambda update: add_qnh_altitudes(update.tracks, altimetry)] if altimetry else []
        if args.out:
            consumers.append(_track_lines(files.enter_context(_created(args.out))))
        if args.messages:
            consumers.append(_message_lines(files.enter_context(_created(args.messages)), Topics(station)))
        if args.report:
            consumers.append(files.enter_context(_report(args.report, args.folder)))
        if args.budget:
            consumers.append(_budget_lines(pipeline, args.budget.lower()))
        _play(recording, pipeline, consumers, Progress(args.quiet))
        files.close()
        if args.state:
            write_state(args.state, State(pipeline.learnt(), pipeline.checkpoint()))
    return 0


def _play(recording: Recording, pipeline: Pipeline, consumers: list[Consumer], progress: Progress) -> None:
    start_s, reports, played = recording.next_s, 0, timedelta()
    for now_s, update in replay(recording, pipeline):
        for consume in consumers:
            consume(update)
        reports += len(update.tracks)
        played = timedelta(seconds=round(now_s - start_s))
        if progress.due:
            share = recording.share_read
            progress.show(f"{'' if share is None else f'{share:.0%}: '}{played} replayed, {reports:,} reports")
    hint = "" if reports else ". --messages FILE saves the reasons"
    progress.show(f"Replayed {played} from {len(recording.sites)} receivers: {reports:,} reports{hint}.", last=True)


@contextmanager
def _created(path: Path) -> Iterator[TextIO]:
    if str(path) == "-":
        yield sys.stdout
        return
    try:
        with path.open("w", encoding="utf-8", newline="\n") as file:
            yield file
    except OSError as error:
        raise InputError(f"{error.filename or path}: {cause_of(error)}.") from None


def _track_lines(file: TextIO) -> Consumer:
    return lambda update: file.writelines(f"{track.to_json()}\n" for track in update.tracks)


def _budget_lines(pipeline: Pipeline, icao: str) -> Consumer:
    print("time,track_id,r95_m", *COLUMNS, sep=",")

    def write(update: Update) -> None:
        live = {each.track_id: each for each in update.tracks if each.icao == icao and each.status != "ended"}
        for track in live.values():
            if budget := pipeline.error_budget(track.track_id):
                print(track.time, track.track_id, track.r95_m, *(f"{each:.2f}" for each in budget.values()), sep=",")

    return write


def _message_lines(file: TextIO, topics: Topics) -> Consumer:
    def write(update: Update) -> None:
        for topic, message in [*topics.retained(update), *((topics.events, event) for event in update.events)]:
            file.write(f'{{"topic":{json.dumps(topic)},"payload":{message.to_json() if message else "null"}}}\n')

    return write


@contextmanager
def _report(path: Path, folder: Path) -> Iterator[Consumer]:
    from wamstation.outputs.report import Report

    report = Report(title=folder.resolve().name)
    yield report.offer
    report.write(path)
