"""The process's limit on open files."""

import resource
from contextlib import suppress

from wamstation.settings import MAX_RECEIVERS

# A socket for each receiver and two files if it is recorded, and as many again for everything else.
_WANTED = 4 * MAX_RECEIVERS


def allow_many_files() -> None:
    """Most systems begin a process at 1,024, and let it ask for more."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if 0 <= soft < _WANTED:
        with suppress(OSError, ValueError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (min(_WANTED, hard) if hard >= 0 else _WANTED, hard))
