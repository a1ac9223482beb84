"""Precise paths from some aircraft, and what they say of a place where one is thought to be."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from wamstation.base.antennas import Antennas
from wamstation.base.arrays import Floats, Ints, apply, inverses, outer
from wamstation.base.geodesy import local_axes, to_ecef, to_geodetic
from wamstation.estimate.joint.measurement import sightlines

# A place that is only a first guess may move this far at each step.
_ROUGH_M, _STEPS = 1000.0, 3
_HIGH_M, _HIGHEST_M = 7000.0, 22_000.0


@dataclass(frozen=True)
class Sighted:
    """A row for each aircraft. The paths are on the clocks as they are now known."""

    address: Ints
    source: Ints
    position: Floats
    claim: Floats  # at the height of `position`, or NaN
    claimed_height_m: Floats  # by GNSS if it says, since a wrong calibration bends the track's height too
    receiver: Ints  # its best, and -1s
    path_m: Floats
    variance_m2: Floats  # of each path alone; infinite where there is none
    antennas: Antennas
    lasting: Callable[[Floats, Ints], Floats]  # the covariance of paths from these places, owed to antennas and clocks

    def take(self, rows: Ints) -> "Sighted":
        columns = "address", "source", "position", "claim", "claimed_height_m", "receiver", "path_m", "variance_m2"
        return replace(self, **{name: getattr(self, name)[rows] for name in columns})

    def claimed_place(self) -> Floats:
        return to_ecef(*to_geodetic(self.claim)[:2], self.claimed_height_m)

    def misfit(self) -> Floats:
        """Half the squares that are left where it was sighted, with no allowance for antennas or clocks."""
        return self._squares(self.position, None, lasting=False) / 2

    def at_best_height(self) -> Floats:
        """The place that fits best when the height is free. The search begins high, since below lies its mirror."""
        position, heard = to_ecef(*to_geodetic(self.position)[:2], _HIGH_M), self.receiver >= 0
        for _ in range(3 * _STEPS):
            lines = sightlines(position, to_geodetic(position)[2], self.receiver, self.antennas)
            design = np.concatenate([lines.direction, 1.0 * heard[:, :, None]], axis=2)
            weighted = design / self.variance_m2[:, :, None]
            normal = weighted.mT @ design + np.diag([(3 * _ROUGH_M) ** -2.0] * 3 + [1e-12])
            position = position + apply(inverses(normal), apply(weighted.mT, self.path_m - lines.path_m))[:, :3]
        lat, lon, height_m = to_geodetic(position)
        return to_ecef(lat, lon, np.clip(height_m, self.antennas.height_m[self.receiver[:, 0]], _HIGHEST_M))

    def odds_against(self, place: Floats, sigma_m: float | None = None) -> Floats:
        """The log-likelihood of each aircraft being about where it was sighted, less that of this other place.

        The place is good to `sigma_m`, or is only a first guess. Where even the better of the two fits badly, the
        difference between them says that much less.
        """
        own, other = self._squares(self.position, None), self._squares(place, sigma_m)
        spare = (self.receiver >= 0).sum(axis=1) - 3
        odds: Floats = np.nan_to_num((other - own) / np.maximum(np.fmin(own, other) / np.maximum(2 * spare, 1), 1.0))
        return odds / 2

    def _squares(self, position: Floats, sigma_m: float | None, lasting: bool = True) -> Floats:
        """The generalised least squares that are left near each position."""
        lat, lon, height_m = to_geodetic(position)
        level, heard = local_axes(lat, lon)[:, :2], self.receiver >= 0
        if lasting:
            own_m2 = np.where(heard, self.variance_m2, 1.0)[:, None] * np.eye(heard.shape[1])
            weight = inverses(self.lasting(position, self.receiver) + own_m2) * (heard[:, :, None] & heard[:, None])
        else:
            weight = np.eye(heard.shape[1]) / self.variance_m2[:, None]
        with_emission = weight.sum(axis=2)
        weight -= outer(with_emission, with_emission) / with_emission.sum(axis=1)[:, None, None]
        squares = np.full(len(position), np.inf)
        for _ in range(1 if sigma_m or not lasting else _STEPS):
            lines = sightlines(position, height_m, self.receiver, self.antennas)
            miss_m, design = (self.path_m - lines.path_m) * heard, lines.direction @ level.mT
            miss_m -= miss_m[:, :1]
            pull = apply(design.mT @ weight, miss_m)
            step_m = apply(inverses(design.mT @ weight @ design + np.eye(2) / (sigma_m or _ROUGH_M) ** 2), pull)
            explained = (step_m * pull).sum(axis=1) if sigma_m else 0.0
            squares = np.fmin(squares, (miss_m * apply(weight, miss_m)).sum(axis=1) - explained)
            position = position + apply(level.mT, step_m)
        return squares
