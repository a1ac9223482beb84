"""The manoeuvre-aware filter behind the published positions: interacting multiple models (IMM).

The state is position, velocity and acceleration. It is fed the joint filter's own blocks, on calibrated clocks.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from wamstation.base.arrays import Bools, Floats, Table, kernel, outer
from wamstation.base.cores import by_rows
from wamstation.estimate.joint.information import Blocks, absorb

STRAIGHT, TURNING, CHANGING, SNAPPING = range(4)
_MODES, _STATES = 4, 9

# Changes of mode a second, from each row's mode to each column's. A turn begins and ends by rolling, or, for a
# fighter, by pulling several g within a second. That is so rare that it costs an airliner nothing.
SWITCH_RATE = np.array(
    [[0.0, 0.0, 1 / 120, 1e-5], [0.0, 0.0, 1 / 25, 1e-5], [1 / 8, 1 / 8, 0.0, 1e-3], [1 / 8, 1 / 6, 1 / 6, 0.0]]
)
FIRST_WEIGHTS = np.array([0.6, 0.25, 0.149, 0.001])
# For each mode: along the track, across it, and upwards.
ACCELERATION_NOISE = np.array([[0.03, 0.02, 0.5], [0.1, 0.1, 0.5], [0.5, 0.5, 1.0], [5.0, 5.0, 30.0]])  # m²/s³
JERK_NOISE = np.array([[0.0, 0.0, 0.0], [0.003, 0.01, 0.0], [0.05, 3.0, 0.0], [60.0, 600.0, 0.0]])  # m²/s⁵
FIRST_ACCELERATION_SIGMA = np.array([0.01, 2.5, 2.5, 30.0])  # m/s², horizontal
# The covariance is not swung round with a turn, so a turn's jerk is taken to be unknown by this share of itself.
SWING_SHARE = 0.35
# Below this speed the direction of the track is mostly noise.
SLOW_M_PER_S = 15.0
# Above the 25°/s of aerobatics and of gliders in tight thermals.
FASTEST_TURN_RAD_PER_S = 0.5


@dataclass
class Motion(Table):
    weight: Floats  # of each mode
    mean: Floats
    covariance: Floats

    @staticmethod
    def new(mean: Floats, covariance: Floats, up: Floats) -> "Motion":
        rows = len(mean)
        motion = Motion(
            np.tile(FIRST_WEIGHTS, (rows, 1)),
            np.zeros((rows, _MODES, _STATES)),
            np.zeros((rows, _MODES, _STATES, _STATES)),
        )
        motion.mean[:, :, :6], motion.covariance[:, :, :6, :6] = mean[:, None], covariance[:, None]
        level = np.eye(3) - outer(up, up)
        motion.covariance[:, :, 6:, 6:] = FIRST_ACCELERATION_SIGMA[:, None, None] ** 2 * level[:, None]
        return motion

    def mixture_mean(self) -> Floats:
        return (self.weight[:, None] @ self.mean)[:, 0]

    def combined(self, states: int = 3) -> tuple[Floats, Floats]:
        """The mixture's mean, and the covariance of its first states: by default, the position."""
        mean = self.mixture_mean()
        apart = self.mean[:, :, :states] - mean[:, None, :states]
        spread = self.covariance[:, :, :states, :states] + outer(apart, apart)
        return mean, np.einsum("rm,rmij->rij", self.weight, spread)

    def is_sound(self) -> Bools:
        sound: Bools = np.isfinite(self.mean.sum(axis=(1, 2)) + self.weight.sum(axis=1))
        return sound

    def predict(self, step_s: float, up: Floats) -> None:
        switch, transition, noise = _model(step_s)
        before = self.columns()
        self.weight, self.mean, self.covariance = (np.zeros(each.shape) for each in before)
        by_rows(_mix, before + self.columns(), switch)
        by_rows(_extrapolate, (self.mean, self.covariance, np.ascontiguousarray(up)), transition, noise, step_s)

    def update(self, blocks: Blocks, about: Floats) -> None:
        """Take in blocks on position and velocity that were linearised `about` a state."""
        rows = len(self)
        apart = self.mean[:, :, :6] - about[:, None]
        vector = blocks.vector[:, None] - apart @ blocks.matrix
        step, log_likelihood = absorb(
            self.covariance.reshape(-1, _STATES, _STATES),
            np.repeat(blocks.matrix, _MODES, axis=0),
            vector.reshape(-1, 6),
        )
        self.mean += step.reshape(self.mean.shape)
        log_likelihood = (
            log_likelihood.reshape(rows, _MODES) + ((blocks.vector[:, None] + vector) * apart).sum(axis=2) / 2
        )
        weight = self.weight * np.exp(log_likelihood - log_likelihood.max(axis=1, keepdims=True)) + 1e-12
        self.weight = weight / weight.sum(axis=1, keepdims=True)


@kernel
def _mix(
    weight: Floats,
    mean: Floats,
    covariance: Floats,
    new_weight: Floats,
    new_mean: Floats,
    new_covariance: Floats,
    switch: Floats,
) -> None:
    """Each mode starts the step from the mixture of the modes that may have led to it."""
    for r in range(len(weight)):
        for to in range(_MODES):
            for source in range(_MODES):
                new_weight[r, to] += weight[r, source] * switch[source, to]
            for source in range(_MODES):
                share = weight[r, source] * switch[source, to] / new_weight[r, to]
                for a in range(_STATES):
                    new_mean[r, to, a] += share * mean[r, source, a]
            for source in range(_MODES):
                share = weight[r, source] * switch[source, to] / new_weight[r, to]
                for a in range(_STATES if share else 0):
                    apart = mean[r, source, a] - new_mean[r, to, a]
                    for b in range(_STATES):
                        spread = apart * (mean[r, source, b] - new_mean[r, to, b])
                        new_covariance[r, to, a, b] += share * (covariance[r, source, a, b] + spread)


