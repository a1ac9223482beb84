"""The measurement model: arrival = range + emission time + clock offset + noise, all in metres."""

from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from wamstation.base.arrays import Bools, Floats, Ints, kernel
from wamstation.base.geodesy import LIGHT_M_PER_NS
from wamstation.base.roster import Roster
from wamstation.correlate.sets import MessageSets

# The mean atmosphere of ITU-R P.453: refractivity at sea level, and the height over which it falls to 1/e.
SURFACE_REFRACTIVITY = 315e-6
SCALE_HEIGHT_M = 7350.0
# Gaussian noise passes this gate 9,999 times in 10,000.
GATE_SIGMAS = 3.9

_Real = TypeVar("_Real", float, Floats)


@dataclass
class Linearised:
    """For each reception: what the model leaves over, and how that changes with the aircraft's position."""

    residual_m: Floats  # includes the set's unknown emission time
    direction: Floats
    curvature_m2: Floats  # the variance that no straight line can explain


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
    residual_m: Floats,
    direction: Floats,
    curvature_m2: Floats,
) -> None:
    """Six cubature points, at plus and minus root 3 times each column of the covariance's Cholesky factor."""
    root, slope, start = np.zeros((3, 3)), np.zeros(3), 0
    for s in range(len(count)):
        c = covariance[row[s]]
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
            for k in range(3):
                along = 2 * np.sqrt(3.0) * (x * root[0, k] + y * root[1, k] + z * root[2, k])
                level = range2 + 3 * (root[0, k] ** 2 + root[1, k] ** 2 + root[2, k] ** 2)
                plus, minus = np.sqrt(level + along), np.sqrt(max(level - along, 0.0))
                slope[k] = (plus - minus) / (2 * np.sqrt(3.0))
                bend = (plus + minus) / 2 - centre
                mean += bend / 3
                square += bend * bend / 3
            index = _refractive_index(height_m[row[s]], site_height_m[j])
            residual_m[i] = (time_ns[i] - time_ns[start]) * LIGHT_M_PER_NS - (centre + mean) * index
            curvature_m2[i] = max(square - mean * mean, 0.0)
            up = slope[2] / root[2, 2]
            across = (slope[1] - root[2, 1] * up) / root[1, 1]
            direction[i, 0] = index * (slope[0] - root[1, 0] * across - root[2, 0] * up) / root[0, 0]
            direction[i, 1], direction[i, 2] = index * across, index * up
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
