"""Cells of equal area over the whole Earth, for maps. Each is known by one number."""

from dataclasses import dataclass

import numpy as np

from wamstation.base.arrays import Bools, Floats, Ints
from wamstation.base.geodesy import EARTH_RADIUS_M, ground_distance_m

_ROW = 1 << 32


@dataclass(frozen=True)
class Circle:
    lat: float
    lon: float
    radius_m: float

    def holds(self, lat: Floats | float, lon: Floats | float) -> Bools:
        return ground_distance_m(lat, lon, self.lat, self.lon) <= self.radius_m


@dataclass(frozen=True)
class Cells:
    """Rows of latitude, each with as many cells as fit."""

    side_m: float

    @property
    def area_km2(self) -> float:
        return self.side_m**2 / 1e6

    @property
    def _rows(self) -> int:
        return max(round(np.pi * EARTH_RADIUS_M / self.side_m), 1)

    def at(self, lat: Floats, lon: Floats) -> Ints:
        return self._number(self._row(lat), lon, 0)

    def around(self, lat: Floats, lon: Floats, radius_m: float) -> Ints:
        """In order: those in a square about each place that holds a circle of this radius."""
        steps = np.arange(-(reach := int(radius_m / self.side_m) + 2), reach + 1)
        row = np.clip(self._row(lat)[:, None] + steps, 0, self._rows - 1)
        return np.unique(self._number(row[:, :, None], lon[:, None, None], steps))

    def bounds(self, cell: Ints) -> Floats:
        """West, south, east and north, in degrees: (cells, 4)."""
        row, column = np.divmod(cell, _ROW)
        width_deg, height_deg = 360 / self._columns(row), 180 / self._rows
        west, south = column * width_deg - 180, row * height_deg - 90
        return np.column_stack([west, south, west + width_deg, south + height_deg])

    def centres(self, cell: Ints) -> tuple[Floats, Floats]:
        west, south, east, north = self.bounds(cell).T
        return (south + north) / 2, (west + east) / 2

    def _row(self, lat: Floats) -> Ints:
        return np.minimum((lat + 90) / 180 * self._rows, self._rows - 1).astype(np.int64)

    def _columns(self, row: Ints) -> Ints:
        fitting: Floats = 2 * self._rows * np.sin((row + 0.5) * np.pi / self._rows)
        return np.maximum(fitting.round(), 1).astype(np.int64)

    def _number(self, row: Ints, lon: Floats, eastwards: Ints | int) -> Ints:
        columns = self._columns(row)
        return row * _ROW + (np.floor((lon + 180) / 360 * columns).astype(np.int64) + eastwards) % columns


def cells_over(lat: Floats, lon: Floats, radius_m: float, count: int) -> tuple[Cells, Ints]:
    """About so many cells that cover a circle about each place."""
    coarse = Cells(radius_m / 6)
    cells = Cells(coarse.side_m * np.sqrt(len(coarse.around(lat, lon, radius_m)) / count))
    return cells, cells.around(lat, lon, radius_m)
