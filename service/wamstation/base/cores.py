"""Spreads work over the processor's cores. No part sees another's results, so how it is cut changes no answer."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextvars import copy_context
from functools import cache
from itertools import pairwise
from typing import Any, TypeVar

from numpy.typing import NDArray

# Memory cannot feed more than this many.
MOST_CORES = 4
# Handing over fewer rows than this costs about what it saves.
LEAST_ROWS = 450

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


@cache
def cores() -> int:
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(allowed or 1, MOST_CORES)


@cache
def _helpers(process: int) -> ThreadPoolExecutor:
    """By process, since a fork has none of its parent's threads."""
    return ThreadPoolExecutor(MOST_CORES - 1, "core")


def side_by_side(function: Callable[[_Item], _Result], items: Sequence[_Item], least: int = 1) -> list[_Result]:
    """As `map`. It gains only while `function` is in kernels or large array operations, which free the interpreter."""
    parts = max(min(cores(), len(items) // least), 1)

    def share(first: int) -> list[_Result]:
        return [function(item) for item in items[first::parts]]

    others = [_helpers(os.getpid()).submit(copy_context().run, share, first) for first in range(1, parts)]
    try:
        shares = [share(0)]
    finally:
        wait(others)
    shares += [other.result() for other in others]
    return [shares[i % parts][i // parts] for i in range(len(items))]


def by_rows(
    kernel: Callable[..., object], arrays: Sequence[NDArray[Any]], *shared: object, least: int = LEAST_ROWS
) -> None:
    """Call `kernel(*arrays, *shared)` on slices of the arrays, whose rows it must treat apart and change in place."""
    rows = len(arrays[0])
    if (parts := min(cores(), rows // least)) < 2:
        kernel(*arrays, *shared)
        return
    cuts = list(pairwise(rows * part // parts for part in range(parts + 1)))
    side_by_side(lambda cut: kernel(*(array[cut[0] : cut[1]] for array in arrays), *shared), cuts)
