"""Kalman's update of many small filters at once, from normal equations."""

import numpy as np

from wamstation.base.arrays import Floats, kernel
from wamstation.base.cores import LEAST_ROWS, by_rows
from wamstation.estimate.fitting.least_squares import NormalEquations


def update(covariance: Floats, measured: NormalEquations) -> tuple[Floats, Floats]:
    """P ← (P⁻¹ + Λ)⁻¹, in place, for P of shape (filters, n, n). Λ and η may be of only the first states.

    Λ is peeled into scalar measurements (an LDLᵀ factorisation), so nothing is inverted and it may be singular.
    Returns each filter's step P η (filters, n), and the log-likelihood of the data relative to a filter that is
    certain of the prior mean (filters,).
    """
    step, log_likelihood = np.zeros(covariance.shape[:2]), np.zeros(len(covariance))
    arrays = covariance, measured.information, measured.vector, step, log_likelihood
    by_rows(_update, arrays, least=3 * LEAST_ROWS)  # its rows are quick
    return step, log_likelihood


@kernel
def _update(covariance: Floats, information: Floats, vector: Floats, step: Floats, log_likelihood: Floats) -> None:
    states, seen = covariance.shape[1], information.shape[1]
    left, spread = np.empty((seen, seen + 1)), np.empty(states)
    for r in range(len(covariance)):
        for a in range(seen):
            left[a, seen] = vector[r, a]
            for b in range(seen):
                left[a, b] = information[r, a, b]
        for k in range(seen):
            pivot = left[k, k]
            if pivot <= 1e-10 * information[r, k, k] + 1e-30:
                continue
            variance, innovation = pivot, left[k, seen]
            for a in range(states):
                total = 0.0
                for b in range(k, seen):  # an unsigned index needs no test for wrapping
                    total += covariance[r, a, np.uint64(b)] * left[k, np.uint64(b)]
                spread[a] = total
            for b in range(k, seen):
                variance += left[k, b] * spread[b]
                innovation -= left[k, b] * step[r, b]
            for a in range(states):
                gain = spread[a] / variance
                step[r, a] += gain * innovation
                for b in range(states):
                    covariance[r, a, b] -= gain * spread[b]
            log_likelihood[r] += (left[k, seen] ** 2 / pivot - innovation**2 / variance - np.log(variance / pivot)) / 2
            for a in range(k + 1, seen):
                share = left[k, a] / pivot
                for b in range(a, seen + 1):  # only the upper triangle is read
                    left[np.uint64(a), np.uint64(b)] -= share * left[k, np.uint64(b)]
