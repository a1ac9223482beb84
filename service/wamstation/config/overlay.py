"""The user's own runways and airspace, from a GeoJSON file."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from wamstation.base.runtime.errors import InputError, Warn
from wamstation.config.text import read_text

# A country's airspace has some tens of thousands. A browser redraws this many without a stutter.
MOST_BYTES, MOST_POINTS, LONGEST_NAME = 16 << 20, 200_000, 48
# How many lists deep each kind of geometry keeps its lines. A point is a line of one.
_DEPTHS = {"Point": -1, "LineString": 0, "MultiPoint": 0, "Polygon": 1, "MultiLineString": 1, "MultiPolygon": 2}

Line = list[tuple[float, float]]


@dataclass(frozen=True)
class Shape:
    name: str | None
    lines: list[Line]  # of latitude and longitude


def read_overlay(path: Path, warn: Warn) -> list[Shape]:
    try:
        document = json.loads(read_text(path, warn, MOST_BYTES))
    except json.JSONDecodeError as error:
        raise InputError(f"{path}: line {error.lineno}, column {error.colno}: not valid JSON: {error.msg}.") from None
    except (RecursionError, ValueError):
        raise InputError(f"{path}: not valid JSON.") from None
    features = document.get("features", [document]) if isinstance(document, dict) else None
    if not isinstance(features, list):
        raise InputError(f"{path}: is not GeoJSON. It needs a FeatureCollection, a Feature or a geometry.")
    shapes = []
    for number, feature in enumerate(features, 1):
        try:
            shapes.append(Shape(_name(feature), list(_lines(feature.get("geometry", feature)))))
        except (AttributeError, KeyError, TypeError, ValueError, OverflowError, RecursionError) as error:
            cause = error.args[0] if isinstance(error, _OffTheEarthError) else "has no geometry that GeoJSON knows"
            raise InputError(f"{path}: feature {number} {cause}.") from None
    if (points := sum(len(line) for shape in shapes for line in shape.lines)) > MOST_POINTS:
        raise InputError(f"{path}: has {points:,} points, and the display takes {MOST_POINTS:,}. Simplify it.")
    return [shape for shape in shapes if shape.lines]


class _OffTheEarthError(ValueError):
    pass


def _name(feature: dict[str, Any]) -> str | None:
    properties = {key.lower(): value for key, value in (feature.get("properties") or {}).items()}
    name = next((properties[key] for key in ("name", "ref", "title") if properties.get(key)), None)
    return None if name is None else str(name)[:LONGEST_NAME].encode(errors="replace").decode()


def _lines(geometry: dict[str, Any] | None) -> Iterator[Line]:
    if geometry is None:
        return
    if geometry["type"] == "GeometryCollection":
        for part in geometry["geometries"]:
            yield from _lines(part)
        return
    depth = _DEPTHS[geometry["type"]]
    lines = [[geometry["coordinates"]] if depth < 0 else geometry["coordinates"]]
    for _ in range(depth):
        lines = [line for group in lines for line in group]
    for line in filter(None, lines):
        places = [_place(*position[:2]) for position in line]
        yield from ([each] for each in places) if geometry["type"] == "MultiPoint" else [places]


def _place(lon: float, lat: float) -> tuple[float, float]:
    if not (abs(lat) <= 90 and abs(lon) <= 360):
        raise _OffTheEarthError("is not in degrees of longitude and then latitude. Export it as WGS-84")
    return round(lat, 6), round(lon, 6)
