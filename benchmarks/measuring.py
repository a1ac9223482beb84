"""What the benchmarks share."""

import multiprocessing
import os
import platform
import resource
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any


def in_fresh_processes(
    work: Callable[[Any], Any], jobs: Iterable[Any], at_once: int = 1, each: int = 1
) -> Iterator[Any]:
    """Results in order. A process does `each` jobs, with one BLAS thread as the daemon has."""
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    with multiprocessing.get_context("spawn").Pool(at_once, maxtasksperchild=each) as pool:
        yield from pool.imap(work, jobs)


def peak_mb(pid: int | str = "self") -> float:
    """The most resident memory that this process has had; on Linux, any process."""
    if (status := Path(f"/proc/{pid}/status")).exists():  # on Linux, getrusage would count the parent's peak too
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def machine() -> str:
    info = Path("/proc/cpuinfo").read_text() if sys.platform == "linux" else ""
    model = next((line.split(":")[1].strip() for line in info.splitlines() if "model name" in line), platform.machine())
    return f"{model}, {os.cpu_count()} cores, Python {platform.python_version()}"


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """In Markdown, for the docs."""
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)
