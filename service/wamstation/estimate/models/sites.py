"""How wrong stated sites are. This is the one model by which an antenna is found to be elsewhere.

Most sites are nearly right and a few are wildly wrong, so each position, height and cable delay has a mixture of
Gaussians as its prior. A *label* says from which component one is drawn, and the wide components are *mistakes*.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from wamstation.base.antennas import CONSTANT, HEIGHT
from wamstation.base.arrays import Floats, Ints, kernel
from wamstation.base.geodesy import EARTH_RADIUS_M
from wamstation.settings import Site, Tracking

# Sigmas in metres, and the share of antennas that has each. Across: as fitted to 195 receivers of the OpenSky Network,
# of which half are 21 m out and one in ten 190 m. Upwards: right, above sea level, above the ground, or in feet.
ACROSS = np.array([[3.0, 15.0, 40.0, 200.0, 900.0, 20_000.0], [0.1, 0.55, 0.2, 0.07, 0.06, 0.02]])
UPWARDS = np.array([[3.0, 15.0, 45.0, 200.0, 600.0, 2000.0], [0.2, 0.15, 0.5, 0.08, 0.04, 0.03]])
# A GPS receiver's own delay, in multiples of `gps_agreement_m`. A cable is short, a filter or a wrong fix is not, and
# another make may stamp another part of the frame.
DELAY = np.array([[1.0, 1.0, 3.0, 10.0, 30.0, 4000.0], [0.3, 0.3, 0.25, 0.1, 0.04, 0.01]])
# All claims together are right, unless they are spoofed. Three antennas may well be wrong alike; eight are not.
SHIFT = np.array([[1.0, 1.0, 1.0, 30.0, 200.0, 2000.0], [0.333, 0.333, 0.333, 5e-4, 3e-4, 2e-4]])
# The components from this one on are mistakes, not roughness. Even a surveyed site is mistyped this rarely.
FIRST_MISTAKE, SURVEYED_MISTAKES = 3, 1e-3
WIDEST = ACROSS.shape[1] - 1
# An antenna stands where its few decimals say this rarely.
LOOKS_ROUNDED = 0.01
# The shares count as this many antennas beside the network's own, so a well-kept network is soon taken for one.
SHARES_WORTH = 10.0
# The kind of label that each of an antenna's first terms has: position east and north, height, delay.
KIND_OF_TERM = np.array([0, 0, 1, 2])
MIXED = CONSTANT + 1
_FIRST_TERM = np.array([0, HEIGHT, CONSTANT])


@dataclass(frozen=True)
class Mixtures:
    """By antenna, kind and component. After the antennas comes one more, whose position is the shift of all claims."""

    variance_m2: Floats
    share: Floats

    @staticmethod
    def of(sites: Sequence[Site], tracking: Tracking) -> "Mixtures":
        sigma_m, share = np.tile(np.stack([ACROSS, UPWARDS, DELAY], axis=1)[:, None], (1, len(sites) + 1, 1, 1))
        sigma_m[:, 2] *= tracking.gps_agreement_m
        sigma_m[-1, 0], share[-1, 0] = SHIFT
        for i, site in enumerate(sites):
            for kind, own_m in enumerate((site.accuracy_m, site.height_accuracy_m or site.accuracy_m)):
                if accuracy_m := own_m or tracking.site_accuracy_m:
                    sigma_m[i, kind] = np.maximum(sigma_m[i, kind], accuracy_m)
                    sigma_m[i, kind, :FIRST_MISTAKE] = accuracy_m
                if own_m:
                    share[i, kind, FIRST_MISTAKE:] *= SURVEYED_MISTAKES
            if not site.accuracy_m and (rounded_m := rounding_m(site)):  # its first component is that it only looks so
                sigma_m[i, 0] = np.append(sigma_m[i, 0, 1], np.hypot(sigma_m[i, 0, 1:], rounded_m))
                share[i, 0, 0] = LOOKS_ROUNDED
        return Mixtures(sigma_m**2, share / share.sum(axis=2, keepdims=True))

    def prior_m2(self, labels: Ints) -> Floats:
        """The variance of each term: (..., antennas, kinds) to (..., antennas, MIXED)."""
        return picked(self.variance_m2, labels)[..., KIND_OF_TERM]

    def likeliest_labels(self, terms: Floats) -> Ints:
        """For terms that are known: (antennas, MIXED) to (antennas, kinds)."""
        variance_m2 = self.variance_m2[:, KIND_OF_TERM]
        cost = np.add.reduceat(terms[..., None] ** 2 / variance_m2 + np.log(variance_m2), _FIRST_TERM, axis=1) / 2
        labels: Ints = (cost - np.log(self.share)).argmin(axis=2)
        return labels

    def sweep(self, mean: Floats, covariance: Floats, labels: Ints, uniform: Floats) -> Floats:
        """Draw each label anew, given the others. Returns the chance that each component had.

        `mean` and `covariance` are the terms' posterior under these labels, and follow them in place. With m and C
        the part of one label, whose variance is v, a component with the variance V and d = 1/V - 1/v has

            ln chance = ln share + ½ (ln |v/V| - ln |I + d C| - d mᵀ (I + d C)⁻¹ m)
        """
        chance = np.zeros(self.share.shape)
        _sweep(covariance, mean, self.variance_m2, self.share, uniform, labels, chance)
        return chance


def usual_labels(antennas: int) -> Ints:
    return np.ones((antennas, len(_FIRST_TERM)), np.int64)


def picked(by_component: Floats, labels: Ints) -> Floats:
    """(antennas, kinds, components), by labels (..., antennas, kinds)."""
    chosen: Floats = by_component[*np.indices(labels.shape[-2:]), labels]
    return chosen


def rounding_m(site: Site) -> float:
    """The sigma that the digits of a position leave. Owners round for privacy; four decimals are good to 3 m.

    That both coordinates end early by chance is at most one in a million.
    """
    for decimals in 1, 2, 3:
        if round(site.lat, decimals) == site.lat and round(site.lon, decimals) == site.lon:
            return float(np.radians(10.0**-decimals) * EARTH_RADIUS_M / np.sqrt(12))
    return 0.0


@kernel
def _sweep(
    covariance: Floats, mean: Floats, variance: Floats, share: Floats, uniform: Floats, labels: Ints, chance: Floats
) -> None:
    """The terms are integrated out, so a new label is a rank-one update for each axis."""
    components = variance.shape[2]
    log_chance, column = np.empty(components), np.empty(len(mean))
    for r in range(len(labels)):
        for kind in range(len(_FIRST_TERM)):
            i, axes, now = MIXED * r + _FIRST_TERM[kind], 2 if kind == 0 else 1, variance[r, kind, labels[r, kind]]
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
                for other in range(len(labels) - 1 if k < FIRST_MISTAKE and r < len(labels) - 1 else 0):
                    fellows += other != r and labels[other, kind] == k
                log_chance[k] = log_chance[k] / 2 + np.log(SHARES_WORTH * share[r, kind, k] + fellows)
                best = max(best, log_chance[k])
            total = 0.0
            for k in range(components):
                log_chance[k] = np.exp(log_chance[k] - best)
                total += log_chance[k]
            left, drawn = uniform[r, kind] * total, -1
            for k in range(components):
                chance[r, kind, k] = log_chance[k] / total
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
