"""From times of arrival to time differences of arrival (TDOA), with no reference receiver.

A message set's emission time is common to its receptions, and has a flat prior. Eliminating it (a Schur complement,
and the patent's eq. 35 with 38) centres the set's residuals and Jacobian on their weighted means. However many frames
an aircraft sends, they then sum to one small set of normal equations.
"""

from dataclasses import dataclass

import numpy as np

from wamstation.base.arrays import Bools, Floats, Ints, kernel
from wamstation.correlate.sets import MessageSets
from wamstation.estimate.fitting.least_squares import NormalEquations
from wamstation.estimate.models.ranging import Linearised, quadratic_form
from wamstation.estimate.models.sectors import Sectors

# Gaussian noise passes this gate 9,999 times in 10,000.
GATE_SIGMAS = 3.9
# A reflected path weighs as if this noisy. Its detour does not average out, and differs from one aircraft to the next.
REFLECTED_M = 3000.0
# Three sites fix an aircraft at a known height: east, north and the emission time. Any more are redundant.
FIXING_SITES = 3


@dataclass(frozen=True)
class PathVariance:
    """Of each receiver's times of arrival, as distances."""

    random_m2: Floats  # new in each reception
    systematic_m2: Floats  # the same in all of them: from its clock and its antenna
    sectors: Sectors | None = None  # where some hear only a reflection

    @property
    def total_m2(self) -> Floats:
        return self.random_m2 + self.systematic_m2

    def reflected(self, sets: MessageSets, position: Floats) -> Bools:
        """Which receptions of these sets came by a reflection. `position` is given for each set."""
        if self.sectors is None:
            return np.zeros(len(sets.heard), bool)
        return self.sectors.reflected(sets.heard.receiver, position, sets.set_of)


@kernel
def eliminate_emission_time(residual_m: Floats, weight: Floats, set_of: Ints) -> Floats:
    """r̃ᵢ = rᵢ - Σⱼ wⱼ rⱼ / Σⱼ wⱼ, over the adjacent receptions j of i's set. All shapes are (receptions,)."""
    centred_m, start, weighted_m, total = np.empty(len(set_of)), 0, 0.0, 1e-300
    for i in range(len(set_of)):
        weighted_m, total = weighted_m + weight[i] * residual_m[i], total + weight[i]
        if i + 1 == len(set_of) or set_of[i + 1] != set_of[i]:
            for j in range(start, i + 1):
                centred_m[j] = residual_m[j] - weighted_m / total
            start, weighted_m, total = i + 1, 0.0, 1e-300
    return centred_m


def redundancy_numbers(weight: Floats, set_of: Ints) -> Floats:
    """1 - wᵢ / Σⱼ wⱼ: the share of a reception's noise that shows in its TDOA residual. Zero if it has no weight."""
    shown: Floats = (weight > 0) * (1 - weight / np.maximum(np.bincount(set_of, weight), 1e-300)[set_of])
    return shown


@dataclass
class Tdoa:
    """Some message sets as measurements of their aircraft, with the emission times eliminated."""

    count: Ints  # (sets,), of receptions
    row: Ints  # (sets,), of the aircraft
    basis: Floats  # (sets, 3, states): B, the position at the set's time by the aircraft's state
    weight: Floats  # (receptions,), in 1/m²
    residual_m: Floats  # (receptions,): r̃
    by_position: Floats  # (receptions, 3): ũ, the gradient of the path, centred likewise

    @staticmethod
    def of(sets: MessageSets, row: Ints, basis: Floats, model: Linearised, weight: Floats) -> "Tdoa":
        centred = _centre(sets.sent.count, weight, model.residual_m, model.by_position)
        return Tdoa(sets.sent.count, row, basis, weight, *centred)

    def equations(self, rows: int) -> NormalEquations:
        """For each aircraft's state, given the clocks: Λ = Σ w Bᵀ ũ ũᵀ B and η = Σ w Bᵀ ũ r̃ over its receptions."""
        own = NormalEquations.zeros(rows, self.basis.shape[2])
        measured = self.weight, self.residual_m, self.by_position
        _sum_equations(self.count, self.row, self.basis, *measured, own.information, own.vector)
        return own


