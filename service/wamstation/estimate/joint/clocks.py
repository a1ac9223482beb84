"""The shared half of the joint Gaussian: every clock's offset and drift, and the weather.

Offsets are in metres and drifts in metres a second. Their means live in the timebase, so here they are zero.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from wamstation.base.arrays import Bools, Floats, Ints
from wamstation.base.columns import column
from wamstation.base.geodesy import LIGHT_M_PER_NS, LIGHT_M_PER_S
from wamstation.base.roster import PerReceiver, Roster
from wamstation.base.timebase import Timebase
from wamstation.correlate.sets import NO_NETWORK
from wamstation.estimate.joint.information import WEATHER, SharedInformation

# Geometric height = pressure altitude + weather[0] + weather[1] * pressure altitude / WEATHER_LEVEL_M.
WEATHER_LEVEL_M = 10_000.0
# Sea-level pressure and the geoid give the first; a column of air 10 K off the standard gives the second.
WEATHER_SIGMA_M = np.array([150.0, 300.0])
WEATHER_MEMORY_S = 12 * 3600.0

# Random walk of the drift, in m²/s³. Measured crystals run from 0.0001 to 300, with a median of 0.003.
WANDER_AT_FIRST = 0.5
WANDER_RANGE = 0.02, 1000.0
GPS_WANDER = 1e-6
# No crystal's rate changes faster than this for long.
FASTEST_WANDER_M_PER_S2 = 2.0
# White noise of the rate, in m²/s: what a receiver's own delay does with temperature and signal level.
OFFSET_NOISE = 0.02
# Crystals wander in bursts, and a filter that expects too little loses its clock while one that expects too much
# is only a little noisier. So the logarithm of the wander may rise this much in a bin, and fall only this much.
WANDER_GAIN = 0.5
MOST_WANDER_RISE, MOST_WANDER_FALL = 1.5, 0.25

# What a network's clocks share cannot be observed. It is given this variance, apart from all else: large enough
# to say nothing, small enough to invert.
COMMON_MODE_VARIANCE = np.array([300.0**2, 20.0**2])


class NumericalError(ArithmeticError):
    """The covariance of these networks is no longer positive definite."""

    def __init__(self, networks: list[int]) -> None:
        super().__init__(f"networks {networks}")
        self.networks = networks


@dataclass(frozen=True)
class ClockPrediction:
    """What the rows need to know of one step of the shared state."""

    step_s: float
    noise: Floats  # a 2 by 2 block for each node
    information: Floats  # the inverse of the predicted covariance


def invert(matrix: Floats) -> Floats | None:
    """The inverse of a symmetric matrix, or None if it is not positive definite."""
    factor, failed = lapack.dpotrf(matrix, lower=True)
    if failed or not np.isfinite(factor.diagonal()).all():
        return None
    lower, _ = lapack.dpotri(factor, lower=True, overwrite_c=True)
    inverse: Floats = np.ascontiguousarray(lower + lower.T)
    inverse.flat[:: len(inverse) + 1] /= 2
    return inverse


def entries(receivers: Ints) -> Ints:
    """Where these receivers' offsets and drifts stand in the shared state."""
    index: Ints = (2 * receivers[:, None] + np.array([2, 3])).ravel()
    return index


