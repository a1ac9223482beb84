"""Arguments that several commands share."""

import argparse
import math


def seconds(text: str) -> float:
    if not 0 < (value := float(text)) < math.inf:
        raise ValueError(text)
    return value


def add_duration_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--duration", metavar="SECONDS", type=seconds, help="stop after this long (default: at Ctrl-C)")


def port(text: str) -> int:
    """0 stands for any free port."""
    if not 0 <= (value := int(text)) <= 65535:
        raise ValueError(text)
    return value
