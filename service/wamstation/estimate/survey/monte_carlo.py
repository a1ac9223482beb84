"""What no patch sees by itself: how all antennas' errors together move one part of the network against another.

A patch takes the clocks of the others as known. That is near enough unless the parts are weakly tied, and then a few
metres in the paths become hundreds. So errors are sampled from every patch, and all clocks are solved for each sample.
"""

import numpy as np

from wamstation.base.antennas import CONSTANT, TERMS
from wamstation.base.arrays import Bools, Floats, Ints, kernel
from wamstation.estimate.fitting.linear import roots
from wamstation.estimate.models.kinematics import LEVEL
from wamstation.estimate.survey.patch import Patch
from wamstation.estimate.survey.sensitivity import Sensitivity

# So many give a radius to about an eighth.
SAMPLES = 32
# A term that is all but known must still leave the covariance positive.
_LEAST_VARIANCE_M2 = 1e-4


def sample_terms(patches: list[Patch], sensitivity: Sensitivity, informing: Bools, clock_prior: Floats) -> Floats:
    """(receivers + 1, TERMS, SAMPLES). Each antenna's constant includes the error that follows in its clock."""
    rng = np.random.default_rng(0)
    terms, scatter_m = np.zeros((len(clock_prior) + 1, TERMS, SAMPLES)), np.zeros(len(clock_prior) + 1)
    for patch in patches:
        root = roots(patch.with_alternatives + _LEAST_VARIANCE_M2 * np.eye(len(patch.covariance)))
        terms[patch.numbers] = (root @ rng.standard_normal((len(root), SAMPLES))).reshape(-1, TERMS, SAMPLES)
        scatter_m[patch.numbers] = np.sqrt(patch.scatter_m2)
    terms[-1] = 0.0  # what a -1 picks
    errors_m = _path_errors_m(sensitivity, terms)
    errors_m += scatter_m[sensitivity.receiver, None] * rng.standard_normal(errors_m.shape)
    terms[:-1, CONSTANT] += sensitivity.clock_errors_m(errors_m, informing, clock_prior)
    return terms


def sampled_m2(sensitivity: Sensitivity, terms: Floats) -> Floats:
    """The mean of e eᵀ over the samples, where e = K E θ is each aircraft's error east and north: (aircraft, 2, 2)."""
    error_m = sensitivity.gain[:, LEVEL] @ _path_errors_m(sensitivity, terms)
    covariance_m2: Floats = error_m @ error_m.mT / SAMPLES
    return covariance_m2


def _path_errors_m(sensitivity: Sensitivity, terms: Floats) -> Floats:
    """E θ: (aircraft, links, SAMPLES)."""
    errors_m = np.zeros((*sensitivity.receiver.shape, SAMPLES))
    _add_path_errors(errors_m, sensitivity.paths.by_terms, sensitivity.receiver, terms)
    return errors_m


@kernel
def _add_path_errors(errors_m: Floats, by_terms: Floats, receiver: Ints, terms: Floats) -> None:
    for r in range(len(receiver)):
        for link in range(receiver.shape[1]):
            for k in range(TERMS if receiver[r, link] >= 0 else 0):
                share, samples = by_terms[r, link, k], terms[receiver[r, link], k]
                for sample in range(SAMPLES):
                    errors_m[r, link, sample] += share * samples[sample]
