"""The one policy for which of the receivers that hear an aircraft are to serve it: in the filter, and by mlat-client.

A few places are reserved for receivers that serve too few other aircraft, so that every clock stays calibrated and
every fault shows. The rest go, one at a time, to whichever receiver most lowers the position's weighted DOP.
"""

import numpy as np

from wamstation.base.arrays import Bools, Floats, Ints, inner_kernel, kernel

# A receiver that serves fewer aircraft than this may have a reserved place. Those are at most this share of all.
NEEDED_LOAD, RESERVED_SHARE = 8, 0.3
# Unless it serves none, it must hear this share of what the best receiver does.
LEAST_HEARD_SHARE = 0.25
# A change loses what the track knew of its tie to that clock, so a challenger must be this much better.
INCUMBENCY = 1.6
# What is known with no receiver at all: east, north, up (from the altitude) and the time of emission.
_PRIOR_M2 = np.diag([1000.0, 1000.0, 40.0, 3000.0]) ** 2
# A metre of height is worth this much of a metre across.
_HEIGHT_WORTH = 0.3


@kernel
def select(
    direction: Floats, heard: Floats, noise_m2: Floats, clock_m2: Floats, incumbent: Bools, load: Ints, limit: int
) -> Bools:
    """Choose up to `limit` receivers. Each argument has a row for each candidate.

    `direction` is a unit vector to it in east, north and up. `heard` is how many of the aircraft's frames it hears,
    and `load` how many other aircraft it serves. With g = (direction, 1), it lowers the position's variance by

        |(P g)ₑₙᵤ|² / (gᵀ P g + (noise + clock variance) / heard)
    """
    selected = _reserve(heard, clock_m2, incumbent, load, round(RESERVED_SHARE * limit))
    covariance, spread, free = _PRIOR_M2.copy(), np.empty(4), min(limit, len(heard))
    variance_m2 = (noise_m2 + clock_m2) / heard
    for i in range(len(heard)):
        if selected[i]:
            _take(covariance, direction, variance_m2, i, spread)
            free -= 1
    for _ in range(free):
        best, best_gain = -1, -1.0
        for i in range(len(heard)):
            if not selected[i]:
                innovation_m2 = _spread(covariance, direction, i, spread) + variance_m2[i]
                gain = (spread[0] ** 2 + spread[1] ** 2 + (_HEIGHT_WORTH * spread[2]) ** 2) / innovation_m2
                gain *= INCUMBENCY if incumbent[i] else 1.0
                if best < 0 or gain > best_gain:
                    best, best_gain = i, gain
        _take(covariance, direction, variance_m2, best, spread)
        selected[best] = True
    return selected


@kernel
def _reserve(heard: Floats, clock_m2: Floats, incumbent: Bools, load: Ints, places: int) -> Bools:
    """Those with the least load. Among equals an incumbent stays; of those with none, the vaguest clock is first."""
    selected, least = np.zeros(len(heard), np.bool_), 0.0
    for each in heard:
        least = max(least, LEAST_HEARD_SHARE * each)
    for _ in range(places):
        best, best_need = -1, 0.0
        for i in range(len(heard)):
            need = NEEDED_LOAD - load[i] - (0.5 * (not incumbent[i]) if load[i] else 0.5 / (1 + clock_m2[i]))
            if need > best_need and not selected[i] and (heard[i] >= least or not load[i]):
                best, best_need = i, need
        if best < 0:
            break
        selected[best] = True
    return selected


@inner_kernel
def _take(covariance: Floats, direction: Floats, variance_m2: Floats, i: int, spread: Floats) -> None:
    """Kalman's update of P by one receiver."""
    innovation_m2 = _spread(covariance, direction, i, spread) + variance_m2[i]
    for a in range(4):
        for b in range(4):
            covariance[a, b] -= spread[a] * spread[b] / innovation_m2


@inner_kernel
def _spread(covariance: Floats, direction: Floats, i: int, spread: Floats) -> float:
    """Leaves P g in `spread`, and returns gᵀ P g."""
    x, y, z = direction[i, 0], direction[i, 1], direction[i, 2]
    for a in range(4):
        spread[a] = covariance[a, 0] * x + covariance[a, 1] * y + covariance[a, 2] * z + covariance[a, 3]
    return float(spread[0] * x + spread[1] * y + spread[2] * z + spread[3])
