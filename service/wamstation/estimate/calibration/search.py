"""Looks for every calibration that fits some traces, and weighs them against each other and against chance."""

from dataclasses import dataclass

import numpy as np

from wamstation.base.antennas import CONSTANT, LEVEL, Antennas
from wamstation.base.arrays import Bools, Floats
from wamstation.base.geodesy import at_height
from wamstation.estimate.calibration.network_fit import Estimates, NetworkFit, Sky
from wamstation.estimate.fitting.linear import inverses, log_determinants
from wamstation.estimate.fitting.mirror_search import displaced
from wamstation.estimate.models.coverage import middle_of
from wamstation.estimate.models.kinematics import axes_at
from wamstation.estimate.models.sites import FIRST_MISTAKE, MIXED, WIDEST, Mixtures, usual_labels

# Clocks that are wrong altogether can be made to fit some aircraft, and leave about this in the cost of each
# measurement that is to spare.
CHANCE_COST = 2.5
# A claim that fits counts as so many more of those, since its place was not searched for.
CLAIM_WORTH = 3
# With so many to spare for each receiver, the first fit that beats chance has no rival but its mirror.
AMPLE_REDUNDANCY = 6.0
# Otherwise the fit is repeated from so many beginnings, with the aircraft scattered this far.
OTHER_STARTS, SCATTER_M = 10, 30_000.0
# Among more receivers than this that would take seconds, and one wrong site no longer leads the fit astray.
SMALL_NETWORK = 16
# Each round can find one more wrong site.
MOST_ROUNDS = 3
# Two fits are one answer while no clock or site differs by more than this many sigmas, and this.
SAME_SIGMAS, SAME_M = 4.0, 300.0


@dataclass(frozen=True)
class Calibration:
    """One hypothesis, converged. Nodes and their unknowns are as in `network_fit.py`."""

    estimate: Estimates  # of one row
    cost: float  # -ln of its probability, give or take a constant
    over_chance: float  # the log-likelihood ratio of its fit, against a fit by chance
    redundancy: float
    information: Floats  # of the nodes' unknowns
    covariance: Floats
    velocity: Floats
    drift: Floats  # of each clock
    drift_covariance: Floats
    residual_m: Floats  # of each path

    @property
    def shared(self) -> Floats:
        shared: Floats = self.estimate.shared[0, :-1]
        return shared

    @property
    def mistaken(self) -> Bools:
        """The sites that it puts elsewhere."""
        mistaken: Bools = (self.estimate.labels[..., 0] >= FIRST_MISTAKE)[0, :-1] | self.estimate.left_out[0, :-1]
        return mistaken

    def is_like(self, shared: Floats) -> bool:
        """Whether these sites and clocks are the same answer. What all of them share is left out of it."""
        nodes = len(self.shared)
        variance_m2 = self.covariance.reshape(nodes + 1, MIXED, nodes + 1, MIXED)[:-1, :, :-1].diagonal(0, 1, 3)
        own_m2, apart_m = variance_m2.diagonal().T, self.shared - shared
        spread_m2 = (own_m2[:, None] + own_m2 - 2 * variance_m2).clip(0.0)
        alike = abs(apart_m[:, None] - apart_m) < SAME_M + SAME_SIGMAS * np.sqrt(spread_m2)
        used = ~self.estimate.left_out[0, :-1]
        return bool(alike[used][:, used][:, :, [0, 1, CONSTANT]].all())


