"""Normal equations of antennas' terms, when the antennas that they speak of change."""

import numpy as np

from wamstation.base.antennas import PLACE, TERMS
from wamstation.base.arrays import Floats, Ints
from wamstation.estimate.fitting.least_squares import NormalEquations

# An antenna that is left out is taken to have been this near its estimate. Wider would change nothing.
UNKNOWN_PLACE_M, UNKNOWN_DELAY_M = 3000.0, 100.0


def of_antennas(equations: NormalEquations, columns: Ints, terms: Floats) -> NormalEquations:
    """What they say of these antennas, with the others marginalised. A -1 adds an antenna of which they say nothing.

    `terms` is the estimate for all the old antennas: (antennas, TERMS).
    """
    others = np.setdiff1d(np.arange(len(terms)), columns)
    prior = np.zeros(terms.shape)
    prior[others], prior[others, PLACE] = UNKNOWN_DELAY_M**-2.0, UNKNOWN_PLACE_M**-2.0
    held = equations + NormalEquations(np.diag(prior.ravel()), (prior * terms).ravel())
    kept = held.marginal(_entries(columns[columns >= 0]), _entries(others))
    place = _entries(np.flatnonzero(columns >= 0))
    result = NormalEquations.zeros(len(columns) * TERMS)
    result.information[np.ix_(place, place)], result.vector[place] = kept.information, kept.vector
    return result


def _entries(antennas: Ints) -> Ints:
    index: Ints = (TERMS * antennas[:, None] + np.arange(TERMS)).ravel()
    return index
