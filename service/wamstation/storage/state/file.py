"""Reads and writes the state file: a ZIP of the survey and a checkpoint.

The survey is large and changes slowly, and a checkpoint is small and soon stale. So between two writings of the whole,
newer checkpoints go to a file of their own beside it.
"""

import os
import zipfile
import zlib
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from itertools import count
from pathlib import Path

from pydantic import ValidationError

from wamstation.base.runtime.errors import InputError, Warn, cause_of
from wamstation.checkpoint import Checkpoint
from wamstation.estimate.survey.learnt import Learnt
from wamstation.storage.state.guard import check_state_file
from wamstation.storage.state.survey import members_of, read_survey

_CHECKPOINT = "checkpoint.json"
# The most receivers make a file of 455 MB, and with the most aircraft a checkpoint of 40 MB.
_MOST_FILE_BYTES, _MOST_CHECKPOINT_BYTES = 1 << 29, 1 << 26
_DAMAGE = OSError, ValueError, KeyError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error


@dataclass(frozen=True)
class State:
    learnt: Learnt = ()
    checkpoint: Checkpoint | None = None


def write_state(path: Path, state: State) -> None:
    members = [*members_of(state.learnt), *_members_of(state.checkpoint)]
    _replace(path, members, durable=True)
    _beside(path).unlink(missing_ok=True)


def write_checkpoint(path: Path, checkpoint: Checkpoint) -> None:
    """It is not flushed to the disk, since it would be stale after a loss of power."""
    _replace(_beside(path), _members_of(checkpoint), durable=False)


def read_state(path: Path, warn: Warn) -> State:
    """Nothing if there is no file. A damaged one is kept under another name, and InputError refuses any other."""
    if not check_state_file(path):
        return State()
    try:
        with _opened(path) as archive:
            learnt, has_checkpoint = read_survey(partial(_member, archive)), _CHECKPOINT in archive.namelist()
    except _DAMAGE as error:
        warn(
            f"{path}: cannot be used as a state file ({_why(error)}). {_set_aside(path)}, and the survey starts afresh."
        )
        return State()
    source = _beside(path) if _beside(path).is_file() else path
    if source == path and not has_checkpoint:
        return State(learnt)
    try:
        with _opened(source) as archive:
            return State(learnt, Checkpoint.model_validate_json(_member(archive, _CHECKPOINT, _MOST_CHECKPOINT_BYTES)))
    except _DAMAGE as error:
        warn(f"{source}: its checkpoint cannot be used ({_why(error)}), so clocks and tracks start afresh.")
        return State(learnt)


def read_learnt(path: Path) -> Learnt:
    """For a reader that does not own the file, and so leaves a damaged one where it is."""
    if not check_state_file(path):
        raise InputError(f"{path}: there is no such state file.")
    try:
        with _opened(path) as archive:
            return read_survey(partial(_member, archive))
    except _DAMAGE as error:
        raise InputError(f"{path}: cannot be used as a state file ({_why(error)}).") from None


def _beside(path: Path) -> Path:
    return path.with_name(f"{path.name}.checkpoint")


def _members_of(checkpoint: Checkpoint | None) -> list[tuple[str, bytes]]:
    return [(_CHECKPOINT, checkpoint.model_dump_json().encode())] if checkpoint else []


def _replace(path: Path, members: Iterable[tuple[str, bytes]], durable: bool) -> None:
    """In one step. Only its owner may read it, since it holds private sites and feeders' UUIDs."""
    draft = path.with_name(f".{path.name}.draft")
    try:
        with os.fdopen(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600), "wb") as file:
            with zipfile.ZipFile(file, "w") as archive:
                for name, data in members:
                    method = zipfile.ZIP_DEFLATED if name == _CHECKPOINT else zipfile.ZIP_STORED
                    archive.writestr(zipfile.ZipInfo(name), data, method, compresslevel=1)
            if durable:
                file.flush()
                os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _opened(path: Path) -> zipfile.ZipFile:
    if path.stat().st_size > _MOST_FILE_BYTES:
        raise ValueError(f"it is larger than {_MOST_FILE_BYTES >> 20} MiB")
    return zipfile.ZipFile(path)


def _member(archive: zipfile.ZipFile, name: str, most_bytes: int) -> bytes:
    """No more is inflated than it may have, whatever the archive says of it."""
    info = archive.getinfo(name)
    if info.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError(f"{name} is packed by a method that is not read")
    if info.file_size > most_bytes:
        raise ValueError(f"{name} has the wrong size")
    with archive.open(info) as file:
        return file.read(most_bytes + 1)


def _why(error: Exception) -> str:
    if isinstance(error, ValidationError):
        return "it is of another version" if error.errors()[0]["loc"] == ("version",) else "its JSON is not valid"
    return cause_of(error)


def _set_aside(path: Path) -> str:
    names = (path.with_name(f"{path.name}.set-aside-{number}") for number in count(1))
    aside = next(name for name in names if not name.exists())
    try:
        path.rename(aside)
    except OSError as error:
        return f"It cannot be set aside either ({cause_of(error)})"
    return f"It is kept as {aside.name}"
