"""How a command tells the user what is wrong, without a traceback."""

import errno
import os
import sys
from collections.abc import Callable

Warn = Callable[[str], None]
"""Takes a doubt that does not stop the work."""

DISK_FAULTS = frozenset({errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS, errno.EIO})
"""A disk that is full or failing, as against a path that is wrong."""


class InputError(Exception):
    """Something that the user can put right. Each line names the file, the place and the cause."""


def cause_of(error: BaseException) -> str:
    """An exception as words, without the error number or the repeated path that `str` adds."""
    if isinstance(error, ConnectionError) and error.errno:  # asyncio puts its own words in place of the system's
        return os.strerror(error.errno)
    if isinstance(error, TimeoutError):
        return "no answer in time"
    words = error.strerror if isinstance(error, OSError) else None
    return words or str(error) or type(error).__name__


def warn_on_stderr(text: str) -> None:
    print(f"warning: {text}", file=sys.stderr)
