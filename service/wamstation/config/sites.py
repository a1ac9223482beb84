"""Receivers as they are written down, and the mistakes that show only when they are seen together."""

import re
from collections.abc import Iterator, Sequence
from statistics import median
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field, WithJsonSchema, model_validator
from scipy.sparse.csgraph import connected_components

from wamstation.base.arrays import Floats
from wamstation.base.geodesy import FOOT_M, distances, length, to_ecef
from wamstation.base.runtime.errors import InputError, Warn
from wamstation.config.fields import Endpoint, Host, Name, Port, StatedPosition, split_host
from wamstation.config.mistakes import refusal
from wamstation.settings import MAX_RECEIVERS, ClockFormat, Site

BEAST_PORT = 30005
HORIZON_M = 400_000.0  # of radio, at cruising level
SHARED_SKY_M = 2 * HORIZON_M  # farther apart, receivers hear nothing in common
MUCH_NEARER = 3.0  # a true outpost across the prime meridian is seldom this much nearer to the rest when mirrored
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
    """Where its Beast output is served, perhaps as HOST:PORT."""
    port: Port = BEAST_PORT

    @model_validator(mode="before")
    @classmethod
    def _split_host(cls, given: Any) -> Any:
        if not isinstance(given, dict) or not isinstance(given.get("host"), str):
            return given
        host, port = split_host(given["host"])
        if port is None:
            return given | {"host": host}
        if str(given.get("port", port)).strip() != str(port):
            raise ValueError(f"has port {port} in host, and another in port. Keep one.")
        return given | {"host": host, "port": port}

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
    if not entries:
        return
    mistakes = list(_repeats(entries))
    points = to_ecef([entry.lat for _, entry in entries], [entry.lon for _, entry in entries], 0.0)
    apart_m, heights_m = distances(points, points), np.array([entry.height_m for _, entry in entries])
    for doubt in _wrong_signs(entries, points, apart_m):
        warn(doubt)
    for i, (place, entry) in enumerate(entries):
        others = np.arange(len(entries)) != i
        if mistake := _misplaced(entry, points[others]):
            mistakes.append(f"{place} ({entry.name}) {mistake}")
        if _looks_like_feet(entry.height_m, heights_m[others & (apart_m[i] < SAME_TERRAIN_M)].tolist()):
            key = "height_m" if entry.height_msl_m is None else "height_msl_m"
            warn(
                f"{place} ({entry.name}) has {key} {getattr(entry, key):g}, which is high for its surroundings. "
                f"If that is in feet, write {getattr(entry, key) * FOOT_M:.0f}."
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


def _misplaced(entry: SiteEntry, others: Floats) -> str | None:
    """A site that is out of everyone's range, and would be among them with its coordinates swapped."""
    nearest_m = _nearest_m(to_ecef(entry.lat, entry.lon, 0.0), others)
    if nearest_m < SHARED_SKY_M or abs(entry.lon) > 90:
        return None
    if _nearest_m(to_ecef(entry.lon, entry.lat, 0.0), others) > HORIZON_M:
        return None
    return f"is {nearest_m / 1000:,.0f} km from the nearest other receiver. Are lat and lon swapped?"


def _wrong_signs(entries: Placed, points: Floats, apart_m: Floats) -> Iterator[str]:
    """Sites that stand apart, and would be among more of the others with another sign. Several may have lost theirs."""
    _, group = connected_components(apart_m < HORIZON_M)
    size = np.bincount(group)[group]
    for i, (place, entry) in enumerate(entries):
        doubts = []
        for keys, (lat, lon) in {"lat": (-1, 1), "lon": (1, -1), "lat and lon": (-1, -1)}.items():
            # A minus sign is sooner lost than added, which decides between groups of one size.
            lost = min(getattr(entry, key) for key in keys.split(" and ")) > 0
            rest = (group != group[i]) & (size + lost > size[i])
            if rest.any():
                now_m = apart_m[i, rest].min()
                then_m = _nearest_m(to_ecef(lat * entry.lat, lon * entry.lon, 0.0), points[rest])
                if then_m < min(HORIZON_M, now_m / MUCH_NEARER):
                    doubts.append(
                        (then_m, now_m, f"Has {keys} lost a minus sign?" if lost else f"Check the sign of {keys}.")
                    )
        if doubts:
            _, now_m, hint = min(doubts)
            far = f"is {now_m / 1000:,.0f} km from the rest, and its mirror image is among them"
            yield f"{place} ({entry.name}) {far}. {hint}"


def _nearest_m(point: Floats, others: Floats) -> float:
    return float(length(others - point).min(initial=np.inf))


def _looks_like_feet(height_m: float, neighbours_m: list[float]) -> bool:
    if not neighbours_m:
        return height_m > RARE_HEIGHT_M
    usual_m = median(neighbours_m)
    return height_m > max(neighbours_m) + ODD_RISE_M and abs(height_m * FOOT_M - usual_m) < height_m - usual_m
