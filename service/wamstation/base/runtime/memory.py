"""How a long-running process holds its memory."""

import ctypes
import gc
from contextlib import suppress

# glibc's parameters, and what they are set to: one heap, from which even large arrays come, and which shrinks late.
_M_TRIM_THRESHOLD, _M_MMAP_MAX, _M_ARENA_MAX = -1, -4, -8
_KEPT_FREE_BYTES = 1 << 29
# At Python's default of 700, each second's reports set off searches of numba's large heap, which find nothing.
ALLOCATIONS_BETWEEN_COLLECTIONS = 50_000


def settle_memory() -> None:
    """Call it once all is loaded. What is there stays, so the collector need never search it.

    Each bin makes and frees the same large arrays. glibc would map them afresh, at a page fault for each 4 kB.
    """
    gc.collect()
    gc.freeze()
    gc.set_threshold(ALLOCATIONS_BETWEEN_COLLECTIONS)
    with suppress(OSError, AttributeError):  # any other C library has its own ways
        for parameter, value in (_M_ARENA_MAX, 1), (_M_MMAP_MAX, 0), (_M_TRIM_THRESHOLD, _KEPT_FREE_BYTES):
            ctypes.CDLL("libc.so.6").mallopt(parameter, value)
