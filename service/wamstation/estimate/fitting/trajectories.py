"""A batch fit of aircraft's trajectories to a few seconds of message sets.

This is how tracks begin: the filter needs a state that is nearly right, and this needs none.
"""

from dataclasses import replace

import numpy as np

from wamstation.base.antennas import Antennas
from wamstation.base.arrays import Floats, Ints, apply, quantiles
from wamstation.base.geodesy import length, local_axes, to_geodetic
from wamstation.base.timebase import NS_PER_S
from wamstation.correlate.sets import MessageSets
from wamstation.estimate.fitting.least_squares import NormalEquations
from wamstation.estimate.fitting.linear import inverses
from wamstation.estimate.fitting.normal_points import Residuals
from wamstation.estimate.fitting.tdoa import GATE_SIGMAS, Tdoa, eliminate_emission_time
from wamstation.estimate.models.kinematics import (
    ACCELERATION,
    ACCELERATION_SIGMA_M_PER_S2,
    POSITION,
    SPEED_SIGMA_M_PER_S,
    UP,
    VELOCITY,
    level_and_vertical,
    position_basis,
)
from wamstation.estimate.models.ranging import linearise

# Range is nearly linear over this distance, so no step is longer.
LONGEST_STEP_M = 40_000.0


class TrajectoryFit:
    """A `Problem`: position, velocity and acceleration at `at_ns` for each `row` of the sets, with the clocks held.

    `height` is what each row's altitude says of its height, and the sigma of that. `noise_m2` is by receiver.
    """

    def __init__(
        self,
        antennas: Antennas,
        sets: MessageSets,
        row: Ints,
        position: Floats,
        height: tuple[Floats, Floats],
        noise_m2: Floats,
        at_ns: int,
    ) -> None:
        self._antennas, self.sets, self.row, self.height = antennas, sets, row, height
        self.row_of, self.noise_m2 = row[sets.set_of], noise_m2[sets.heard.receiver]  # by reception
        self.annealing = True  # each row's noise is widened by its median residual, while it may be far out
        self._age_s = (sets.sent.time_ns - at_ns) / NS_PER_S
        self._basis, self._weight = position_basis(self._age_s, 2, ACCELERATION.stop), 1 / self.noise_m2
        self.covariance = np.zeros((len(position), ACCELERATION.stop, ACCELERATION.stop))  # given the clocks
        self.put(np.pad(position, ((0, 0), (0, ACCELERATION.stop - POSITION.stop))))

    def __len__(self) -> int:
        return len(self.state)

    def put(self, state: Floats) -> None:
        """Linearise about this state, (rows, 9)."""
        self.state, (lat, lon, self._height_m) = state, to_geodetic(state[:, POSITION])
        self._up = local_axes(lat, lon)[:, UP]
        model = linearise(self.sets, apply(self._basis, state[self.row]), self._height_m[self.row], self._antennas)
        self.residual_m = eliminate_emission_time(model.residual_m, self._weight, self.sets.set_of)
        self._model = replace(model, residual_m=self.residual_m)

    def residuals(self) -> Residuals:
        """The source of each set is its row."""
        state, accepted = self.state[self.row], self.residual_m**2 < GATE_SIGMAS**2 * self.noise_m2
        position = apply(self._basis, state)
        return Residuals(self.sets, self.row, self.row, position, state[:, VELOCITY], self.residual_m, accepted)

    def squares(self) -> Floats:
        slack_m = quantiles(self.row_of, abs(self.residual_m), len(self)) * self.annealing
        self._variance_m2 = self.noise_m2 + slack_m[self.row_of] ** 2
        return self.residual_m**2 / self._variance_m2

    def step(self, robust_weight: Floats) -> float:
        self._weight = robust_weight / self._variance_m2
        own = Tdoa.of(self.sets, self.row, self._basis, self._model, self._weight).equations(len(self))
        self._add_priors(own)
        self.covariance = inverses(own.information)
        return self._move(apply(self.covariance, own.vector))

    def _add_priors(self, own: NormalEquations) -> None:
        """The height is as its altitude says, velocity and acceleration are usual, and a step is not too long."""
        height_m, sigma_m = self.height
        too_low_m = self._up * (height_m - self._height_m)[:, None]
        own.add_prior(POSITION, level_and_vertical(self._up, LONGEST_STEP_M**-2.0, sigma_m**-2.0), too_low_m)
        for part, (level, vertical) in (VELOCITY, SPEED_SIGMA_M_PER_S), (ACCELERATION, ACCELERATION_SIGMA_M_PER_S2):
            own.add_prior(part, level_and_vertical(self._up, level**-2.0, vertical**-2.0), -self.state[:, part])

    def _move(self, step: Floats) -> float:
        distance_m = length(step[:, POSITION])
        step *= (LONGEST_STEP_M / np.maximum(distance_m, LONGEST_STEP_M))[:, None]
        # A step along the tangent leaves the curved Earth: bring it back down to the height that was meant.
        state, meant_m = self.state + step, self._height_m + (step[:, POSITION] * self._up).sum(axis=1)
        position = state[:, POSITION]
        position *= (1 + (meant_m - to_geodetic(position)[2]) / length(position))[:, None]
        self.put(state)
        return float(distance_m.max())
