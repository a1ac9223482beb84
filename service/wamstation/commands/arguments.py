"""Arguments that several commands share."""

import argparse
import math
import re
from pathlib import Path

from wamstation.base.cells import Circle
from wamstation.base.runtime.errors import InputError
from wamstation.storage.recording.files import ARRIVALS_SUFFIX, CAPTURE_SUFFIX, RECEIVER_LIST

WIDEST_AREA_KM = 3000


def seconds(text: str) -> float:
    if not 0 < (value := float(text)) < math.inf:
        raise ValueError(text)
    return value


def seconds_from_zero(text: str) -> float:
    return float(text) and seconds(text)


def add_duration_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--duration", metavar="SECONDS", type=seconds, help="stop after this long (default: at Ctrl-C)")


def port(text: str) -> int:
    """0 stands for any free port."""
    if not 0 <= (value := int(text)) <= 65535:
        raise ValueError(text)
    return value


def numbers(text: str) -> list[float]:
    try:
        values = [float(each) for each in text.split(",")]
    except ValueError:
        values = [math.nan]
    if not all(map(math.isfinite, values)):
        raise argparse.ArgumentTypeError(f"{text!r} is not numbers with commas between them")
    return values


def place(text: str, form: str) -> tuple[float, float, float]:
    """A latitude, a longitude and one number more."""
    if len(values := numbers(text)) != 3 or abs(values[0]) > 90 or abs(values[1]) > 180:
        raise argparse.ArgumentTypeError(f"{text!r} is not {form}, in decimal degrees")
    return values[0], values[1], values[2]


def add_area_argument(parser: argparse.ArgumentParser, meaning: str) -> None:
    def circle(text: str) -> Circle:
        lat, lon, radius_km = place(text, "LAT,LON,RADIUS_KM")
        if not 1 <= radius_km <= WIDEST_AREA_KM:
            raise argparse.ArgumentTypeError(f"the radius is outside 1..{WIDEST_AREA_KM} km")
        return Circle(lat, lon, 1000 * radius_km)

    parser._negative_number_matcher = re.compile(r"-\.?\d")  # or a place south of the equator is taken for a flag
    parser.add_argument("--area", metavar="LAT,LON,RADIUS_KM", type=circle, help=meaning)


def check_outputs(outputs: list[Path | None], inputs: list[Path | None]) -> None:
    """Before any work is done, and before any file is emptied."""
    paths = list(filter(None, outputs))
    for i, path in enumerate(paths):
        if path.is_dir() or not path.parent.is_dir():
            raise InputError(f"{path}: {'is a folder' if path.is_dir() else 'its folder does not exist'}.")
        if path in paths[:i]:
            raise InputError(f"{path}: is named for two outputs.")
        if path.exists() and (path.name == RECEIVER_LIST or {CAPTURE_SUFFIX, ARRIVALS_SUFFIX} & set(path.suffixes)):
            raise InputError(f"{path}: is part of a recording, and is not overwritten.")
        if path.resolve() in [each.resolve() for each in inputs if each]:
            raise InputError(f"{path}: is an input, and is not overwritten.")
