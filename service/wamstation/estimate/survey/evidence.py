"""A Gaussian likelihood of some antennas' terms, in information form."""

from dataclasses import dataclass

import numpy as np

from wamstation.base.antennas import PLACE, TERMS
from wamstation.base.arrays import Floats, Ints

# An antenna that is left out is taken to have been this near its estimate. Wider would change nothing.
_UNKNOWN_PLACE_M, _UNKNOWN_DELAY_M = 3000.0, 100.0


@dataclass(frozen=True)
class Evidence:
    matrix: Floats
    vector: Floats

    @staticmethod
    def none(antennas: int) -> "Evidence":
        return Evidence(np.zeros((antennas * TERMS, antennas * TERMS)), np.zeros(antennas * TERMS))

    def __add__(self, other: "Evidence") -> "Evidence":
        return Evidence(self.matrix + other.matrix, self.vector + other.vector)

    def __mul__(self, weight: float) -> "Evidence":
        return self if weight == 1 else Evidence(self.matrix * weight, self.vector * weight)

    def of(self, columns: Ints, terms: Floats) -> "Evidence":
        """What it says of these antennas, whatever the others are. -1 adds an antenna of which it says nothing."""
        others = np.setdiff1d(np.arange(len(terms)), columns)
        kept, gone = entries(columns[columns >= 0]), entries(others)
        sigma_m = np.full((len(others), TERMS), _UNKNOWN_DELAY_M)
        sigma_m[:, PLACE] = _UNKNOWN_PLACE_M
        prior = sigma_m.ravel() ** -2.0
        cross = self.matrix[np.ix_(gone, kept)]
        through = np.linalg.solve(self.matrix[np.ix_(gone, gone)] + np.diag(prior), cross).T
        result, place = Evidence.none(len(columns)), entries(np.flatnonzero(columns >= 0))
        result.matrix[np.ix_(place, place)] = self.matrix[np.ix_(kept, kept)] - through @ cross
        result.vector[place] = self.vector[kept] - through @ (self.vector[gone] + prior * terms[others].ravel())
        return result


def entries(antennas: Ints) -> Ints:
    """Where these antennas' terms stand."""
    index: Ints = (TERMS * antennas[:, None] + np.arange(TERMS)).ravel()
    return index
