"""The shared half of the joint Gaussian: every clock's offset and drift, and the weather.

Offsets are in metres and drifts in metres a second. Their means live in the timebase, so here they are zero.
The covariance between two regions is dropped after each bin. The correction itself is always solved across all of them.
"""

from dataclasses import dataclass

import numpy as np

from wamstation.base.arrays import Bools, Floats, Ints
from wamstation.base.columns import column
from wamstation.base.geodesy import LIGHT_M_PER_NS, LIGHT_M_PER_S
from wamstation.base.roster import PerReceiver, Roster
from wamstation.base.timebase import Timebase
from wamstation.correlate.sets import NO_NETWORK
from wamstation.estimate.joint.regions import NOWHERE, Layout, Regional, invert
from wamstation.estimate.joint.shared import WEATHER, SharedInformation, solve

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
# A network over several regions has no such part. The mean of one of them is known this well, by definition.
HOME_VARIANCE = np.array([10.0**2, 1.0**2])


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
    information: Regional  # the inverse of the predicted covariance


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
        self.covariance = Regional(Layout(np.array([0])), np.diag(WEATHER_SIGMA_M**2)[None])
        self._information = self._inverse(self.covariance)

    @property
    def nodes(self) -> int:
        return len(self.covariance.layout.region)

    def regions(self, receivers: Ints) -> Ints:
        """The region of each of these members."""
        return self.covariance.layout.region[receivers + 1]

    def release(self, row: int) -> None:
        self.expel(np.array([row]))
        if row + 1 < self.nodes:
            region = self.covariance.layout.region.copy()
            region[row + 1] = NOWHERE
            self.covariance = self.covariance.rearranged(Layout(region))

    def height_m(self, altitude_m: Floats) -> Floats:
        """The geometric height that is expected at a pressure altitude."""
        height_m: Floats = altitude_m * (1 + self.weather_m[1] / WEATHER_LEVEL_M) + self.weather_m[0]
        return height_m

    def unused_network(self) -> int:
        return next(network for network in range(1, self.rows + 2) if network not in self.members)

    def admit(self, receivers: Ints, network: int, covariance: Floats) -> None:
        """Put these clocks into a network, with this covariance against it."""
        self.expel(receivers)
        self._find_regions(receivers)
        old = self.members.get(network, receivers[:0])
        spanned = np.unique(self.regions(np.append(old, receivers)))
        for region in np.unique(self.regions(receivers)).tolist():
            mine, block = self.regions(receivers) == region, self.covariance.blocks[region]
            new = self._entries(receivers[mine])
            if len(fellows := old[self.regions(old) == region]):
                mean = self._mean_of(fellows)
                with_mean = mean @ block
                block[new] = np.tile(with_mean, (len(new) // 2, 1))
                block[:, new], common = block[new].T, with_mean @ mean.T
            else:
                common = np.diag(COMMON_MODE_VARIANCE * (len(spanned) == 1))
            own = covariance[np.ix_(*[np.repeat(mine, 2)] * 2)]
            block[np.ix_(new, new)] = own + np.tile(common, (len(new) // 2, len(new) // 2))
        self.variance[receivers] = covariance.diagonal().reshape(-1, 2)
        self.wander[receivers] = np.maximum(self.wander[receivers], self._first_wander[receivers])
        self._first_wander[receivers] = WANDER_AT_FIRST
        self._assign(receivers, network)

    def expel(self, receivers: Ints) -> None:
        members = receivers[self.network[receivers] != NO_NETWORK]
        blocks, region, index = self.covariance.blocks, np.repeat(self.regions(members), 2), self._entries(members)
        blocks[region, index] = blocks[region, :, index] = 0.0
        blocks[region, index, index] = 1.0
        self.variance[receivers], self._trend[receivers], self._jolt[receivers] = np.inf, 0.0, 0.0
        self._assign(receivers, NO_NETWORK)

    def merge(self, network: int, into: int) -> None:
        """Join two networks whose timebases have been brought together. Their common modes become observable."""
        moving = self.members[network]
        self.variance[moving] += COMMON_MODE_VARIANCE
        if len(regions := np.unique(self.regions(moving))) > 1:
            for region in regions.tolist():
                index = self._entries(moving[self.regions(moving) == region])
                common = np.tile(np.diag(COMMON_MODE_VARIANCE), (len(index) // 2, len(index) // 2))
                self.covariance.blocks[region][np.ix_(index, index)] += common
        self._assign(moving, into)
        self._separate_common_mode(self.members[into])

    def split(self, receivers: Ints, network: int) -> None:
        """Make a network of their own of some members."""
        self._assign(receivers, network)

    def jolt(self, receiver: int, offset_m: float, drift_m_per_s: float) -> None:
        """Forget this much of a clock at the next prediction."""
        self._jolt[receiver] += offset_m**2, drift_m_per_s**2

    def recall(self, receiver: int, wander: float) -> None:
        self._first_wander[receiver] = self.wander[receiver] = max(wander, WANDER_RANGE[0])

    def expect_wander(self, receiver: int, wander: float) -> None:
        self.wander[receiver] = min(max(self.wander[receiver], wander), WANDER_RANGE[1])

    def predict(self, step_s: float) -> ClockPrediction:
        """Kalman's prediction (39). A clock outside every network stands still, with unit variance."""
        receivers, layout, blocks = self.nodes - 1, self.covariance.layout, self.covariance.blocks
        is_member = self.network[:receivers] != NO_NETWORK
        moving_s = step_s * is_member
        by_slot_s = np.append(moving_s, [0.0, 0.0])[layout.table - 1]
        blocks[:, 0::2] += by_slot_s[:, :, None] * blocks[:, 1::2]
        blocks[:, :, 0::2] += blocks[:, :, 1::2] * by_slot_s[:, None]

        self.wander[self.disciplined] = GPS_WANDER
        noise = np.zeros((self.nodes, 2, 2))
        noise[1:] = (self.wander[:receivers] * is_member)[:, None, None] * walk_noise(step_s)
        noise[1:, 0, 0] += self.offset_noise[:receivers] * moving_s + self._jolt[:receivers, 0]
        noise[1:, 1, 1] += self._jolt[:receivers, 1]
        unspent_m2 = np.maximum(WEATHER_SIGMA_M**2 - blocks[0].diagonal()[:2], 0.0)
        noise[WEATHER] = np.diag(unspent_m2 * min(step_s / WEATHER_MEMORY_S, 1.0))
        self._jolt[:] = 0.0
        self.covariance.add_own(noise)
        self.variance[:receivers, 0] += self.variance[:receivers, 1] * step_s**2 + noise[1:, 0, 0]

        self._information = self._inverse(self.covariance)
        return ClockPrediction(step_s, noise, self._information)

    def update(self, told: SharedInformation, at_ns: int) -> Floats:
        """Take in a bin, and fold the correction into the timebase. Returns the correction."""
        prior, total = self._information, told.within(self.covariance.layout)
        total.blocks += prior.blocks
        self.covariance = self._inverse(total)
        if len(total.blocks) == 1:
            step = self.covariance.times(told.vector)
        else:
            step = solve(lambda vector: prior.times(vector) + told.times(vector), self.covariance.times, told.vector)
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
        prior, node = self._information, receivers + 1
        before = prior.diagonal()[node, 0]
        of_offsets = np.ascontiguousarray(prior.blocks[:, ::2])
        left = (of_offsets @ self.covariance.blocks * of_offsets).sum(axis=2)
        left = left[prior.layout.region[node], prior.layout.slot[node]]
        variance = np.maximum(before - left, 0.0)
        gain = variance / before  # the share of the offset's doubt that this bin removed
        push = prior.times(step)[2 * node] / np.sqrt(before)  # the innovation of this clock alone, of variance `gain`
        trend = self._trend[receivers]
        change = np.clip(WANDER_GAIN * push * trend, -MOST_WANDER_FALL, MOST_WANDER_RISE)
        self._trend[receivers] = (trend + push) * (1 - gain)
        self.wander[receivers] = np.clip(self.wander[receivers] * np.exp(change), *WANDER_RANGE)

    def _separate_common_mode(self, members: Ints) -> None:
        """Measure the clocks from their weighted mean. No receiver is the reference, so any may be lost."""
        region = self.regions(members)
        groups = {int(each): members[region == each] for each in np.unique(region)}
        means, whole = {each: self._mean_of(group) for each, group in groups.items()}, len(groups) == 1
        for part in range(2):
            with_means = {each: self.covariance.blocks[each] @ mean[part] for each, mean in means.items()}
            # The surest region is the home. The doubt of any other is real, and may be all that shows a weak tie.
            variance, home = min((float(means[each][part] @ with_means[each]), each) for each in groups)
            if whole or variance > HOME_VARIANCE[part]:
                block, with_mean, inside = (
                    self.covariance.blocks[home],
                    with_means[home],
                    self._entries(groups[home])[part::2],
                )
                with_mean[inside] -= (variance + (COMMON_MODE_VARIANCE if whole else HOME_VARIANCE)[part]) / 2
                block[inside] -= with_mean
                block[:, inside] -= with_mean[:, None]
        self.variance[members] = np.maximum(self.covariance.diagonal()[members + 1] - whole * COMMON_MODE_VARIANCE, 0.0)

    def _mean_of(self, members: Ints) -> Floats:
        """The weighted mean offset and drift of some clocks of one region, as two rows over its block."""
        variance, entries = self.variance[members, 0], self._entries(members)
        weight = 1 / (variance + np.sort(variance)[len(variance) // 2] + 1.0)
        mean = np.zeros((2, self.covariance.blocks.shape[1]))
        mean[0, entries[::2]] = mean[1, entries[1::2]] = weight / weight.sum()
        return mean

    def _entries(self, receivers: Ints) -> Ints:
        """Where these clocks' offsets and drifts stand in the blocks of their regions."""
        index: Ints = (2 * self.covariance.layout.slot[receivers + 1, None] + np.arange(2)).ravel()
        return index

    def _find_regions(self, receivers: Ints) -> None:
        """Give these receivers a region, and with them all others that have none, which makes for better cuts."""
        placed = np.flatnonzero(self.covariance.layout.region != NOWHERE)
        if not np.isin(receivers + 1, placed).all():
            nodes = np.setdiff1d(np.array([*self._roster.sites, *receivers]) + 1, placed)
            position = np.pad(self._roster.position[: max(nodes.max(), self.nodes - 1)], ((1, 0), (0, 0)))
            self.covariance = self.covariance.rearranged(self.covariance.layout.with_more(nodes, position))

    def _assign(self, receivers: Ints, network: int) -> None:
        self.network[receivers] = network
        labels = np.unique(self.network[self.network != NO_NETWORK]).tolist()
        self.members = {label: np.flatnonzero(self.network == label) for label in labels}

    def _inverse(self, matrix: Regional) -> Regional:
        if inverse := matrix.inverse():
            return inverse
        broken = [
            network
            for network, members in self.members.items()
            for region in np.unique(self.regions(members))
            if invert(matrix.among(members[None, self.regions(members) == region] + 1)[0]) is None
        ]
        raise NumericalError(sorted(set(broken)) or list(self.members))

    def doubt_weather(self, sigma_m: float) -> None:
        if sigma_m > WEATHER_SIGMA_M[0]:
            self.forget_weather()
        else:
            self.covariance.blocks[0, [0, 1], [0, 1]] += sigma_m**2

    def forget_weather(self) -> None:
        block = self.covariance.blocks[0]
        block[:2] = block[:, :2] = self.weather_m[:] = 0.0
        block[:2, :2] = np.diag(WEATHER_SIGMA_M**2)


def walk_noise(step_s: float) -> Floats:
    """The process noise of a value whose rate takes a unit random walk."""
    return np.array([[step_s**3 / 3, step_s**2 / 2], [step_s**2 / 2, step_s]])
