"""Receivers as they are written down, and the mistakes that show only when they are seen together."""

import math
import re
from collections.abc import Iterator, Sequence
from statistics import median
from typing import Annotated

from pydantic import BeforeValidator, Field, WithJsonSchema

from wamstation.base.geodesy import FOOT_M, to_ecef
from wamstation.config.fields import Endpoint, Host, Name, Port, StatedPosition
from wamstation.config.mistakes import refusal
from wamstation.runtime.errors import InputError, Warn
from wamstation.settings import MAX_RECEIVERS, ClockFormat, Site

BEAST_PORT = 30005
SHARED_SKY_M = 800_000.0  # two radio horizons at cruising level: farther apart, receivers hear nothing in common
SAME_TERRAIN_M = 100_000.0
ODD_RISE_M = 400.0  # above every neighbour: more than a mast or an ordinary hill
RARE_HEIGHT_M = 3000.0  # few antennas are higher, but many stand at 3,000 ft


def _from_hex(value: object) -> object:
    """readsb shows a receiver id as 16 hex digits, or as the first three groups of a UUID."""
    if not isinstance(value, str):
        return value
    digits = value.lower().removeprefix("0x").replace("-", "")
    if not re.fullmatch("[0-9a-f]{1,16}|[0-9a-f]{32}", digits):
        raise ValueError(f"is {value!r}, not up to 16 hex digits or a UUID.")
    return int(digits[:16], 16)


BeastId = Annotated[
    int, Field(gt=0, lt=1 << 64), BeforeValidator(_from_hex), WithJsonSchema({"type": ["string", "integer"]})
]


class SiteEntry(StatedPosition):
    """One row of a recording's `receivers.csv`."""

    name: Name
    """Used in topics and file names."""
    clock: ClockFormat | None = None
    """The format of its timestamps. Detected from the data when absent."""
    beast_id: BeastId | None = None
    """Take only the frames that the stream labels with this receiver id, in hex."""
    private: bool = False
    """Keep the position out of every output."""

    @property
    def site(self) -> Site:
        place, accuracy = (self.lat, self.lon, self.height_m), (self.accuracy_m, self.height_accuracy_m)
        return Site(self.name, *place, self.clock, self.beast_id, self.private, *accuracy)


class Receiver(SiteEntry):
    """A receiver that the station dials."""

    host: Host
    """Where its Beast output is served."""
    port: Port = BEAST_PORT

    @property
    def endpoint(self) -> Endpoint:
        return Endpoint(self.host, self.port)


Placed = Sequence[tuple[str, SiteEntry]]
"""Each entry after the words that say where it was written."""


def check_together(entries: Placed, warn: Warn) -> None:
    """Raise InputError for what must be wrong, and warn of what may be."""
    if len(entries) > MAX_RECEIVERS:
        place = entries[MAX_RECEIVERS][0]
        raise InputError(f"{place} is past the limit of {MAX_RECEIVERS} receivers. Split them between stations.")
    mistakes = list(_repeats(entries))
    points = to_ecef([entry.lat for _, entry in entries], [entry.lon for _, entry in entries], 0.0).tolist()
    for i, (place, entry) in enumerate(entries):
        others = [(other, points[j]) for j, (_, other) in enumerate(entries) if j != i]
        if mistake := _misplaced(entry, points[i], [point for _, point in others]):
            mistakes.append(f"{place} ({entry.name}) {mistake}")
        near_m = [other.height_m for other, point in others if math.dist(point, points[i]) < SAME_TERRAIN_M]
        if _looks_like_feet(entry.height_m, near_m):
            warn(
                f"{place} ({entry.name}) has height_m {entry.height_m:g}, which is high for its surroundings. "
                f"If that is in feet, write {entry.height_m * FOOT_M:.0f}."
            )
    if mistakes:
        raise refusal(mistakes)


def _repeats(entries: Placed) -> Iterator[str]:
    names: dict[str, str] = {}
    feeds: dict[tuple[Endpoint, int | None], str] = {}
    for place, entry in entries:
        # Names that differ only in case are one file name on Windows and macOS.
        if (first := names.setdefault(entry.name.casefold(), place)) != place:
            yield f"{place} repeats the name {entry.name!r} of {first}."
        elif isinstance(entry, Receiver):
            first = feeds.setdefault((entry.endpoint, entry.beast_id), entry.name)
            if first != entry.name:
                yield f"{place} reads {entry.endpoint}, as {first!r} does. If one stream holds both, set beast_id."


def _misplaced(entry: SiteEntry, point: list[float], others: list[list[float]]) -> str | None:
    """A site that is out of everyone's range, and would be among them with its coordinates swapped."""
    if not others or any(math.dist(point, other) < SHARED_SKY_M for other in others) or abs(entry.lon) > 90:
        return None
    swapped = to_ecef(entry.lon, entry.lat, 0.0).tolist()
    if min(math.dist(swapped, other) for other in others) > SHARED_SKY_M / 2:
        return None
    nearest_km = min(math.dist(point, other) for other in others) / 1000
    return f"is {nearest_km:,.0f} km from the nearest other receiver. Are lat and lon swapped?"


def _looks_like_feet(height_m: float, neighbours_m: list[float]) -> bool:
    if not neighbours_m:
        return height_m > RARE_HEIGHT_M
    usual_m = median(neighbours_m)
    return height_m > max(neighbours_m) + ODD_RISE_M and abs(height_m * FOOT_M - usual_m) < height_m - usual_m
