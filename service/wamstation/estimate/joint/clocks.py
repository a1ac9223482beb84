"""The shared half of the joint Gaussian: every clock's offset and drift.

Offsets are in metres and drifts in metres a second. Their means live in the timebase, so here they are zero, and what
is kept is their covariance C. Between regions only the covariance of their means is kept (`means.py`).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from wamstation.base.arrays import Bools, Floats, Ints
from wamstation.base.columns import column
from wamstation.base.geodesy import LIGHT_M_PER_NS, LIGHT_M_PER_S
from wamstation.base.roster import PerReceiver, Roster
from wamstation.base.timebase import Timebase
from wamstation.correlate.sets import NO_NETWORK
from wamstation.estimate.fitting.linear import conjugate_gradients, positive_inverse
from wamstation.estimate.joint.links import DRIFT, OFFSET
from wamstation.estimate.joint.means import Means, Prior
from wamstation.estimate.joint.regions import NOWHERE, Layout, Regional
from wamstation.estimate.joint.shared import SharedEquations
from wamstation.estimate.models.kinematics import walk_noise
from wamstation.schedule.turns import AT_ONCE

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

# Across regions the correction is solved until its mean squared error is this share of its variance.
SOLVED_SHARE = 1e-4

# From rows of nodes (rows, k) to the covariance of each row (rows, 2k, 2k).
Among = Callable[[Ints], Floats]


class NumericalError(ArithmeticError):
    """The covariance of these networks is no longer positive definite."""

    def __init__(self, networks: list[int]) -> None:
        super().__init__(f"networks {networks}")
        self.networks = networks


@dataclass(frozen=True)
class ClockPrediction:
    """What the rows need to know of one step of the shared state."""

    step_s: float
    noise: Floats  # Q_c, (nodes, 2, 2)
    information: Regional  # the inverse of the predicted covariance
    among: Among  # that covariance itself


class Clocks(PerReceiver):
    network: Ints = column(NO_NETWORK)
    wander: Floats = column(WANDER_AT_FIRST)
    _first_wander: Floats = column(WANDER_AT_FIRST)  # the least with which it next joins; a restart may recall less
    _offset_noise: Floats = column(OFFSET_NOISE)
    disciplined: Bools = column(False)  # by GPS, so its wander is known
    variance: Floats = column(np.inf, 2)  # of offset and drift, against the rest of the network
    _trend: Floats = column(0.0)
    _inflation: Floats = column(0.0, 2)

    def __init__(self, roster: Roster, timebase: Timebase) -> None:
        super().__init__(roster)
        self._timebase = timebase
        self.members: dict[int, Ints] = {}
        self.covariance = Regional.zeros(Layout(np.zeros(0, np.int64)))
        self._information = self._inverse(self.covariance)
        self._means = Means()  # there are none while there is one region
        self._prior: Prior | None = None

    @property
    def nodes(self) -> int:
        return len(self.covariance.layout.region)

    def regions(self, receivers: Ints) -> Ints:
        """The region of each of these members."""
        return self.covariance.layout.region[receivers]

    def among(self, nodes: Ints) -> Floats:
        """The part of C that each row of nodes picks out."""
        own = self.covariance.among(nodes)
        return own + self._means.among(nodes) if len(self._means) else own

    def after(self, gain: Floats, nodes: Ints) -> Floats:
        """G C for each row."""
        own = self.covariance.after(gain, nodes)
        return own + self._means.after(gain, nodes) if len(self._means) else own

    def offsets_m2(self, receiver: Ints) -> Floats:
        """The covariance of the offsets of each row of receivers: (rows, k) to (rows, k, k). A -1 picks zeros."""
        return self.among(receiver)[:, OFFSET::2, OFFSET::2].copy()

    @property
    def offset_m2(self) -> Floats:
        return self.variance[:, OFFSET]

    def release(self, row: int) -> None:
        self.expel(np.array([row]))
        if row < self.nodes:
            region = self.covariance.layout.region.copy()
            region[row] = NOWHERE
            self.covariance = self.covariance.rearranged(Layout(region))
            self._assign(np.array([row]), NO_NETWORK)

    def unused_network(self) -> int:
        return next(network for network in range(1, self.rows + 2) if network not in self.members)

    def admit(self, receivers: Ints, network: int, covariance: Floats) -> None:
        """Put these clocks into a network, with this covariance against it."""
        if (self.network[receivers] != NO_NETWORK).any():
            self.expel(receivers)
        self._find_regions(receivers)
        old = self.members.get(network, receivers[:0])
        for region in np.unique(self.regions(receivers)).tolist():
            mine, block = self.regions(receivers) == region, self.covariance.blocks[region]
            new = self._entries(receivers[mine])
            if len(fellows := old[self.regions(old) == region]):
                mean = self._mean_of(fellows)
                with_mean = mean @ block
                block[new] = np.tile(with_mean, (len(new) // 2, 1))
                block[:, new], common = block[new].T, with_mean @ mean.T
            else:
                common = np.diag(COMMON_MODE_VARIANCE * (len(self.covariance.blocks) == 1))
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
        self.variance[receivers], self._trend[receivers], self._inflation[receivers] = np.inf, 0.0, 0.0
        self._assign(receivers, NO_NETWORK)

    def merge(self, network: int, into: int) -> None:
        """Join two networks whose timebases have been brought together. Their common modes become observable."""
        moving = self.members[network]
        self.variance[moving] += COMMON_MODE_VARIANCE
        for region in np.unique(self.regions(moving)).tolist() if len(self._means) else ():
            index = self._entries(moving[self.regions(moving) == region])
            common = np.tile(np.diag(COMMON_MODE_VARIANCE), (len(index) // 2, len(index) // 2))
            self.covariance.blocks[region][np.ix_(index, index)] += common
        self._assign(moving, into, afresh=False)
        self._separate_common_mode(self.members[into])

    def split(self, receivers: Ints, network: int) -> None:
        """Make a network of their own of some members."""
        self._assign(receivers, network, afresh=False)

    def inflate(self, receiver: int, offset_m: float, drift_m_per_s: float) -> None:
        """Add these sigmas to a clock's process noise at the next prediction."""
        self._inflation[receiver] += offset_m**2, drift_m_per_s**2

    def discipline(self, by_gps: Bools, offset_noise_m2_per_s: Floats) -> None:
        """GPS holds these clocks and no others, with this much more noise in their offsets."""
        self.disciplined, self._offset_noise = by_gps, OFFSET_NOISE + by_gps * offset_noise_m2_per_s

    def recall(self, receiver: int, wander: float) -> None:
        self._first_wander[receiver] = self.wander[receiver] = max(wander, WANDER_RANGE[0])

    def expect_wander(self, receiver: int, wander: float) -> None:
        self.wander[receiver] = min(max(self.wander[receiver], wander), WANDER_RANGE[1])

    def predict(self, step_s: float) -> ClockPrediction:
        """Kalman's prediction (patent eq. 39): C ← F C Fᵀ + Q, with F = [[1, T], [0, 1]] for each clock.

        A clock outside every network stands still, with unit variance.
        """
        receivers, layout, blocks = self.nodes, self.covariance.layout, self.covariance.blocks
        is_member = self.network[:receivers] != NO_NETWORK
        moving_s = step_s * is_member
        by_slot_s = np.append(moving_s, 0.0)[layout.table]
        blocks[:, 0::2] += by_slot_s[:, :, None] * blocks[:, 1::2]
        blocks[:, :, 0::2] += blocks[:, :, 1::2] * by_slot_s[:, None]

        self.wander[self.disciplined] = GPS_WANDER
        noise = (self.wander[:receivers] * is_member)[:, None, None] * walk_noise(step_s)
        noise[:, OFFSET, OFFSET] += self._offset_noise[:receivers] * moving_s + self._inflation[:receivers, OFFSET]
        noise[:, DRIFT, DRIFT] += self._inflation[:receivers, DRIFT]
        self._inflation[:] = 0.0
        self.covariance.add_own(noise)
        self.offset_m2[:receivers] += self.variance[:receivers, DRIFT] * step_s**2 + noise[:, OFFSET, OFFSET]

        self._information = self._inverse(self.covariance)
        self._prior = self._means.predict(step_s, self._information) if len(self._means) else None
        if self._prior:
            self._information = self._prior.within_regions()
        elif len(self._means):
            raise NumericalError(list(self.members))
        return ClockPrediction(step_s, noise, self._information, self.among)

    def update(self, measured: SharedEquations, at_ns: int) -> Floats:
        """C ← (C⁻¹ + Λ)⁻¹ and δc = C η. Folds δc into the timebase, and returns it: (2 × nodes,)."""
        total = measured.within(self.covariance.layout)
        total.blocks += self._information.blocks
        self.covariance = self._inverse(total)
        gain = self._gains()
        if prior := self._prior:
            if not self._means.update(prior, measured, self.covariance):
                raise NumericalError(list(self.members))
            step = conjugate_gradients(
                lambda vector: prior.times(vector) + measured.times(vector),
                lambda vector: self.covariance.times(vector) + self._means.times(vector),
                measured.vector,
                SOLVED_SHARE,
            )
        else:
            step = self.covariance.times(measured.vector)
        if not np.isfinite(step).all():
            raise NumericalError(list(self.members))
        receivers = np.flatnonzero(self.network != NO_NETWORK)
        offset_m, drift = step.reshape(-1, 2)[receivers].T
        self._timebase.correct(receivers, at_ns, offset_m / LIGHT_M_PER_NS, drift / LIGHT_M_PER_S)
        self._learn_wander(receivers[~self.disciplined[receivers]], step, gain)
        for members in self.members.values():
            self._separate_common_mode(members)
        return step

    def _gains(self) -> Floats:
        """For each node, the share of its offset's variance that this bin removed."""
        prior = self._information
        of_offsets = np.ascontiguousarray(prior.blocks[:, ::2])
        left = (of_offsets @ self.covariance.blocks * of_offsets).sum(axis=2)
        gain = np.maximum(1 - left / np.diagonal(prior.blocks, axis1=1, axis2=2)[:, ::2], 0.0)
        return prior.by_node(np.repeat(gain, 2, axis=1))[:, OFFSET]

    def _learn_wander(self, receivers: Ints, step: Floats, gains: Floats) -> None:
        """With the right wander a clock's innovations are white. Too little makes them keep their sign."""
        gain = gains[receivers]
        # The innovation of this clock alone, of variance `gain`.
        push = (self._prior or self._information).times(step)[2 * receivers] / np.sqrt(
            self._information.diagonal()[receivers, 0]
        )
        trend = self._trend[receivers]
        change = np.clip(WANDER_GAIN * push * trend, -MOST_WANDER_FALL, MOST_WANDER_RISE)
        self._trend[receivers] = (trend + push) * (1 - gain)
        self.wander[receivers] = np.clip(self.wander[receivers] * np.exp(change), *WANDER_RANGE)

    def _separate_common_mode(self, members: Ints) -> None:
        """Measure the clocks from their weighted mean. No receiver is the reference, so any may be lost."""
        if len(self._means):
            self._means.separate_common_mode(members, self._weights(members), COMMON_MODE_VARIANCE)
            variance = (self.covariance.diagonal() + self._means.diagonal())[members]
        else:
            block, mean, entries = self.covariance.blocks[0], self._mean_of(members), self._entries(members)
            for part in range(2):
                with_mean, inside = block @ mean[part], entries[part::2]
                with_mean[inside] -= (mean[part] @ with_mean + COMMON_MODE_VARIANCE[part]) / 2
                block[inside] -= with_mean
                block[:, inside] -= with_mean[:, None]
            variance = block.diagonal()[entries].reshape(-1, 2)
        self.variance[members] = np.maximum(variance - COMMON_MODE_VARIANCE, 0.0)

    def _weights(self, members: Ints) -> Floats:
        variance = self.offset_m2[members]
        weight: Floats = 1 / (variance + np.sort(variance)[len(variance) // 2] + 1.0)
        weight /= weight.sum()
        return weight

    def _mean_of(self, members: Ints) -> Floats:
        """The weighted mean offset and drift of some clocks of one region, as two rows over its block."""
        mean, entries = np.zeros((2, self.covariance.blocks.shape[1])), self._entries(members)
        mean[0, entries[::2]] = mean[1, entries[1::2]] = self._weights(members)
        return mean

    def _entries(self, receivers: Ints) -> Ints:
        """Where these clocks' offsets and drifts stand in the blocks of their regions."""
        index: Ints = (2 * self.covariance.layout.slot[receivers, None] + np.arange(2)).ravel()
        return index

    def _find_regions(self, receivers: Ints) -> None:
        """Give these receivers a region, and with them their neighbours that have none, which makes for better cuts."""
        placed = np.flatnonzero(self.covariance.layout.region != NOWHERE)
        if not np.isin(receivers, placed).all():
            nodes = np.setdiff1d([*self._roster.sites, *receivers], placed)
            if len(self._roster.sites) > AT_ONCE:
                nodes = self._roster.with_neighbours(receivers, nodes)
            position = self._roster.position[: max(nodes.max() + 1, self.nodes)]
            self.covariance = self.covariance.rearranged(self.covariance.layout.with_more(nodes, position))

    def _assign(self, receivers: Ints, network: int, afresh: bool = True) -> None:
        self.network[receivers] = network
        labels = np.unique(self.network[self.network != NO_NETWORK]).tolist()
        self.members = {label: np.flatnonzero(self.network == label) for label in labels}
        if len(self.covariance.blocks) > 1 or len(self._means):
            leaving = receivers[afresh & (receivers < self.nodes)]
            self._means.regroup(self.covariance.layout, self.network[: self.nodes], leaving, COMMON_MODE_VARIANCE)

    def _inverse(self, matrix: Regional) -> Regional:
        if inverse := matrix.inverse():
            return inverse
        broken = [
            network
            for network, members in self.members.items()
            for region in np.unique(self.regions(members))
            if positive_inverse(matrix.among(members[None, self.regions(members) == region])[0]) is None
        ]
        raise NumericalError(sorted(set(broken)) or list(self.members))
