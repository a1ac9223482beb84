"""Finds aircraft from nothing but their message sets."""

from dataclasses import dataclass

import numpy as np

from wamstation.base.antennas import Antennas
from wamstation.base.arrays import Floats, Ints, Table, totals
from wamstation.base.geodesy import LIGHT_M_PER_NS, at_height
from wamstation.correlate.sets import MessageSets
from wamstation.decode.aircraft import Claims
from wamstation.estimate.fitting.collector import Collector
from wamstation.estimate.fitting.least_squares import minimise
from wamstation.estimate.fitting.losses import CAUCHY
from wamstation.estimate.fitting.mirror_search import displaced, find_mirrors
from wamstation.estimate.fitting.normal_points import NormalPoints
from wamstation.estimate.fitting.tdoa import PathVariance
from wamstation.estimate.fitting.trajectories import TrajectoryFit
from wamstation.estimate.models.coverage import horizon_sigmas, middle_of, place_cost
from wamstation.estimate.models.kinematics import LEVEL, POSITION, axes_at
from wamstation.estimate.models.ranging import paths

# One set may put an aircraft some kilometres off, so the first steps are taken with the noise widened.
ANNEALING_STEPS, FINAL_STEPS = 5, 2


@dataclass
class Fixes(Table):
    """A row for each aircraft."""

    state: Floats  # position, velocity and acceleration
    covariance: Floats
    sigma_m: Floats  # horizontal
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
    """Fit a trajectory to each aircraft's sets, from the likeliest place of its `seed` set.

    That only chooses where a track begins: its normal point says how sure that is. `row` numbers each set's aircraft,
    and `height` is each aircraft's expected height and its sigma. None if the arithmetic breaks down.
    """
    start = _likeliest(sets.take(seed), height, variance.total_m2, antennas)
    fit = TrajectoryFit(antennas, sets, row, start, height, variance.total_m2, at_ns)
    for fit.annealing, steps in (True, ANNEALING_STEPS), (False, FINAL_STEPS):
        minimise(fit, CAUCHY, steps)
    residuals, collector = fit.residuals(), Collector(hasty=True)
    collector.add(residuals, np.arange(len(sets)), Claims.none(len(sets)))
    if (points := collector.condense(antennas, variance.random_m2)) is None:
        return None

    position, level = fit.state[:, POSITION], axes_at(fit.state[:, POSITION])[:, LEVEL]
    sigma_m = np.sqrt(np.trace(level @ fit.covariance[:, POSITION, POSITION] @ level.mT, axis1=1, axis2=2))
    # A systematic error counts once, however many sets show it.
    systematic = (variance.systematic_m2 / variance.total_m2)[sets.heard.receiver] / sets.sent.count[sets.set_of]
    fit.covariance[:, POSITION, POSITION] *= np.maximum(totals(fit.row_of, systematic, len(fit)), 1.0)[:, None, None]
    fitted = totals(row, np.maximum(totals(sets.set_of, residuals.accepted, len(sets)) - 1, 0), len(fit))
    beyond = horizon_sigmas(position, np.add(*height), points.receiver, antennas)
    refused = totals(row, sets.sent.count - 1.0, len(fit)) - fitted
    return Fixes(fit.state, fit.covariance, sigma_m, beyond, fitted, refused, points)


def _likeliest(sets: MessageSets, height: tuple[Floats, Floats], variance_m2: Floats, antennas: Antennas) -> Floats:
    """For each set, the place of least Σ r̃² / 2σ² + place_cost that a search from above its receivers finds."""
    at = sets.set_of, np.arange(len(sets.heard)) - sets.start[sets.set_of]
    receiver, arrival_m = np.full((len(sets), at[1].max() + 1), -1), np.zeros((len(sets), at[1].max() + 1))
    receiver[at], arrival_m[at] = sets.heard.receiver, (sets.heard.time_ns - sets.sent.time_ns[at[0]]) * LIGHT_M_PER_NS
    position, weight = at_height(middle_of(receiver, antennas), height[0]), (receiver >= 0) / variance_m2[receiver]
    residual_m = arrival_m - paths(position, height[0], receiver, antennas).length_m
    found = find_mirrors(position, receiver, weight, antennas, residual_m)
    # With no altitude, an aircraft may be as high as its sigma allows.
    place, highest_m = displaced(position[:, None], found.apart_m), np.add(*height)[:, None]
    cost = place_cost(place, highest_m, receiver[:, None], antennas)
    cost += found.misfit_m2 * (weight.sum(axis=1) / sets.sent.count / 2)[:, None]
    return displaced(position, np.nan_to_num(found.chosen(cost)[0]))
