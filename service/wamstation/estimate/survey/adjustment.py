"""What one window of normal points says of the antennas' terms θ, with everything else in it left free.

Free are each aircraft's position and emission time x, and the window's clocks and weather c. They are fitted robustly
and then eliminated by Schur complements, which leaves a Gaussian likelihood of the terms alone. An aircraft's
measurements are its paths, its altitude, and its claim along and across its track:

    r = A δx + B δc + E δθ + noise,    noise ~ N(0, W⁻¹)
"""

from dataclasses import dataclass

import numpy as np

from wamstation.base.antennas import TERMS, Antennas
from wamstation.base.arrays import Bools, Floats, apply
from wamstation.base.geodesy import length, to_geodetic
from wamstation.estimate.fitting.least_squares import NormalEquations, minimise
from wamstation.estimate.fitting.linear import inverses, roots
from wamstation.estimate.fitting.losses import GEMAN_MCCLURE, Cauchy
from wamstation.estimate.fitting.normal_points import NormalPoints
from wamstation.estimate.models import claims
from wamstation.estimate.models.altitude import WEATHER_SIGMA_M, by_weather
from wamstation.estimate.models.coverage import RANGE_SIGMA_M
from wamstation.estimate.models.kinematics import EMISSION, LEVEL, POSITION, UP, axes_at
from wamstation.estimate.models.ranging import paths

# The track is taken to be this near the aircraft, and the filter this near the clocks. Both only keep steps finite.
TRACK_SIGMA_M, CLOCK_SIGMA_M = 10_000.0, 30_000.0
_DAMPING = np.diag([TRACK_SIGMA_M**-2.0] * 3 + [1e-12])
# What is eliminated must be left free. In a narrow geometry, that damping would pass for evidence of the sites.
_FREE = np.diag([RANGE_SIGMA_M**-2.0] * 2 + [TRACK_SIGMA_M**-2.0, 1e-12])
# This many claims that miss the same way, by this many sigmas, are being dragged.
LEAST_CLAIMS, DRAGGED_SIGMAS = 3, 3.0
# Of a height from an altitude and the weather there, or from GNSS, which may give it over the geoid.
HEIGHT_SIGMA_M = 40.0
_STEPS = 3
_LOSS = Cauchy(3.0)  # wider than for single receptions, since a normal point has already shed its echoes
_LEAST_REDUNDANCY = 0.05  # below this a residual is nearly all rounding
_MEDIAN_SQUARE = 0.455  # of a standard normal variable


@dataclass
class Window:
    """Some seconds of normal points, with a column for each antenna, and the latest fit of what is free in them."""

    points: NormalPoints
    gps_late_m: Floats  # how late each clock of the filter was against GPS, or NaN
    believed: Bools  # whose claims may be used
    position: Floats
    shared: Floats  # c: each clock's error, then the weather
    equations: NormalEquations | None = None  # of the terms; None while it must be fitted again
    worth: float = 1.0  # in windows: one that comes after a pause repeats less of the last one's errors
    provisional: bool = False  # a cold start's, made with no weather. It gives way to one that tells half as much
    variance_factor: float = 1.0  # the paths' squared residuals over what was expected
    redundancy: float = 0.0  # the degrees of freedom of that
    strayed_m2: Floats | None = None  # the expected square of each GPS clock's departure from the others, or NaN


@dataclass(frozen=True)
class Variances:
    scatter_m2: float  # of a path, beyond white noise and the antenna's terms
    gps_m2: Floats  # how far each GPS clock strays from its constant delay
    delay_m2: Floats  # of that delay, while it is being learnt
    terms_m2: Floats  # of each antenna's paths, due to its terms
    shift_m2: float  # of the place of all antennas together


def adjust(window: Window, antennas: Antennas, terms: Floats, variances: Variances) -> NormalEquations:
    """Fit the window again with the antennas that these terms give, and linearise there.

    One whose arithmetic breaks down says nothing.
    """
    fit = _WindowFit(window, antennas, variances)
    minimise(fit, _LOSS, _STEPS)
    fit.linearise(_LOSS.weight(fit.squares()), _FREE)
    if not np.isfinite((step := fit.eliminate()).vector).all():
        window.position, window.shared, window.redundancy = window.points.position, np.zeros(len(antennas) + 2), 0.0
        return NormalEquations.zeros(terms.size)
    return NormalEquations(step.information, step.vector + step.information @ terms.ravel())


