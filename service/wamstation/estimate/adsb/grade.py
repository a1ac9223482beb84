"""The station grades itself: how far its positions have lately been from verified ADS-B, held out if it can be."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from wamstation.base.arrays import Bools, Floats, Ints, Table, dice, quantiles
from wamstation.estimate.models.claims import TOLERANCE_M
from wamstation.estimate.tracks.life import Life
from wamstation.messages import Accuracy

SPAN_S, EVERY_S = 300.0, 5.0
# A sample of the aircraft is as telling as all of them, and fewer distances than the second make no figure.
MOST_AIRCRAFT, MIN_SAMPLES = 100, 30
# Where r95 is wider than this, ADS-B's own error is lost in it, and the distances show whether the model is right.
RULER_M = 150.0
# These aircraft helped to survey, and so fit a little better than the rest: more than 95 % of them should be inside.
# For the same reason they may narrow a radius only so far.
INSIDE_SHARE, LEAST_SCALE = 0.965, 0.85
# This share of tracks may be held out, for the rest of their flights. They are taken while the survey can still strike
# out all that they have told it.
HELD_OUT_SHARE, NEW_FOR_S = 0.1, 30.0
# Fewer aircraft than this say more of their own ADS-B than of the station. So does one that is this many times as far
# from its claims as the median aircraft.
FEWEST_AIRCRAFT, OWN_TIMES = 3, 3.0


def is_offered(life: Life, now_s: float) -> Bools:
    return (dice(life.track_id * 389) < HELD_OUT_SHARE) & (life.born_s > now_s - NEW_FOR_S)


@dataclass
class Samples(Table):
    key: Ints
    distance_m: Floats
    r95_m: Floats  # as published
    modelled_m: Floats  # before it was scaled
    unchecked: Bools  # it had no redundant receiver
    verified: Bools
    held_out: Bools


class Grade:
    def __init__(self) -> None:
        self._samples: deque[tuple[float, Samples]] = deque()
        self._graded_s, self._scales = -np.inf, [1.0, 1.0]  # of tracks with a redundant receiver, and without
        self._accuracy: Accuracy | None = None
        self._is_held_out = False

    def scale(self, modelled_m: Floats, unchecked: Bools) -> Floats:
        """By how many times each modelled radius ρ must be multiplied, to hold the distances d of tracks of its kind.

            scale = q ^ γ,    q = quantile(d / ρ),    γ = ρ² / (ρ² + RULER_M²)

        γ discounts what may be ADS-B's own error. Three receivers fit any position, so nothing tells a wrong one from
        a wrong claim: for an `unchecked` track the error is taken as ours, and γ = 1. No more is added than an honest
        claim can be out.
        """
        shown = np.clip(
            np.where(unchecked, self._scales[True], self._scales[False]), LEAST_SCALE, 1 + TOLERANCE_M / modelled_m
        )
        scale: Floats = shown ** (modelled_m**2 / (modelled_m**2 + RULER_M**2 * ~unchecked))
        return scale

    def accuracy(self, helped_s: float) -> Accuracy | None:
        """`helped_s` is when ADS-B last helped to calibrate."""
        helped = bool(helped_s > self._graded_s - SPAN_S) and not self._is_held_out
        if self._accuracy and self._accuracy.adsb_calibrates != helped:
            self._accuracy = self._accuracy.model_copy(update={"adsb_calibrates": helped})
        return self._accuracy

    def note(self, samples: Samples, liars: Ints, now_s: float) -> None:
        for rows in np.flatnonzero(samples.held_out), np.flatnonzero(~samples.held_out):
            self._samples.append((now_s, samples.take(rows[:: 1 + len(rows) // MOST_AIRCRAFT])))
        if now_s < self._graded_s + EVERY_S:
            return
        self._graded_s = now_s
        latest = Samples.join([each for time_s, each in self._samples if time_s > now_s - EVERY_S])
        self._samples = deque(each for each in self._samples if now_s - SPAN_S < each[0] <= now_s - EVERY_S)
        self._samples.append((now_s - EVERY_S, latest))
        recent = Samples.join([each for _, each in self._samples])
        recent = recent.take(~np.isin(recent.key, liars))
        held = recent.take(recent.verified & recent.held_out)
        self._is_held_out = len(held) >= MIN_SAMPLES and len(np.unique(held.key)) >= FEWEST_AIRCRAFT
        graded = held if self._is_held_out else recent.take(recent.verified)
        self._accuracy = _summarise(graded) if len(graded) >= MIN_SAMPLES else None
        recent = recent.take(~recent.held_out)
        ratio = recent.distance_m / recent.modelled_m
        kinds = ~recent.unchecked & (recent.modelled_m > RULER_M), recent.unchecked
        self._scales = [_shared_ratio(recent.key[each], ratio[each]) for each in kinds]


def _shared_ratio(key: Ints, ratio: Floats) -> float:
    """The quantile of the distances over their radii. An aircraft's poor ADS-B is its own, if others outvote it."""
    if len(ratio) < MIN_SAMPLES:
        return 1.0
    _, aircraft, samples = np.unique(key, return_inverse=True, return_counts=True)
    own = quantiles(aircraft, ratio, len(samples), 0.75)
    usual = own <= OWN_TIMES * np.median(own)
    if np.count_nonzero(usual & (samples >= min(MIN_SAMPLES, samples.max() / 2))) < FEWEST_AIRCRAFT:
        return max(float(np.quantile(ratio, INSIDE_SHARE)), 1.0)
    return float(np.quantile(ratio[usual[aircraft]], INSIDE_SHARE))


def _summarise(samples: Samples) -> Accuracy:
    median_m, p95_m = np.quantile(samples.distance_m, [0.5, 0.95]).round(1).tolist()
    inside = round(float(np.mean(samples.distance_m <= samples.r95_m)), 3)
    aircraft = len(np.unique(samples.key))
    return Accuracy(median_m=median_m, p95_m=p95_m, inside_r95=inside, aircraft=aircraft, adsb_calibrates=False)
