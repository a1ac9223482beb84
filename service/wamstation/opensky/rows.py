"""Reads the two CSV files. A bad row is counted and named, and costs only itself."""

import csv
import gzip
import json
import math
import zlib
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, TypeVar

from pydantic import ValidationError

from wamstation.base.runtime.errors import InputError, Warn, cause_of
from wamstation.config.sites import SiteEntry
from wamstation.settings import ClockFormat, Site

MOST_NAMED = 10  # bad rows of one file
_LONGEST_LINE = 1 << 17  # a thousand sensors' measurements are a quarter of this
_LATEST_S, _LATEST_NS, _ADDRESSES = 5e9, 1 << 62, 1 << 24
# These stamp in nanoseconds of GPS, whether or not they are locked. The station finds out which.
_CLOCKS: dict[str, ClockFormat] = {"radarcape": "gps", "grx1090": "gps", "sbs-3": "20mhz"}
# A GRX1090 stamps a frame this much before a Radarcape would, which is about the length of the frame.
_EARLY_NS = {"grx1090": 120_600}

_Row = TypeVar("_Row")


class Message(NamedTuple):
    server_s: float
    aircraft: int
    lat: float  # NaN where it is blank
    lon: float
    altitude_m: float
    heard: list[tuple[int, int]]  # each a sensor's serial and its stamp in nanoseconds


@dataclass(frozen=True)
class Sensor:
    serial: int
    site: Site
    early_ns: int  # of its stamps


class Rows:
    """One file, plain or gzipped, and what has been wrong in it."""

    def __init__(self, path: Path, warn: Warn) -> None:
        self.path, self._warn, self.bad = path, warn, Counter[str]()
        self.line = 0

    def refuse(self, line: int, cause: str) -> None:
        self.bad[cause] += 1
        if self.bad.total() <= MOST_NAMED:
            self._warn(f"{self.path}: line {line} is left out: {cause}.")

    def read(self, columns: Sequence[str], parse: Callable[[dict[str, str]], _Row]) -> Iterator[_Row]:
        lines = self._lines()
        first = next(lines, "")
        delimiter = max(",;\t", key=first.count)
        header = [cell.strip().lower() for cell in _cells(first, delimiter)]
        if missing := [name for name in columns if name.lower() not in header]:
            raise InputError(f"{self.path}: line 1 has no column {missing[0]}. It needs {', '.join(columns)}.")
        for text in lines:
            try:
                if len(cells := _cells(text, delimiter)) != len(header):
                    raise ValueError("it has not as many cells as the heading")
                row = parse(dict(zip(header, cells, strict=False)))
            except ValueError as error:
                self.refuse(self.line, str(error))
            else:
                yield row

    def _lines(self) -> Iterator[str]:
        """Each is a row by itself, so that a stray quotation mark takes in no other."""
        try:
            with self.path.open("rb") as raw:
                file = gzip.GzipFile(fileobj=raw) if raw.peek(2).startswith(b"\x1f\x8b") else raw
                while text := file.readline(_LONGEST_LINE):
                    self.line += 1
                    rest = text
                    while rest and not rest.endswith(b"\n"):
                        rest = file.readline(_LONGEST_LINE)
                    if text.strip():
                        yield text.decode("utf-8-sig" if self.line == 1 else "utf-8", errors="replace")
        except (EOFError, zlib.error, gzip.BadGzipFile):
            self.refuse(self.line + 1, "the gzip data is cut off or damaged, and nothing after it can be read")
        except OSError as error:
            raise InputError(f"{self.path}: {cause_of(error)}.") from None


def read_sensors(rows: Rows) -> Iterator[Sensor]:
    """Those at 0/0 have never said where they are, which is no mistake. They are left out."""
    return filter(None, rows.read(("serial", "latitude", "longitude", "height"), _sensor))


def read_messages(rows: Rows) -> Iterator[Message]:
    return rows.read(("timeAtServer", "aircraft", "latitude", "longitude", "baroAltitude", "measurements"), _message)


def _cells(text: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([text], delimiter=delimiter), [])
    except csv.Error:
        return []


def _sensor(row: dict[str, str]) -> Sensor | None:
    serial = _whole(row, "serial", _LATEST_NS)
    lat, lon, height_m = _number(row, "latitude", 90), _number(row, "longitude", 180), _number(row, "height", math.inf)
    if math.isnan(lat + lon) or lat == lon == 0:
        return None
    good = row.get("good", "").strip().lower() == "true"
    make = row.get("type", "").strip().lower()
    clock = "gps" if good else _CLOCKS.get(make, "12mhz")
    try:
        site = SiteEntry(name=f"sensor{serial}", lat=lat, lon=lon, height_m=height_m, clock=clock).site
    except ValidationError:
        raise ValueError("no antenna stands at that place and height") from None
    return Sensor(serial, site, _EARLY_NS.get(make, 0))


def _message(row: dict[str, str]) -> Message:
    if not (server_s := _number(row, "timeAtServer", _LATEST_S)) >= 0:
        raise ValueError("timeAtServer is blank or negative")
    try:
        heard = [(int(serial), int(ns)) for serial, ns, *_ in json.loads(row["measurements"])]
    except (ValueError, TypeError, OverflowError, RecursionError):
        raise ValueError("measurements is not a list of [sensor, nanoseconds, signal]") from None
    if any(abs(ns) >= _LATEST_NS for _, ns in heard):
        raise ValueError("a stamp is out of range")
    place = _number(row, "latitude", 90), _number(row, "longitude", 180), _number(row, "baroAltitude", 1e6)
    return Message(server_s, _whole(row, "aircraft", _ADDRESSES), *place, heard)


def _number(row: dict[str, str], column: str, most: float) -> float:
    """NaN for a blank."""
    text = row[column.lower()].strip()
    try:
        value = math.nan if text in ("", "NA") else float(text)
    except ValueError:
        raise ValueError(f"{column} is not a number") from None
    if abs(value) > most:
        raise ValueError(f"{column} is out of range")
    return value


def _whole(row: dict[str, str], column: str, below: int) -> int:
    if not (value := _number(row, column, below - 1)) >= 0 or value % 1:
        raise ValueError(f"{column} is not a whole number")
    return int(value)
