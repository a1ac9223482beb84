"""The station grades itself: how far its positions have lately been from ADS-B that it has no reason to doubt."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from wamstation.base.arrays import Bools, Floats, Ints, Table
from wamstation.estimate.adsb.integrity import TOLERANCE_M
from wamstation.messages import Accuracy

SPAN_S, EVERY_S = 300.0, 5.0
# A sample of the aircraft is as telling as all of them, and fewer distances than the second make no figure.
MOST_AIRCRAFT, MIN_SAMPLES = 100, 30
# Where r95 is wider than this, ADS-B's own error is lost in it, and the distances show whether the model is right.
RULER_M = 150.0
# They may then scale it by this much, the less the fewer aircraft show it. These aircraft helped to survey, and so fit
# a little better than the rest: more than 95 % of them should be inside.
SCALE_RANGE, MODEL_WORTH_AIRCRAFT, HELPERS_INSIDE = (0.85, 2.0), 3, 0.965


@dataclass
class Samples(Table):
    address: Ints
    distance_m: Floats
    r95_m: Floats  # as published
    modelled_m: Floats  # before the grade had its say
    unchecked: Bools  # no receiver was to spare


class Grade:
    def __init__(self) -> None:
        self.accuracy: Accuracy | None = None
        self._scale = self._widening = 1.0
        self._samples: deque[tuple[float, Samples]] = deque()
        self._due_s = -np.inf

    def r95_m(self, modelled_m: Floats, unchecked: Bools) -> Floats:
        """The model's radii, as the distances to ADS-B have shown that they should be."""
        scaled_m = modelled_m * self._scale ** (modelled_m**2 / (modelled_m**2 + RULER_M**2))
        # An honest claim is within the tolerance, so that is the most that claims can add.
        widened_m = np.minimum(modelled_m * self._widening, modelled_m + TOLERANCE_M)
        return np.where(unchecked, np.maximum(scaled_m, widened_m), scaled_m)

    def note(self, samples: Samples, liars: Ints, helped_s: float, now_s: float) -> None:
        """`helped_s` is when ADS-B last helped to calibrate."""
        self._samples.append((now_s, samples.take(np.arange(0, len(samples), 1 + len(samples) // MOST_AIRCRAFT))))
        if now_s < self._due_s:
            return
        self._due_s = now_s + EVERY_S
        latest = Samples.join([each for time_s, each in self._samples if time_s > now_s - EVERY_S])
        self._samples = deque(each for each in self._samples if now_s - SPAN_S < each[0] <= now_s - EVERY_S)
        self._samples.append((now_s - EVERY_S, latest))
        recent = Samples.join([each for _, each in self._samples])
        recent = recent.take(~np.isin(recent.address, liars))
        self.accuracy = _summarise(recent, helped_s > now_s - SPAN_S) if len(recent) >= MIN_SAMPLES else None
        self._widening = _widening(recent.take(recent.unchecked))
        self._scale = _scale(recent.take(recent.modelled_m > RULER_M))


def _summarise(samples: Samples, helped: bool) -> Accuracy:
    median_m, p95_m = np.quantile(samples.distance_m, [0.5, 0.95]).round(1).tolist()
    return Accuracy(
        median_m=median_m,
        p95_m=p95_m,
        inside_r95=round(float(np.mean(samples.distance_m <= samples.r95_m)), 3),
        aircraft=len(np.unique(samples.address)),
        adsb_calibrates=helped,
    )


def _scale(samples: Samples) -> float:
    if len(samples) < MIN_SAMPLES:
        return 1.0
    aircraft = len(np.unique(samples.address))
    shown = np.quantile(samples.distance_m / samples.modelled_m, HELPERS_INSIDE)
    return float(np.clip(shown ** (aircraft / (aircraft + MODEL_WORTH_AIRCRAFT)), *SCALE_RANGE))


def _widening(samples: Samples) -> float:
    """What r95 must be multiplied by to hold these distances.

    Three receivers fit any position, so nothing tells a wrong one from a wrong claim. The doubt is then taken as ours.
    """
    if len(samples) < MIN_SAMPLES:
        return 1.0
    return max(float(np.quantile(samples.distance_m / samples.modelled_m, 0.95)), 1.0)
