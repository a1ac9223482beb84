"""What follows for the antennas' terms from the evidence, and from how wrong stated sites are (`models/sites.py`).

Which antenna is the wrong one is a discrete question, often with several answers. Gibbs sampling weighs them all: when
either of two could be at fault, both stay uncertain and neither is blamed.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from wamstation.base.antennas import HEIGHT, LEVEL, PATTERN, TERMS, WEAKNESS
from wamstation.base.arrays import Floats, Ints, apply, outer
from wamstation.estimate.fitting.least_squares import NormalEquations
from wamstation.estimate.fitting.linear import inverses, positive_inverse
from wamstation.estimate.hypotheses import weight_in_radius
from wamstation.estimate.models.sites import FIRST_MISTAKE, KIND_OF_TERM, MIXED, Mixtures, usual_labels
from wamstation.settings import Site, Tracking

# Weak signals are late by about a sample.
WEAKNESS_M = 15.0
# A radius allows for a site being this far out where nothing could show it. To allow for any distance would leave such
# a network with no positions, so health names the sites instead.
UNTESTED_WITHIN_M = 900.0
_SWEEPS, _DISCARDED_SWEEPS = 16, 2


@dataclass(frozen=True)
class Posterior:
    terms: Floats
    covariance: Floats  # if every antenna is as wrong as it is likely to be
    with_alternatives: Floats  # and with what a radius must allow for each being more wrong than that
    mistaken: Floats  # the chance that each antenna's stated position, and its height, is a mistake
    labels: Ints  # the sampler's last, to begin from next time


def infer(
    equations: NormalEquations, sites: Sequence[Site], pattern_m2: float, tracking: Tracking, labels: Ints
) -> Posterior | None:
    """θ = (Λ + V⁻¹)⁻¹ η, where V is the prior variance of each term. None if the arithmetic breaks down.

    The terms with a plain Gaussian prior are eliminated first. The sampler then gives the chance of each component for
    the rest, and V is their geometric mean.
    """
    mixtures, prior_m2 = Mixtures.of(sites, tracking), np.zeros((len(sites), TERMS))
    prior_m2[:, WEAKNESS], prior_m2[:, PATTERN] = WEAKNESS_M**2, pattern_m2
    mixed, plain = np.flatnonzero(prior_m2.ravel() == 0), np.flatnonzero(prior_m2.ravel())
    matrix, vector = equations.information, equations.vector
    plain_m2 = positive_inverse(matrix[np.ix_(plain, plain)] + np.diag(1 / prior_m2.ravel()[plain]))
    if plain_m2 is None:
        return None
    cross = matrix[np.ix_(plain, mixed)]
    through = plain_m2 @ cross
    # Arrival times are the same when all antennas move together, so a shift of every claim looks just like that.
    # It is one more position, after the antennas', and what the evidence speaks of is the sum.
    seen = np.eye(len(mixed), len(mixed) + MIXED)
    seen[0::MIXED, -MIXED] = seen[1::MIXED, 1 - MIXED] = 1.0
    # Where there is no evidence, rounding leaves less than none, which could outweigh the widest prior.
    size, axes = np.linalg.eigh(np.nan_to_num(matrix[np.ix_(mixed, mixed)] - cross.T @ through))
    known, pull = (seen.T @ axes)[:, size > 0], ((vector[mixed] - through.T @ vector[plain]) @ axes)[size > 0]
    reduced = NormalEquations(known * size[size > 0] @ known.T, known @ pull)

    labels = np.vstack([labels, usual_labels(1)])
    if (chance := _sample(reduced, mixtures, labels)) is None:
        return None
    usual_m2 = np.exp((chance * np.log(mixtures.variance_m2)).sum(axis=2))
    if (usual := _covariance(reduced, usual_m2[:, KIND_OF_TERM])) is None:
        return None
    mean, lift = usual @ reduced.vector, np.zeros((len(vector), len(usual)))
    lift[mixed], lift[plain] = np.eye(*seen.shape), -through @ seen
    terms, covariance = lift @ mean, lift @ usual @ lift.T
    terms[plain] += plain_m2 @ vector[plain]
    covariance[np.ix_(plain, plain)] += plain_m2
    more = _alternatives(mean, usual, usual_m2, mixtures.variance_m2, chance)
    mistaken = chance[:-1, :2, FIRST_MISTAKE:].sum(axis=2)
    return Posterior(terms.reshape(-1, TERMS), covariance, covariance + lift @ more @ lift.T, mistaken, labels[:-1])


def _alternatives(mean: Floats, covariance: Floats, usual_m2: Floats, variance_m2: Floats, chance: Floats) -> Floats:
    """Σ w G S Gᵀ, over the hypotheses that one antenna's position, or its height, is of a wider component.

    With m and C the posterior of those terms under the variance v, the variance V would make it

        C′ = (C⁻¹ + 1/V - 1/v)⁻¹,    m′ = C′ C⁻¹ m,    so that    S = C′ - C + (m′ - m)(m′ - m)ᵀ

    G = cov(θ, those terms) C⁻¹ carries that to every other term, and w is `weight_in_radius`.
    """
    total, entry = np.zeros(covariance.shape), np.arange(len(mean) - MIXED).reshape(-1, MIXED)
    for kind, own in enumerate((entry[:, LEVEL], entry[:, HEIGHT, None])):
        own_m2, usual = covariance[own[:, :, None], own[:, None]][:, None], usual_m2[:-1, kind, None]
        information, wider_m2 = inverses(own_m2), np.maximum(variance_m2[:-1, kind], usual)
        free_m2, bounded_m2 = (
            inverses(information + (1 / each - 1 / usual)[..., None, None] * np.eye(own.shape[1]))
            for each in (wider_m2, np.minimum(wider_m2, usual + UNTESTED_WITHIN_M**2))
        )
        apart_m = apply(free_m2 @ information, mean[own][:, None]) - mean[own][:, None]
        weight = weight_in_radius(chance[:-1, kind])[..., None, None]
        moment_m2 = (weight * (bounded_m2 - own_m2 + outer(apart_m, apart_m))).sum(axis=1)
        gain = information[:, 0] @ covariance[own]
        total += gain.reshape(-1, len(mean)).T @ (moment_m2 @ gain).reshape(-1, len(mean))
    return total


def _covariance(reduced: NormalEquations, prior_m2: Floats) -> Floats | None:
    return positive_inverse(reduced.information + np.diag(1 / prior_m2.ravel()))


def _sample(reduced: NormalEquations, mixtures: Mixtures, labels: Ints) -> Floats | None:
    """The chance of each component. The random numbers are the same every time, so that the answer does not jitter."""
    chances = []
    for uniform in np.random.default_rng(0).random((_SWEEPS, *labels.shape)):
        if (covariance := _covariance(reduced, mixtures.prior_m2(labels))) is None:
            return None
        chances.append(mixtures.sweep(covariance @ reduced.vector, covariance, labels, uniform))
    chance: Floats = np.mean(chances[_DISCARDED_SWEEPS:], axis=0)
    return chance
