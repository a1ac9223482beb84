"""Spreads work over the processor's cores. No part sees another's results, so how it is cut changes no answer."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache
from itertools import pairwise
from typing import Any

from numpy.typing import NDArray

# Memory cannot feed more than this many.
MOST_CORES = 4
# Handing over fewer rows than this costs more CPU than it saves time, in a station that has time to spare.
LEAST_ROWS = 650


@cache
def cores() -> int:
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(allowed or 1, MOST_CORES)


@cache
def _helpers(process: int) -> ThreadPoolExecutor:
    """By process, since a fork has none of its parent's threads."""
    return ThreadPoolExecutor(MOST_CORES - 1, "core")


def by_rows(
    kernel: Callable[..., object], arrays: Sequence[NDArray[Any]], *shared: object, least: int = LEAST_ROWS
) -> None:
    """Call `kernel(*arrays, *shared)` on slices of the arrays, whose rows it must treat apart and change in place.

    Only kernels gain, since they free the interpreter. The survey's patches, which are mostly numpy, do not.
    """
    rows = len(arrays[0])
    if (parts := min(cores(), rows // least)) < 2:
        kernel(*arrays, *shared)
        return
    cuts = pairwise(rows * part // parts for part in range(parts + 1))
    mine, *rest = ([array[start:stop] for array in arrays] for start, stop in cuts)
    others = [_helpers(os.getpid()).submit(kernel, *slices, *shared) for slices in rest]
    try:
        kernel(*mine, *shared)
    finally:
        wait(others)
    for other in others:
        other.result()
