"""`wamstation check-config FILE`"""

import argparse
import json
import sys
from dataclasses import asdict
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from wamstation.config.load import load, load_with_feeds, read_table
from wamstation.config.merge import MergeConfig
from wamstation.config.receivers import read_list
from wamstation.config.sites import Receiver
from wamstation.storage.state.guard import check_state_file


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", type=Path, help="a configuration, or a receiver list ending in .csv")
    parser.add_argument("--show", action="store_true", help="print what was understood as JSON, defaults included")


def run(args: argparse.Namespace) -> int:
    note = ""
    if args.file.suffix.lower() in (".csv", ".tsv"):
        entries = read_list(args.file)
        understood = {"receivers": [asdict(each.site) | each.model_dump(include={"host", "port"}) for each in entries]}
        if not isinstance(entries[0], Receiver):
            note = " It has no host column, so it can serve a recording but not a station."
    elif "merge" in map(str.lower, read_table(args.file, warn=lambda _: None)):
        understood = _without_secrets(load(args.file, MergeConfig))
    else:
        config = load_with_feeds(args.file)
        if config.state_file:
            check_state_file(config.state_file)
        understood = _without_secrets(config)
    if args.show:
        print(json.dumps(understood, indent=2, ensure_ascii=sys.stdout.encoding.lower() != "utf-8", default=str))
    else:
        count = len(understood.get("receivers", ()))
        print(f"{args.file}: no mistakes" + (f" in {count} receiver{'s' * (count > 1)}." if count else ".") + note)
    return 0


def _without_secrets(value: Any) -> Any:
    """A model as plain values. What admits a feeder is marked `repr=False`."""
    if isinstance(value, BaseModel):
        fields = type(value).model_fields
        return {
            key: _without_secrets(item) if fields[key].repr else "hidden" for key, item in value if item is not None
        }
    return [_without_secrets(item) for item in value] if isinstance(value, list) else value
