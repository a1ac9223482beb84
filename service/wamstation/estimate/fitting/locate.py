"""Finds aircraft from nothing but their message sets, and says when there is more than one answer."""

from dataclasses import dataclass, replace

import numpy as np

from wamstation.base.antennas import Antennas
from wamstation.base.arrays import Floats, Ints, Table, renumbered, totals
from wamstation.base.geodesy import length, radio_horizon_m
from wamstation.correlate.sets import MessageSets
from wamstation.estimate.fitting.closed_form import closed_form
from wamstation.estimate.fitting.least_squares import minimise
from wamstation.estimate.fitting.losses import CAUCHY
from wamstation.estimate.fitting.mirror_search import find_mirrors
from wamstation.estimate.fitting.tdoa import GATE_SIGMAS, PathVariance
from wamstation.estimate.fitting.trajectories import TrajectoryFit
from wamstation.estimate.models.kinematics import LEVEL, POSITION, axes_at

# The closed form is some kilometres off, so the first steps are taken with the noise widened.
ANNEALING_STEPS, FINAL_STEPS = 5, 2
# Signals bend and antennas stand on masts, so the horizon is a soft edge.
MAST_M, HORIZON_SIGMA_M = 30.0, 25_000.0
# Beyond it, a duct in the air carries them. That is taken to be e to the minus this times as likely.
DUCT_COST = 10.0
# Each time the range grows by this much, being heard is e times less likely.
FADING_M = 120_000.0
# Candidates nearer than this, or than their own uncertainty, are one answer.
SAME_ANSWER_M = 1500.0
# A mirror whose paths are further than this from the candidate's cannot be the aircraft.
MOST_MIRROR_MISFIT_M = 3000.0
# What a hint adds to a log-likelihood ratio. It decides between equal fits; against the fit, it leaves ambiguity.
HINT_LOG_RATIO = 9.0


@dataclass
class Fixes(Table):
    """Candidates. From `locate` comes each aircraft's pair, in two rows."""

    state: Floats  # position, velocity and acceleration
    covariance: Floats
    sigma_m: Floats  # horizontal
    log_ratio: Floats  # of its likelihood over that of the other of its pair; infinite if the two are one answer
    horizon_sigmas: Floats  # how far it is beyond the horizon of a receiver that heard it
    fitted: Floats  # receptions that fit, beyond the first of each set
    refused: Floats

    def best(self) -> "Fixes":
        """The better of each pair."""
        return self.take(np.arange(0, len(self), 2) + (self.log_ratio[::2] < 0))

    def favouring(self, place: Floats, radius_m: Floats) -> "Fixes":
        """The same, when being within these radii of these places speaks for a candidate."""
        return replace(self, log_ratio=self.log_ratio + HINT_LOG_RATIO * self._sides(place, radius_m))

    def doubted_by(self, place: Floats, radius_m: Floats) -> "Fixes":
        """The same, when that may only speak against the better candidate, and so make a pair ambiguous."""
        doubted = self._sides(place, radius_m) * np.sign(self.log_ratio) < 0
        return replace(self, log_ratio=np.where(doubted, np.clip(self.log_ratio, -1.0, 1.0), self.log_ratio))

    def _sides(self, place: Floats, radius_m: Floats) -> Floats:
        """1 for a candidate that alone of its pair is inside, and -1 for the other."""
        inside = length(self.state[:, POSITION].reshape(-1, 2, 3) - place[:, None]) < radius_m[:, None]
        sides: Floats = (1.0 * inside - inside[:, ::-1]).ravel()
        return sides


