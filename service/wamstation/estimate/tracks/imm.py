"""The interacting multiple-model (IMM) filter behind the published positions.

Its state is position, velocity and acceleration. It is fed the joint filter's own measurements, on calibrated clocks.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from wamstation.base.arrays import Bools, Floats, Ints, Table, inner_kernel, kernel, outer
from wamstation.base.cores import by_rows
from wamstation.estimate.fitting import kalman
from wamstation.estimate.fitting.least_squares import NormalEquations
from wamstation.estimate.models.kinematics import ACCELERATION, KINEMATIC, POSITION, UP, axes_at, level_and_vertical

STRAIGHT, TURNING, CHANGING, SNAPPING = range(4)
_MODES, _STATES = 4, ACCELERATION.stop
_V, _A = POSITION.stop, ACCELERATION.start  # where the kernels find velocity and acceleration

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
class Imm(Table):
    weight: Floats  # μ, the probability of each mode: (tracks, modes)
    mean: Floats  # (tracks, modes, 9)
    covariance: Floats  # (tracks, modes, 9, 9)

    @staticmethod
    def new(mean: Floats, covariance: Floats) -> "Imm":
        """From position and velocity: (tracks, 6) and (tracks, 6, 6)."""
        shape = len(mean), _MODES, _STATES
        imm = Imm(np.tile(FIRST_WEIGHTS, (len(mean), 1)), np.zeros(shape), np.zeros((*shape, _STATES)))
        imm.shift(mean, covariance)
        level = level_and_vertical(axes_at(mean[:, POSITION])[:, UP], 1.0, 0.0)
        imm.covariance[:, :, ACCELERATION, ACCELERATION] = FIRST_ACCELERATION_SIGMA[:, None, None] ** 2 * level[:, None]
        return imm

    def mixture_mean(self) -> Floats:
        """x = Σ μⱼ xⱼ: (tracks, 9)."""
        return (self.weight[:, None] @ self.mean)[:, 0]

    def position_m2(self) -> Floats:
        return self.covariance_of(POSITION)

    def covariance_of(self, part: slice) -> Floats:
        """Σ μⱼ (Pⱼ + (xⱼ - x)(xⱼ - x)ᵀ) of k states: (tracks, k, k)."""
        apart = self.mean[:, :, part] - self.mixture_mean()[:, None, part]
        spread = self.covariance[:, :, part, part] + outer(apart, apart)
        covariance_m2: Floats = np.einsum("rm,rmij->rij", self.weight, spread)
        return covariance_m2

    def shift(self, step: Floats, covariance: Floats | None = None) -> None:
        """Move the first k states of every mode by `step` (tracks, k), which may have a covariance."""
        first = slice(step.shape[1])
        self.mean[:, :, first] += step[:, None]
        if covariance is not None:
            self.covariance[:, :, first, first] += covariance[:, None]

    def narrow(self, rows: Ints, mode: int, covariance: Floats) -> None:
        """Given this mode, position and velocity have only this covariance: (rows, 6, 6)."""
        self.covariance[rows, mode, KINEMATIC, KINEMATIC] = covariance

    def is_sound(self) -> Bools:
        sound: Bools = np.isfinite(self.mean.sum(axis=(1, 2)) + self.weight.sum(axis=1))
        return sound

    def predict(self, step_s: float, up: Floats) -> None:
        switch, transition, noise = _model(step_s)
        before = self.columns()
        self.weight, self.mean, self.covariance = (np.zeros(each.shape) for each in before)
        by_rows(_mix, before + self.columns(), switch)
        by_rows(_extrapolate, (self.mean, self.covariance, np.ascontiguousarray(up)), transition, noise, step_s)

    def update(self, measured: NormalEquations, about: Floats) -> None:
        """Take in normal equations on position and velocity that were linearised `about` a state, (tracks, 6).

        Mode j is at d = xⱼ - about, so it has ηⱼ = η - Λ d. Its probability is scaled by its likelihood.
        """
        apart = self.mean[:, :, KINEMATIC] - about[:, None]
        vector = measured.vector[:, None] - apart @ measured.information
        by_mode = NormalEquations(np.repeat(measured.information, _MODES, axis=0), vector.reshape(-1, KINEMATIC.stop))
        step, log_likelihood = kalman.update(self.covariance.reshape(-1, _STATES, _STATES), by_mode)
        self.mean += step.reshape(self.mean.shape)
        at_mode = ((measured.vector[:, None] + vector) * apart).sum(axis=2) / 2
        log_likelihood = log_likelihood.reshape(-1, _MODES) + at_mode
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
    """Each mode j starts the step from the mixture of the modes i that may have led to it, weighted by μᵢ pᵢⱼ / μⱼ."""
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


@inner_kernel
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


@inner_kernel
def _swing(x: Floats, axes: Floats, angle: float) -> None:
    """Turn the acceleration to the left."""
    forwards = x[_A] * axes[0, 0] + x[_A + 1] * axes[0, 1] + x[_A + 2] * axes[0, 2]
    sideways = x[_A] * axes[1, 0] + x[_A + 1] * axes[1, 1] + x[_A + 2] * axes[1, 2]
    shrink = np.sqrt(max(1 - angle * angle, 0.0)) - 1
    for k in range(3):
        x[_A + k] += (forwards * shrink - sideways * angle) * axes[0, k]
        x[_A + k] += (sideways * shrink + forwards * angle) * axes[1, k]


@kernel
def _extrapolate(
    mean: Floats, covariance: Floats, up: Floats, transition: Floats, noise: Floats, step_s: float
) -> None:
    """x ← F x and P ← F P Fᵀ + Q, in place. Each transition is triangular and the same on all three axes."""
    axes = np.empty((3, 3))
    for r in range(len(mean)):
        for mode in range(_MODES):
            x, p, f = mean[r, mode], covariance[r, mode], transition[mode]
            speed = _track_axes(x[_V:_A], up[r], axes)
            # In a steady turn the acceleration swings round with the velocity: half before the step, and half after.
            sideways = x[_A] * axes[1, 0] + x[_A + 1] * axes[1, 1] + x[_A + 2] * axes[1, 2]
            turn = min(max(sideways / max(speed, SLOW_M_PER_S), -FASTEST_TURN_RAD_PER_S), FASTEST_TURN_RAD_PER_S)
            swing = (SWING_SHARE * turn * sideways) ** 2 * step_s * (mode != STRAIGHT)
            _swing(x, axes, min(max(turn * step_s / 2, -1.0), 1.0))
            for k in range(3):
                for order in range(3):
                    a = 3 * order + k
                    x[a] = f[order, 0] * x[k] + f[order, 1] * x[_V + k] + f[order, 2] * x[_A + k]
                    for b in range(_STATES):
                        p[a, b] = f[order, 0] * p[k, b] + f[order, 1] * p[_V + k, b] + f[order, 2] * p[_A + k, b]
            for a in range(_STATES):
                for b in range(a, _STATES):
                    k, m, order = a % 3, b % 3, b // 3
                    value = f[order, 0] * p[a, m] + f[order, 1] * p[a, _V + m] + f[order, 2] * p[a, _A + m]
                    for axis in range(3):
                        # A slow target has no track to speak of, and may set off in any direction.
                        like = 1 if axis == 0 and speed < SLOW_M_PER_S else axis
                        value += noise[mode, like, a // 3, order] * axes[axis, k] * axes[axis, m]
                    if a >= _A:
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
