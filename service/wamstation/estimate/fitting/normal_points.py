"""A *normal point* is some seconds of one aircraft's receptions, condensed into one precise path to each receiver.

The survey is fitted to them. They also decide between two places for an aircraft: its track's, and a mirror, another
height or an ADS-B claim.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from wamstation.base.antennas import Antennas
from wamstation.base.arrays import Bools, Floats, Ints, Table, apply
from wamstation.base.geodesy import at_height, length, to_geodetic
from wamstation.correlate.sets import MessageSets
from wamstation.estimate.fitting.least_squares import DenseProblem, minimise
from wamstation.estimate.fitting.linear import inverses, log_determinants, roots, solutions
from wamstation.estimate.fitting.losses import GAUSSIAN
from wamstation.estimate.fitting.mirror_search import Mirrors, find_mirrors
from wamstation.estimate.fitting.tdoa import FIXING_SITES
from wamstation.estimate.models.altitude import AIRSPACE_MIDDLE_M, AIRSPACE_SIGMA_M
from wamstation.estimate.models.coverage import RANGE_SIGMA_M, place_cost
from wamstation.estimate.models.kinematics import LEVEL, SPEED_SIGMA_M_PER_S, UP, axes_at
from wamstation.estimate.models.ranging import paths

# A place that is only a first guess is this good. No aircraft that we can hear flies higher than the second.
GUESS_SIGMA_M, HIGHEST_M = 3000.0, 22_000.0
# Paths are straight lines in a position over about this distance.
LINEAR_WITHIN_M = 1000.0
_FREE_M, _MOST_STEPS, _SETTLED_SIGMAS = 1e7, 9, 1.0


@dataclass
class Residuals:
    """What the filter left over of some message sets. Normal points are made of these."""

    sets: MessageSets
    source: Ints  # by set: the track's id, minus the reference's address, or 0 for one that is not yet believed
    key: Ints  # of its row in the traffic
    position: Floats
    velocity: Floats
    residual_m: Floats  # by reception
    accepted: Bools


@dataclass
class NormalPoints(Table):
    """A row for each aircraft. The last three are (aircraft, receivers)."""

    key: Ints
    source: Ints
    position: Floats  # of its track, to which the paths are reduced
    velocity: Floats
    altitude_m: Floats  # or NaN
    claim: Floats  # at the height of `position`, or NaN
    gnss_excess_m: Floats  # its GNSS height less its pressure altitude, or NaN
    weather_m: Floats  # the same, as the weather would have it
    by_gnss: Bools  # the weather bears the first out
    receiver: Ints  # or -1
    path_m: Floats  # give or take the aircraft's emission time and the receiver's clock
    variance_m2: Floats  # of each path by itself; infinite where there is none

    @property
    def heard(self) -> Bools:
        return np.isfinite(self.variance_m2)

    @property
    def redundancy(self) -> Ints:
        """How many more paths each has than a fix needs."""
        redundancy: Ints = self.heard.sum(axis=1) - FIXING_SITES
        return redundancy

    def claimed_place(self) -> Floats:
        """At the GNSS height if that is given, since a wrong calibration bends the track's height too."""
        gnss_m = self.altitude_m + self.gnss_excess_m
        return at_height(self.claim, np.where(np.isfinite(gnss_m), gnss_m, to_geodetic(self.position)[2]))

    def one_each(self) -> "NormalPoints":
        """An aircraft that is both a track and a reference counts once."""
        order = np.lexsort((-self.source, -self.redundancy, self.key))
        return self.take(order[np.unique(self.key[order], return_index=True)[1]])

    def heard_by(self, receivers: Ints) -> "NormalPoints":
        """With a column for each of these, numbered afresh, and only the aircraft that two of them heard."""
        column = np.where(self.heard, columns_of(self.receiver, receivers), -1)
        rows = np.flatnonzero((column >= 0).sum(axis=1) > 1)
        row, old = np.nonzero(column[rows] >= 0)
        here, there, shape = (row, column[rows[row], old]), (rows[row], old), (len(rows), len(receivers))
        path_m, variance_m2 = np.zeros(shape), np.full(shape, np.inf)
        path_m[here], variance_m2[here] = self.path_m[there], self.variance_m2[there]
        receiver = np.tile(np.arange(len(receivers)), (len(rows), 1))
        return replace(self.take(rows), receiver=receiver, path_m=path_m, variance_m2=variance_m2)


