"""The measurement model: arrival = range + antenna delay + emission time + clock offset + noise, all in metres."""

from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from wamstation.base.antennas import DELAYS, HIGHEST_HARMONIC, TERMS, Antennas
from wamstation.base.arrays import Bools, Floats, Ints, kernel
from wamstation.base.geodesy import EARTH_RADIUS_M, LIGHT_M_PER_NS
from wamstation.base.roster import Roster
from wamstation.correlate.sets import MessageSets

# The mean atmosphere of ITU-R P.453: refractivity at sea level, and the height over which it falls to 1/e.
SURFACE_REFRACTIVITY = 315e-6
SCALE_HEIGHT_M = 7350.0
# Gaussian noise passes this gate 9,999 times in 10,000.
GATE_SIGMAS = 3.9
# Signals grow weak with range, on this scale, and towards the radio horizon of an aircraft at least this high.
WEAK_RANGE_M, LEAST_RISE_M = 250_000.0, 100.0
# Overhead there is no bearing, so the pattern fades out within about this distance.
OVERHEAD_M = 1000.0
# Over this share of its length a range bends by 15 cm at most, and needs no sample points.
STRAIGHT_SHARE = 1e-3

_FIRST_DELAY = DELAYS.start

_Real = TypeVar("_Real", float, Floats)


@dataclass
class Linearised:
    """For each reception: what the model leaves over, and how that changes with the aircraft's position."""

    residual_m: Floats  # includes the set's unknown emission time
    direction: Floats
    curvature_m2: Floats  # the variance that no straight line can explain


@dataclass
class Residuals:
    """What the filter made of some message sets."""

    sets: MessageSets
    source: Ints  # the track's id, minus the beacon's address, or 0 for a track that is not yet believed
    key: Ints  # of its row in the traffic
    position: Floats
    velocity: Floats
    residual_m: Floats
    accepted: Bools


def linearise(
    sets: MessageSets, position: Floats, height_m: Floats, covariance_m2: Floats, row: Ints, roster: Roster
) -> Linearised:
    """Regress each range on sample points of the position, the only state that enters non-linearly.

    `position` is given for each set; `height_m` and `covariance_m2` for each `row`.
    """
    count = len(sets.heard.receiver)
    out = Linearised(np.empty(count), np.empty((count, 3)), np.empty(count))
    _linearise(
        sets.sent.count,
        row,
        np.ascontiguousarray(position),
        np.ascontiguousarray(height_m),
        np.ascontiguousarray(covariance_m2),
        sets.heard.receiver,
        sets.heard.time_ns,
        roster.position,
        roster.height_m,
        roster.axes,
        roster.delay_m,
        out.residual_m,
        out.direction,
        out.curvature_m2,
    )
    return out


def refractive_index(height_m: _Real, site_height_m: float) -> _Real:
    """The mean along a straight climb between two heights, by a series that is good to 1 % up to 15 km."""
    middle, half = (height_m + site_height_m) / (2 * SCALE_HEIGHT_M), (height_m - site_height_m) / (2 * SCALE_HEIGHT_M)
    index: _Real = 1 + SURFACE_REFRACTIVITY * np.exp(-np.maximum(middle, 0.0)) * (1 + np.minimum(half * half, 4.0) / 6)
    return index


_refractive_index = kernel(refractive_index)


@dataclass
class Sightlines:
    """From each of some aircraft to each of its antennas."""

    path_m: Floats  # range and delay
    direction: Floats  # how that changes with the aircraft's position
    effect: Floats  # and with each of the antenna's terms


def sightlines(position: Floats, height_m: Floats, antenna: Ints, antennas: Antennas) -> Sightlines:
    """`antenna` has a row of indices for each aircraft. Where one is -1, all is zero."""
    out = Sightlines(np.zeros(antenna.shape), np.zeros((*antenna.shape, 3)), np.zeros((*antenna.shape, TERMS)))
    _sight(
        np.array(position, order="C"),
        np.array(height_m, order="C"),
        np.array(antenna, order="C"),
        antennas.position,
        antennas.height_m,
        antennas.axes,
        antennas.delay_m,
        out.path_m,
        out.direction,
        out.effect,
    )
    return out


