"""The range model: how long a signal takes from an aircraft to an antenna. Times are given as distances, in metres."""

from dataclasses import dataclass

import numpy as np

from wamstation.base.antennas import CONSTANT, HIGHEST_HARMONIC, TERMS, AntennaArrays, Antennas
from wamstation.base.arrays import Floats, Ints, inner_kernel, kernel
from wamstation.base.geodesy import EARTH_RADIUS_M, LIGHT_M_PER_NS
from wamstation.correlate.sets import MessageSets

# The mean atmosphere of ITU-R P.453: refractivity at sea level, and the height over which it falls to 1/e.
SURFACE_REFRACTIVITY, SCALE_HEIGHT_M = 315e-6, 7350.0
# Signals grow weak with range, on this scale, and towards the radio horizon of an aircraft at least this high.
WEAK_RANGE_M, LEAST_RISE_M = 250_000.0, 100.0
# Overhead there is no bearing, so an antenna's pattern fades out within about this distance.
OVERHEAD_M = 1000.0
# What a sound antenna's pattern, scatter and weak signals leave in a path until its terms have been surveyed.
ROUGHNESS_M = 18.0


@inner_kernel
def path(
    px: float, py: float, pz: float, height_m: float, antennas: AntennaArrays, j: int, by_terms: Floats
) -> tuple[float, float, float, float]:
    """The path h from an aircraft at p to antenna `j` at s, and its gradient ∂h/∂p = n (p - s) / |p - s|.

        h = n |p - s| + Σₖ gₖ θₖ

    n is the mean refractive index along a straight climb, by a series that is good to 1 % up to 15 km. θ are the
    antenna's delay terms, and g their basis (`base/antennas.py`). ∂h/∂terms is left in `by_terms`, of shape (TERMS,).
    """
    site, site_height_m, axes, delay_m = antennas
    x, y, z, rise_m = px - site[j, 0], py - site[j, 1], pz - site[j, 2], height_m - site_height_m[j]
    range_m = np.sqrt(x * x + y * y + z * z + 1e-6)
    middle, half = (site_height_m[j] + rise_m / 2) / SCALE_HEIGHT_M, rise_m / 2 / SCALE_HEIGHT_M
    index = 1 + SURFACE_REFRACTIVITY * np.exp(-max(middle, 0.0)) * (1 + min(half * half, 4.0) / 6)
    slope = index / range_m

    east = x * axes[j, 0, 0] + y * axes[j, 0, 1]
    north = x * axes[j, 1, 0] + y * axes[j, 1, 1] + z * axes[j, 1, 2]
    up = x * axes[j, 2, 0] + y * axes[j, 2, 1] + z * axes[j, 2, 2]
    by_terms[0], by_terms[1], by_terms[2], by_terms[CONSTANT] = -east * slope, -north * slope, -up * slope, 1.0
    level_m2 = east * east + north * north
    by_terms[CONSTANT + 1] = min(level_m2 / WEAK_RANGE_M**2, 2.0)
    by_terms[CONSTANT + 2] = min(level_m2 / (8 / 3 * EARTH_RADIUS_M * max(rise_m, LEAST_RISE_M)), 1.0)
    scale = 1 / np.sqrt(level_m2 + OVERHEAD_M**2)
    cosine, sine = north * scale, east * scale
    for harmonic in range(2, HIGHEST_HARMONIC + 1):
        cosine, sine = (cosine * north - sine * east) * scale, (sine * north + cosine * east) * scale
        by_terms[CONSTANT + 2 * harmonic - 1], by_terms[CONSTANT + 2 * harmonic] = cosine, sine
    path_m = index * range_m
    for k in range(CONSTANT, TERMS):
        path_m += by_terms[k] * delay_m[j, k - CONSTANT]
    return path_m, x * slope, y * slope, z * slope


@dataclass
class Paths:
    """`path` from each of some aircraft to each of its receivers."""

    length_m: Floats  # (aircraft, receivers)
    by_position: Floats  # (aircraft, receivers, 3)
    by_terms: Floats  # (aircraft, receivers, TERMS)


