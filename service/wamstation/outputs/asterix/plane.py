"""The Cartesian coordinates of ASTERIX: east and north on the plane that is level at the reference point."""

from typing import NamedTuple

import numpy as np

from wamstation.base.geodesy import FOOT_M, length, local_axes, to_ecef
from wamstation.config.fields import Position
from wamstation.messages import TrackReport

FARTHEST_M = 4_194_300  # what I020/042 can hold


class Placed(NamedTuple):
    x_m: float
    y_m: float
    turn_rad: float
    """The bearing, on the plane, of north at the aircraft."""


def place(reports: list[TrackReport], origin: Position) -> list[Placed | None]:
    """None for an aircraft that is too far away."""
    if not reports:
        return []
    lat, lon, height_m = np.array([(each.lat, each.lon, _height_m(each, origin.height_m)) for each in reports]).T
    offset_m = to_ecef(lat, lon, height_m) - to_ecef(origin.lat, origin.lon, origin.height_m)
    level = local_axes(origin.lat, origin.lon)[:2].T
    north = local_axes(lat, lon)[:, 1] @ level
    rows = np.column_stack([offset_m @ level, np.arctan2(north[:, 0], north[:, 1])]).tolist()
    return [Placed(*row) if near else None for row, near in zip(rows, length(offset_m) <= FARTHEST_M, strict=True)]


def _height_m(report: TrackReport, otherwise_m: float) -> float:
    if report.geometric_height_m is not None:
        return report.geometric_height_m
    return otherwise_m if report.pressure_altitude_ft is None else report.pressure_altitude_ft * FOOT_M