@kernel
def _delay(x: float, y: float, z: float, rise_m: float, axes: Floats, delay_m: Floats, j: int, effect: Floats) -> float:
    """The delay of antenna `j` along a line from it. Leaves each delay term's share in `effect`."""
    east = x * axes[j, 0, 0] + y * axes[j, 0, 1]
    north = x * axes[j, 1, 0] + y * axes[j, 1, 1] + z * axes[j, 1, 2]
    level2 = east * east + north * north
    effect[_FIRST_DELAY] = 1.0
    effect[_FIRST_DELAY + 1] = min(level2 / WEAK_RANGE_M**2, 2.0)
    effect[_FIRST_DELAY + 2] = min(level2 / (8 / 3 * EARTH_RADIUS_M * max(rise_m, LEAST_RISE_M)), 1.0)
    scale = 1 / np.sqrt(level2 + OVERHEAD_M**2)
    cosine, sine = north * scale, east * scale
    for harmonic in range(2, HIGHEST_HARMONIC + 1):
        cosine, sine = (cosine * north - sine * east) * scale, (sine * north + cosine * east) * scale
        effect[_FIRST_DELAY + 2 * harmonic - 1], effect[_FIRST_DELAY + 2 * harmonic] = cosine, sine
    total_m = 0.0
    for k in range(_FIRST_DELAY, TERMS):
        total_m += effect[k] * delay_m[j, k - _FIRST_DELAY]
    return total_m


@kernel
def _sight(
    position: Floats,
    height_m: Floats,
    antenna: Ints,
    site: Floats,
    site_height_m: Floats,
    axes: Floats,
    delay_m: Floats,
    path_m: Floats,
    direction: Floats,
    effect: Floats,
) -> None:
    for r in range(len(antenna)):
        for i in range(antenna.shape[1]):
            j = antenna[r, i]
            if j < 0:
                continue
            x, y, z = position[r, 0] - site[j, 0], position[r, 1] - site[j, 1], position[r, 2] - site[j, 2]
            range_m, index = np.sqrt(x * x + y * y + z * z + 1e-6), _refractive_index(height_m[r], site_height_m[j])
            late_m = _delay(x, y, z, height_m[r] - site_height_m[j], axes, delay_m, j, effect[r, i])
            path_m[r, i] = range_m * index + late_m
            direction[r, i, 0], direction[r, i, 1], direction[r, i, 2] = x / range_m, y / range_m, z / range_m
            for k in range(3):
                effect[r, i, k] = -(x * axes[j, k, 0] + y * axes[j, k, 1] + z * axes[j, k, 2]) / range_m