def locate(
    sets: MessageSets,
    row: Ints,
    seed: Ints,
    height: tuple[Floats, Floats],
    variance: PathVariance,
    at_ns: int,
    antennas: Antennas,
) -> Fixes:
    """Fit both closed-form candidates of each aircraft's `seed` set to all its sets, and compare them by

        cost = fit / repeats + min((horizon sigmas)² / 2, DUCT_COST) + Σ range / FADING_M - ln |covariance| / 2

    `repeats` counts a systematic error once, however many sets show it. The last term is Laplace's: of two equal fits,
    the one that stands for more airspace is the likelier. `row` numbers each set's aircraft, and `height` is each
    aircraft's expected height and its sigma.
    """
    rows, twice = len(seed), MessageSets.join([sets, sets])
    start, candidate = closed_form(sets.take(seed), height[0], antennas).reshape(-1, 3), np.append(2 * row, 2 * row + 1)
    height = np.repeat(height[0], 2), np.repeat(height[1], 2)
    fit = TrajectoryFit(antennas, twice, candidate, start, height, variance.total_m2, at_ns)
    receivers, column = renumbered(twice.heard.receiver)
    cell, cells = fit.row_of * len(receivers) + column, len(fit) * len(receivers)
    weight = totals(cell, 1 / fit.noise_m2, cells).reshape(len(fit), -1)  # of each receiver, for each candidate
    _converge(fit)
    pairs = np.arange(rows)
    for _ in range(2):  # a mirror that turns out the better may have a mirror of its own
        residual_m = totals(cell, fit.residual_m / fit.noise_m2, cells).reshape(weight.shape) / (weight + 1e-300)
        if not len(pairs := _try_mirrors(fit, pairs, receivers, weight, residual_m, antennas)):
            break

    position = fit.state[:, POSITION]
    range_m = (weight > 0) * length(position[:, None] - antennas.position[receivers])
    # With no altitude, the aircraft may be as high as its sigma allows.
    horizon_m = radio_horizon_m(np.add(*height))[:, None]
    horizon_m = horizon_m + radio_horizon_m(np.maximum(antennas.height_m[receivers], 0.0) + MAST_M)
    horizon_sigmas = np.maximum(range_m - horizon_m, 0.0).max(axis=1) / HORIZON_SIGMA_M
    systematic = (variance.systematic_m2 / variance.total_m2)[twice.heard.receiver]
    repeats = np.maximum(totals(fit.row_of, systematic / twice.sent.count[twice.set_of], len(fit)), 1.0)
    cost = fit.cost() / repeats + np.minimum(horizon_sigmas**2 / 2, DUCT_COST) + range_m.sum(axis=1) / FADING_M
    cost = np.nan_to_num(cost - np.linalg.slogdet(fit.covariance)[1] / 2, nan=1e9).reshape(rows, 2)

    level = axes_at(position)[:, LEVEL]
    sigma_m = np.sqrt(np.trace(level @ fit.covariance[:, POSITION, POSITION] @ level.mT, axis1=1, axis2=2))
    best, log_ratio = 2 * np.arange(rows) + cost.argmin(axis=1), (cost[:, ::-1] - cost).ravel()
    one_answer = best[length(position[best] - position[best ^ 1]) < SAME_ANSWER_M + sigma_m[best]]
    log_ratio[one_answer], log_ratio[one_answer ^ 1] = np.inf, -np.inf

    fits = totals(twice.set_of, fit.residual_m**2 < GATE_SIGMAS**2 * fit.noise_m2, len(twice))
    fitted = totals(candidate, np.maximum(fits - 1, 0), len(fit))
    refused = totals(candidate, twice.sent.count - 1.0, len(fit)) - fitted
    fit.covariance[:, POSITION, POSITION] *= repeats[:, None, None]
    return Fixes(fit.state, fit.covariance, sigma_m, log_ratio, horizon_sigmas, fitted, refused)


def _converge(fit: TrajectoryFit) -> None:
    for fit.annealing, steps in (True, ANNEALING_STEPS), (False, FINAL_STEPS):
        minimise(fit, CAUCHY, steps)


def _try_mirrors(
    fit: TrajectoryFit, pairs: Ints, receivers: Ints, weight: Floats, residual_m: Floats, antennas: Antennas
) -> Ints:
    """Where both candidates have come to one place, or one to grief, start the worse again at the better's mirror.

    Returns those of the `pairs` in which that one is now clearly the better.
    """
    state, cost = fit.state, np.nan_to_num(fit.cost(), nan=np.inf).reshape(-1, 2)[pairs]
    best = 2 * pairs + cost.argmin(axis=1)
    same = length(state[best, POSITION] - state[best ^ 1, POSITION]) < SAME_ANSWER_M
    best = best[same | ~(np.ptp(cost, axis=1) < 2 * HINT_LOG_RATIO)]
    heard_by = np.tile(receivers, (len(best), 1))
    mirror = find_mirrors(state[best, POSITION], heard_by, weight[best], antennas, residual_m[best])
    if not (close := mirror.misfit_m2 < MOST_MIRROR_MISFIT_M**2).any():
        return pairs[:0]
    worse = best[close] ^ 1
    state[worse] = 0.0
    state[worse, POSITION] = mirror.place(state[best, POSITION])[close]
    fit.put(state)
    _converge(fit)
    cost = fit.cost()
    improved: Ints = worse[cost[worse] < cost[worse ^ 1] - 2 * HINT_LOG_RATIO] // 2
    return improved