@kernel
def _track_axes(velocity: Floats, up: Floats, axes: Floats) -> float:
    """Fill in unit vectors along the track, to its left and upwards. Returns the ground speed."""
    speed = 0.0
    for k in range(3):
        axes[1, k] = up[(k + 1) % 3] * velocity[(k + 2) % 3] - up[(k + 2) % 3] * velocity[(k + 1) % 3]
        speed += axes[1, k] ** 2
    speed = np.sqrt(speed)
    for k in range(3):
        axes[1, k] /= max(speed, 1e-9)
    for k in range(3):
        axes[0, k] = axes[1, (k + 1) % 3] * up[(k + 2) % 3] - axes[1, (k + 2) % 3] * up[(k + 1) % 3]
        axes[2, k] = up[k]
    return float(speed)


@kernel
def _swing(x: Floats, axes: Floats, angle: float) -> None:
    """Turn the acceleration to the left."""
    forwards = x[6] * axes[0, 0] + x[7] * axes[0, 1] + x[8] * axes[0, 2]
    sideways = x[6] * axes[1, 0] + x[7] * axes[1, 1] + x[8] * axes[1, 2]
    shrink = np.sqrt(max(1 - angle * angle, 0.0)) - 1
    for k in range(3):
        x[6 + k] += (forwards * shrink - sideways * angle) * axes[0, k]
        x[6 + k] += (sideways * shrink + forwards * angle) * axes[1, k]


@kernel
def _extrapolate(
    mean: Floats, covariance: Floats, up: Floats, transition: Floats, noise: Floats, step_s: float
) -> None:
    """Kalman's prediction, in place. Each transition is triangular and the same on all three axes."""
    axes = np.empty((3, 3))
    for r in range(len(mean)):
        for mode in range(_MODES):
            x, p, f = mean[r, mode], covariance[r, mode], transition[mode]
            speed = _track_axes(x[3:6], up[r], axes)
            # In a steady turn the acceleration swings round with the velocity: half before the step, and half after.
            sideways = x[6] * axes[1, 0] + x[7] * axes[1, 1] + x[8] * axes[1, 2]
            turn = min(max(sideways / max(speed, SLOW_M_PER_S), -FASTEST_TURN_RAD_PER_S), FASTEST_TURN_RAD_PER_S)
            swing = (SWING_SHARE * turn * sideways) ** 2 * step_s * (mode != STRAIGHT)
            _swing(x, axes, min(max(turn * step_s / 2, -1.0), 1.0))
            for k in range(3):
                for order in range(3):
                    a = 3 * order + k
                    x[a] = f[order, 0] * x[k] + f[order, 1] * x[3 + k] + f[order, 2] * x[6 + k]
                    for b in range(_STATES):
                        p[a, b] = f[order, 0] * p[k, b] + f[order, 1] * p[3 + k, b] + f[order, 2] * p[6 + k, b]
            for a in range(_STATES):
                for b in range(a, _STATES):
                    k, m, order = a % 3, b % 3, b // 3
                    value = f[order, 0] * p[a, m] + f[order, 1] * p[a, 3 + m] + f[order, 2] * p[a, 6 + m]
                    for axis in range(3):
                        # A slow target has no track to speak of, and may set off in any direction.
                        like = 1 if axis == 0 and speed < SLOW_M_PER_S else axis
                        value += noise[mode, like, a // 3, order] * axes[axis, k] * axes[axis, m]
                    if a >= 6:
                        value += swing * (axes[0, k] * axes[0, m] + axes[1, k] * axes[1, m])
                    p[a, b] = value
            for a in range(_STATES):
                for b in range(a):
                    p[a, b] = p[b, a]
            _swing(x, axes, min(max(turn * step_s / 2, -1.0), 1.0))


@lru_cache(maxsize=8)
def _model(step_s: float) -> tuple[Floats, Floats, Floats]:
    """The chance of each switch, and each mode's transition and noise along each axis of the track."""
    leaving = SWITCH_RATE.sum(axis=1)
    stays = np.exp(-leaving * step_s)
    switch = np.diag(stays) + SWITCH_RATE * ((1 - stays) / leaving)[:, None]

    t = step_s
    accelerating = np.array([[1, t, t**2 / 2], [0, 1, t], [0, 0, 1]])
    steady = accelerating * [1, 1, 0]
    transition = np.array([steady, accelerating, accelerating, accelerating])

    by_acceleration = np.array([[t**3 / 3, t**2 / 2, 0], [t**2 / 2, t, 0], [0, 0, 0]])
    by_jerk = np.array([[t**5 / 20, t**4 / 8, t**3 / 6], [t**4 / 8, t**3 / 3, t**2 / 2], [t**3 / 6, t**2 / 2, t]])
    noise = np.multiply.outer(ACCELERATION_NOISE, by_acceleration) + np.multiply.outer(JERK_NOISE, by_jerk)
    return switch, transition, noise
