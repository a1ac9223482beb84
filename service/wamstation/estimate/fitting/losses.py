"""Robust losses. Each is a function of s, a residual squared over its variance, in an array of any shape.

`cost` is L(s), a negative log-likelihood. `weight` is 2 L′(s), by which reweighted least squares scales the residual's
inverse variance.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from wamstation.base.arrays import Floats


class Loss(Protocol):
    def weight(self, squares: Floats) -> Floats: ...


class Gaussian:
    """L = s / 2: plain least squares."""

    def weight(self, squares: Floats) -> Floats:
        return np.ones(squares.shape)


@dataclass(frozen=True)
class Cauchy:
    """L = c²/2 ln(1 + s/c²). A residual of c sigmas has half its weight, and a far one still pulls a little."""

    sigmas: float

    def cost(self, squares: Floats) -> Floats:
        cost: Floats = self.sigmas**2 / 2 * np.log1p(squares / self.sigmas**2)
        return cost

    def weight(self, squares: Floats) -> Floats:
        return 1 / (1 + squares / self.sigmas**2)


@dataclass(frozen=True)
class GemanMcClure:
    """L = (s/2) / (1 + s/c²). A residual of c sigmas has a quarter of its weight, and a far one has no pull at all."""

    sigmas: float

    def weight(self, squares: Floats) -> Floats:
        return (1 + squares / self.sigmas**2) ** -2.0


# The sigma of Gaussian noise is this many times the median of its size.
SIGMAS_A_MEDIAN = 1.5
GAUSSIAN = Gaussian()
# For times of arrival, whose outliers are echoes. At this width it is about 95 % efficient on Gaussian noise.
CAUCHY = Cauchy(2.5)
# For whatever may be false altogether: an ADS-B claim, or a pair of frames that are only alike.
GEMAN_MCCLURE = GemanMcClure(3.0)
