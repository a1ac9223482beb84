"""The error budget (`estimate/budget.py`) that a settled station would give a steady aircraft without ADS-B.

With a sight's gradient a and weight w, and Λ₀ for the altitude, as in `estimate/survey/sensitivity.py`:

    C = (Σ w a aᵀ + Λ₀)⁻¹        K Kᵀ = C (Σ w² a aᵀ) C

Both are made of sums, so a receiver is tried or taken away by one addition. `static/accuracy.js` has the same model
for the display, and a test holds the two equal.
"""

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from wamstation.base.arrays import Floats, Ints, Table, outer, totals
from wamstation.estimate.budget import MIXTURE_TAILS, TIME_SIGMA_S, ErrorBudget
from wamstation.estimate.fitting.linear import inverses
from wamstation.estimate.fitting.tdoa import FIXING_SITES
from wamstation.estimate.joint.links import COUNT_MEMORY_S
from wamstation.estimate.models.altitude import BIAS_SIGMA_M
from wamstation.estimate.models.kinematics import LEVEL, UP
from wamstation.estimate.survey.sensitivity import FREE_POSITION_M
from wamstation.estimate.tracks.table import MOST_RECEIVERS
from wamstation.plan.listeners import Sights

# In steady flight the IMM settles as one filter with this white acceleration would, in m²/s³.
STEADY_NOISE = 0.1
# What is left in each path once the survey has settled: of its antenna, and of its clock. These, and the noise
# above, match the parts of the budget on simulated rough networks.
ANTENNA_M, CLOCK_M = 8.0, 2.5
# The height that an altitude stands for has the altimeter's error, and as much again of the weather's.
HEIGHT_M2 = 2 * BIAS_SIGMA_M**2
SPEED_M_PER_S = 200.0
PRIOR = np.array([FREE_POSITION_M**-2.0, FREE_POSITION_M**-2.0, 1 / HEIGHT_M2, 1e-12])


@dataclass
class Sums(Table):
    """For each place, over the receivers that hear it."""

    receivers: Floats
    moments: Floats  # Σ w a aᵀ and Σ w² a aᵀ: (places, 2, 4, 4)

    @staticmethod
    def of(sights: Sights, row: Ints, rows: int) -> "Sums":
        """Each sight is added to its `row`."""
        moments, gradient = np.zeros((rows, 2, 4, 4)), sights.gradient.T.copy()
        for i, j in combinations_with_replacement(range(4), 2):
            term = sights.weight * gradient[i] * gradient[j]
            moments[:, 0, i, j] = moments[:, 0, j, i] = totals(row, term, rows)
            moments[:, 1, i, j] = moments[:, 1, j, i] = totals(row, sights.weight * term, rows)
        return Sums(totals(row, np.ones(len(row)), rows), moments)

    def changed(self, sights: Sights, sign: int) -> "Sums":
        """For each sight: its place's sums with it added, or taken away."""
        own, each = self.take(sights.place), Sums.of(sights, np.arange(len(sights)), len(sights))
        return Sums(own.receivers + sign, own.moments + sign * each.moments)

    def budget(self) -> ErrorBudget:
        """Of more receivers than serve a track, a fair sample is taken.

        A filter with white acceleration q, on positions with a noise density R, settles at P = √2 q^¼ R^¾.
        """
        served = (MOST_RECEIVERS / np.maximum(self.receivers, MOST_RECEIVERS))[:, None, None]
        covariance = inverses(served * self.moments[:, 0] + np.diag(PRIOR))
        gain2 = (covariance @ (served * self.moments[:, 1]) @ covariance)[:, LEVEL, LEVEL]
        with_up_m2 = covariance[:, LEVEL, UP]
        altimeter_m2 = outer(with_up_m2, with_up_m2) / covariance[:, UP, UP, None, None]
        density, axes = np.linalg.eigh(np.nan_to_num(COUNT_MEMORY_S * (covariance[:, LEVEL, LEVEL] - altimeter_m2)))
        settled_m2 = np.sqrt(2) * STEADY_NOISE**0.25 * abs(density) ** 0.75
        return ErrorBudget(
            tracking=MIXTURE_TAILS * (axes * settled_m2[:, None]) @ axes.mT,
            clocks=CLOCK_M**2 * gain2,
            altimeter=altimeter_m2,
            time_tag=np.tile((TIME_SIGMA_S * SPEED_M_PER_S) ** 2 / 2 * np.eye(2), (len(self), 1, 1)),
            antennas=ANTENNA_M**2 * gain2,
            mirror=np.zeros(gain2.shape),
            scale=np.ones(len(self)),
        )

    def r95_m(self, max_r95_m: float) -> Floats:
        """Infinite where the station would give no position."""
        r95_m, rows = np.full(len(self), np.inf), self.receivers >= FIXING_SITES
        r95_m[rows] = self.take(rows).budget().r95_m()
        return np.where(r95_m <= max_r95_m, r95_m, np.inf)