class Search:
    """`drift_m2` is the prior variance of each node's drift."""

    def __init__(self, sky: Sky, antennas: Antennas, mixtures: Mixtures, drift_m2: Floats) -> None:
        self._sky, self._antennas, self._mixtures, self._drift_m2 = sky, antennas, mixtures, drift_m2
        self._above = at_height(middle_of(sky.traces.receiver, antennas), sky.height_m)
        self._claimed = np.where(np.isfinite(sky.claim_sigma_m)[:, None], sky.claim, self._above)

    def calibrations(self, ours: Floats | None) -> list[Calibration]:
        """The distinct answers, the likeliest first. `ours` are the antennas' unknowns as they are believed to be."""
        found = [] if ours is None else self._solved(self._believed(ours), hold_first=True)
        for position in [self._claimed] + [self._above] * bool((self._claimed != self._above).any()):
            if not found or not self._is_ample(_likeliest(found)):
                found += self._solved(self._beginnings(position[None]))
        if len(self._antennas) <= SMALL_NETWORK:
            if not self._is_ample(_likeliest(found)):
                found += self._solved(Estimates.join([self._scattered(), self._without_each()]))
            for _ in range(MOST_ROUNDS):
                best = _likeliest(found)
                loosened = [] if self._is_ample(best) else [self._loosened(best.estimate)]
                found += self._solved(Estimates.join([self._mirrored(best), *loosened]))
                if _likeliest(found).cost > best.cost - 2:
                    break
        answers: list[Calibration] = []
        for each in sorted(found, key=lambda each: each.cost):
            if not any(answer.is_like(each.shared) for answer in answers):
                answers.append(each)
        return answers

    def _beginnings(self, position: Floats) -> Estimates:
        labels = np.tile(usual_labels(len(self._antennas) + 1), (len(position), 1, 1))
        labels[:, :-1, -1] = WIDEST  # GPS clocks too are free, until they are seen to agree
        return Estimates(position, np.zeros((*labels.shape[:2], MIXED)), labels, np.zeros(labels.shape[:2], bool))

    def _believed(self, shared: Floats) -> Estimates:
        believed = self._beginnings(self._claimed[None])
        believed.shared[0, :-1] = shared
        believed.labels[0, :-1] = self._mixtures.likeliest_labels(believed.shared[0])[:-1]
        return believed

    def _mirrored(self, best: Calibration) -> Estimates:
        """The whole sky, across the line that the antennas stand nearest to."""
        middle = self._antennas.position.mean(axis=0)
        level = axes_at(middle)[LEVEL]
        across = np.linalg.svd((self._antennas.position - middle) @ level.T)[2][-1] @ level
        position = best.estimate.position - 2 * ((best.estimate.position - middle) @ across)[..., None] * across
        return self._beginnings(at_height(position, self._sky.height_m))

    def _scattered(self) -> Estimates:
        rng = np.random.default_rng(0)
        together_m, each_m = (rng.normal(0, SCATTER_M, (OTHER_STARTS, count, 2)) for count in (1, len(self._sky)))
        return self._beginnings(displaced(self._above, together_m + each_m))

    def _without_each(self) -> Estimates:
        """Among few receivers, one site that is far out leads the whole fit astray."""
        beginnings = self._beginnings(np.repeat(self._claimed[None], len(self._antennas), axis=0))
        beginnings.left_out[:, :-1] = np.eye(len(self._antennas), dtype=bool)
        return beginnings

    def _loosened(self, start: Estimates) -> Estimates:
        """The same with each site let loose in turn, and with every height."""
        each = np.arange(len(self._antennas))
        loosened = start.take(0 * each)
        loosened.labels[each, each, 0], loosened.left_out[each, each] = WIDEST, False
        taller = start.take(each[:1])
        taller.labels[:, :-1, 1] = WIDEST - 1
        return Estimates.join([loosened, taller])

    def _is_ample(self, found: Calibration) -> bool:
        receivers = len(self._antennas)
        return (
            found.over_chance > CHANCE_COST * found.redundancy / 2 and found.redundancy > AMPLE_REDUNDANCY * receivers
        )

    def _solved(self, estimates: Estimates, hold_first: bool = False) -> list[Calibration]:
        """Between fits, each aircraft is tried at its mirror, and then each site under other labels."""
        fit = NetworkFit(self._sky, self._antennas, self._mixtures, estimates)
        fit.converge(15, hold_first)
        for round_ in range(3):
            fit.relocate()
            fit.converge(6)
            if round_:
                fit.relabel()
                fit.converge(5)
        return self._weighed(fit)

    def _weighed(self, fit: NetworkFit) -> list[Calibration]:
        """By Laplace's method: the cost at the optimum, and ½ ln |V Λ| for the unknowns that the aircraft share."""
        log_chance = fit.relabel()
        fit.converge(3)
        fit.squares()
        estimates, prior_m2 = fit.estimates, self._mixtures.prior_m2(fit.estimates.labels)
        information = fit.equations(prior_m2).information
        covariance, prior_m2 = inverses(information), prior_m2.reshape(len(estimates), -1)
        of_rates, velocity, drift, drift_information = fit.rates(self._drift_m2)
        occam = log_determinants(information) + np.log(prior_m2).sum(axis=1) + log_determinants(drift_information)
        cost = np.nan_to_num(fit.cost() + of_rates + occam / 2 + log_chance, nan=np.inf)
        misfit, measurements = fit.misfit()
        unknowns = MIXED * len(self._sky) + (1 - covariance.diagonal(0, 1, 2) / prior_m2).sum(axis=1)
        believed, redundancy = fit.believed(), measurements - unknowns
        over_chance = np.nan_to_num(
            CHANCE_COST * (redundancy + CLAIM_WORTH * believed.sum(axis=1)) - misfit, nan=-np.inf
        )
        clocks = slice(CONSTANT, -MIXED, MIXED)
        return [
            Calibration(
                estimate=estimates.take(np.array([each])),
                cost=float(cost[each]),
                over_chance=float(over_chance[each]),
                redundancy=float(redundancy[each]),
                information=information[each],
                covariance=covariance[each],
                velocity=velocity[each],
                drift=drift[each, :-1, CONSTANT],
                drift_covariance=inverses(drift_information[each, clocks, clocks]),
                residual_m=fit.residual_m[each, :, :-3],
            )
            for each in range(len(estimates))
        ]


def _likeliest(found: list[Calibration]) -> Calibration:
    return min(found, key=lambda each: each.cost)
