"""Finds what is near a place, at a cost that does not grow with the rest of the sky."""

import math
from collections.abc import Hashable
from itertools import islice
from typing import Generic, TypeVar

CELL_DEG = 0.1  # 11 km: more than the widest gate and the flight between two reports
MOST_OF_A_CELL = 64  # more than a real sky holds; a station gone wrong cannot make a search slow

_ROWS = round(180 / CELL_DEG)
# Of each row, so that its cells are wide enough even at the far edge of the next row towards the pole.
_COLUMNS = [
    max(int(360 / CELL_DEG * math.cos(math.radians(abs((row + 0.5) * CELL_DEG - 90) + 1.5 * CELL_DEG))), 1)
    for row in range(_ROWS + 1)
]

_Thing = TypeVar("_Thing", bound=Hashable)
_Cell = tuple[int, int]


def _cell(row: int, lon: float, eastwards: int = 0) -> _Cell:
    columns = _COLUMNS[row]
    return row, (int((lon + 180) / 360 * columns) + eastwards) % columns


class Grid(Generic[_Thing]):
    def __init__(self) -> None:
        self._cells: dict[_Cell, dict[_Thing, None]] = {}  # ordered sets
        self._cell_of: dict[_Thing, _Cell] = {}

    def put(self, thing: _Thing, lat: float, lon: float) -> None:
        cell = _cell(int((lat + 90) / CELL_DEG), lon)
        if self._cell_of.get(thing) != cell:
            self.remove(thing)
            self._cell_of[thing] = cell
            self._cells.setdefault(cell, {})[thing] = None

    def remove(self, thing: _Thing) -> None:
        if cell := self._cell_of.pop(thing, None):
            del self._cells[cell][thing]
            if not self._cells[cell]:
                del self._cells[cell]

    def near(self, lat: float, lon: float) -> list[_Thing]:
        """What lies within a cell's width, and some that is further."""
        middle = int((lat + 90) / CELL_DEG)
        rows = range(max(middle - 1, 0), min(middle + 1, _ROWS) + 1)
        cells = {_cell(row, lon, eastwards) for row in rows for eastwards in (-1, 0, 1)}
        return [thing for cell in cells if cell in self._cells for thing in islice(self._cells[cell], MOST_OF_A_CELL)]
