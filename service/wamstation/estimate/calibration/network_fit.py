"""Fits aircraft, clocks and sites together to traces, from many beginnings at once. Each is a hypothesis.

An aircraft's unknowns x are east, north, up and its emission time. Its measurements are its paths, its altitude, and
its claim east and north. Each of those has one *node*, whose unknowns c it shares with other aircraft:

    r = A δx + B δc + noise

A path's node is its antenna: east, north, up and the clock. The last node is the shift of all claims, and the weather.
Arrays are (hypotheses, aircraft, measurements), and then unknowns.
"""

from dataclasses import dataclass

import numpy as np

from wamstation.base.antennas import CONSTANT, PLACE, Antennas
from wamstation.base.arrays import Bools, Floats, Ints, Table, apply, kernel
from wamstation.base.geodesy import at_height, length, local_axes, to_geodetic
from wamstation.estimate.calibration.traces import Traces
from wamstation.estimate.fitting.least_squares import NormalEquations, minimise
from wamstation.estimate.fitting.linear import inverses, log_determinants, solutions
from wamstation.estimate.fitting.losses import CAUCHY
from wamstation.estimate.fitting.mirror_search import displaced, find_mirrors
from wamstation.estimate.fitting.trajectories import LONGEST_STEP_M
from wamstation.estimate.models.altitude import by_weather
from wamstation.estimate.models.claims import CARRIED_M_PER_S, FALSE_SHARE, FALSE_SIGMA_M
from wamstation.estimate.models.coverage import RANGE_SIGMA_M, middle_of, place_cost
from wamstation.estimate.models.kinematics import EMISSION, LEVEL, POSITION, SPEED_SIGMA_M_PER_S, UP
from wamstation.estimate.models.ranging import ROUGHNESS_M, paths
from wamstation.estimate.models.sites import MIXED, Mixtures, picked

# What turns leave in the rate of a path.
ROUGHNESS_M_PER_S = 2.0
# The paths of a receiver that is left out may be this wrong, and their rates by a hundredth of it a second.
LEFT_OUT_M = 20_000.0
_PATHS, _ALTITUDE, _CLAIM = slice(0, -3), -3, slice(-2, None)


@dataclass
class Sky(Table):
    """Traces, and what each aircraft says of itself."""

    traces: Traces
    height_m: Floats
    height_sigma_m: Floats
    claim: Floats
    claim_velocity: Floats
    claim_sigma_m: Floats  # infinite where there is none


@dataclass
class Estimates(Table):
    """A row for each hypothesis."""

    position: Floats  # (hypotheses, aircraft, 3)
    shared: Floats  # c: (hypotheses, nodes, MIXED)
    labels: Ints  # (hypotheses, nodes, kinds)
    left_out: Bools  # (hypotheses, nodes): its paths are taken to fit no site at all


