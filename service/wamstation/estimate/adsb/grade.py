"""The station grades itself: how far its positions have lately been from ADS-B that it has no reason to doubt."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from wamstation.base.arrays import Bools, Floats, Ints, Table
from wamstation.messages import Accuracy

SPAN_S, EVERY_S = 300.0, 5.0
# A sample of the aircraft is as telling as all of them, and fewer distances than the second make no figure.
MOST_AIRCRAFT, MIN_SAMPLES = 100, 30


@dataclass
class Samples(Table):
    address: Ints
    distance_m: Floats
    r95_m: Floats  # as published
    modelled_m: Floats  # before any widening
    unchecked: Bools  # no receiver was to spare


class Grade:
    def __init__(self) -> None:
        self.accuracy: Accuracy | None = None
        self.widening = 1.0
        self._samples: deque[tuple[float, Samples]] = deque()
        self._due_s = -np.inf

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
        self.widening = _widening(recent.take(recent.unchecked))


def _summarise(samples: Samples, helped: bool) -> Accuracy:
    median_m, p95_m = np.quantile(samples.distance_m, [0.5, 0.95]).round(1).tolist()
    return Accuracy(
        median_m=median_m,
        p95_m=p95_m,
        inside_r95=round(float(np.mean(samples.distance_m <= samples.r95_m)), 3),
        aircraft=len(np.unique(samples.address)),
        adsb_calibrates=helped,
    )


def _widening(samples: Samples) -> float:
    """What r95 must be multiplied by to hold these distances.

    Three receivers fit any position, so nothing tells a wrong one from a wrong claim. The doubt is then taken as ours.
    """
    if len(samples) < MIN_SAMPLES:
        return 1.0
    return max(float(np.quantile(samples.distance_m / samples.modelled_m, 0.95)), 1.0)
