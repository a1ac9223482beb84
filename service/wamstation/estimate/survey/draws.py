"""What no patch sees by itself: how all antennas' errors together move one part of the network against another.

A patch takes the clocks of the others as known. That is near enough unless the parts are weakly tied, and then a few
metres in the paths become hundreds. So errors are drawn from every patch's doubt, and all clocks are solved for each.
"""

import numpy as np

from wamstation.base.antennas import CONSTANT, TERMS
from wamstation.base.arrays import Bools, Floats
from wamstation.estimate.survey.patch import Patch
from wamstation.estimate.survey.response import Response

# So many give a radius to about an eighth.
DRAWS = 32
# A term that is all but known must still leave the covariance positive.
_LEAST_VARIANCE_M2 = 1e-4


def draw_errors(patches: list[Patch], response: Response, informing: Bools, held: Floats) -> Floats:
    """By receiver, term and draw. Each antenna's constant includes the error that follows in its clock."""
    rng = np.random.default_rng(0)
    terms, scatter_m = np.zeros((len(held) + 1, TERMS, DRAWS)), np.zeros(len(held) + 1)
    for patch in patches:
        root = np.linalg.cholesky(patch.covariance + _LEAST_VARIANCE_M2 * np.eye(len(patch.covariance)))
        terms[patch.numbers] = (root @ rng.standard_normal((len(root), DRAWS))).reshape(-1, TERMS, DRAWS)
        scatter_m[patch.numbers] = np.sqrt(patch.scatter_m2)
    terms[-1] = 0.0  # what a -1 picks
    paths_m = _paths_m(response, terms)
    paths_m += scatter_m[response.receiver, None] * rng.standard_normal(paths_m.shape)
    terms[:-1, CONSTANT] += response.clock_errors_m(paths_m, informing, held)
    return terms


def drawn_m2(response: Response, terms: Floats) -> Floats:
    """The covariance of each aircraft's east and north over the draws."""
    error_m = response.gain[:, :2] @ _paths_m(response, terms)
    covariance_m2: Floats = error_m @ error_m.mT / DRAWS
    return covariance_m2


def _paths_m(response: Response, terms: Floats) -> Floats:
    by_link = zip(response.lines.effect.swapaxes(0, 1), response.receiver.T, strict=True)
    return np.concatenate([effect[:, None] @ terms[receiver] for effect, receiver in by_link], axis=1)
