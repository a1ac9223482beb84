"""WGS-84 geometry. Positions are Earth-centred metres on the last axis."""

import numpy as np
from numpy.typing import ArrayLike

from wamstation.base.arrays import Floats, kernel

LIGHT_M_PER_S = 299_792_458.0
LIGHT_M_PER_NS = LIGHT_M_PER_S * 1e-9
FOOT_M = 0.3048
KNOT_M_PER_S = 1852 / 3600
EARTH_RADIUS_M = 6_371_000.0
# Masts and ducting carry a signal this far past the radio horizon.
BEYOND_HORIZON_M = 80_000.0

_EQUATOR_M = 6_378_137.0
_POLE_M = _EQUATOR_M * (1 - 1 / 298.257223563)
_ECCENTRICITY2 = 1 - (_POLE_M / _EQUATOR_M) ** 2


def to_ecef(lat: ArrayLike, lon: ArrayLike, height_m: ArrayLike) -> Floats:
    """Degrees and height above the ellipsoid to a position."""
    phi, lam, height = np.radians(lat), np.radians(lon), np.asarray(height_m, float)
    sine = np.sin(phi)
    normal_m = _EQUATOR_M / np.sqrt(1 - _ECCENTRICITY2 * sine * sine)
    from_axis_m = (normal_m + height) * np.cos(phi)
    position = np.empty((*np.broadcast(from_axis_m, lam).shape, 3))
    position[..., 0] = from_axis_m * np.cos(lam)
    position[..., 1] = from_axis_m * np.sin(lam)
    position[..., 2] = (normal_m * (1 - _ECCENTRICITY2) + height) * sine
    return position


def to_geodetic(position: Floats) -> tuple[Floats, Floats, Floats]:
    """Latitude, longitude and height, by Bowring's formula: good to a millimetre at flight levels, poles included."""
    out = np.empty((3, position.size // 3))
    _to_geodetic(np.array(position, np.float64, order="C").reshape(-1, 3), out)
    lat, lon, height_m = out.reshape(3, *position.shape[:-1])
    return lat, lon, height_m


@kernel
def _to_geodetic(position: Floats, out: Floats) -> None:
    for i in range(len(position)):
        x, y, z = position[i, 0], position[i, 1], position[i, 2]
        from_axis_m = np.sqrt(x * x + y * y)
        reduced = 1 / np.sqrt((z * _EQUATOR_M) ** 2 + (from_axis_m * _POLE_M) ** 2 + 1e-30)
        rise = z + _ECCENTRICITY2 / (1 - _ECCENTRICITY2) * _POLE_M * (z * _EQUATOR_M * reduced) ** 3
        run = from_axis_m - _ECCENTRICITY2 * _EQUATOR_M * (from_axis_m * _POLE_M * reduced) ** 3
        slant = np.sqrt(rise * rise + run * run + 1e-30)
        surface_m = _EQUATOR_M * np.sqrt(1 - _ECCENTRICITY2 * (rise / slant) ** 2)
        out[0, i], out[1, i] = np.degrees(np.arctan2(rise, run)), np.degrees(np.arctan2(y, x))
        out[2, i] = (from_axis_m * run + z * rise) / slant - surface_m


def local_axes(lat: ArrayLike, lon: ArrayLike) -> Floats:
    """The rotation whose rows are east, north and up at each place."""
    if np.shape(lat) != np.shape(lon):
        lat, lon = np.broadcast_arrays(lat, lon)
    axes = np.empty((*np.shape(lat), 3, 3))
    _local_axes(np.array(lat, np.float64).ravel(), np.array(lon, np.float64).ravel(), axes.reshape(-1, 3, 3))
    return axes


@kernel
def _local_axes(lat: Floats, lon: Floats, axes: Floats) -> None:
    for i in range(len(lat)):
        phi, lam = np.radians(lat[i]), np.radians(lon[i])
        sin_phi, cos_phi, sin_lam, cos_lam = np.sin(phi), np.cos(phi), np.sin(lam), np.cos(lam)
        axes[i, 0, 0], axes[i, 0, 1], axes[i, 0, 2] = -sin_lam, cos_lam, 0.0
        axes[i, 1, 0], axes[i, 1, 1], axes[i, 1, 2] = -sin_phi * cos_lam, -sin_phi * sin_lam, cos_phi
        axes[i, 2, 0], axes[i, 2, 1], axes[i, 2, 2] = cos_phi * cos_lam, cos_phi * sin_lam, sin_phi


def at_height(position: Floats, height_m: ArrayLike) -> Floats:
    """The place at this height that has each position's latitude and longitude."""
    return to_ecef(*to_geodetic(position)[:2], height_m)


def length(vectors: Floats) -> Floats:
    lengths: Floats = np.sqrt(np.einsum("...i,...i->...", vectors, vectors))
    return lengths


def distances(places: Floats, others: Floats) -> Floats:
    """A row for each of some places: how far it is from each of the others."""
    apart: Floats = np.sqrt(sum((mine[:, None] - theirs) ** 2 for mine, theirs in zip(places.T, others.T, strict=True)))
    return apart


def ground_distance_m(lat1: ArrayLike, lon1: ArrayLike, lat2: ArrayLike, lon2: ArrayLike) -> Floats:
    """The chord between two places on the ellipsoid."""
    return length(to_ecef(lat1, lon1, 0.0) - to_ecef(lat2, lon2, 0.0))


def radio_horizon_m(height_m: ArrayLike) -> Floats:
    """How far a point this high above the ground sees, on an Earth of 4/3 its radius."""
    horizon: Floats = np.sqrt(2 * 4 / 3 * EARTH_RADIUS_M * np.maximum(height_m, 0.0))
    return horizon


def radius95_m(covariance_m2: Floats) -> Floats:
    """The radius that holds 95 % of a two-dimensional Gaussian, to within 1 %."""
    east, north, cross = covariance_m2[..., 0, 0], covariance_m2[..., 1, 1], covariance_m2[..., 0, 1]
    middle, spread = (east + north) / 2, np.hypot((east - north) / 2, cross)
    major, minor = np.sqrt(middle + spread), np.sqrt(np.maximum(middle - spread, 0.0))
    ratio = minor / np.maximum(major, 1e-9)
    # 1.960 for a line and 2.448 for a circle; the polynomial is fitted to the exact quantile between them.
    radius: Floats = major * (1.960 + 0.26 * ratio**2 + 0.228 * ratio**3.6)
    return radius
