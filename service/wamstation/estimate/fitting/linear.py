"""Linear algebra that never raises. A matrix that has broken down gives NaN or None, and so costs only its own row."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack

from wamstation.base.arrays import Floats

# A bound on the cost of conjugate gradients. Preconditioned, they take about ten.
MOST_ITERATIONS = 100


def inverses(matrices: Floats) -> Floats:
    """A⁻¹ for each matrix: (..., n, n)."""
    return _or_nan(np.linalg.inv, matrices)


def roots(matrices: Floats) -> Floats:
    """The lower triangular L with L Lᵀ = A, for each matrix: (..., n, n)."""
    return _or_nan(np.linalg.cholesky, matrices)


def solutions(matrices: Floats, right: Floats) -> Floats:
    """A⁻¹ B for each pair: (..., n, n) and (..., n, k) to (..., n, k)."""
    return _or_nan(np.linalg.solve, matrices, right)


def log_determinants(matrices: Floats) -> Floats:
    """ln |A| for each matrix: (..., n, n) to (...)."""
    return np.asarray(np.linalg.slogdet(matrices)[1], np.float64)


def _or_nan(operation: Callable[..., object], *arrays: Floats) -> Floats:
    try:
        return np.asarray(operation(*arrays), np.float64)
    except np.linalg.LinAlgError:
        if arrays[0].ndim == 2:
            return np.full(arrays[-1].shape, np.nan)
        return np.reshape([_or_nan(operation, *each) for each in zip(*arrays, strict=True)], arrays[-1].shape)


def positive_inverse(matrix: Floats) -> Floats | None:
    """The inverse of one symmetric matrix, or None if it is not positive definite."""
    factor, failed = lapack.dpotrf(matrix, lower=True)
    if failed or not np.isfinite(factor.diagonal()).all():
        return None
    lower, _ = lapack.dpotri(factor, lower=True, overwrite_c=True)
    inverse: Floats = np.ascontiguousarray(lower + lower.T)
    inverse.flat[:: len(inverse) + 1] /= 2
    return inverse


def conjugate_gradients(
    times: Callable[[Floats], Floats], preconditioned: Callable[[Floats], Floats], vector: Floats, tolerance: float
) -> Floats:
    """Solve Λ x = η, given `times(v)` = Λ v and `preconditioned(v)` ≈ Λ⁻¹ v. All vectors are (n,).

    It stops when the mean squared error of an entry of x is `tolerance` times its variance.
    """
    solution, left = np.zeros(len(vector)), vector.copy()
    direction = preconditioned(left)
    size = left @ direction
    for _ in range(MOST_ITERATIONS):
        if size <= tolerance * len(vector):
            break
        response = times(direction)
        reach = size / (direction @ response)
        solution += reach * direction
        left -= reach * response
        rough, before = preconditioned(left), size
        size = left @ rough
        direction = rough + size / before * direction
    return solution
