"""Finds aircraft from nothing but their message sets."""

from dataclasses import dataclass

import numpy as np

from wamstation.base.antennas import Antennas
from wamstation.base.arrays import Floats, Ints, Table, renumbered, totals
from wamstation.base.geodesy import length
from wamstation.correlate.sets import MessageSets
from wamstation.decode.aircraft import Claims
from wamstation.estimate.fitting.closed_form import closed_form
from wamstation.estimate.fitting.collector import Collector
from wamstation.estimate.fitting.least_squares import minimise
from wamstation.estimate.fitting.linear import log_determinants
from wamstation.estimate.fitting.losses import CAUCHY
from wamstation.estimate.fitting.mirror_search import displaced, find_mirrors
from wamstation.estimate.fitting.normal_points import NormalPoints
from wamstation.estimate.fitting.tdoa import PathVariance
from wamstation.estimate.fitting.trajectories import TrajectoryFit
from wamstation.estimate.models.coverage import horizon_sigmas, place_cost
from wamstation.estimate.models.kinematics import LEVEL, POSITION, axes_at

# The closed form is some kilometres off, so the first steps are taken with the noise widened.
ANNEALING_STEPS, FINAL_STEPS = 5, 2
# Candidates nearer than this are one answer.
SAME_ANSWER_M = 1500.0
# A mirror whose paths are further than this from the candidate's cannot be the aircraft.
MOST_MIRROR_MISFIT_M = 3000.0
# A candidate that is this much the better needs no second look.
CLEARLY_BETTER = 18.0


@dataclass
class Fixes(Table):
    """A row for each aircraft."""

    state: Floats  # position, velocity and acceleration
    covariance: Floats
    sigma_m: Floats  # horizontal
    other: Floats  # the position of the other candidate, or NaN if the two are one answer
    horizon_sigmas: Floats  # how far it is beyond the horizon of a receiver that heard it
    fitted: Floats  # receptions that fit, beyond the first of each set
    refused: Floats
    points: NormalPoints  # of its sets


def locate(
    sets: MessageSets,
    row: Ints,
    seed: Ints,
    height: tuple[Floats, Floats],
    variance: PathVariance,
    at_ns: int,
    antennas: Antennas,
) -> Fixes | None:
    """Fit both closed-form candidates of each aircraft's `seed` set to all its sets, and take the one of less

        cost = fit / repeats + place_cost - ln |covariance| / 2

    `repeats` counts a systematic error once, however many sets show it. This only chooses where a track begins: its
    normal point says how sure that is. `row` numbers each set's aircraft, and `height` is each aircraft's expected
    height and its sigma.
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

    # With no altitude, an aircraft may be as high as its sigma allows.
    position, highest_m, heard_by = fit.state[:, POSITION], np.add(*height), np.where(weight > 0, receivers, -1)
    systematic = (variance.systematic_m2 / variance.total_m2)[twice.heard.receiver]
    repeats = np.maximum(totals(fit.row_of, systematic / twice.sent.count[twice.set_of], len(fit)), 1.0)
    cost = fit.cost() / repeats + place_cost(position, highest_m, heard_by, antennas)
    cost = np.nan_to_num(cost - log_determinants(fit.covariance) / 2, nan=1e9).reshape(rows, 2)
    best = 2 * np.arange(rows) + cost.argmin(axis=1)

    covariance, level = fit.covariance[best], axes_at(position[best])[:, LEVEL]
    sigma_m = np.sqrt(np.trace(level @ covariance[:, POSITION, POSITION] @ level.mT, axis1=1, axis2=2))
    covariance[:, POSITION, POSITION] *= repeats[best, None, None]
    distinct = length(position[best] - position[best ^ 1]) > SAME_ANSWER_M
    residuals = fit.residuals(np.arange(len(sets)) + len(sets) * (best % 2)[row])
    fitted = totals(row, np.maximum(totals(sets.set_of, residuals.accepted, len(sets)) - 1, 0), rows)
    collector = Collector(least_receptions=1)
    collector.add(residuals, np.arange(len(sets)), Claims.none(len(sets)))
    if (points := collector.condense(antennas, variance.random_m2)) is None:
        return None
    return Fixes(
        state=fit.state[best],
        covariance=covariance,
        sigma_m=sigma_m,
        other=np.where(distinct[:, None], position[best ^ 1], np.nan),
        horizon_sigmas=horizon_sigmas(position[best], highest_m[best], heard_by[best], antennas),
        fitted=fitted,
        refused=totals(row, sets.sent.count - 1.0, rows) - fitted,
        points=points,
    )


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
    best = best[same | ~(np.ptp(cost, axis=1) < CLEARLY_BETTER)]
    heard_by = np.tile(receivers, (len(best), 1))
    apart_m, misfit_m2 = find_mirrors(state[best, POSITION], heard_by, weight[best], antennas, residual_m[best]).best()
    if not (close := misfit_m2 < MOST_MIRROR_MISFIT_M**2).any():
        return pairs[:0]
    worse = best[close] ^ 1
    state[worse] = 0.0
    state[worse, POSITION] = displaced(state[best, POSITION], apart_m)[close]
    fit.put(state)
    _converge(fit)
    cost = fit.cost()
    improved: Ints = worse[cost[worse] < cost[worse ^ 1] - CLEARLY_BETTER] // 2
    return improved
