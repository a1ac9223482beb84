"""What one window of sightings says of the antennas' terms, with everything else in it left free.

Free are each aircraft's position and emission time, and the window's clocks and weather. They are fitted robustly and
then eliminated, which leaves a Gaussian likelihood of the terms alone.
"""

from dataclasses import dataclass

import numpy as np

from wamstation.base.antennas import TERMS, Antennas
from wamstation.base.arrays import Bools, Floats, apply, inverses
from wamstation.base.geodesy import length, local_axes, to_geodetic
from wamstation.estimate.joint.altitude import BIAS_SIGMA_M
from wamstation.estimate.joint.clocks import WEATHER_LEVEL_M, WEATHER_SIGMA_M
from wamstation.estimate.joint.measurement import sightlines
from wamstation.estimate.survey.evidence import Evidence
from wamstation.estimate.survey.sightings import Sightings

# A claim's error across its track is GNSS's. Along it, DO-260B allows a latency of -0.2 to 0.4 s.
CLAIM_SIGMA_M, LATENCY_MEAN_S, LATENCY_SIGMA_S = 8.0, 0.05, 0.2
# A path or an altitude this many sigmas out has half its weight (Cauchy's loss).
HALF_WEIGHT_SIGMAS = 3.0
# A claim this many sigmas from where arrival times alone put the aircraft has a quarter of its weight, and one that
# is much further has no pull at all (Geman and McClure's loss).
CLAIM_SIGMAS = 3.0
# Some installations are over a second late.
LATE_SIGMAS = 7.0
MIN_WITNESSES = 3
# The track is taken to be this near the aircraft, and the filter this near the clocks. Both only keep steps finite.
TRACK_SIGMA_M, CLOCK_SIGMA_M = 10_000.0, 30_000.0
_ITERATIONS = 3
_MEDIAN_SQUARE = 0.455  # of a standard normal variable


@dataclass
class Window:
    """Some seconds of sightings, and the latest fit of what is free in them."""

    sightings: Sightings
    gps_late_m: Floats  # how late each clock of the filter was against GPS, or NaN
    believed: Bools  # whose claims may be used
    position: Floats
    shared: Floats  # each clock's error, then the weather
    evidence: Evidence | None = None
    worth: float = 1.0  # in windows: one that comes after a pause repeats less of the last one's errors
    misfit: float = 1.0  # the squared residuals over what was expected
    freedom: float = 0.0
    strayed_m2: Floats | None = None  # the expected square of each GPS clock's departure from the others, or NaN


@dataclass(frozen=True)
class Noise:
    scatter_m2: float  # of a path, beyond white noise and the antenna's terms
    gps_m2: Floats  # how far each GPS clock strays from its constant delay
    delay_m2: Floats  # the doubt in that delay
    doubt_m2: Floats  # of each antenna's paths, owed to its terms
    shift_m2: float  # of the place of all antennas together


def adjust(window: Window, antennas: Antennas, terms: Floats, noise: Noise) -> Evidence:
    """Refit the window with the antennas that these terms give, and linearise there."""
    fit = _Fit(window, antennas, noise)
    for _ in range(_ITERATIONS):
        fit.linearise()
        fit.step()
        fit.reweigh()
    window.misfit, window.freedom = fit.misfit, fit.freedom
    fit.linearise()
    matrix, vector = fit.eliminate()
    window.strayed_m2 = fit.strayed_m2()
    return Evidence(matrix, vector + matrix @ terms.ravel())


