"""What is often given in place of a recording or a capture, and what to tell its owner."""

from collections.abc import Iterable
from pathlib import Path

from wamstation.base.runtime.errors import InputError, Warn
from wamstation.explain.advice import wrong_form
from wamstation.ingest.text_feeds import form_of
from wamstation.storage.recording.files import RECEIVER_LIST, open_capture

_OPENING_BYTES = 1 << 16
_RECORDINGS_SHOWN = 5


def check_folder(folder: Path) -> None:
    """Raise InputError if this is no folder, or the one in which `[recording]` makes a recording at each start."""
    if not folder.is_dir():
        raise InputError(f"{folder}: not a folder. A recording is a folder with {RECEIVER_LIST} in it.")
    if not (folder / RECEIVER_LIST).exists() and (inside := sorted(folder.glob(f"*/{RECEIVER_LIST}"))):
        shown = [f"  {path.parent}" for path in inside[-_RECORDINGS_SHOWN:]]
        which = "Name it" if len(inside) == 1 else "Name one" + ", such as" * (len(inside) > len(shown))
        raise InputError("\n".join([f"{folder}: is not a recording, but holds {len(inside)}. {which}:", *shown]))


def of_no_use(capture: Path) -> str | None:
    """The advice for a capture that opens with the wrong kind of text."""
    advice = wrong_form(form_of(open_capture(capture).read(_OPENING_BYTES)))
    return advice and f"{capture}: {advice}"


def warn_of_wrong_forms(captures: Iterable[Path], warn: Warn) -> None:
    for advice in filter(None, map(of_no_use, captures)):
        warn(advice)
