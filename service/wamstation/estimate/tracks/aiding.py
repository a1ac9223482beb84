"""Velocity aiding: register 5,0 carries a track along the hyperbola that two receivers leave it on.

While three sites fix a track its downlinked velocity is only tested, so a false one moves nothing.
"""

from dataclasses import dataclass

import numpy as np

from wamstation.base.arrays import Bools, Floats, Ints, Table, apply, outer
from wamstation.estimate.fitting.least_squares import NormalEquations

# The register is filled about once a second, from a navigation system that lags a little.
LATENCY_S, LATENCY_SIGMA_S = 0.7, 0.4
# Its steps are 2 kt and 0.18°. Part of that error lasts as long as the aircraft holds its course.
NOISE_M_PER_S, LEAST_BIAS_M_PER_S = 1.5, 1.0
# A reading is tested in each direction in which arrival times give the velocity this well.
TESTING_M_PER_S = 5.0
# The misfit is a mean over about this many tests. One counts for no more than the last, since it may be no 5,0 at all.
MISFIT_MEMORY, WORST_MISFIT_M_PER_S = 6.0, 20.0
# It is believed after so many tests, while their RMS is under this: 12 kt, or 1.5° at an airliner's speed.
FEWEST_TESTS, TRUSTED_M_PER_S = 3, 6.0


@dataclass
class Velocities(Table):
    """Readings, at most one of a track, brought forward to the end of the bin."""

    row: Ints
    level: Floats  # the axes east and north: (readings, 2, 3)
    velocity: Floats  # along those
    variance: Floats

    def add_to(self, measured: NormalEquations, about: Floats) -> None:
        """As measurements of each row's state, whose first six are position and velocity. `about` is that velocity."""
        residual = self.velocity - apply(self.level, about[self.row])
        weighted = self.level.mT / self.variance[:, None, None]
        measured.information[self.row, 3:6, 3:6] += weighted @ self.level
        measured.vector[self.row, 3:6] += apply(weighted, residual)


@dataclass
class Aiding(Table):
    """A row for each track."""

    tests: Floats
    misfit2: Floats  # in m²/s², while it was fixed
    across2: Floats  # and at any time, in the one direction that two receivers can tell

    @staticmethod
    def new(rows: int) -> "Aiding":
        return Aiding(*np.zeros((3, rows)))

    def is_trusted(self) -> Bools:
        return (self.tests >= FEWEST_TESTS) & (np.maximum(self.misfit2, self.across2) < TRUSTED_M_PER_S**2)

    def test(self, said: Velocities, velocity: Floats, covariance: Floats, lag: Floats, fixed: Bools) -> None:
        """Hold readings against their tracks' `velocity` (readings, 3), whose states have this `covariance`.

        A manoeuvre may have left that behind by `lag`. The axes are those of the position's error. Unless a track is
        `fixed`, arrival times hold only the shorter.
        """
        axes = np.linalg.eigh(said.level @ covariance[:, :3, :3] @ said.level.mT)[1].mT
        apart = apply(axes, said.velocity - apply(said.level, velocity))
        known2 = np.einsum("rai,rij,raj->ra", axes @ said.level, covariance[:, 3:6, 3:6], axes @ said.level)
        telling = known2 + (said.variance + lag**2)[:, None] < TESTING_M_PER_S**2
        whole2, across2 = np.minimum([(apart**2).sum(axis=1), apart[:, 0] ** 2], WORST_MISFIT_M_PER_S**2)
        row, whole = said.row, fixed & telling.all(axis=1)
        self.tests[row] += whole
        self.misfit2[row] += whole * (whole2 - self.misfit2[row]) / np.clip(self.tests[row], 1, MISFIT_MEMORY)
        self.across2[row] += telling[:, 0] * (across2 - self.across2[row]) / MISFIT_MEMORY

    def drift_m2(self, rows: Ints, position_m2: Floats, up: Floats, unfixed_s: Floats, step_s: float) -> Floats:
        """What a lasting error b of the velocity adds in one step, along the position's least known direction d:

            d(b² t²) = 2 b² t Δt d dᵀ,    of shape (rows, 3, 3)

        t is the time since the last fix. b is taken to be all of the misfit that the tests have shown.
        """
        level = np.eye(3) - outer(up, up)
        along = np.linalg.eigh(level @ position_m2 @ level)[1][:, :, -1].astype(np.float64)
        bias2 = np.maximum(self.misfit2[rows], LEAST_BIAS_M_PER_S**2)
        return np.asarray((2 * bias2 * unfixed_s * step_s)[:, None, None] * outer(along, along))
