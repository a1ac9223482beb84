"""From a TOML file to a checked model, or to a list of its mistakes."""

import re
import tomllib
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from wamstation.base.runtime.errors import InputError, Warn, warn_on_stderr
from wamstation.config.mistakes import describe, fold_case, refusal
from wamstation.config.overlay import read_overlay
from wamstation.config.receivers import read_entries
from wamstation.config.sites import Receiver, check_together
from wamstation.config.station import Config
from wamstation.config.text import read_text

_Model = TypeVar("_Model", bound=BaseModel)

# The line itself is never shown, since it may hold a password.
_SYNTAX_HINTS = (
    (r"[“”‘’„]", 'Use straight quotation marks (").'),
    (r"[\u00a0\u202f\u200b\ufeff]", "The line holds a no-break or invisible space. Type it again."),
    (r"=\s*[-+]?\d+,\d", "Write decimals with a point."),
    (r'=\s*".*\\', "Put a path with backslashes in single quotation marks."),
    (r"=\s*(True|False|TRUE|FALSE)\b", "Write true and false in lower case."),
    (r"^\s*(lat|lon)\s*=.*°.*[\"″”]", """Write it in quotation marks, as in "50°02'16.4\\"N"."""),
    (r"^\s*(lat|lon|height\w*)\s*=\s*[-+]?[\d.]+\s*([a-zA-Z°'])", "A value with a unit goes in quotation marks."),
    (r"=\s*[-+]?[\d.]+\s*(m|ft|°)", "Give a bare number: the unit is in the key."),
    (r"=\s*([^\W\d]|[\d.]+[.:]\d+[.:])", "Text and addresses go in quotation marks."),
    (r"^\s*[^=\[#\s][^=]*$", "A line is key = value, a [section], or a comment that starts with #."),
)


def load(path: Path, model: type[_Model], warn: Warn = warn_on_stderr) -> _Model:
    table = read_table(path, warn)
    try:
        return model.model_validate(fold_case(table, model), context={"folder": path.parent})
    except ValidationError as error:
        mistakes = describe(error, model)
    except ValueError as error:
        mistakes = [str(error)]
    raise refusal([f"{path}: {mistake}" for mistake in mistakes])


def load_config(path: Path, warn: Warn = warn_on_stderr) -> Config:
    """A station's configuration, with the rows of its receiver list among its `receivers`."""
    config = load(path, Config, warn)
    entries = [(f"{path}: receivers[{i}]", receiver) for i, receiver in enumerate(config.receivers)]
    if config.receivers_file:
        entries += read_entries(config.receivers_file, Receiver, warn)
    pushed = config.pushed_beast.receivers if config.pushed_beast else []
    others = [(f"{path}: pushed_beast.receivers[{i}]", receiver.entry) for i, receiver in enumerate(pushed)]
    if config.state_file and config.state_file.is_dir():
        raise InputError(f"{path}: state_file is a folder. Name a file in it, such as survey.zip.")
    if config.web and config.web.map_file:
        read_overlay(config.web.map_file, warn)
    for doubt in config.mlat_clients.doubts() if config.mlat_clients else ():
        warn(f"{path}: mlat_clients.{doubt}")
    check_together([*entries, *others], warn)
    return config.model_copy(update={"receivers": [receiver for _, receiver in entries]})


def load_with_feeds(path: Path, warn: Warn = warn_on_stderr) -> Config:
    """For the commands that have nothing to do without a feed."""
    config = load_config(path, warn)
    if not config.receivers and not config.takes_feeders:
        raise InputError(f"{path}: names no feed. Add [[receivers]], receivers_file or [mlat_clients].")
    return config


def read_table(path: Path, warn: Warn) -> dict[str, Any]:
    text = read_text(path, warn)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path}: its brackets are nested too deeply.") from None
    except ValueError as error:
        where = re.fullmatch(r"(.*) \(at line (\d+), column (\d+)\)", str(error))
        if not where:
            raise InputError(f"{path}: not valid TOML: {error}.") from None
        line = text.split("\n")[int(where[2]) - 1]
        hint = next((f" {hint}" for pattern, hint in _SYNTAX_HINTS if re.search(pattern, line)), "")
        raise InputError(f"{path}: line {where[2]}, column {where[3]}: {where[1]}.{hint}") from None
