"""The other places where each track's aircraft may be, and how far measurements have ruled them out.

Its *mirror* is the other place from which frames would arrive at nearly the same times: across a line of receivers, or
far beyond a group of them. And what stands still aloft may be a test transponder on a *mast*, with a false altitude.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from wamstation.base.arrays import Bools, Floats, Ints, Table, outer
from wamstation.base.geodesy import length
from wamstation.estimate.fitting.mirror_search import NEAR_M, Mirrors
from wamstation.estimate.hypotheses import RULED_OUT, weight_in_radius

MIRROR, MAST = 0, 1
# No model is good to more than this log-likelihood ratio.
MOST_LOG_RATIO = 12.0
# A track may slip onto a mirror that is near, beside this many of its own sigmas, unless it is surely flying across to
# it faster than this: no aircraft turns back at once.
NEAR_SIGMAS, CROSSING_M_PER_S = 4.0, 60.0
# Nor can it slip onto one that would have its paths this wrong.
SLIPPING_MISFIT_M = 150.0


@dataclass
class Alternatives(Table):
    """A row for each track, and then a column for MIRROR and for MAST."""

    apart_m: Floats  # (tracks, 2, 2): east and north to where it was last found
    evidence: Floats  # (tracks, 2, 2): for the track, and for the alternative
    exposed: Bools  # (tracks,): its mirror nearly fits, and is worth watching
    still: Bools  # (tracks,): it stands aloft. Masts are so rare that nothing else could be on one

    @staticmethod
    def new(rows: int, log_ratio: float = 0.0) -> "Alternatives":
        evidence = np.tile([log_ratio, 0.0], (rows, 2, 1))
        return Alternatives(np.zeros((rows, 2, 2)), evidence, np.ones(rows, bool), np.zeros(rows, bool))

    @property
    def log_ratio(self) -> Floats:
        """Of the track against each alternative: (tracks, 2)."""
        log_ratio = self.evidence[..., 0] - self.evidence[..., 1]
        log_ratio[~self.still, MAST] = MOST_LOG_RATIO
        return log_ratio

    def are_ruled_out(self) -> Bools:
        return np.asarray(self.log_ratio.min(axis=1) >= RULED_OUT)

    def covariance_m2(self) -> Floats:
        """Σ w d dᵀ, for the alternatives at d: (tracks, 2, 2)."""
        weight = weight_in_radius(expit(-self.log_ratio))
        covariance_m2: Floats = (weight[..., None, None] * outer(self.apart_m, self.apart_m)).sum(axis=1)
        return covariance_m2

    def weigh(self, rows: Ints, kind: int, log_ratio: Floats | float, repeated: Floats | float = 0.0) -> None:
        """Take in evidence whose errors last. On each side the strongest counts whole, and the rest by their share:

            e ← max(e + repeated, log_ratio)

        `repeated` is the share of the measurements' own log-likelihood ratio that is new. It leaves out the prior.
        """
        sides, evidence = np.array([1.0, -1.0]), self.evidence[rows, kind]
        whole, more = (np.clip(np.multiply.outer(each, sides), 0.0, MOST_LOG_RATIO) for each in (log_ratio, repeated))
        evidence = np.maximum(evidence + more, whole)
        # What outgrows the limit wears down the other side, so that an old contradiction is lived down.
        self.evidence[rows, kind] = (evidence - (evidence.max(axis=1, keepdims=True) - MOST_LOG_RATIO).clip(0.0)).clip(
            0.0
        )

    def note_place(self, rows: Ints, kind: int, apart_m: Floats) -> None:
        """One that is not found, and is NaN, stays where it was."""
        self.apart_m[rows, kind] = np.where(np.isnan(apart_m), self.apart_m[rows, kind], apart_m)

    def note_still(self, still: Bools) -> None:
        """A track at a false height wanders. So one that has been shown to be on a mast need not stand quite still."""
        self.still = still | (self.log_ratio[:, MAST] < -RULED_OUT)

    def reopen(self, rows: Ints, kind: int) -> None:
        """What spoke for these tracks holds no more."""
        self.evidence[rows, kind, 0] = np.minimum(*self.evidence[rows, kind].T)

    def watch(self, rows: Ints, mirrors: Mirrors, velocity: Floats, covariance: Floats, young: Bools) -> None:
        """Follow these rows' mirrors, east and north. `covariance` is of position and of velocity: (rows, 2, 2, 2).

        A close pass opens the question again. So does a mirror that a `young` track's start did not show.
        """
        last_m = self.apart_m[rows, MIRROR]
        followed_m = mirrors.chosen(length(mirrors.apart_m - last_m[:, None]))[0]
        same = length(followed_m - last_m) < NEAR_M + length(last_m) / 2
        self.note_place(rows[same], MIRROR, followed_m[same])

        nearest_m, misfit_m2 = mirrors.chosen(length(mirrors.apart_m))
        towards = nearest_m / length(nearest_m)[:, None]
        sigma_m, sigma_m_per_s = np.sqrt(np.einsum("ri,rkij,rj->kr", towards, covariance, towards))
        near = length(nearest_m) < NEAR_M + NEAR_SIGMAS * sigma_m
        crossing = abs((velocity * towards).sum(axis=1)) >= CROSSING_M_PER_S + sigma_m_per_s
        unweighed = young & (length(nearest_m - last_m) > length(last_m) / 4 + NEAR_M * last_m.any(axis=1))
        slipping = (near & ~crossing | unweighed) & (misfit_m2 < SLIPPING_MISFIT_M**2)
        # One that is further off and still in play keeps its place in the radius.
        taken = slipping & ((self.log_ratio[rows, MIRROR] >= RULED_OUT) | (length(nearest_m) > length(last_m)))
        self.reopen(rows[slipping], MIRROR)
        self.note_place(rows[taken], MIRROR, nearest_m[taken])
