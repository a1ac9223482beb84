"""Robust least squares of aircraft paths over a window of message sets, with or without the clocks.

This is how tracks and networks begin: the filter needs a state that is nearly right, and this needs none.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from wamstation.base.arrays import Floats, Ints, Table, apply, outer, quantiles, totals
from wamstation.base.geodesy import length, local_axes, to_geodetic
from wamstation.base.roster import Roster
from wamstation.base.timebase import NS_PER_S
from wamstation.correlate.sets import MessageSets
from wamstation.estimate.joint.information import (
    Blocks,
    Geometry,
    joint_blocks,
    kinematic_basis,
    own_blocks,
)
from wamstation.estimate.joint.links import response
from wamstation.estimate.joint.measurement import Linearised, centre_on_emission, linearise
from wamstation.estimate.joint.regions import Layout, Regional
from wamstation.estimate.joint.shared import SharedInformation

STATES = 9  # position, velocity, acceleration
# What aircraft do, as standard deviations: horizontally, then vertically.
SPEED_SIGMA_M_PER_S = 180.0, 6.0
ACCELERATION_SIGMA_M_PER_S2 = 1.5, 0.2
# A residual of this many sigmas has half its weight (Cauchy's loss).
CAUCHY_SIGMAS = 2.5
# Range is nearly linear over this distance, so no step is longer.
LONGEST_STEP_M = 40_000.0


@dataclass
class Paths(Table):
    """A row for each aircraft, or for each candidate position of one."""

    state: Floats
    height_m: Floats  # what its altitude says
    height_sigma_m: Floats
    claim: Floats  # position and velocity, where ADS-B is being believed
    claim_weight: Floats  # on the two of them; zero where it is not

    @staticmethod
    def at(position: Floats, height_m: Floats, height_sigma_m: Floats) -> "Paths":
        rows = len(position)
        state = np.zeros((rows, STATES))
        state[:, :3] = position
        return Paths(state, height_m, height_sigma_m, np.zeros((rows, 6)), np.zeros((rows, 2)))


class PathFit:
    """Damped Gauss-Newton with Cauchy's loss. `clock` holds each node's offset and drift at `at_ns`."""

    def __init__(
        self, roster: Roster, sets: MessageSets, row: Ints, paths: Paths, noise_m2: Floats, at_ns: int
    ) -> None:
        self._roster, self.sets, self.paths = roster, sets, paths
        age_s = (sets.sent.time_ns - at_ns) / NS_PER_S
        self._geometry = Geometry(row, age_s, kinematic_basis(age_s, 2, STATES))
        self._age_s, self._node = age_s[sets.set_of], sets.heard.receiver + 1
        self._tiny_m2 = np.zeros((len(paths), 3, 3))
        self.row_of = row[sets.set_of]
        self.noise_m2 = noise_m2[sets.heard.receiver]
        self.clock = np.zeros((self._node.max() + 1, 2))
        self.covariance: Floats = np.zeros((len(paths), STATES, STATES))  # given the clocks
        self.residual_m = np.zeros(len(self._node))
        self._weight = 1 / self.noise_m2
        self.evaluate()

    @cached_property
    def _one_region(self) -> Layout:
        return Layout(np.sign(np.bincount(self._node)) - 1)

    def evaluate(self) -> None:
        """Linearise about the present state."""
        lat, lon, self._height_m = to_geodetic(self.paths.state[:, :3])
        self._up = local_axes(lat, lon)[:, 2]
        position = apply(self._geometry.basis, self.paths.state[self._geometry.row])
        fit = linearise(self.sets, position, self._height_m, self._tiny_m2, self._geometry.row, self._roster)
        clock = self.clock[self._node]
        self.residual_m = centre_on_emission(
            fit.residual_m - clock[:, 0] - clock[:, 1] * self._age_s, self._weight, self.sets.set_of
        )
        self._fit: Linearised = replace(fit, residual_m=self.residual_m)

    def typical_residual_m(self) -> Floats:
        """The median size of each path's residuals."""
        return quantiles(self.row_of, abs(self.residual_m), len(self.paths))

    def cost(self) -> Floats:
        """Each path's negative log-likelihood, its priors included."""
        loss = CAUCHY_SIGMAS**2 / 2 * np.log1p(self.residual_m**2 / (CAUCHY_SIGMAS**2 * self.noise_m2))
        speed = length(self.paths.state[:, 3:6]) / SPEED_SIGMA_M_PER_S[0]
        height = (self._height_m - self.paths.height_m) / self.paths.height_sigma_m
        return totals(self.row_of, loss, len(self.paths)) + (speed**2 + height**2) / 2

    def step_paths(self, slack_m: Floats) -> None:
        """One iteration with the clocks held. `slack_m` widens each path's noise while it is far from its place."""
        self._reweigh(slack_m)
        blocks = own_blocks(self.sets, self._geometry, self._fit, self._weight, len(self.paths))
        self._add_priors(blocks, LONGEST_STEP_M)
        self._move(apply(self.covariance, blocks.vector))

    def step_all(self, slack_m: Floats, links: Ints, damping_m: float, clock_prior: Floats) -> Regional | None:
        """One iteration on paths and clocks, the paths eliminated first. Returns the clocks' covariance."""
        self._reweigh(slack_m)
        shared, everyone = SharedInformation(len(self.clock)), np.ones(len(self.paths), bool)
        blocks = joint_blocks(self.sets, self._geometry, self._fit, self._weight, links)
        self._add_priors(blocks, damping_m)
        gain = -(self.covariance @ blocks.cross)
        blocks.links_matrix += gain.mT @ blocks.cross
        shared.add(links, blocks.links_matrix, blocks.links_vector + apply(gain.mT, blocks.vector), everyone)
        shared.own[:] = np.diag(clock_prior)
        covariance = shared.within(self._one_region).inverse()
        if covariance is not None:
            step = covariance.times(shared.vector)
            self.clock += step.reshape(-1, 2)
            self._move(apply(self.covariance, blocks.vector) + response(gain, links, step))
        return covariance

    def _reweigh(self, slack_m: Floats) -> None:
        variance_m2 = self.noise_m2 + slack_m[self.row_of] ** 2
        self._weight = 1 / (variance_m2 + (self.residual_m / CAUCHY_SIGMAS) ** 2)

    def _add_priors(self, blocks: Blocks, damping_m: float) -> None:
        paths, vertical = self.paths, outer(self._up, self._up)
        level = np.eye(3) - vertical
        height_weight = paths.height_sigma_m**-2.0
        blocks.matrix[:, :3, :3] += level / damping_m**2 + vertical * height_weight[:, None, None]
        blocks.vector[:, :3] += self._up * (height_weight * (paths.height_m - self._height_m))[:, None]
        for part, (across, upwards) in ((slice(3, 6), SPEED_SIGMA_M_PER_S), (slice(6, 9), ACCELERATION_SIGMA_M_PER_S2)):
            prior = level / across**2 + vertical / upwards**2
            blocks.matrix[:, part, part] += prior
            blocks.vector[:, part] -= apply(prior, paths.state[:, part])
        for which, part in enumerate((slice(0, 3), slice(3, 6)) if paths.claim_weight.any() else ()):
            prior = level * paths.claim_weight[:, which, None, None]
            blocks.matrix[:, part, part] += prior
            blocks.vector[:, part] += apply(prior, paths.claim[:, part] - paths.state[:, part])
        self.covariance = np.linalg.inv(blocks.matrix).astype(np.float64, copy=False)

    def _move(self, step: Floats) -> None:
        step *= (LONGEST_STEP_M / np.maximum(length(step[:, :3]), LONGEST_STEP_M))[:, None]
        # A step along the tangent leaves the curved Earth: bring it back down to the height that was meant.
        meant_m = self._height_m + np.einsum("ij,ij->i", step[:, :3], self._up)
        self.paths.state += step
        position = self.paths.state[:, :3]
        position *= (1 + (meant_m - to_geodetic(position)[2]) / length(position))[:, None]
        self.evaluate()