class _Fit:
    """Each aircraft has a row of measurements: its paths, its altitude, and its claim along and across its track."""

    def __init__(self, window: Window, antennas: Antennas, noise: Noise) -> None:
        self._window, self._antennas, self._noise = window, antennas, noise
        seen, count = window.sightings, len(antennas)
        self._paths, self._altitude, self._claim = slice(0, count), count, slice(count + 1, count + 3)
        self._antenna = np.where(np.isfinite(seen.variance_m2), np.arange(count), -1)

        self._axes = local_axes(*to_geodetic(seen.position)[:2])
        east, north = apply(self._axes[:, :2], seen.velocity).T
        speed, heading = np.hypot(east, north), np.arctan2(east, north)
        self._to_track = np.array([[np.sin(heading), np.cos(heading)], [np.cos(heading), -np.sin(heading)]]).T.mT
        self._claimed = np.nan_to_num(seen.claim + LATENCY_MEAN_S * seen.velocity)
        claim_m2 = CLAIM_SIGMA_M**2 + np.outer((LATENCY_SIGMA_S * speed) ** 2, [1.0, 0.0])
        self._variance_m2 = np.column_stack(
            [
                seen.variance_m2 + noise.scatter_m2,
                np.where(np.isfinite(seen.altitude_m), BIAS_SIGMA_M**2, np.inf),
                np.where((np.isfinite(seen.claim[:, 0]) & window.believed)[:, None], claim_m2, np.inf),
            ]
        )
        self._on_shared = np.zeros((len(seen), count + 3, count + 2))
        self._on_shared[:, :count, :count] = np.eye(count)
        by_gnss = np.isfinite(seen.gnss_excess_m) & np.isfinite(seen.claim[:, 0]) & window.believed
        self._height_m = np.nan_to_num(seen.altitude_m + np.where(by_gnss, seen.gnss_excess_m, 0.0))
        self._on_shared[~by_gnss, count, count] = -1.0
        self._on_shared[~by_gnss, count, count + 1] = -self._height_m[~by_gnss] / WEATHER_LEVEL_M
        self._doubt_m2 = np.append(noise.doubt_m2, np.zeros(3))
        self._weight = 1 / (self._variance_m2 + self._doubt_m2)
        self.misfit, self.freedom = 1.0, 0.0

    def linearise(self) -> None:
        """Find the residuals, and the projector that takes from them what an aircraft's own unknowns explain."""
        window, seen = self._window, self._window.sightings
        height_m = to_geodetic(window.position)[2]
        lines = sightlines(window.position, height_m, self._antenna, self._antennas)
        self._effect = lines.effect
        apart_m = apply(self._axes[:, :2], self._claimed - window.position)
        residual_m = np.column_stack(
            [seen.path_m - lines.path_m, self._height_m - height_m, apply(self._to_track, apart_m)]
        )
        self._residual_m = np.where(self._weight > 0, residual_m - self._on_shared @ window.shared, 0.0)
        design = np.zeros((*residual_m.shape, 4))  # east, north, up, emission
        design[:, self._paths, :3], design[:, self._paths, 3] = lines.direction @ self._axes.mT, 1.0
        design[:, self._altitude, 2], design[:, self._claim, :2] = 1.0, self._to_track

        weight = self._weight.copy()
        weight[:, self._claim] *= self._credit(design)
        self._used, weighted = weight, design * weight[:, :, None]
        self._own = inverses(design.mT @ weighted + _DAMPING)
        self._weighted, self._design = weighted, design
        self._projector = weight[:, :, None] * np.eye(weight.shape[1]) - weighted @ self._own @ weighted.mT

    def _credit(self, design: Floats) -> Floats:
        """How far to trust each claim, by its distance from the position that arrival times give."""
        weight = np.minimum(self._weight, 1 / (self._variance_m2 + self._doubt_m2))
        weight[:, self._claim] = 0.0
        weighted = design * weight[:, :, None]
        alone = inverses(design.mT @ weighted + _DAMPING)
        step_m = apply(alone, apply(weighted.mT, self._residual_m))
        miss_m = self._residual_m[:, self._claim] - apply(self._to_track, step_m[:, :2])
        spread_m2 = self._to_track @ alone[:, :2, :2] @ self._to_track.mT
        spread_m2 += np.minimum(self._variance_m2[:, self._claim], TRACK_SIGMA_M**2)[:, :, None] * np.eye(2)
        score = (miss_m * np.linalg.solve(spread_m2, miss_m[:, :, None])[:, :, 0]).sum(axis=1)
        claiming, spare = np.isfinite(self._variance_m2[:, -1]), np.maximum((self._antenna >= 0).sum(axis=1) - 3, 0)
        together = 1.0
        if np.count_nonzero(claiming) >= MIN_WITNESSES:
            if spare.sum() >= 2 * len(self._antennas):
                together = self._credit_together(claiming, miss_m, spread_m2, score)
            else:  # arrival times cannot check themselves, so claims that all miss show that the terms are wrong
                scale = max(float(np.median(score[claiming])) / 2, 1.0)
                spread_m2, score = spread_m2 * scale, score / scale
        # A claim that is only very late is still right across its track.
        across = np.maximum(miss_m[:, 1] ** 2 / spread_m2[:, 1, 1], score - LATE_SIGMAS**2)
        credit: Floats = together * (1 + np.column_stack([score, across]) / CLAIM_SIGMAS**2) ** -2.0
        return credit

    def _credit_together(self, claiming: Bools, miss_m: Floats, spread_m2: Floats, score: Floats) -> float:
        """Antennas do not all move at once, so claims that all miss the same way are being dragged."""
        weight = (inverses(spread_m2) * (claiming / (1 + score / CLAIM_SIGMAS**2))[:, None, None]) @ self._to_track
        mean_m2 = inverses((self._to_track.mT @ weight).sum(axis=0))
        shift_m = mean_m2 @ apply(weight.mT, miss_m).sum(axis=0)
        sigmas2 = shift_m @ inverses(mean_m2 + self._noise.shift_m2 * np.eye(2)) @ shift_m
        return float(1 / (1 + (sigmas2 / CLAIM_SIGMAS**2) ** 4))

    def _shared_equations(self, gps_m2: Floats) -> tuple[Floats, Floats, Floats]:
        """The inverse normal matrix of the clocks and weather, its right-hand side, and each row's part in it."""
        window, count = self._window, len(self._antennas)
        projected = self._projector @ self._on_shared
        matrix = self._on_shared.reshape(-1, count + 2).T @ projected.reshape(-1, count + 2)
        vector = self._residual_m.ravel() @ projected.reshape(-1, count + 2)
        prior = np.append(np.full(count, CLOCK_SIGMA_M), WEATHER_SIGMA_M) ** -2.0
        matrix += np.diag(prior)
        vector[count:] -= prior[count:] * window.shared[count:]
        if len(tied := np.flatnonzero(np.isfinite(window.gps_late_m))) > 1:
            weight = 1 / gps_m2[tied]
            agreement = np.diag(weight) - np.outer(weight, weight) / weight.sum()
            matrix[np.ix_(tied, tied)] += agreement
            vector[tied] += agreement @ (window.gps_late_m[tied] - window.shared[tied])
        return inverses(matrix), vector, projected

    def step(self) -> None:
        """GPS clocks are held loosely here, so that a delay that is not yet learnt does not pass for bad paths."""
        inverse, vector, _ = self._shared_equations(self._noise.gps_m2 + HALF_WEIGHT_SIGMAS**2 * self._noise.delay_m2)
        shared_step = inverse @ vector
        self._residual_m -= self._on_shared @ shared_step
        step_m = apply(self._own, apply(self._weighted.mT, self._residual_m))
        self._residual_m -= apply(self._design, step_m)
        step_m *= (TRACK_SIGMA_M / np.maximum(length(step_m[:, :3]), TRACK_SIGMA_M))[:, None]
        self._window.shared = self._window.shared + shared_step
        self._window.position = self._window.position + apply(self._axes.mT, step_m[:, :3])

    def reweigh(self) -> None:
        """Judge each residual by the share of its error that the aircraft's own unknowns could not absorb."""
        share = np.diagonal(self._projector, axis1=1, axis2=2) / np.maximum(self._used, 1e-300)
        share = np.clip(share, 0.0, 1.0)
        square_m2 = self._residual_m**2 / np.maximum(share, _LEAST_SHARE)
        paths = share[:, self._paths]
        telling = paths > _LEAST_SHARE
        self.freedom = max(float(paths.sum()) - len(self._antennas) + 1, 0.0)
        if self.freedom > 1 and telling.any():
            score = (square_m2 / self._variance_m2)[:, self._paths][telling]
            self.misfit = float(np.median(score)) / _MEDIAN_SQUARE * float(paths.sum()) / self.freedom
        # While most paths misfit, the terms are still wrong: no one path is an outlier, and all say that much less.
        variance_m2 = self._variance_m2.copy()
        variance_m2[:, self._paths] *= max(self.misfit, 1.0)
        excess = square_m2 / (HALF_WEIGHT_SIGMAS**2 * (variance_m2 + self._doubt_m2))
        excess[:, self._claim] = 0.0
        self._weight = 1 / (variance_m2 * (1 + excess))

    def strayed_m2(self) -> Floats | None:
        window = self._window
        if len(tied := np.flatnonzero(np.isfinite(window.gps_late_m))) < 2:
            return None
        weight = 1 / self._noise.gps_m2[tied]
        centring = np.eye(len(tied)) - weight / weight.sum()
        inverse, vector, _ = self._shared_equations(self._noise.gps_m2)
        variance_m2 = (centring @ inverse[np.ix_(tied, tied)] @ centring.T).diagonal()
        departure_m = centring @ ((window.shared + inverse @ vector)[tied] - window.gps_late_m[tied])
        strayed_m2 = np.full(len(self._antennas), np.nan)
        strayed_m2[tied] = departure_m**2 + variance_m2
        strayed_m2 += 1 / weight.sum()
        return strayed_m2

    def eliminate(self) -> tuple[Floats, Floats]:
        """The normal equations for a step in the terms."""
        effect, paths, count = self._effect, self._paths, len(self._antennas)
        root = self._weighted[:, paths] @ np.linalg.cholesky((self._own + self._own.mT) / 2)
        absorbed = (root.mT[:, :, :, None] * effect[:, None]).reshape(-1, count * TERMS)
        matrix = -(absorbed.T @ absorbed)
        by_antenna, each = effect.transpose(1, 2, 0), np.arange(count)
        own = (by_antenna * self._used[:, paths].T[:, None]) @ by_antenna.mT
        matrix.reshape(count, TERMS, count, TERMS)[each, :, each] += own
        vector = apply(by_antenna, apply(self._projector, self._residual_m)[:, paths].T).ravel()

        inverse, shared_vector, projected = self._shared_equations(self._noise.gps_m2)
        cross = (by_antenna @ projected[:, paths].transpose(1, 0, 2)).reshape(count * TERMS, -1)
        return matrix - cross @ inverse @ cross.T, vector - cross @ (inverse @ shared_vector)


_DAMPING = np.diag([TRACK_SIGMA_M**-2.0] * 3 + [1e-12])
_LEAST_SHARE = 0.05  # below this a residual is nearly all rounding
