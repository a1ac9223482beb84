"""Which few of the receivers that hear an aircraft would fix it best."""

import numpy as np

from wamstation.base.arrays import Bools, Floats, kernel

# What is known with no receiver at all: east, north, up (from the altitude) and the time of emission.
_PRIOR_M2 = np.diag([1000.0, 1000.0, 40.0, 3000.0]) ** 2
# A metre of height is worth this much of a metre across.
_HEIGHT_WORTH = 0.3


@kernel
def fill_seats(direction: Floats, weight: Floats, liking: Floats, seated: Bools, seats: int) -> None:
    """Add to `seated`, one at a time, whoever takes most from the position's variance, times its `liking`.

    `direction` is a unit vector to each receiver in east, north and up, and `weight` an inverse variance.
    """
    covariance, spread, free = _PRIOR_M2.copy(), np.empty(4), min(seats, len(weight))
    for i in range(len(weight)):
        if seated[i]:
            _take(covariance, direction, weight, i, spread)
            free -= 1
    for _ in range(free):
        best, best_worth = -1, -1.0
        for i in range(len(weight)):
            if not seated[i]:
                variance = _spread(covariance, direction, i, spread) + 1 / weight[i]
                worth = liking[i] * (spread[0] ** 2 + spread[1] ** 2 + (_HEIGHT_WORTH * spread[2]) ** 2) / variance
                if best < 0 or worth > best_worth:
                    best, best_worth = i, worth
        _take(covariance, direction, weight, best, spread)
        seated[best] = True


@kernel
def _take(covariance: Floats, direction: Floats, weight: Floats, i: int, spread: Floats) -> None:
    variance = _spread(covariance, direction, i, spread) + 1 / weight[i]
    for a in range(4):
        for b in range(4):
            covariance[a, b] -= spread[a] * spread[b] / variance


@kernel
def _spread(covariance: Floats, direction: Floats, i: int, spread: Floats) -> float:
    """Leaves the state's covariance with one path in `spread`, and returns that path's variance."""
    x, y, z = direction[i, 0], direction[i, 1], direction[i, 2]
    for a in range(4):
        spread[a] = covariance[a, 0] * x + covariance[a, 1] * y + covariance[a, 2] * z + covariance[a, 3]
    return float(spread[0] * x + spread[1] * y + spread[2] * z + spread[3])
