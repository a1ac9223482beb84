"""The manoeuvre-aware filter behind the published positions: interacting multiple models (IMM).

The state is position, velocity and acceleration. It is fed the joint filter's own blocks, on calibrated clocks.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from wamstation.arrays import Bools, Floats, Table, apply, outer
from wamstation.estimate.information import Blocks, absorb
from wamstation.geodesy import length

STRAIGHT, TURNING, CHANGING = range(3)
_MODES, _STATES = 3, 9

# Changes of mode a second, from each row's mode to each column's. A turn begins and ends by rolling.
SWITCH_RATE = np.array([[0.0, 0.0, 1 / 120], [0.0, 0.0, 1 / 25], [1 / 8, 1 / 8, 0.0]])
FIRST_WEIGHTS = np.array([0.6, 0.25, 0.15])
# For each mode: along the track, across it, and upwards.
ACCELERATION_NOISE = np.array([[0.03, 0.02, 0.5], [0.1, 0.1, 0.5], [0.5, 0.5, 1.0]])  # m²/s³
JERK_NOISE = np.array([[0.0, 0.0, 0.0], [0.003, 0.01, 0.0], [0.05, 3.0, 0.0]])  # m²/s⁵
FIRST_ACCELERATION_SIGMA = np.array([0.01, 2.5, 2.5])  # m/s², horizontal
# Below this speed the track has no direction to speak of.
SLOW_M_PER_S = 15.0
# Twice the standard rate. A faster turn is noise in a young track.
FASTEST_TURN_RAD_PER_S = 0.1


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

    def combined(self) -> tuple[Floats, Floats]:
        """The mixture's mean, and the covariance of its position."""
        mean = (self.weight[:, None] @ self.mean)[:, 0]
        apart = self.mean[:, :, :3] - mean[:, None, :3]
        spread = self.covariance[:, :, :3, :3] + outer(apart, apart)
        return mean, np.einsum("rm,rmij->rij", self.weight, spread)

    def is_sound(self) -> Bools:
        sound: Bools = np.isfinite(self.mean.sum(axis=(1, 2)) + self.weight.sum(axis=1))
        return sound

    def predict(self, step_s: float, up: Floats) -> None:
        switch, transition, noise = _model(step_s)
        mixing = self.weight[:, None, :] * switch.T
        self.weight = mixing.sum(axis=2)
        mixing /= self.weight[:, :, None]
        centre = self.mean[:, :1]
        apart = self.mean - centre
        mixed = mixing @ apart
        second = (self.covariance + outer(apart, apart)).reshape(len(self), _MODES, _STATES**2)
        covariance = (mixing @ second).reshape(self.covariance.shape) - outer(mixed, mixed)
        mean = centre + mixed

        along, across, speed = _track_axes(mean[:, TURNING, 3:6], up)
        self.mean = apply(transition, mean)
        # In a steady turn the acceleration swings round with the velocity.
        acceleration = mean[:, :, 6:]
        sideways, forwards = apply(acceleration, across), apply(acceleration, along)
        turn = np.clip(sideways / speed[:, None], -FASTEST_TURN_RAD_PER_S, FASTEST_TURN_RAD_PER_S) * step_s
        swing = outer(turn * forwards, across) - outer(turn * sideways, along)
        self.mean[:, TURNING:, 6:] += swing[:, TURNING:]

        axes = np.stack([outer(along, along), outer(across, across), outer(up, up)], axis=1)
        slow = speed <= SLOW_M_PER_S
        axes[slow, 1] += axes[slow, 0]
        self.covariance = transition @ covariance @ transition.mT
        self.covariance += (axes.reshape(len(self), 27) @ noise).reshape(covariance.shape)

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


def _track_axes(velocity: Floats, up: Floats) -> tuple[Floats, Floats, Floats]:
    """Unit vectors along the track and to its left, and the ground speed."""
    across = up[:, [1, 2, 0]] * velocity[:, [2, 0, 1]] - up[:, [2, 0, 1]] * velocity[:, [1, 2, 0]]
    speed = length(across)
    across /= np.maximum(speed, 1e-9)[:, None]
    along = across[:, [1, 2, 0]] * up[:, [2, 0, 1]] - across[:, [2, 0, 1]] * up[:, [1, 2, 0]]
    return along, across, np.maximum(speed, SLOW_M_PER_S)


@lru_cache(maxsize=8)
def _model(step_s: float) -> tuple[Floats, Floats, Floats]:
    """The chance of each switch, each mode's transition, and the map from the three axes' projectors to its noise."""
    leaving = SWITCH_RATE.sum(axis=1)
    stays = np.exp(-leaving * step_s)
    switch = np.diag(stays) + SWITCH_RATE * ((1 - stays) / leaving)[:, None]

    t = step_s
    accelerating = np.array([[1, t, t**2 / 2], [0, 1, t], [0, 0, 1]])
    steady = accelerating * [1, 1, 0]
    transition = np.array([np.kron(each, np.eye(3)) for each in (steady, accelerating, accelerating)])

    by_acceleration = np.array([[t**3 / 3, t**2 / 2, 0], [t**2 / 2, t, 0], [0, 0, 0]])
    by_jerk = np.array([[t**5 / 20, t**4 / 8, t**3 / 6], [t**4 / 8, t**3 / 3, t**2 / 2], [t**3 / 6, t**2 / 2, t]])
    by_axis = np.multiply.outer(ACCELERATION_NOISE, by_acceleration) + np.multiply.outer(JERK_NOISE, by_jerk)
    noise = np.einsum("mapq,ik,jl->aijmpkql", by_axis, np.eye(3), np.eye(3))
    return switch, transition, noise.reshape(27, _MODES * _STATES**2)
