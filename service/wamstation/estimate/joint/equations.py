"""What a bin says of each aircraft's state x together with the shared state c that it is linked to.

    ⎡ Λxx  Λxc ⎤ ⎡ δx ⎤   ⎡ ηx ⎤
    ⎣ Λcx  Λcc ⎦ ⎣ δc ⎦ = ⎣ ηc ⎦

A reception at time t from the end of the bin has the Jacobian (1, t) on its own clock's offset and drift.
"""

from dataclasses import dataclass

import numpy as np

from wamstation.base.arrays import Floats, Ints, kernel
from wamstation.estimate.fitting.least_squares import NormalEquations
from wamstation.estimate.fitting.tdoa import Tdoa
from wamstation.estimate.joint.links import EMPTY, Links


@dataclass
class JointEquations:
    """For each row of some `Links`. c has a pair of entries for each of the row's links."""

    own: NormalEquations  # Λxx (rows, states, states) and ηx
    coupling: Floats  # Λxc (rows, states, entries)
    shared: NormalEquations  # Λcc (rows, entries, entries) and ηc

    @staticmethod
    def of(tdoa: Tdoa, age_s: Floats, link: Ints, links: Links) -> "JointEquations":
        """`age_s` is t for each set. `link` is each reception's, and one that has none must have no weight."""
        rows, entries = len(links), 2 * links.width
        coupling, shared = np.zeros((rows, tdoa.basis.shape[2], entries)), NormalEquations.zeros(rows, entries)
        sets = tdoa.count, tdoa.row, age_s, link, tdoa.weight
        _sum_coupling(*sets, tdoa.basis, tdoa.by_position, coupling)
        _sum_clocks(*sets, tdoa.residual_m, shared.information, shared.vector)
        return JointEquations(tdoa.equations(rows), coupling, shared)


@kernel
def _sum_coupling(
    count: Ints, row: Ints, age_s: Floats, link: Ints, weight: Floats, basis: Floats, u: Floats, coupling: Floats
) -> None:
    """Λxc = Σ w Bᵀ ũ (1, t)."""
    start = 0
    for s in range(len(count)):
        for i in range(start, start + count[s]):
            entry = 2 * link[i]
            for a in range(basis.shape[2] if link[i] != EMPTY else 0):
                term = weight[i] * (u[i, 0] * basis[s, 0, a] + u[i, 1] * basis[s, 1, a] + u[i, 2] * basis[s, 2, a])
                coupling[row[s], a, entry] += term
                coupling[row[s], a, entry + 1] += term * age_s[s]
        start += count[s]


@kernel
def _sum_clocks(
    count: Ints,
    row: Ints,
    age_s: Floats,
    link: Ints,
    weight: Floats,
    residual_m: Floats,
    information: Floats,
    vector: Floats,
) -> None:
    """Λcc = Σ (diag(w) - w wᵀ / Σ w) ⊗ (1, t)ᵀ (1, t) over the sets, and ηc = Σ w r̃ (1, t) over the receptions."""
    stop, with_emission = 0, np.empty(vector.shape[1])
    for s in range(len(count)):
        start, stop, r, age, total = stop, stop + count[s], row[s], age_s[s], 1e-300
        with_emission[:], width = 0.0, 0
        for i in range(start, stop):
            if link[i] != EMPTY:
                a = 2 * link[i]
                total, width = total + weight[i], max(width, a + 2)
                with_emission[a] += weight[i]
                with_emission[a + 1] += weight[i] * age
        for i in range(start, stop):
            if link[i] == EMPTY:
                continue
            a, w = 2 * link[i], weight[i]
            vector[r, a] += w * residual_m[i]
            vector[r, a + 1] += w * residual_m[i] * age
            offset, drift, share = information[r, a], information[r, a + 1], w / total
            for b in range(width):
                offset[b] -= share * with_emission[b]
            for b in range(width):
                drift[b] -= share * age * with_emission[b]
            offset[a] += w
            offset[a + 1] += w * age
            drift[a] += w * age
            drift[a + 1] += w * age * age
