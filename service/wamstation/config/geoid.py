"""The height of mean sea level above the WGS-84 ellipsoid, from the EGM96 grid. `egm96.licence.txt` has its source."""

import lzma
from functools import cache
from importlib.resources import files

import numpy as np
from numpy.typing import NDArray

from wamstation.base.arrays import Floats

GRID_FILE = "egm96.xz"
GRID_SHAPE = 721, 1440  # northwards from the south pole, and eastwards from 180° W
SPACING_DEG = 0.25
_GRAIN_M = 0.1


def geoid_height_m(lat: float, lon: float) -> float:
    """What to add to a height above sea level for one above the ellipsoid."""
    row, column = (lat + 90) / SPACING_DEG, (lon + 180) / SPACING_DEG
    south, west = min(int(row), GRID_SHAPE[0] - 2), int(column)
    cell = _grid()[south : south + 2].take([west, west + 1], axis=1, mode="wrap")
    return _GRAIN_M * float([south + 1 - row, row - south] @ cell @ [west + 1 - column, column - west])


def pack(heights_m: Floats) -> bytes:
    """The file's form. Differences along both axes are small numbers, which compress well."""
    grains = np.rint(heights_m / _GRAIN_M)
    return lzma.compress(np.diff(np.diff(grains, axis=0, prepend=0), axis=1, prepend=0).astype("<i2").tobytes())


@cache
def _grid() -> NDArray[np.int16]:
    packed = files(__package__).joinpath(GRID_FILE).read_bytes()
    differences = np.frombuffer(lzma.decompress(packed), "<i2").reshape(GRID_SHAPE)
    return differences.cumsum(axis=1, dtype=np.int16).cumsum(axis=0, dtype=np.int16)
