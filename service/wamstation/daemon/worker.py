"""Where the pipeline runs: in a thread beside the event loop or, in a large station, in a process of its own.

Thousands of sockets and the pipeline would take turns at one interpreter, and frames would seem late for it.
The process takes pickled jobs on stdin, and ends when that closes.
"""

import asyncio
import copyreg
import os
import pickle
import selectors
import signal
import subprocess
import sys
import traceback
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from typing import IO, Any, TypeVar

import structlog

from wamstation.base.runtime.memory import settle_memory
from wamstation.messages import TrackReport, Update
from wamstation.pipeline import Pipeline, warm_up

_Result = TypeVar("_Result")

log = structlog.get_logger()


class WorkerError(RuntimeError):
    """A job failed in the pipeline's process, or that has gone."""


class Worker:
    """It does one job at a time. The pipeline moves with all that it knows, so no result depends on where it is."""

    def __init__(self, pipeline: Pipeline) -> None:
        self._pipeline: Pipeline | None = pipeline  # None once it has moved
        self._thread = ThreadPoolExecutor(1, "pipeline")
        self._process: subprocess.Popen[bytes] | None = None
        self._may_move = True

    def run(self, job: Callable[..., _Result], *args: object) -> "asyncio.Future[_Result]":
        """Begin `job(pipeline, *args)`. It must be a function that pickle can name."""
        return asyncio.get_running_loop().run_in_executor(self._thread, self._do, job, args)

    def move_out(self, mode_ac: bool) -> None:
        """Start the process. The thread carries on until that has loaded its kernels, or for good if it cannot."""
        if self._may_move:
            self._may_move = False
            command = [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()", *["--mode-ac"] * mode_ac]
            try:
                self._process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
            except OSError as error:
                log.warning("the pipeline cannot have a process of its own", cause=str(error))

    def start_afresh(self, pipeline: Pipeline) -> None:
        self._end_process()
        self._pipeline, self._may_move = pipeline, True

    def close(self) -> None:
        self._end_process()
        self._thread.shutdown()

    def _do(self, job: Callable[..., _Result], args: tuple[Any, ...]) -> _Result:
        if self._pipeline and self._process and _has_answered(self._process):
            self._move(self._process)
        if self._pipeline:
            return job(self._pipeline, *args)
        assert self._process
        result: _Result = _ask(self._process, (job, args))
        return result

    def _move(self, process: "subprocess.Popen[bytes]") -> None:
        try:
            _answer(process)
            _ask(process, self._pipeline)
        except WorkerError as error:
            log.warning("the pipeline cannot have a process of its own", cause=str(error))
            self._end_process()
        else:
            log.info("the pipeline has moved to a process of its own", pid=process.pid)
            self._pipeline = None

    def _end_process(self) -> None:
        if process := self._process:
            self._process = None
            with suppress(OSError), process:
                process.kill()


def _ask(process: "subprocess.Popen[bytes]", question: object) -> Any:
    assert process.stdin
    with suppress(BrokenPipeError):  # the answer says so
        _send(question, process.stdin)
    return _answer(process)


def _has_answered(process: "subprocess.Popen[bytes]") -> bool:
    assert process.stdout
    with selectors.DefaultSelector() as selector:
        selector.register(process.stdout, selectors.EVENT_READ)
        return bool(selector.select(0))


def _answer(process: "subprocess.Popen[bytes]") -> Any:
    assert process.stdout
    try:
        answer, failure = pickle.load(process.stdout)
    except (EOFError, pickle.UnpicklingError):
        process.kill()
        raise WorkerError(f"its process has ended, with status {process.wait()}") from None
    if failure:
        raise WorkerError(failure)
    return answer


def _send(value: object, pipe: IO[bytes]) -> None:
    pickler = pickle.Pickler(pipe, pickle.HIGHEST_PROTOCOL)
    pickler.dispatch_table = copyreg.dispatch_table | {Update: _packed}
    pickler.dump(value)
    pipe.flush()


def _packed(update: Update) -> tuple[Any, ...]:
    """Reports go as columns, at half the cost."""
    columns = list(zip(*(vars(report).values() for report in update.tracks), strict=True))
    return _unpacked, (vars(replace(update, tracks=[])), columns)


def _unpacked(parts: dict[str, Any], columns: list[tuple[Any, ...]]) -> Update:
    tracks = TrackReport.in_bulk(dict(zip(TrackReport.model_fields, columns, strict=True))) if columns else []
    return replace(Update(**parts), tracks=tracks)


def serve() -> None:
    """The process's own side. A signal for the whole station is its parent's to act on."""
    for each in signal.SIGINT, signal.SIGTERM, signal.SIGHUP:
        signal.signal(each, signal.SIG_IGN)
    questions, answers = sys.stdin.buffer, os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # so that nothing else can be taken for an answer
    warm_up(mode_ac="--mode-ac" in sys.argv)
    settle_memory()
    with suppress(EOFError, OSError, pickle.UnpicklingError):
        _send((None, None), answers)
        pipeline = pickle.load(questions)
        _send((None, None), answers)
        while True:
            job, args = pickle.load(questions)
            _send(_attempt(job, pipeline, *args), answers)


def _attempt(job: Callable[..., object], *args: object) -> tuple[object, str | None]:
    try:
        return job(*args), None
    except Exception:
        return None, traceback.format_exc()
