"""Finds antennas that are not where they are said to be.

A misplaced antenna hears aircraft early on one side and late on the other, which no clock error can imitate.
"""

import numpy as np

from wamstation.base.arrays import Bools, Floats, Ints, totals
from wamstation.base.columns import column
from wamstation.base.roster import PerReceiver, Roster

# Residuals are averaged by bearing, so that one busy airway counts once, and judged this often.
SECTORS = 16
INTERVAL_S = 10.0
# Evidence fades by this factor each interval.
FADING = 0.85
# Only in a set this large does the aircraft's position not follow the receiver under test.
MIN_RECEIVERS = 5
# Three unknowns are fitted, and as many sectors again check them.
MIN_IN_A_SECTOR = 15.0
MIN_SECTORS = 6
# More than this many for each receiver add cost and no accuracy.
RECEPTIONS_A_BIN = 8
# Antenna patterns and tracking errors make sectors differ by this much even when the site is right.
SECTOR_SIGMA_M = 4.0
# What they differ by beyond that and noise is bias. Tracks and clocks absorb most of a bias that all receivers
# have, so the usual one is taken as this many times what shows.
HIDDEN_BIAS = 3.0
# Where no redundancy can measure the bias it is taken as this: about what real receivers show against ADS-B.
ASSUMED_BIAS_M = 15.0
# A configured position is overruled only by strong evidence. One that is already an estimate yields to less.
LEAST_MOVE_M, SIGNIFICANCE = 20.0, 5.0
LEAST_REFINEMENT_M, REFINEMENT_SIGNIFICANCE = 2.0, 1.5
# Tracks absorb part of a site's error, so after a move about this share of it is left, up to this much.
LEFT_SHARE, MOST_LEFT_M = 0.7, 20.0

_BEARINGS = (np.arange(SECTORS) + 0.5) * 2 * np.pi / SECTORS - np.pi
_DESIGN = np.column_stack([np.ones(SECTORS), -np.sin(_BEARINGS), -np.cos(_BEARINGS)])


class Survey(PerReceiver):
    _count: Floats = column(0.0, SECTORS)
    _sum_m: Floats = column(0.0, SECTORS)
    bias_m2: Floats = column(np.nan)
    site_m2: Floats = column(0.0)  # the doubt in the position of an antenna that has been moved

    def __init__(self, roster: Roster) -> None:
        super().__init__(roster)
        self.usual_bias_m2 = 0.0
        self._due_s = -np.inf

    def note_move(self, receiver: int, distance_m: float) -> None:
        self.clear(receiver)
        self.site_m2[receiver] = min(LEFT_SHARE * distance_m, MOST_LEFT_M) ** 2

    def add(self, receiver: Ints, direction: Floats, residual_m: Floats) -> None:
        east, north = np.einsum("ijk,ik->ji", self._roster.axes[receiver, :2], direction)
        sector = ((np.arctan2(east, north) + np.pi) * SECTORS / (2 * np.pi)).astype(np.int64) % SECTORS
        cell = receiver * SECTORS + sector
        self._count += np.bincount(cell, minlength=self._count.size).reshape(self._count.shape)
        self._sum_m += totals(cell, residual_m, self._count.size).reshape(self._count.shape)

    def verdict(self, noise_m2: Floats, now_s: float) -> tuple[int, Floats] | None:
        """Now and then: the receiver that is most clearly misplaced, and by how much, east and north.

        One at a time, because a misplaced antenna makes its neighbours look a little misplaced too.
        """
        if now_s < self._due_s:
            return None
        self._due_s = now_s + INTERVAL_S
        filled = self._count >= MIN_IN_A_SECTOR
        receivers = np.flatnonzero(filled.sum(axis=1) >= MIN_SECTORS)
        filled, mean_m = filled[receivers], self._sum_m[receivers] / np.maximum(self._count[receivers], 1.0)
        self._learn_bias(receivers, filled, mean_m, noise_m2)
        self._count *= FADING
        self._sum_m *= FADING

        design = _DESIGN * filled[:, :, None]
        normal = design.mT @ design
        solution = np.linalg.solve(normal, design.mT @ mean_m[:, :, None])
        left_m = (mean_m - (design @ solution)[:, :, 0]) * filled
        scatter_m2 = (left_m**2).sum(axis=1) / (filled.sum(axis=1) - 3)
        scatter_m2 += SECTOR_SIGMA_M**2
        shift_m = solution[:, 1:, 0]
        spread = np.linalg.inv(normal)[:, 1:, 1:] * scatter_m2[:, None, None]
        score = np.einsum("ij,ijk,ik->i", shift_m, np.linalg.inv(spread), shift_m)
        moved, size_m = self.site_m2[receivers] > 0, np.hypot(*shift_m.T)
        size_m *= score > np.where(moved, REFINEMENT_SIGNIFICANCE, SIGNIFICANCE) ** 2
        size_m *= size_m > np.where(moved, LEAST_REFINEMENT_M, LEAST_MOVE_M)
        if not size_m.any():
            return None
        return int(receivers[size_m.argmax()]), shift_m[size_m.argmax()]

    def _learn_bias(self, receivers: Ints, filled: Bools, mean_m: Floats, noise_m2: Floats) -> None:
        """A receiver's error shows in its neighbours' residuals too, so none is taken as better than the usual."""
        sectors = filled.sum(axis=1)
        level_m = (mean_m * filled).sum(axis=1) / sectors
        seen_m2 = ((mean_m - level_m[:, None]) ** 2 * filled).sum(axis=1) / (sectors - 1)
        by_noise_m2 = noise_m2[receivers] * (filled / np.maximum(self._count[receivers], 1.0)).sum(axis=1) / sectors
        excess_m2 = np.maximum(seen_m2 - by_noise_m2 - SECTOR_SIGMA_M**2, 0.0)
        if len(receivers):
            self.usual_bias_m2 = HIDDEN_BIAS**2 * float(np.median(excess_m2))
            self.bias_m2[receivers] = np.maximum(excess_m2, self.usual_bias_m2)