def paths(position: Floats, height_m: Floats, receiver: Ints, antennas: Antennas) -> Paths:
    """`position` is (aircraft, 3) and `receiver` is (aircraft, receivers). Where that is -1, all is zero."""
    out = Paths(np.zeros(receiver.shape), np.zeros((*receiver.shape, 3)), np.zeros((*receiver.shape, TERMS)))
    position, height_m, receiver = position.copy(), height_m.copy(), receiver.copy()  # one layout, so one compilation
    _paths(position, height_m, receiver, antennas.arrays, out.length_m, out.by_position, out.by_terms)
    return out


@kernel
def _paths(
    p: Floats, height_m: Floats, receiver: Ints, antennas: AntennaArrays, length_m: Floats, u: Floats, by_terms: Floats
) -> None:
    for r in range(len(receiver)):
        for i in range(receiver.shape[1]):
            j = receiver[r, i]
            if j >= 0:
                found = path(p[r, 0], p[r, 1], p[r, 2], height_m[r], antennas, j, by_terms[r, i])
                length_m[r, i], u[r, i, 0], u[r, i, 1], u[r, i, 2] = found


@dataclass
class Linearised:
    """The model of each reception of some message sets."""

    residual_m: Floats  # (receptions,): time of arrival less path. The set's emission time is still in it
    by_position: Floats  # (receptions, 3)
    curvature_m2: Floats  # (receptions,): the variance that linearising adds


def linearise(
    sets: MessageSets, position: Floats, height_m: Floats, antennas: Antennas, covariance_m2: Floats | None = None
) -> Linearised:
    """`path` for each reception. `position` (sets, 3), `height_m` (sets,) and its covariance P are given for each set.

    An uncertain position lengthens the expected range r, by way of its variance across the line of sight u:

        bend = √(r² + tr P - uᵀ P u) - r,    with variance 2 bend²

    These second-order terms stand in for the patent's sample points.
    """
    count = len(sets.heard)
    out = Linearised(np.empty(count), np.empty((count, 3)), np.empty(count))
    covariance_m2 = np.zeros((len(sets), 3, 3)) if covariance_m2 is None else covariance_m2
    p, height_m, covariance_m2 = map(np.ascontiguousarray, (position, height_m, covariance_m2))
    heard, results = sets.heard, (out.residual_m, out.by_position, out.curvature_m2)
    _linearise(sets.sent.count, p, height_m, covariance_m2, heard.receiver, heard.time_ns, antennas.arrays, *results)
    return out


@kernel
def _linearise(
    count: Ints,
    p: Floats,
    height_m: Floats,
    covariance_m2: Floats,
    receiver: Ints,
    time_ns: Ints,
    antennas: AntennaArrays,
    residual_m: Floats,
    u: Floats,
    curvature_m2: Floats,
) -> None:
    by_terms, start = np.empty(TERMS), 0
    for s in range(len(count)):
        c = covariance_m2[s]
        for i in range(start, start + count[s]):
            path_m, x, y, z = path(p[s, 0], p[s, 1], p[s, 2], height_m[s], antennas, receiver[i], by_terms)
            across_m2 = c[0, 0] + c[1, 1] + c[2, 2] - quadratic_form(c, x, y, z)
            bend_m = np.sqrt(path_m * path_m + max(across_m2, 0.0)) - abs(path_m)
            residual_m[i] = (time_ns[i] - time_ns[start]) * LIGHT_M_PER_NS - path_m - bend_m
            u[i, 0], u[i, 1], u[i, 2], curvature_m2[i] = x, y, z, 2 * bend_m * bend_m
        start += count[s]


@inner_kernel
def quadratic_form(c: Floats, x: float, y: float, z: float) -> float:
    """vᵀ C v, for v = (x, y, z) and a symmetric C of shape (3, 3)."""
    diagonal = x * x * c[0, 0] + y * y * c[1, 1] + z * z * c[2, 2]
    return float(diagonal + 2 * (x * y * c[0, 1] + x * z * c[0, 2] + y * z * c[1, 2]))
