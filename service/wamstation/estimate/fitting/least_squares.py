"""Robust least squares: the normal equations, and the Gauss-Newton loop that solves them again and again."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from wamstation.base.arrays import Floats, Ints, apply, outer
from wamstation.estimate.fitting.linear import inverses, solutions
from wamstation.estimate.fitting.losses import Loss


@dataclass
class NormalEquations:
    """A Gaussian likelihood of x in information form: Λ x = η, with Λ = Jᵀ W J and η = Jᵀ W r.

    Leading axes, if there are any, are of independent problems.
    """

    information: Floats  # Λ, (..., n, n)
    vector: Floats  # η, (..., n)

    @staticmethod
    def zeros(*shape: int) -> "NormalEquations":
        return NormalEquations(np.zeros((*shape, shape[-1])), np.zeros(shape))

    @staticmethod
    def of(jacobian: Floats, residual: Floats, weight: Floats) -> "NormalEquations":
        """From m independent measurements: J is (..., m, n), and r and the diagonal of W are (..., m)."""
        weighted = jacobian.mT * weight[..., None, :]
        return NormalEquations(weighted @ jacobian, apply(weighted, residual))

    def __add__(self, other: "NormalEquations") -> "NormalEquations":
        return NormalEquations(self.information + other.information, self.vector + other.vector)

    def __mul__(self, weight: float) -> "NormalEquations":
        return self if weight == 1 else NormalEquations(self.information * weight, self.vector * weight)

    def add_measurement(self, jacobian: Floats, residual: Floats, weight: Floats) -> None:
        """One more for each problem, of its first k unknowns: J is (problems, k), and r and w are (problems,)."""
        weighted, first = weight[:, None] * jacobian, slice(jacobian.shape[1])
        self.information[:, first, first] += outer(weighted, jacobian)
        self.vector[:, first] += weighted * residual[:, None]

    def add_prior(self, part: slice, information: Floats, residual: Floats) -> None:
        """Some unknowns are expected at `residual` (..., k) from their estimate, with this information (..., k, k)."""
        self.information[..., part, part] += information
        self.vector[..., part] += apply(information, residual)

    def marginal(self, kept: Ints, gone: Ints) -> "NormalEquations":
        """What one problem says of the `kept` unknowns, whatever the `gone` ones are. This is the Schur complement:

        Λ′ = Λₖₖ - Λₖᵧ Λᵧᵧ⁻¹ Λᵧₖ,    η′ = ηₖ - Λₖᵧ Λᵧᵧ⁻¹ ηᵧ
        """
        coupling = self.information[np.ix_(gone, kept)]
        through = solutions(self.information[np.ix_(gone, gone)], coupling).T
        information = self.information[np.ix_(kept, kept)] - through @ coupling
        return NormalEquations(information, self.vector[kept] - through @ self.vector[gone])


class Problem(Protocol):
    """An estimate that Gauss-Newton can improve. Each kind solves its normal equations as their structure allows."""

    def squares(self) -> Floats:
        """Each residual at the present estimate, squared, over its variance."""

    def step(self, robust_weight: Floats) -> float:
        """Scale each inverse variance by this, solve the normal equations and move. Returns the size of the move."""


def minimise(problem: Problem, loss: Loss, most_steps: int, tolerance: float = 0.0) -> None:
    """Minimise Σ L(rᵢ²/σᵢ²) and the problem's priors, by iteratively reweighted Gauss-Newton:

    wᵢ = 2 L′(rᵢ²/σᵢ²) / σᵢ²,    x ← x + (Jᵀ W J + Λ₀)⁻¹ (Jᵀ W r + Λ₀ (x₀ - x))
    """
    for _ in range(most_steps):
        if problem.step(loss.weight(problem.squares())) < tolerance:
            break


# From the unknowns (..., n) to the residuals (..., m), their Jacobian (..., m, n) and their variances.
Model = Callable[[Floats], tuple[Floats, Floats, Floats | float]]


class DenseProblem:
    """Problems with few unknowns, which start from zero and have independent priors of `prior_sigma` (..., n)."""

    def __init__(self, model: Model, prior_sigma: Floats) -> None:
        self._model, self._prior_sigma = model, prior_sigma
        self.state = np.zeros(prior_sigma.shape)

    def squares(self) -> Floats:
        self.residual, self._jacobian, self._variance = self._model(self.state)
        return self.residual**2 / self._variance

    def step(self, robust_weight: Floats) -> float:
        self.weight = robust_weight / self._variance
        equations = NormalEquations.of(self._jacobian, self.residual, self.weight)
        equations.add_prior(
            slice(None), np.eye(self._prior_sigma.shape[-1]) / self._prior_sigma[..., None] ** 2, -self.state
        )
        self.covariance = inverses(equations.information)
        step = apply(self.covariance, equations.vector)
        explained = apply(self._jacobian, step)
        self.state, self.residual = self.state + step, self.residual - explained
        return float(abs(explained).max(initial=0.0))

    def chi_squared(self) -> Floats:
        """Σ w r² + Σ (x/σ₀)² after the last step, for each problem."""
        total: Floats = (self.weight * self.residual**2).sum(axis=-1) + ((self.state / self._prior_sigma) ** 2).sum(-1)
        return total