class _WindowFit:
    """A `Problem`. Arrays are (aircraft, measurements), and then unknowns."""

    def __init__(self, window: Window, antennas: Antennas, variances: Variances) -> None:
        self._window, self._antennas, self._variances = window, antennas, variances
        points, count = window.points, len(antennas)
        self._paths, self._altitude, self._claim = slice(0, count), count, slice(count + 1, count + 3)
        self._receiver = np.where(points.heard, points.receiver, -1)
        self._tied = np.flatnonzero(np.isfinite(window.gps_late_m))
        window.variance_factor = 1.0

        self._axes = axes_at(points.position)
        east, north = apply(self._axes[:, LEVEL], points.velocity).T
        speed, heading = np.hypot(east, north), np.arctan2(east, north)
        self._to_track = np.array([[np.sin(heading), np.cos(heading)], [np.cos(heading), -np.sin(heading)]]).T.mT
        self._claimed = np.nan_to_num(points.claim + claims.LATENCY_MEAN_S * points.velocity)
        claiming = np.isfinite(points.claim[:, 0]) & window.believed
        self._variance_m2 = np.column_stack(
            [
                points.variance_m2 + variances.scatter_m2,
                np.where(np.isfinite(points.altitude_m), HEIGHT_SIGMA_M**2, np.inf),
                np.where(claiming[:, None], claims.lasting_m2(speed), np.inf),
            ]
        )
        by_gnss = claiming & points.by_gnss
        self._height_m = np.nan_to_num(points.altitude_m + np.where(by_gnss, points.gnss_excess_m, points.weather_m))
        self._on_shared = np.zeros((len(points), count + 3, count + 2))  # B
        self._on_shared[:, self._paths, :count] = np.eye(count)
        self._on_shared[~by_gnss, self._altitude, count:] = -by_weather(self._height_m[~by_gnss])
        self._terms_m2 = np.append(variances.terms_m2, np.zeros(3))
        self._weighing_m2, self._squares = self._variance_m2 + self._terms_m2, np.zeros(self._variance_m2.shape)

    def squares(self) -> Floats:
        return self._squares

    def step(self, robust_weight: Floats) -> float:
        self.linearise(robust_weight, _DAMPING)
        # GPS clocks are held loosely here, so that a delay that is not yet learnt does not pass for bad paths.
        shared_step = self._solve_shared(self._variances.gps_m2 + 3**2 * self._variances.delay_m2)[1]
        self._residual_m -= self._on_shared @ shared_step
        step_m = apply(self._own_m2, apply(self._weighted.mT, self._residual_m))
        self._residual_m -= apply(self._on_own, step_m)
        distance_m = length(step_m[:, POSITION])
        step_m *= (TRACK_SIGMA_M / np.maximum(distance_m, TRACK_SIGMA_M))[:, None]
        self._window.shared = self._window.shared + shared_step
        self._window.position = self._window.position + apply(self._axes.mT, step_m[:, POSITION])
        self._studentise()
        return float(distance_m.max())

    def linearise(self, robust_weight: Floats, own_prior: Floats) -> None:
        """Find r and A, and eliminate the aircraft by their projectors M = W - W A (Aᵀ W A)⁻¹ Aᵀ W."""
        window, height_m = self._window, to_geodetic(self._window.position)[2]
        model = paths(window.position, height_m, self._receiver, self._antennas)
        apart_m = apply(self._to_track @ self._axes[:, LEVEL], self._claimed - window.position)
        residual_m = np.column_stack([window.points.path_m - model.length_m, self._height_m - height_m, apart_m])
        weight, self._on_terms = robust_weight / self._weighing_m2, model.by_terms
        self._residual_m = np.where(weight > 0, residual_m - self._on_shared @ window.shared, 0.0)
        self._on_own = on_own = np.zeros((*weight.shape, EMISSION + 1))  # east, north, up and emission time
        on_own[:, self._paths, POSITION], on_own[:, self._paths, EMISSION] = model.by_position @ self._axes.mT, 1.0
        on_own[:, self._altitude, UP], on_own[:, self._claim, LEVEL] = 1.0, self._to_track

        weight[:, self._claim] *= self._claim_weights(weight)[:, None]
        self._weight, self._weighted = weight, on_own * weight[:, :, None]
        self._own_m2 = inverses(on_own.mT @ self._weighted + own_prior)
        self._projector = (
            weight[:, :, None] * np.eye(weight.shape[1]) - self._weighted @ self._own_m2 @ self._weighted.mT
        )
        self._projected = self._projector @ self._on_shared

    def _claim_weights(self, weight: Floats) -> Floats:
        """By each claim's Mahalanobis distance from the position that arrival times alone give.

        When they all miss, either they are being dragged or the terms are wrong. Arrival times that can check
        themselves rule out the second, and then no claim counts. Otherwise each is judged against the median miss.
        """
        weight = np.minimum(weight, 1 / (self._variance_m2 + self._terms_m2))
        weight[:, self._claim] = 0.0
        alone = NormalEquations.of(self._on_own, self._residual_m, weight)
        covariance_m2 = inverses(alone.information + _DAMPING)
        miss_m = self._residual_m[:, self._claim] - apply(self._to_track, apply(covariance_m2, alone.vector)[:, LEVEL])
        spread_m2 = self._to_track @ covariance_m2[:, LEVEL, LEVEL] @ self._to_track.mT
        spread_m2 += np.minimum(self._variance_m2[:, self._claim], TRACK_SIGMA_M**2)[:, :, None] * np.eye(2)
        information, claiming = inverses(spread_m2), np.isfinite(self._variance_m2[:, -1])
        squares = (miss_m * apply(information, miss_m)).sum(axis=1)
        robust = GEMAN_MCCLURE.weight(squares)
        if claiming.sum() < LEAST_CLAIMS:
            return robust
        if np.maximum(self._window.points.redundancy, 0).sum() < 2 * len(self._antennas):
            return GEMAN_MCCLURE.weight(squares / max(float(np.median(squares[claiming])) / 2, 1.0))
        weighted = (information * (claiming * np.sqrt(robust))[:, None, None]) @ self._to_track
        mean_m2 = inverses((self._to_track.mT @ weighted).sum(axis=0))
        shift_m = mean_m2 @ apply(weighted.mT, miss_m).sum(axis=0)
        together = shift_m @ inverses(mean_m2 + self._variances.shift_m2 * np.eye(2)) @ shift_m
        return robust * bool(together < DRAGGED_SIGMAS**2)

    def _solve_shared(self, gps_m2: Floats) -> tuple[Floats, Floats]:
        """Λ = Σ Bᵀ M B and η = Σ Bᵀ M r of the clocks and weather, with their priors and the agreement of GPS clocks.

        Returns the covariance C = Λ⁻¹ and the step δc = C η.
        """
        window, count, tied = self._window, len(self._antennas), self._tied
        information = self._on_shared.reshape(-1, count + 2).T @ self._projected.reshape(-1, count + 2)
        vector = self._residual_m.ravel() @ self._projected.reshape(-1, count + 2)
        prior = np.append(np.full(count, CLOCK_SIGMA_M), WEATHER_SIGMA_M) ** -2.0
        vector[count:] -= prior[count:] * window.shared[count:]
        if len(tied) > 1:
            weight = 1 / gps_m2[tied]
            agreement = np.diag(weight) - np.outer(weight, weight) / weight.sum()
            information[np.ix_(tied, tied)] += agreement
            vector[tied] += agreement @ (window.gps_late_m[tied] - window.shared[tied])
        covariance_m2 = inverses(information + np.diag(prior))
        return covariance_m2, covariance_m2 @ vector

    def _studentise(self) -> None:
        """Judge each residual by its redundancy number Mᵢᵢ/Wᵢᵢ: the share of its error that the fit leaves in it."""
        window = self._window
        share = np.clip(np.diagonal(self._projector, axis1=1, axis2=2) / np.maximum(self._weight, 1e-300), 0.0, 1.0)
        square_m2, of_paths = self._residual_m**2 / np.maximum(share, _LEAST_REDUNDANCY), share[:, self._paths]
        window.redundancy = max(float(of_paths.sum()) - len(self._antennas) + 1, 0.0)
        if window.redundancy > 1 and (telling := of_paths > _LEAST_REDUNDANCY).any():
            median = float(np.median((square_m2 / self._variance_m2)[:, self._paths][telling]))
            window.variance_factor = median / _MEDIAN_SQUARE * float(of_paths.sum()) / window.redundancy
        # While most paths misfit, the terms are still wrong: no one path is an outlier, and all say that much less.
        self._weighing_m2 = self._variance_m2.copy()
        self._weighing_m2[:, self._paths] *= max(window.variance_factor, 1.0)
        self._squares = square_m2 / (self._weighing_m2 + self._terms_m2)
        self._squares[:, self._claim] = 0.0  # they have a loss of their own

    def eliminate(self) -> NormalEquations:
        """For a step in the terms: Λ = Σ Eᵀ M E - X C Xᵀ and η = Σ Eᵀ M r - X δc, where X = Σ Eᵀ M B and C = cov(c)."""
        on_terms, of_paths, count = self._on_terms, self._paths, len(self._antennas)
        root = self._weighted[:, of_paths] @ roots((self._own_m2 + self._own_m2.mT) / 2)
        absorbed = (root.mT[:, :, :, None] * on_terms[:, None]).reshape(-1, count * TERMS)
        information, by_antenna, each = -(absorbed.T @ absorbed), on_terms.transpose(1, 2, 0), np.arange(count)
        own = (by_antenna * self._weight[:, of_paths].T[:, None]) @ by_antenna.mT
        information.reshape(count, TERMS, count, TERMS)[each, :, each] += own
        vector = apply(by_antenna, apply(self._projector, self._residual_m)[:, of_paths].T).ravel()

        coupling = (by_antenna @ self._projected[:, of_paths].transpose(1, 0, 2)).reshape(count * TERMS, -1)
        shared_m2, shared_step = self._solve_shared(self._variances.gps_m2)
        self._window.strayed_m2 = self._strayed_m2(shared_m2, shared_step) if len(self._tied) > 1 else None
        return NormalEquations(information - coupling @ shared_m2 @ coupling.T, vector - coupling @ shared_step)

    def _strayed_m2(self, shared_m2: Floats, shared_step: Floats) -> Floats:
        window, tied, weight = self._window, self._tied, 1 / self._variances.gps_m2[self._tied]
        centring = np.eye(len(tied)) - weight / weight.sum()
        variance_m2 = (centring @ shared_m2[np.ix_(tied, tied)] @ centring.T).diagonal()
        departure_m = centring @ ((window.shared + shared_step)[tied] - window.gps_late_m[tied])
        strayed_m2 = np.full(len(self._antennas), np.nan)
        strayed_m2[tied] = departure_m**2 + variance_m2 + 1 / weight.sum()
        return strayed_m2