@kernel
def _linearise(
    count: Ints,
    row: Ints,
    position: Floats,
    height_m: Floats,
    covariance: Floats,
    receiver: Ints,
    time_ns: Ints,
    site: Floats,
    site_height_m: Floats,
    axes: Floats,
    delay_m: Floats,
    residual_m: Floats,
    direction: Floats,
    curvature_m2: Floats,
) -> None:
    """Six cubature points, at plus and minus root 3 times each column of the covariance's Cholesky factor."""
    root, slope, effect, start = np.zeros((3, 3)), np.zeros(3), np.zeros(TERMS), 0
    for s in range(len(count)):
        c = covariance[row[s]]
        spread_m2 = c[0, 0] + c[1, 1] + c[2, 2]
        root[0, 0] = np.sqrt(max(c[0, 0], 1e-2))
        root[1, 0], root[2, 0] = c[1, 0] / root[0, 0], c[2, 0] / root[0, 0]
        root[1, 1] = np.sqrt(max(c[1, 1] - root[1, 0] ** 2, 1e-2))
        root[2, 1] = (c[2, 1] - root[2, 0] * root[1, 0]) / root[1, 1]
        root[2, 2] = np.sqrt(max(c[2, 2] - root[2, 0] ** 2 - root[2, 1] ** 2, 1e-2))
        for i in range(start, start + count[s]):
            j = receiver[i]
            x, y, z = position[s, 0] - site[j, 0], position[s, 1] - site[j, 1], position[s, 2] - site[j, 2]
            range2 = x * x + y * y + z * z
            centre, mean, square = np.sqrt(range2), 0.0, 0.0
            index = _refractive_index(height_m[row[s]], site_height_m[j])
            if spread_m2 < STRAIGHT_SHARE**2 * range2:
                scale = index / centre
                direction[i, 0], direction[i, 1], direction[i, 2] = x * scale, y * scale, z * scale
            else:
                for k in range(3):
                    along = 2 * np.sqrt(3.0) * (x * root[0, k] + y * root[1, k] + z * root[2, k])
                    level = range2 + 3 * (root[0, k] ** 2 + root[1, k] ** 2 + root[2, k] ** 2)
                    plus, minus = np.sqrt(level + along), np.sqrt(max(level - along, 0.0))
                    slope[k] = (plus - minus) / (2 * np.sqrt(3.0))
                    bend = (plus + minus) / 2 - centre
                    mean += bend / 3
                    square += bend * bend / 3
                up = slope[2] / root[2, 2]
                across = (slope[1] - root[2, 1] * up) / root[1, 1]
                direction[i, 0] = index * (slope[0] - root[1, 0] * across - root[2, 0] * up) / root[0, 0]
                direction[i, 1], direction[i, 2] = index * across, index * up
            late_m = _delay(x, y, z, height_m[row[s]] - site_height_m[j], axes, delay_m, j, effect)
            residual_m[i] = (time_ns[i] - time_ns[start]) * LIGHT_M_PER_NS - (centre + mean) * index - late_m
            curvature_m2[i] = max(square - mean * mean, 0.0)
        start += count[s]


def centre_on_emission(residual_m: Floats, weight: Floats, set_of: Ints) -> Floats:
    """Remove each message set's unknown emission time.

    With no prior on it, the best estimate is the set's weighted mean residual.
    """
    emission_m = np.bincount(set_of, weight * residual_m) / np.maximum(np.bincount(set_of, weight), 1e-300)
    centred_m: Floats = residual_m - emission_m[set_of]
    return centred_m


@kernel
def gate(
    count: Ints, row: Ints, residual_m: Floats, direction: Floats, variance_m2: Floats, covariance_m2: Floats
) -> Bools:
    """Which receptions to accept. The one that fits the rest of its set worst is dropped, until all fit.

    A set that loses half its receptions is refused whole: then the aircraft is not where we think.
    """
    accepted, spread, mean = np.ones(len(residual_m), np.bool_), np.empty(len(residual_m)), np.zeros(3)
    stop = 0
    for s in range(len(count)):
        start, stop, c = stop, stop + count[s], covariance_m2[row[s]]
        for k in range(3):
            mean[k] = 0.0
            for i in range(start, stop):
                mean[k] += direction[i, k] / count[s]
        for i in range(start, stop):
            spread[i] = variance_m2[i]
            for k in range(3):
                for m in range(3):  # doubled, since one position error moves all the residuals at once
                    spread[i] += 2 * (direction[i, k] - mean[k]) * c[k, m] * (direction[i, m] - mean[m])
        left = count[s]
        while 2 * left > count[s] and left > 1:
            total = emission = 0.0
            for i in range(start, stop):
                total += accepted[i] / spread[i]
                emission += accepted[i] * residual_m[i] / spread[i]
            worst, worst_score = -1, GATE_SIGMAS**2
            for i in range(start, stop):
                score = (residual_m[i] - emission / total) ** 2 / (spread[i] - 1 / total)
                if accepted[i] and not score <= worst_score:
                    worst, worst_score = i, score
            if worst < 0:
                break
            accepted[worst] = False
            left -= 1
        if left < count[s] and (2 * left <= count[s] or left < 2):
            for i in range(start, stop):
                accepted[i] = False
    return accepted