def columns_of(receiver: Ints, receivers: Ints) -> Ints:
    """Where each `receiver` stands among `receivers`, or -1. A -1 in either matches nothing."""
    column = np.full(max(receiver.max(initial=0), receivers.max()) + 2, -1)
    column[receivers[receivers >= 0]] = np.flatnonzero(receivers >= 0)
    return column[receiver]


@dataclass(frozen=True)
class PlaceTest:
    """Normal points on the clocks as they are now known, and what they say of places where their aircraft may be."""

    points: NormalPoints
    antennas: Antennas
    # From positions and their rows of receivers to the paths' covariance that is due to antennas and clocks.
    systematic_m2: Callable[[Floats, Ints], Floats]

    def take(self, rows: Ints | Bools) -> "PlaceTest":
        return replace(self, points=self.points.take(rows))

    def log_ratio(self, place: Floats, sigma_m: Floats | float = GUESS_SIGMA_M) -> Floats:
        """The log-likelihood ratio of each aircraft being near its track, against being within `sigma_m` of `place`.

            (χ²(place) - χ²(track)) / 2κ,    κ = max(1, the lesser χ² / twice the redundancy)

        κ tempers it where even the better of the two fits badly.
        """
        own, other = self._chi_squared(self.points.position, GUESS_SIGMA_M), self._chi_squared(place, sigma_m)
        tempering = np.maximum(np.fmin(own, other) / np.maximum(2 * self.points.redundancy, 1), 1.0)
        ratio: Floats = np.nan_to_num((other - own) / (2 * tempering))
        return ratio

    def prior_log_ratio(self, place: Floats, velocity: Floats, velocity_m2: Floats) -> Floats:
        """What speaks for each track against its mirror at `place` beside the fit: range, airspace and speed.

        Each of the two has this cost, in which U is the paths' centred gradient there, east and north:

            place_cost + ½ ln |Uᵀ W U| + ½ ln |I + σ² Sᵀ Λ S| - ½ ηᵀ S (Sᵀ Λ S + 1/σ²)⁻¹ Sᵀ η

        The second term is Laplace's: of two equal fits, the one that stands for more airspace is the likelier. The
        rest is the likelihood of the paths' rates, for usual speeds σ. Λ and η are what they have said of the track's
        `velocity`, whose covariance is `velocity_m2`, and S turns a velocity at this place into the track's.
        """
        points, weight = self.points, 1 / self.points.variance_m2[:, :, None]
        both, speed_m2 = np.stack([points.position, place]), SPEED_SIGMA_M_PER_S[0] ** 2
        level = axes_at(both)[..., LEVEL, :]
        gradient = np.stack([self._model(each)[1] for each in both]) @ level.mT
        gradient -= (weight * gradient).sum(axis=2, keepdims=True) / weight.sum(axis=1, keepdims=True)
        of_place = gradient.mT @ (weight * gradient) + np.eye(2) / RANGE_SIGMA_M**2
        turning = solutions(of_place[0], gradient[0].mT @ (weight * gradient))

        known = inverses(level[0] @ velocity_m2 @ level[0].mT)
        size, axes = np.linalg.eigh(np.nan_to_num(known) - np.eye(2) / speed_m2)
        of_speed = turning.mT @ (axes * size.clip(0.0)[:, None]) @ axes.mT @ turning + np.eye(2) / speed_m2
        pull = apply(turning.mT @ known @ level[0], velocity)
        cost = place_cost(both, to_geodetic(both)[2], np.where(points.heard, points.receiver, -1), self.antennas)
        cost += (log_determinants(of_place @ of_speed) - (pull * apply(inverses(of_speed), pull)).sum(axis=2)) / 2
        ratio: Floats = np.nan_to_num(cost[1] - cost[0])
        return ratio

    def misfit(self) -> Floats:
        """Σ r̃²/σ² at the track, with no allowance for antennas or clocks."""
        residual_m, weight = self._model(self.points.position)[0], 1 / self.points.variance_m2
        centred_m = residual_m - np.average(residual_m, axis=1, weights=weight, keepdims=True)
        misfit: Floats = (weight * centred_m**2).sum(axis=1)
        return misfit

    def mirrors(self) -> Mirrors:
        points = self.points
        residual_m = self._model(points.position)[0]
        return find_mirrors(points.position, points.receiver, 1 / points.variance_m2, self.antennas, residual_m)

    def at_best_height(self) -> Floats:
        """The place that fits best when the height is free. The search begins high, since below lies its mirror."""
        start = at_height(self.points.position, AIRSPACE_MIDDLE_M)
        whitening = np.eye(self.points.receiver.shape[1]) / np.sqrt(self.points.variance_m2[:, None])
        place = start + self._fit(start, np.eye(3), AIRSPACE_SIGMA_M, whitening).state[:, :-1]
        lowest_m = self.antennas.height_m[self.points.receiver[:, 0]]
        return at_height(place, np.clip(to_geodetic(place)[2], lowest_m, HIGHEST_M))

    def at_given_height(self, height_m: Floats) -> Floats:
        """The place that fits best at these heights."""
        start = at_height(self.points.position, height_m)
        level = axes_at(start)[:, LEVEL]
        move_m = self._fit(start, level, AIRSPACE_SIGMA_M, self._whitening(start)).state[:, :-1]
        return at_height(start + apply(level.mT, move_m), height_m)

    def covariance_m2(self, place: Floats) -> Floats:
        """Of a level position that these paths give near each place: (aircraft, 3, 3)."""
        level = axes_at(place)[:, LEVEL]
        fit = self._fit(place, level, 10 * GUESS_SIGMA_M, self._whitening(place), most_steps=1)
        covariance_m2: Floats = level.mT @ fit.covariance[:, LEVEL, LEVEL] @ level
        return covariance_m2

    def heights(self) -> tuple[Floats, Floats]:
        """Each aircraft's height by arrival times alone, and its variance. It is infinite where they give none."""
        height_m, variance_m2 = to_geodetic(self.points.position)[2], np.full(len(self.points), np.inf)
        if len(rows := np.flatnonzero(self.points.redundancy > 0)):
            test, place = self.take(rows), self.points.position[rows]
            fit = test._fit(place, axes_at(place), GUESS_SIGMA_M, test._whitening(place), most_steps=1)
            height_m[rows], variance_m2[rows] = height_m[rows] + fit.state[:, UP], fit.covariance[:, UP, UP]
            variance_m2[rows[length(fit.state[:, :-1]) > LINEAR_WITHIN_M]] = np.inf
        return height_m, variance_m2

    def _chi_squared(self, place: Floats, sigma_m: Floats | float) -> Floats:
        """The least of rᵀ R⁻¹ r + |move|²/σ², over the emission time and a level move."""
        return self._fit(place, axes_at(place)[:, LEVEL], sigma_m, self._whitening(place)).chi_squared()

    def _whitening(self, place: Floats) -> Floats:
        """L⁻¹, where L Lᵀ = R holds every error of ours in the paths from each place: (aircraft, paths, paths)."""
        points = self.points
        own_m2 = np.where(points.heard, points.variance_m2, 1.0)[:, None] * np.eye(points.receiver.shape[1])
        return inverses(roots(self.systematic_m2(place, points.receiver) + own_m2))

    def _fit(
        self, start: Floats, axes: Floats, sigma_m: Floats | float, whitening: Floats, most_steps: int = _MOST_STEPS
    ) -> DenseProblem:
        """The unknowns are a move from `start` along each of `axes`, and then the emission time."""
        heard = 1.0 * self.points.heard

        def model(state: Floats) -> tuple[Floats, Floats, float]:
            residual_m, by_position = self._model(start + apply(axes.mT, state[:, :-1]))
            jacobian = np.concatenate([by_position @ axes.mT, heard[:, :, None]], axis=2)
            return apply(whitening, residual_m - heard * state[:, -1:]), whitening @ jacobian, 1.0

        prior_m = np.full((len(start), axes.shape[-2] + 1), _FREE_M)
        prior_m[:, :-1] = np.reshape(sigma_m, (-1, 1))
        problem = DenseProblem(model, prior_m)
        minimise(problem, GAUSSIAN, most_steps, _SETTLED_SIGMAS)
        return problem

    def _model(self, position: Floats) -> tuple[Floats, Floats]:
        """Each path's residual, and its gradient."""
        model = paths(position, to_geodetic(position)[2], self.points.receiver, self.antennas)
        return (self.points.path_m - model.length_m) * self.points.heard, model.by_position