class NetworkFit:
    """A `Problem`. The traces' receivers are numbered as `antennas` are, from whose places the moves are measured."""

    def __init__(self, sky: Sky, antennas: Antennas, mixtures: Mixtures, estimates: Estimates) -> None:
        self.sky, self.antennas, self.mixtures, self.estimates = sky, antennas, mixtures, estimates
        traces = sky.traces
        self.node = np.pad(traces.receiver, ((0, 0), (0, 3)), constant_values=len(antennas))
        self._middle = middle_of(traces.receiver, antennas)
        said_m2 = np.column_stack([sky.height_sigma_m, sky.claim_sigma_m, sky.claim_sigma_m]) ** 2
        self._left_out = estimates.left_out[:, self.node]
        self._variance_m2 = np.hstack([traces.variance_m2 + ROUGHNESS_M**2, said_m2]) + self._left_out * LEFT_OUT_M**2
        self._weight = 1 / self._variance_m2
        self._slack_m, self._holding = np.zeros(len(estimates)), False

    def converge(self, most_steps: int, holding: bool = False) -> None:
        """Fit under a loss whose scale shrinks with the residuals. While `holding`, only the aircraft move."""
        self._slack_m, self._holding = np.full(len(self.estimates), np.inf), holding
        minimise(self, self, most_steps, tolerance=3.0)

    def relocate(self) -> None:
        """Try each aircraft at its mirror and at its claim, on the present clocks, and leave it where it fits best."""
        estimates, sky = self.estimates, self.sky
        self.squares()
        position, antennas = estimates.position.reshape(-1, 3), self._moved_antennas()
        weight = 1 / self._variance_m2[..., _PATHS].reshape(len(position), -1)
        residual_m = self.residual_m[..., _PATHS].reshape(weight.shape)
        mirror = displaced(position, find_mirrors(position, self._receiver(), weight, antennas, residual_m).best()[0])
        places = [estimates.position, mirror.reshape(estimates.position.shape)]
        if np.isfinite(sky.claim_sigma_m).any():
            places.append(np.where(np.isfinite(sky.claim_sigma_m)[:, None], sky.claim, places[0]))
        best, least, self._holding = estimates.position, np.array(np.inf), True
        for place in places:
            estimates.position = np.where(np.isfinite(place), place, best)
            minimise(self, self, 2)
            self.squares()
            cost = self._aircraft_cost(self._variance_m2 + self._slack_m2())
            best, least = np.where((cost < least)[..., None], estimates.position, best), np.fmin(cost, least)
        estimates.position = best

    def relabel(self) -> Floats:
        """Give each site the label that the fit speaks for. Returns the ln of the chance of each set of labels."""
        estimates, middle = self.estimates, np.full(self.estimates.labels.shape[1:], 0.5)
        equations = self.equations(self.mixtures.prior_m2(estimates.labels))
        covariance, log_chance = inverses(equations.information), np.zeros(len(estimates))
        mean = estimates.shared.reshape(len(estimates), -1) + apply(covariance, equations.vector)
        for each, labels in enumerate(estimates.labels):
            for _ in range(3):
                chance = self.mixtures.sweep(mean[each], covariance[each], labels, middle)
            log_chance[each] = np.log(picked(chance, labels)).sum()
        return log_chance

    def squares(self) -> Floats:
        """Linearise: find r, A and B."""
        sky, position, shared = self.sky, self.estimates.position, self.estimates.shared
        lat, lon, self._height_m = to_geodetic(position)
        self.axes = axes = local_axes(lat, lon)
        model = paths(position.reshape(-1, 3), self._height_m.ravel(), self._receiver(), self._moved_antennas())
        shape = *position.shape[:2], -1
        self._on_own, self._on_shared = np.zeros((2, *self._weight.shape, MIXED))
        self._on_own[..., _PATHS, POSITION] = model.by_position.reshape(*shape, 3) @ axes.mT
        self._on_own[..., _PATHS, EMISSION] = self._on_own[..., _ALTITUDE, UP] = 1.0
        self._on_own[..., _CLAIM, LEVEL] = self._on_shared[..., _CLAIM, LEVEL] = np.eye(2)
        self._on_shared[..., _PATHS, :] = model.by_terms[..., :MIXED].reshape(*shape, MIXED)
        self._on_shared[..., _ALTITUDE, 2:] = -by_weather(sky.height_m)

        late_m = sky.traces.path_m - model.length_m.reshape(shape) - shared[:, sky.traces.receiver, CONSTANT]
        weight = self._weight[..., _PATHS]
        late_m -= ((weight * late_m).sum(axis=2) / weight.sum(axis=2))[..., None]
        said_m = np.dstack([sky.height_m - self._height_m, apply(axes[..., LEVEL, :], sky.claim - position)])
        said_m -= apply(self._on_shared[..., _ALTITUDE:, :], shared[:, None, -1])
        self.residual_m = np.where(np.isfinite(self._variance_m2), np.dstack([late_m, said_m]), 0.0)
        self._weighing_m2 = self._variance_m2 + self._slack_m2()
        return np.asarray(self.residual_m**2 / self._weighing_m2)

    def weight(self, squares: Floats) -> Floats:
        """As a `Loss`: Cauchy's for paths, and for a claim the chance that it is true."""
        robust = CAUCHY.weight(squares)
        robust[..., _ALTITUDE], robust[..., _CLAIM] = 1.0, self._claims(self._weighing_m2)[1][..., None]
        return robust

    def step(self, robust_weight: Floats) -> float:
        estimates, self._weight = self.estimates, robust_weight / self._weighing_m2
        step = np.zeros(estimates.shared.shape)
        if not self._holding:
            equations = self.equations(self.mixtures.prior_m2(estimates.labels))
            step = np.nan_to_num(solutions(equations.information, equations.vector[..., None])).reshape(step.shape)
        own = self._own_equations(self.residual_m - (self._on_shared * step[:, self.node]).sum(axis=3))
        move_m = np.nan_to_num(solutions(own.information, own.vector[..., None])[..., POSITION, 0])
        move_m *= (LONGEST_STEP_M / np.maximum(length(move_m), LONGEST_STEP_M))[..., None]
        estimates.shared = estimates.shared + step
        estimates.position = at_height(
            estimates.position + apply(self.axes.mT, move_m), self._height_m + move_m[..., UP]
        )
        return float(np.median(length(move_m), axis=1).max())

    def equations(self, prior_m2: Floats) -> NormalEquations:
        """For a step in c, with the aircraft eliminated, under a prior that holds c at zero with these variances."""
        own = self._own_equations(self.residual_m)
        return self._eliminated(own, self.residual_m, self._weight, self.estimates.shared, prior_m2)

    def misfit(self) -> tuple[Floats, Floats]:
        """Σ L(r²/σ²) of the paths and of the claims that are believed, and how many measurements those are."""
        loss, true = CAUCHY.cost(self.residual_m**2 / self._variance_m2), self._claims(self._variance_m2)[1]
        counted = (np.isfinite(self._variance_m2) & ~self._left_out)[..., : _CLAIM.start]
        misfit = (counted * loss[..., : _CLAIM.start]).sum(axis=2) + true * loss[..., _CLAIM].sum(axis=2)
        return misfit.sum(axis=1), (counted.sum(axis=2) + 2 * true).sum(axis=1)

    def believed(self) -> Floats:
        """The chance that each claim is true."""
        return self._claims(self._variance_m2)[1]

    def cost(self) -> Floats:
        """-ln of the likelihood of each hypothesis and of its prior, with the aircraft integrated out."""
        labels = self.estimates.labels
        of_nodes = (self.estimates.shared**2 / self.mixtures.prior_m2(labels)).sum(axis=(1, 2)) / 2
        of_labels = np.log(picked(self.mixtures.share, labels)).sum(axis=(1, 2))
        cost: Floats = self._aircraft_cost(self._variance_m2).sum(axis=1) + of_nodes - of_labels
        return cost

    def rates(self, drift_m2: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """The paths' rates are the same problem, and linear: x is each velocity, and c each clock's drift.

        `drift_m2` is the prior of those, by node. Returns -ln of the likelihood, x, c and the information of c.
        """
        sky, prior_m2 = self.sky, np.column_stack([np.full((len(drift_m2), CONSTANT), 1e-6), drift_m2])
        claimed = apply(self.axes[..., LEVEL, :], np.nan_to_num(sky.claim_velocity))
        rate = np.dstack([0 * self.residual_m[..., _PATHS] + sky.traces.rate_m_per_s, 0 * self._height_m, claimed])
        variance = np.pad(sky.traces.rate_variance + ROUGHNESS_M_PER_S**2, ((0, 0), (0, 3)))
        variance[:, _ALTITUDE], variance[:, _CLAIM] = SPEED_SIGMA_M_PER_S[1] ** 2, CARRIED_M_PER_S**2
        variance = variance + self._left_out * (LEFT_OUT_M / 100) ** 2
        counted, squares = np.ones(rate.shape), np.zeros(rate.shape)
        counted[..., _CLAIM] = self.believed()[..., None]
        usual = np.diag([SPEED_SIGMA_M_PER_S[0] ** -2.0] * 2 + [0.0, 1e-12])
        for _ in range(4):
            weight = counted * CAUCHY.weight(squares) / variance
            own = NormalEquations.of(self._on_own, rate, weight)
            own.information += usual
            equations = self._eliminated(own, rate, weight, 0 * self.estimates.shared, prior_m2)
            drift = solutions(equations.information, equations.vector[..., None]).reshape(len(rate), -1, MIXED)
            left = rate - (self._on_shared * drift[:, self.node]).sum(axis=3)
            velocity = solutions(own.information, self._on_own.mT @ (weight * left)[..., None])[..., 0]
            squares = (left - apply(self._on_own, velocity)) ** 2 / variance
        cost = (counted * CAUCHY.cost(squares)).sum(axis=2) + (velocity * apply(usual, velocity)).sum(axis=2) / 2
        cost += (self._left_out * np.log(LEFT_OUT_M / 100 / ROUGHNESS_M_PER_S)).sum(axis=2)
        # A claimed velocity that is believed has its own density. One that is not is as likely as any other.
        cost += log_determinants(own.information) / 2
        cost -= self.believed() * np.log(SPEED_SIGMA_M_PER_S[0] ** 2 / CARRIED_M_PER_S**2)
        return cost.sum(axis=1), apply(self.axes.mT, velocity[..., POSITION]), drift, equations.information

    def _receiver(self) -> Ints:
        """Of each aircraft of each hypothesis, among `_moved_antennas`."""
        receiver, first = self.sky.traces.receiver, len(self.antennas) * np.arange(len(self.estimates))
        return np.where(receiver >= 0, receiver + first[:, None, None], -1).reshape(-1, receiver.shape[1])

    def _moved_antennas(self) -> Antennas:
        """Those of one hypothesis after another."""
        move_m = self.estimates.shared[:, :-1, PLACE].reshape(-1, 3)
        return self.antennas.take(np.arange(len(move_m)) % len(self.antennas)).moved(move_m)

    def _slack_m2(self) -> Floats:
        """What is added to the noise of paths and claims while a hypothesis is far out, and more for an aircraft that
        fits worse than the rest: that one is lost, and must not drag the clocks after it.
        """
        counted = (np.isfinite(self._variance_m2) & ~self._left_out)[..., _PATHS]
        ordered_m = np.sort(np.where(counted, abs(self.residual_m[..., _PATHS]), np.inf), axis=2)
        most = (0.7 * counted.sum(axis=2, keepdims=True)).astype(np.int64)
        size_m = np.nan_to_num(np.take_along_axis(ordered_m, most, axis=2)[..., 0], posinf=0.0) - 2 * ROUGHNESS_M
        self._slack_m = np.minimum(2 * np.median(size_m, axis=1).clip(0.0), self._slack_m)
        slack_m2 = np.maximum(self._slack_m[:, None], size_m)[..., None] ** 2 + np.zeros(self.node.shape)
        slack_m2[..., _ALTITUDE], slack_m2[..., _CLAIM] = 0.0, self._slack_m[:, None, None] ** 2
        return np.asarray(slack_m2)

    def _claims(self, variance_m2: Floats) -> tuple[Floats, Floats]:
        """A claim is true, or else anywhere. Returns -ln of its density over a false one's, and its chance."""
        sigma_m2, miss_m2 = variance_m2[..., -1], (self.residual_m[..., _CLAIM] ** 2).sum(axis=2)
        true = (1 - FALSE_SHARE) * FALSE_SIGMA_M**2 / sigma_m2 * np.exp(-miss_m2 / sigma_m2 / 2)
        return -np.log(true + FALSE_SHARE), true / (true + FALSE_SHARE)

    def _aircraft_cost(self, variance_m2: Floats) -> Floats:
        """The last term is Laplace's: of two equal fits, the one that stands for more airspace is the likelier."""
        loss = CAUCHY.cost(self.residual_m**2 / variance_m2) + np.log(np.fmin(variance_m2, 1e12)) / 2
        cost = loss[..., : _CLAIM.start].sum(axis=2) + self._claims(variance_m2)[0]
        cost += place_cost(self.estimates.position, self._height_m, self.sky.traces.receiver, self.antennas)
        return np.asarray(cost + log_determinants(self._own_equations(self.residual_m).information) / 2)

    def _own_equations(self, residual_m: Floats) -> NormalEquations:
        own = NormalEquations.of(self._on_own, residual_m, self._weight)
        inwards_m = apply(self.axes[..., LEVEL, :], self._middle - self.estimates.position)
        own.add_prior(LEVEL, np.eye(2) / RANGE_SIGMA_M**2, inwards_m)
        return own

    def _eliminated(
        self, own: NormalEquations, residual: Floats, weight: Floats, shared: Floats, prior_m2: Floats
    ) -> NormalEquations:
        """Λ = Σ Bᵀ (W - W A P Aᵀ W) B + V⁻¹ and η = Σ Bᵀ W (r - A P ηx) - V⁻¹ c, where P = Λxx⁻¹."""
        covariance, weighted = inverses(own.information), self._on_own * weight[..., None]
        projector = weight[..., None] * np.eye(weight.shape[2]) - weighted @ covariance @ weighted.mT
        left = weight * residual - apply(weighted, apply(covariance, own.vector))
        held = np.broadcast_to(1 / prior_m2, shared.shape).reshape(len(shared), -1)
        total = NormalEquations(held[..., None] * np.eye(held.shape[1]), -held * shared.reshape(held.shape))
        _add_aircraft(total.information, total.vector, self.node, self._on_shared, projector, left)
        return total


@kernel
def _add_aircraft(
    information: Floats, vector: Floats, node: Ints, on_shared: Floats, projector: Floats, left: Floats
) -> None:
    for h, a, i in np.ndindex(left.shape):
        for k in range(MIXED if node[a, i] >= 0 else 0):
            row, share = MIXED * node[a, i] + k, on_shared[h, a, i, k]
            vector[h, row] += share * left[h, a, i]
            for j in range(node.shape[1]):
                for m in range(MIXED if node[a, j] >= 0 else 0):
                    information[h, row, MIXED * node[a, j] + m] += share * projector[h, a, i, j] * on_shared[h, a, j, m]