class Clocks(PerReceiver):
    network: Ints = column(NO_NETWORK)
    wander: Floats = column(WANDER_AT_FIRST)
    _first_wander: Floats = column(WANDER_AT_FIRST)  # the least with which it next joins; a restart may recall less
    offset_noise: Floats = column(OFFSET_NOISE)
    disciplined: Bools = column(False)  # by GPS, so its wander is known
    variance: Floats = column(np.inf, 2)  # of offset and drift, against the rest of the network
    _trend: Floats = column(0.0)
    _jolt: Floats = column(0.0, 2)

    def __init__(self, roster: Roster, timebase: Timebase) -> None:
        super().__init__(roster)
        self._timebase = timebase
        self.members: dict[int, Ints] = {}
        self.weather_m = np.zeros(2)
        self.covariance = np.diag(WEATHER_SIGMA_M**2)
        self._information = np.linalg.inv(self.covariance)

    @property
    def nodes(self) -> int:
        return len(self.covariance) // 2

    def height_m(self, altitude_m: Floats) -> Floats:
        """The geometric height that is expected at a pressure altitude."""
        height_m: Floats = altitude_m * (1 + self.weather_m[1] / WEATHER_LEVEL_M) + self.weather_m[0]
        return height_m

    def unused_network(self) -> int:
        return next(network for network in range(1, self.rows + 2) if network not in self.members)

    def admit(self, receivers: Ints, network: int, covariance: Floats) -> None:
        """Put these clocks into a network, with this covariance against it."""
        self.expel(receivers)
        more = 2 * (int(receivers.max()) + 2 - self.nodes)
        if more > 0:
            self.covariance = np.pad(self.covariance, (0, more))
            np.fill_diagonal(self.covariance[-more:, -more:], 1.0)
        new, old = entries(receivers), entries(self.members.get(network, receivers[:0]))
        self.covariance[np.ix_(new, new)] = covariance + _common_mode(len(receivers), len(receivers))
        self.covariance[np.ix_(new, old)] = _common_mode(len(receivers), len(old) // 2)
        self.covariance[np.ix_(old, new)] = _common_mode(len(old) // 2, len(receivers))
        self.variance[receivers] = covariance.diagonal().reshape(-1, 2)
        self.wander[receivers] = np.maximum(self.wander[receivers], self._first_wander[receivers])
        self._first_wander[receivers] = WANDER_AT_FIRST
        self._assign(receivers, network)

    def expel(self, receivers: Ints) -> None:
        index = entries(receivers[self.network[receivers] != NO_NETWORK])
        self.covariance[index] = self.covariance[:, index] = 0.0
        self.covariance[index, index] = 1.0
        self.variance[receivers], self._trend[receivers], self._jolt[receivers] = np.inf, 0.0, 0.0
        self._assign(receivers, NO_NETWORK)

    def merge(self, network: int, into: int) -> None:
        """Join two networks whose timebases have been brought together. Their common modes become observable."""
        self.variance[self.members[network]] += COMMON_MODE_VARIANCE
        self._assign(self.members[network], into)
        self._separate_common_mode(self.members[into])  # `admit` counts on a network having only one

    def jolt(self, receiver: int, offset_m: float, drift_m_per_s: float) -> None:
        """Forget this much of a clock at the next prediction."""
        self._jolt[receiver] += offset_m**2, drift_m_per_s**2

    def recall(self, receiver: int, wander: float) -> None:
        self._first_wander[receiver] = self.wander[receiver] = max(wander, WANDER_RANGE[0])

    def expect_wander(self, receiver: int, wander: float) -> None:
        self.wander[receiver] = min(max(self.wander[receiver], wander), WANDER_RANGE[1])

    def predict(self, step_s: float) -> ClockPrediction:
        """Kalman's prediction (39). A clock outside every network stands still, with unit variance."""
        receivers, covariance = self.nodes - 1, self.covariance
        is_member = self.network[:receivers] != NO_NETWORK
        moving_s = step_s * is_member
        covariance[2::2] += moving_s[:, None] * covariance[3::2]
        covariance[:, 2::2] += covariance[:, 3::2] * moving_s

        self.wander[self.disciplined] = GPS_WANDER
        noise = np.zeros((self.nodes, 2, 2))
        noise[1:] = (self.wander[:receivers] * is_member)[:, None, None] * walk_noise(step_s)
        noise[1:, 0, 0] += self.offset_noise[:receivers] * moving_s + self._jolt[:receivers, 0]
        noise[1:, 1, 1] += self._jolt[:receivers, 1]
        unspent_m2 = np.maximum(WEATHER_SIGMA_M**2 - covariance.diagonal()[:2], 0.0)
        noise[WEATHER] = np.diag(unspent_m2 * min(step_s / WEATHER_MEMORY_S, 1.0))
        self._jolt[:] = 0.0
        node = np.arange(self.nodes)
        covariance.reshape(self.nodes, 2, self.nodes, 2)[node, :, node] += noise
        self.variance[:receivers, 0] += self.variance[:receivers, 1] * step_s**2 + noise[1:, 0, 0]

        self._information = self._inverse(covariance)
        return ClockPrediction(step_s, noise, self._information)

    def update(self, told: SharedInformation, at_ns: int) -> Floats:
        """Take in a bin, and fold the correction into the timebase. Returns the correction."""
        self.covariance = self._inverse(self._information + (told.matrix + told.matrix.T) / 2)
        step: Floats = self.covariance @ told.vector
        if not np.isfinite(step).all():
            raise NumericalError(list(self.members))
        self.weather_m += step[:2]
        receivers = np.flatnonzero(self.network != NO_NETWORK)
        offset_m, drift = step[2::2][receivers], step[3::2][receivers]
        self._timebase.correct(receivers, at_ns, offset_m / LIGHT_M_PER_NS, drift / LIGHT_M_PER_S)
        self._learn_wander(receivers[~self.disciplined[receivers]], step)
        for members in self.members.values():
            self._separate_common_mode(members)
        return step

    def _learn_wander(self, receivers: Ints, step: Floats) -> None:
        """With the right wander a clock's innovations are white. Too little makes them keep their sign."""
        information = self._information[2 * receivers + 2]
        before = self._information.diagonal()[2 * receivers + 2]
        variance = np.maximum(before - np.einsum("ij,ij->i", information @ self.covariance, information), 0.0)
        gain = variance / before  # the share of the offset's doubt that this bin removed
        push = information @ step / np.sqrt(before)  # the innovation that is this clock's alone, of variance `gain`
        trend = self._trend[receivers]
        change = np.clip(WANDER_GAIN * push * trend, -MOST_WANDER_FALL, MOST_WANDER_RISE)
        self._trend[receivers] = (trend + push) * (1 - gain)
        self.wander[receivers] = np.clip(self.wander[receivers] * np.exp(change), *WANDER_RANGE)

    def _separate_common_mode(self, members: Ints) -> None:
        """Measure the clocks from their weighted mean. No receiver is the reference, so any may be lost."""
        variance = self.variance[members, 0]
        weight = 1 / (variance + np.median(variance) + 1.0)
        weight /= weight.sum()
        for part in range(2):
            index = 2 * members + 2 + part
            share, inside = np.zeros(len(self.covariance)), np.zeros(len(self.covariance))
            share[index], inside[index] = weight, 1.0
            with_mean = self.covariance @ share
            with_mean -= inside * (share @ with_mean + COMMON_MODE_VARIANCE[part]) / 2
            removed = np.outer(inside, with_mean)
            self.covariance -= removed
            self.covariance -= removed.T
            self.variance[members, part] = np.maximum(self.covariance[index, index] - COMMON_MODE_VARIANCE[part], 0.0)

    def _assign(self, receivers: Ints, network: int) -> None:
        self.network[receivers] = network
        labels = np.unique(self.network[self.network != NO_NETWORK]).tolist()
        self.members = {label: np.flatnonzero(self.network == label) for label in labels}

    def _inverse(self, matrix: Floats) -> Floats:
        inverse = invert(matrix)
        if inverse is not None:
            return inverse
        blocks = {label: np.ix_(entries(members), entries(members)) for label, members in self.members.items()}
        raise NumericalError([label for label in blocks if invert(matrix[blocks[label]]) is None] or list(blocks))

    def doubt_weather(self, sigma_m: float) -> None:
        if sigma_m > WEATHER_SIGMA_M[0]:
            self.forget_weather()
        else:
            self.covariance[[0, 1], [0, 1]] += sigma_m**2

    def forget_weather(self) -> None:
        self.covariance[:2] = self.covariance[:, :2] = self.weather_m[:] = 0.0
        self.covariance[:2, :2] = np.diag(WEATHER_SIGMA_M**2)


def walk_noise(step_s: float) -> Floats:
    """The process noise of a value whose rate takes a unit random walk."""
    return np.array([[step_s**3 / 3, step_s**2 / 2], [step_s**2 / 2, step_s]])


def _common_mode(rows: int, columns: int) -> Floats:
    return np.tile(np.diag(COMMON_MODE_VARIANCE), (rows, columns))