@kernel
def _centre(count: Ints, weight: Floats, residual_m: Floats, u: Floats) -> tuple[Floats, Floats]:
    centred_m, centred, stop = np.empty(len(weight)), np.empty((len(weight), 3)), 0
    for s in range(len(count)):
        start, stop = stop, stop + count[s]
        total, emission, x, y, z = 1e-300, 0.0, 0.0, 0.0, 0.0
        for i in range(start, stop):
            w = weight[i]
            total, emission = total + w, emission + w * residual_m[i]
            x, y, z = x + w * u[i, 0], y + w * u[i, 1], z + w * u[i, 2]
        for i in range(start, stop):
            centred_m[i] = residual_m[i] - emission / total
            centred[i, 0], centred[i, 1], centred[i, 2] = u[i, 0] - x / total, u[i, 1] - y / total, u[i, 2] - z / total
    return centred_m, centred


@kernel
def _sum_equations(
    count: Ints,
    row: Ints,
    basis: Floats,
    weight: Floats,
    residual_m: Floats,
    u: Floats,
    information: Floats,
    vector: Floats,
) -> None:
    moments, stop = np.empty((3, 4)), 0  # of one set: Σ w ũ [ũᵀ r̃]
    for s in range(len(count)):
        start, stop, r = stop, stop + count[s], row[s]
        for k in range(3):
            x = y = z = with_residual = 0.0
            for i in range(start, stop):
                w = weight[i] * u[i, k]
                x, y, z = x + w * u[i, 0], y + w * u[i, 1], z + w * u[i, 2]
                with_residual += w * residual_m[i]
            moments[k, 0], moments[k, 1], moments[k, 2], moments[k, 3] = x, y, z, with_residual
        for a in range(basis.shape[2]):
            x = y = z = 0.0
            for k in range(3):
                b = basis[s, k, a]
                x, y, z = x + b * moments[k, 0], y + b * moments[k, 1], z + b * moments[k, 2]
                vector[r, a] += b * moments[k, 3]
            for m in range(basis.shape[2]):
                information[r, a, m] += x * basis[s, 0, m] + y * basis[s, 1, m] + z * basis[s, 2, m]


@kernel
def gate(count: Ints, residual_m: Floats, u: Floats, variance_m2: Floats, covariance_m2: Floats) -> Bools:
    """The validation gate: which receptions to accept. `covariance_m2` is P, of the position of each set: (sets, 3, 3).

        Sᵢ = σᵢ² + 2 ũᵢᵀ P ũᵢ,    score = r̃ᵢ² / (Sᵢ - 1 / Σⱼ Sⱼ⁻¹)

    P is doubled since one error of position moves all the residuals at once. The worst reception is dropped until all
    pass. A set that loses half is refused whole: then the aircraft is not where it was expected.
    """
    accepted, spread_m2, stop = np.ones(len(residual_m), np.bool_), np.empty(len(residual_m)), 0
    for s in range(len(count)):
        start, stop, c, left = stop, stop + count[s], covariance_m2[s], count[s]
        x = y = z = 0.0
        for i in range(start, stop):
            x, y, z = x + u[i, 0] / left, y + u[i, 1] / left, z + u[i, 2] / left
        for i in range(start, stop):
            spread_m2[i] = variance_m2[i] + 2 * quadratic_form(c, u[i, 0] - x, u[i, 1] - y, u[i, 2] - z)
        while 2 * left > count[s] and left > 1:
            total = emission = 0.0
            for i in range(start, stop):
                total += accepted[i] / spread_m2[i]
                emission += accepted[i] * residual_m[i] / spread_m2[i]
            worst, worst_score = -1, GATE_SIGMAS**2
            for i in range(start, stop):
                score = (residual_m[i] - emission / total) ** 2 / (spread_m2[i] - 1 / total)
                if accepted[i] and not score <= worst_score:
                    worst, worst_score = i, score
            if worst < 0:
                break
            accepted[worst] = False
            left -= 1
        if 2 * left <= count[s]:
            accepted[start:stop] = False
    return accepted
