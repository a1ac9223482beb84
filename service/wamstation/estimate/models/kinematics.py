"""The parts of an aircraft's state, and how they move. Axes are Earth-centred."""

import numpy as np

from wamstation.base.arrays import Floats, outer
from wamstation.base.geodesy import length, local_axes, to_geodetic

# Every state of an aircraft begins with position (m) and velocity (m/s).
POSITION, VELOCITY, KINEMATIC = slice(0, 3), slice(3, 6), slice(0, 6)
# The IMM and the batch fits go on to acceleration (m/s²); the joint filter, to the altimeter's bias (m).
ACCELERATION, ALTIMETER = slice(6, 9), 6
# The rows of `local_axes`. A fix in those axes has the time of emission as its fourth unknown.
LEVEL, UP, EMISSION = slice(0, 2), 2, 3
# A track that is slower than this may be standing still.
STILL_M_PER_S = 15.0
# What aircraft do, as sigmas: level, then vertical.
SPEED_SIGMA_M_PER_S, ACCELERATION_SIGMA_M_PER_S2 = (180.0, 6.0), (1.5, 0.2)


def axes_at(position: Floats) -> Floats:
    """East, north and up as rows: (..., 3) to (..., 3, 3)."""
    return local_axes(*to_geodetic(position)[:2])


def level_and_vertical(up: Floats, level: Floats | float, vertical: Floats | float) -> Floats:
    """`level (I - u uᵀ) + vertical u uᵀ` for each unit vector u: (rows, 3) to (rows, 3, 3)."""
    level, vertical = np.reshape(level, (-1, 1, 1)), np.reshape(vertical, (-1, 1, 1))
    return level * np.eye(3) + (vertical - level) * outer(up, up)


def level_length(vector: Floats, up: Floats) -> Floats:
    """|v - (u · v) u| for each vector v and unit vector u: (rows, 3) to (rows,)."""
    return length(vector - up * (vector * up).sum(axis=1, keepdims=True))


def position_basis(age_s: Floats, order: int, states: int) -> Floats:
    """B in `p(t) = B x = p + v t + a t²/2`, up to `order` derivatives: (times,) to (times, 3, states)."""
    basis = np.zeros((len(age_s), 3, states))
    for axis in range(3):
        basis[:, axis, POSITION.start + axis] = 1.0
        basis[:, axis, VELOCITY.start + axis] = age_s
        if order > 1:
            basis[:, axis, ACCELERATION.start + axis] = age_s**2 / 2
    return basis


def walk_noise(step_s: Floats | float) -> Floats:
    """`Q = [[T³/3, T²/2], [T²/2, T]]`, of a value and a rate that takes a unit random walk (patent eq. 14-23)."""
    return np.array([[step_s**3 / 3, step_s**2 / 2], [step_s**2 / 2, step_s]])


def walk_covariance(step_s: Floats | float, density: Floats) -> Floats:
    """`Q ⊗ density`, of a position and a velocity under white acceleration: (rows, 3, 3) to (rows, 6, 6)."""
    walk = np.moveaxis(walk_noise(np.reshape(step_s, -1)), 2, 0)
    return (walk[:, :, None, :, None] * density[:, None, :, None]).reshape(-1, 6, 6)
