"""How wrong stated sites are, and what follows from that and the evidence.

Most sites are nearly right and a few are wildly wrong, so each position, height and cable delay has a mixture of
Gaussians as its prior. Which antenna is the wrong one is then a discrete question, often with several answers. Gibbs
sampling weighs them all: when either of two could be at fault, both stay uncertain and neither is blamed.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from wamstation.base.antennas import CONSTANT, HEIGHT, LEVEL, PATTERN, TERMS, WEAKNESS
from wamstation.base.arrays import Floats, Ints, kernel
from wamstation.base.geodesy import EARTH_RADIUS_M, length
from wamstation.estimate.fitting.least_squares import NormalEquations
from wamstation.estimate.fitting.linear import positive_inverse
from wamstation.settings import Site, Tracking

# Sigmas, and the share of antennas that has each. Across: as fitted to 195 receivers of the OpenSky Network, of which
# half are 21 m out and one in ten 190 m. Upwards: right, above sea level, above the ground, or in feet.
LEVEL_M = np.array([3.0, 15.0, 40.0, 200.0, 900.0, 20_000.0])
LEVEL_SHARE = np.array([0.1, 0.55, 0.2, 0.07, 0.06, 0.02])
HEIGHT_M = np.array([3.0, 15.0, 45.0, 200.0, 600.0, 2000.0])
HEIGHT_SHARE = np.array([0.2, 0.15, 0.5, 0.08, 0.04, 0.03])
# A GPS receiver's own delay, as multiples of `gps_agreement_m`: a cable is short, a filter or a wrong fix is not.
DELAY_TIMES = np.array([1.0, 1.0, 3.0, 10.0, 30.0, 30.0])
DELAY_SHARE = np.array([0.3, 0.3, 0.25, 0.1, 0.03, 0.02])
# All claims together are right, unless they are spoofed. Three antennas may well be wrong alike; eight are not.
SHIFT_M = np.array([1.0, 1.0, 1.0, 30.0, 200.0, 2000.0])
SHIFT_SHARE = np.array([0.333, 0.333, 0.333, 5e-4, 3e-4, 2e-4])
# The components from this one on are mistakes, not roughness. Even a surveyed site is mistyped this rarely.
FIRST_MISTAKE, SURVEYED_MISTAKES = 3, 1e-3
# The shares count as this many antennas beside the network's own, so a well-kept network is soon taken for one.
SHARES_WORTH = 10.0
# Owners round their sites for privacy. Four decimals are good to 3 m, which is lost in the rest.
ROUNDED_DECIMALS = 1, 2, 3
# One that the evidence puts within this of itself, one sigma included, is as right as any that is not rounded.
FOUND_WITHIN_M = 80.0
# Weak signals are late by about a sample.
WEAKNESS_M = 15.0
# The covariance is stated as if each antenna were of the widest kind that it has this chance of reaching.
CAUTION = 0.25

_SWEEPS, _DISCARDED_SWEEPS = 16, 2
_IGNORING_FELLOWS = 1000.0  # shares this large are not swayed by the antennas' labels
_KINDS = 3  # position, height, delay
_FIRST_ENTRY = np.array([0, HEIGHT, CONSTANT])
_MIXED = CONSTANT + 1  # the terms that have a mixture


@dataclass(frozen=True)
class Posterior:
    terms: Floats
    covariance: Floats
    mistaken: Floats  # the chance that each antenna's stated position, and its height, is a mistake
    labels: Ints  # the sampler's last components, to begin from next time


def infer(
    equations: NormalEquations, sites: Sequence[Site], pattern_m2: float, tracking: Tracking, labels: Ints
) -> Posterior | None:
    """The terms, given the evidence and what is usual. None if the arithmetic breaks down."""
    rounded_m = np.array([0.0 if site.accuracy_m else rounding_m(site) for site in sites])
    if not (posterior := _infer(equations, sites, rounded_m, pattern_m2, tracking, labels)):
        return None
    sigma_m = np.sqrt(posterior.covariance.diagonal().reshape(-1, TERMS)[:, LEVEL])
    found = length(posterior.terms[:, LEVEL]) + sigma_m.max(axis=1) < FOUND_WITHIN_M
    if not (found := found & (rounded_m > FOUND_WITHIN_M)).any():
        return posterior
    return _infer(equations, sites, rounded_m * ~found, pattern_m2, tracking, labels)


def _infer(
    equations: NormalEquations,
    sites: Sequence[Site],
    rounded_m: Floats,
    pattern_m2: float,
    tracking: Tracking,
    labels: Ints,
) -> Posterior | None:
    """θ = (Λ + V⁻¹)⁻¹ η, where V is the prior variance of each term.

    The terms with a plain Gaussian prior are eliminated first. The sampler then gives the chance of each component for
    the rest. V is their geometric mean for θ itself, and the cautious one for its covariance.
    """
    variance_m2, share = _mixtures(sites, rounded_m, tracking)
    prior_m2 = np.zeros((len(sites), TERMS))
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
    seen = np.eye(len(mixed), len(mixed) + _MIXED)
    seen[0::_MIXED, -_MIXED] = seen[1::_MIXED, 1 - _MIXED] = 1.0
    matrix_left, vector_left = (
        matrix[np.ix_(mixed, mixed)] - cross.T @ through,
        vector[mixed] - through.T @ vector[plain],
    )
    reduced, through, own = (
        NormalEquations(seen.T @ matrix_left @ seen, vector_left @ seen),
        through @ seen,
        slice(len(mixed)),
    )

    labels = np.vstack([labels, first_labels(1)])
    chance = _sample(reduced, variance_m2, share, labels)
    if chance is None:
        return None
    usual = _covariance(reduced, np.exp((chance * np.log(variance_m2)).sum(axis=2)))
    reached = np.cumsum(chance[:, :, ::-1], axis=2)[:, :, ::-1] >= CAUTION
    cautious = _covariance(reduced, (variance_m2 * reached).max(axis=2))
    if usual is None or cautious is None:
        return None

    terms, covariance = np.zeros(len(vector)), np.zeros(matrix.shape)
    mean = usual @ reduced.vector
    terms[mixed], terms[plain] = mean[own], plain_m2 @ vector[plain] - through @ mean
    spread = through @ cautious
    covariance[np.ix_(mixed, mixed)], covariance[np.ix_(plain, plain)] = (
        cautious[own, own],
        plain_m2 + spread @ through.T,
    )
    covariance[np.ix_(plain, mixed)], covariance[np.ix_(mixed, plain)] = -spread[:, own], -spread[:, own].T
    mistaken = chance[:-1, :2, FIRST_MISTAKE:].sum(axis=2)
    return Posterior(terms.reshape(-1, TERMS), covariance, mistaken, labels[:-1])


def first_labels(antennas: int) -> Ints:
    return np.ones((antennas, _KINDS), np.int64)


def rounding_m(site: Site) -> float:
    """The sigma that the digits of a position leave. That both end early by chance is at most one in a million."""
    for decimals in ROUNDED_DECIMALS:
        if round(site.lat, decimals) == site.lat and round(site.lon, decimals) == site.lon:
            return float(np.radians(10.0**-decimals) * EARTH_RADIUS_M / np.sqrt(12))
    return 0.0


def _mixtures(sites: Sequence[Site], rounded_m: Floats, tracking: Tracking) -> tuple[Floats, Floats]:
    """Variances and shares, by antenna, kind and component. The last "antenna" is the shift of all claims."""
    sigma_m = np.tile([LEVEL_M, HEIGHT_M, tracking.gps_agreement_m * DELAY_TIMES], (len(sites) + 1, 1, 1))
    share = np.tile([LEVEL_SHARE, HEIGHT_SHARE, DELAY_SHARE], (len(sites) + 1, 1, 1))
    sigma_m[-1, 0], share[-1, 0] = SHIFT_M, SHIFT_SHARE * _IGNORING_FELLOWS
    for i, site in enumerate(sites):
        for kind, own_m in enumerate((site.accuracy_m, site.height_accuracy_m or site.accuracy_m)):
            if accuracy_m := own_m or tracking.site_accuracy_m:
                sigma_m[i, kind] = np.maximum(sigma_m[i, kind], accuracy_m)
                sigma_m[i, kind, :FIRST_MISTAKE] = accuracy_m
            if own_m:
                share[i, kind, FIRST_MISTAKE:] *= SURVEYED_MISTAKES
    sigma_m[:-1, 0] = np.hypot(sigma_m[:-1, 0], rounded_m[:, None])
    return sigma_m**2, share


def _covariance(reduced: NormalEquations, variance_m2: Floats) -> Floats | None:
    return positive_inverse(reduced.information + np.diag(1 / variance_m2[:, [0, 0, 1, 2]].ravel()))


def _sample(reduced: NormalEquations, variance_m2: Floats, share: Floats, labels: Ints) -> Floats | None:
    """The chance of each component. The random numbers are the same every time, so that the answer does not jitter."""
    chance, uniform = np.zeros(share.shape), np.random.default_rng(0).random((_SWEEPS, *labels.shape))
    for sweep in range(_SWEEPS):
        if sweep == _DISCARDED_SWEEPS:
            chance[:] = 0.0
        covariance = _covariance(reduced, np.take_along_axis(variance_m2, labels[:, :, None], 2)[:, :, 0])
        if covariance is None:
            return None
        _sweep(covariance, covariance @ reduced.vector, variance_m2, share, uniform[sweep], labels, chance)
    return chance / (_SWEEPS - _DISCARDED_SWEEPS)


@kernel
def _sweep(
    covariance: Floats, mean: Floats, variance: Floats, share: Floats, uniform: Floats, labels: Ints, chance: Floats
) -> None:
    """Draw each label given the others, with the terms integrated out. A new label is a rank-one update an axis."""
    components = variance.shape[2]
    log_chance, column = np.empty(components), np.empty(len(mean))
    for r in range(len(labels)):
        for kind in range(_KINDS):
            i, axes, now = _MIXED * r + _FIRST_ENTRY[kind], 2 if kind == 0 else 1, variance[r, kind, labels[r, kind]]
            best = -np.inf
            for k in range(components):
                change, ratio = 1 / variance[r, kind, k] - 1 / now, now / variance[r, kind, k]
                least = min(ratio, 1.0)  # what no evidence at all would give; less is rounding
                first = max(1 + change * covariance[i, i], least)
                log_chance[k] = np.log(ratio / first) - change * mean[i] ** 2 / first
                if axes == 2:
                    pull = change * covariance[i, i + 1] / first
                    second = max(1 + change * (covariance[i + 1, i + 1] - pull * covariance[i, i + 1]), least)
                    log_chance[k] += np.log(ratio / second) - change * (mean[i + 1] - pull * mean[i]) ** 2 / second
                fellows = 0
                for other in range(len(labels) if k < FIRST_MISTAKE else 0):
                    fellows += other != r and labels[other, kind] == k
                log_chance[k] = log_chance[k] / 2 + np.log(SHARES_WORTH * share[r, kind, k] + fellows)
                best = max(best, log_chance[k])
            total = 0.0
            for k in range(components):
                log_chance[k] = np.exp(log_chance[k] - best)
                total += log_chance[k]
            left, drawn = uniform[r, kind] * total, -1
            for k in range(components):
                chance[r, kind, k] += log_chance[k] / total
                left -= log_chance[k]
                if drawn < 0 and (left < 0 or k == components - 1):
                    drawn = k
            change, labels[r, kind] = 1 / variance[r, kind, drawn] - 1 / now, drawn
            for j in range(i, i + axes if change else i):
                gain = change / max(1 + change * covariance[j, j], min(now / variance[r, kind, drawn], 1.0))
                for a in range(len(mean)):
                    column[a] = covariance[j, a]
                shift = gain * mean[j]
                for a in range(len(mean)):
                    mean[a] -= shift * column[a]
                    for b in range(len(mean)):
                        covariance[a, b] -= gain * column[a] * column[b]
