"""`wamstation check-config FILE`"""

import argparse
import json
from dataclasses import asdict
from pathlib import Path

from wamstation.config.load import load_with_feeds
from wamstation.config.receivers import read_sites


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", type=Path, help="a configuration, or a receiver list ending in .csv")
    parser.add_argument("--show", action="store_true", help="print what was understood as JSON, defaults included")


def run(args: argparse.Namespace) -> int:
    if args.file.suffix.lower() in (".csv", ".tsv"):
        understood = {"receivers": [asdict(site) for site in read_sites(args.file)]}
    else:
        understood = load_with_feeds(args.file).model_dump(mode="json", exclude_none=True)
    count = len(understood["receivers"])
    summary = f"{args.file}: no mistakes, {count} receiver{'' if count == 1 else 's'}."
    print(json.dumps(understood, indent=2, ensure_ascii=False) if args.show else summary)
    return 0
