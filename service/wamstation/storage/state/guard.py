"""Keeps the state file from taking the place of a user's file, and from being shared by two stations."""

import errno
import fcntl
import os
import re
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from zipfile import BadZipFile, ZipFile

from wamstation.base.runtime.errors import InputError, cause_of

# Every release begins the file with the manifest, unpacked. A loss of power may leave only zeros.
_BEGINNING = re.compile(rb'PK\x03\x04.{26}manifest\.json\{\s*"version": \d+,\s*"patches"|\0+$', re.DOTALL)
_BEGINNING_BYTES = 4096


def check_state_file(path: Path) -> bool:
    """Whether there is anything to read. Raises InputError for what is no state file, whole or damaged."""
    try:
        if not stat.S_ISREG(path.stat().st_mode):
            what = "is a folder. Name a file in it, such as survey.zip" if path.is_dir() else "is not a plain file"
            raise InputError(f"{path}: the state file {what}.")
        with path.open("rb") as file:
            beginning = file.read(_BEGINNING_BYTES)
    except FileNotFoundError:
        return False
    except OSError as error:
        raise InputError(f"{path}: the state file cannot be read: {cause_of(error)}. It is left alone.") from None
    if beginning and not _BEGINNING.match(beginning) and not _was_repacked(path):
        raise InputError(f"{path}: is not a state file, and is left alone. Name another, such as survey.zip.")
    return bool(beginning)


def _was_repacked(path: Path) -> bool:
    with suppress(OSError, ValueError, RuntimeError, BadZipFile), ZipFile(path) as archive:
        return {"manifest.json", "0/terms"} <= set(archive.namelist())
    return False


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Raises OSError if another process has it. The lock is on a file beside it, since each writing replaces it."""
    path = path.resolve()
    try:
        lock = os.open(path.with_name(f".{path.name}.lock"), os.O_RDONLY | os.O_CREAT, 0o644)
    except OSError:  # then no state can be written there either, which health reports
        yield
        return
    try:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise OSError(errno.EBUSY, "another station or replay is using this state file", str(path)) from None
        yield
    finally:
        os.close(lock)
