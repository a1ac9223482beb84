"""`wamstation schema NAME`"""

import argparse
import json

from wamstation.config.schemas import MODELS, schema


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", choices=MODELS, help="the configuration, or the payload of one topic")


def run(args: argparse.Namespace) -> int:
    print(json.dumps(schema(args.name), indent=2, ensure_ascii=False))
    return 0
