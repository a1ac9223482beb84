"""Finds aircraft from nothing but their message sets, and says when there is more than one answer."""

from dataclasses import dataclass, replace

import numpy as np

from wamstation.base.arrays import Bools, Floats, Ints, Table, apply, run_starts, spans, totals
from wamstation.base.geodesy import (
    LIGHT_M_PER_NS,
    length,
    local_axes,
    radio_horizon_m,
    to_ecef,
    to_geodetic,
)
from wamstation.base.roster import Roster
from wamstation.correlate.sets import MessageSets
from wamstation.estimate.tracks.paths import PathFit, Paths
from wamstation.estimate.tracks.reflection import find_mirrors

# The closed form is some kilometres off; the last two of these are at the true noise.
ITERATIONS = 7
# No Mode S signal is heard from further.
LONGEST_RANGE_M = 600_000.0
# The closed form is rough, so candidates that it puts close together start this far to either side.
LEAST_SPREAD_M = 40_000.0
# Signals bend and antennas stand on masts, so the horizon is a soft edge.
MAST_M = 30.0
HORIZON_SIGMA_M = 25_000.0
# Each time the range grows by this much, being heard is e times less likely.
FADING_M = 120_000.0
# What it counts against a candidate that a working receiver well inside its horizon heard nothing, and the most
# that all of them count: real antennas have blind sectors.
SILENCE_COST, MOST_SILENCE_COST, WELL_INSIDE = 2.0, 8.0, 0.7
# Ground speeds, wind included, of nearly all that flies; and of what flies this high. Fighters exist, hence the cap.
FASTEST_M_PER_S, SLOWEST_HIGH_M_PER_S, HIGH_M = 320.0, 130.0, 6000.0
SPEED_EDGE_M_PER_S, MOST_SPEED_COST = 25.0, 5.0
# Candidates nearer than this, or than their own uncertainty, are one answer.
SAME_ANSWER_M = 1500.0
# What each reception beyond the first of its set adds to the cost of a true fit, once the path has taken its part.
COST_A_RECEPTION = 0.35
# A reception fits within this many sigmas.
FIT_SIGMAS = 4.0
# A reflection whose paths are further than this from the candidate's cannot be the aircraft.
MOST_REFLECTION_MISFIT_M = 3000.0
# Alone, a hint decides between candidates that fit equally well. Against the fit, it makes for doubt.
HINT_ODDS = 9.0


@dataclass(frozen=True)
class Doubts:
    """The variance of each receiver's paths."""

    noise_m2: Floats
    lasting_m2: Floats  # the same in every set: from its clock and its antenna


@dataclass
class Fixes(Table):
    """Candidates. From `locate` comes each aircraft's pair, in two rows."""

    state: Floats
    covariance: Floats
    sigma_m: Floats  # horizontal
    margin: Floats  # over the other of its pair, in log-likelihood; infinite if the two are one answer
    range_cost: Floats
    fitted: Floats  # receptions that fit, beyond the first of each set
    unfitted: Floats

    def best(self) -> "Fixes":
        """The better of each pair."""
        return self.take(np.arange(0, len(self), 2) + (self.margin[::2] < 0))

    def favouring(self, place: Floats, radius_m: Floats) -> "Fixes":
        """The same, when being within these radii of these places speaks for a candidate."""
        inside = length(self.state[:, :3].reshape(-1, 2, 3) - place[:, None]) < radius_m[:, None]
        return replace(self, margin=self.margin + HINT_ODDS * (1.0 * inside - inside[:, ::-1]).ravel()).best()


def closed_form(sets: MessageSets, height_m: Floats, roster: Roster) -> Floats:
    """Two rough positions for each set of three or more, at a known height.

    On a local plane each arrival gives `|x - site|² = (arrival - b)²`. Differences between these are linear in
    (east, north, b). As in Bancroft's method, their least certain direction is left free, and one quadratic fixes it.
    """
    set_of, count = sets.set_of, sets.sent.count

    def mean(values: Floats) -> Floats:
        means: Floats = np.add.reduceat(values, sets.start) / count.reshape(-1, *[1] * (values.ndim - 1))
        return means

    site = roster.position[sets.heard.receiver]
    centre = mean(site)
    axes = local_axes(*to_geodetic(centre)[:2])
    plane = np.einsum("ijk,ik->ij", axes[set_of, :2], site - centre[set_of])
    arrival_m = (sets.heard.time_ns - sets.heard.time_ns[sets.start][set_of]) * LIGHT_M_PER_NS
    arrival_m -= mean(arrival_m)[set_of]
    rise_m2 = (height_m[set_of] - roster.height_m[sets.heard.receiver]) ** 2
    known = (plane**2).sum(axis=1) + rise_m2 - arrival_m**2
    design = 2 * np.column_stack([plane, -arrival_m])

    strength, direction = np.linalg.eigh(mean(design[:, :, None] * design[:, None, :]))
    along = np.einsum("ijk,ij->ik", direction, mean(design * known[:, None])) / np.maximum(strength, 1.0)
    base, free = np.einsum("ijk,ik->ij", direction[:, :, 1:], along[:, 1:]), direction[:, :, 0]
    metric = np.array([1.0, 1.0, -1.0])
    a, b, c = free**2 @ metric, (base * free) @ metric, base**2 @ metric + mean(known)
    root = np.sqrt(np.maximum(b * b - a * c, (a * LEAST_SPREAD_M) ** 2))
    distance_m = (np.outer(root, [-1, 1]) - b[:, None]) / np.where(abs(a) < 1e-9, 1e-9, a)[:, None]
    solution = base[:, None] + free[:, None] * distance_m[:, :, None]
    # A root that has the frame sent after it arrived is no solution. The other then stands in for it.
    solution = np.where((solution[:, :, 2:] > 0) & (solution[:, ::-1, 2:] <= 0), solution[:, ::-1], solution)
    flat = solution[:, :, :2]
    flat = flat * (LONGEST_RANGE_M / np.maximum(length(flat), LONGEST_RANGE_M))[:, :, None]
    lat, lon, _ = to_geodetic(centre[:, None] + flat @ axes[:, :2])
    return to_ecef(lat, lon, height_m[:, None])


def locate(
    sets: MessageSets,
    row: Ints,
    seed: Ints,
    height: tuple[Floats, Floats],
    doubts: Doubts,
    listening: Ints,
    at_ns: int,
    roster: Roster,
) -> Fixes:
    """Fit both closed-form candidates of each aircraft's `seed` set to all its sets, and weigh them.

    `row` numbers each set's aircraft, `height` is each aircraft's expected height and its sigma, and `listening`
    are the receivers whose silence is evidence.
    """
    rows, (height_m, height_sigma_m) = len(seed), height
    start = closed_form(sets.take(seed), height_m, roster).reshape(-1, 3)
    paths = Paths.at(start, np.repeat(height_m, 2), np.repeat(height_sigma_m, 2))
    twice = MessageSets.join([sets, sets])
    fit = PathFit(
        roster, twice, np.concatenate([2 * row, 2 * row + 1]), paths, doubts.noise_m2 + doubts.lasting_m2, at_ns
    )
    _converge(fit)
    if _try_reflections(fit, roster):
        _converge(fit)

    position = paths.state[:, :3]
    range_cost, silence_cost = _hearing_costs(fit, listening, roster)
    # Laplace's approximation: of two equally good fits, the one that stands for more airspace is the likelier.
    log_volume = np.linalg.slogdet(fit.covariance)[1] / 2
    # Where even the better candidate fits badly, as in a turn, the difference between them says that much less.
    fit_cost = fit.cost().reshape(rows, 2)
    expected = np.maximum(totals(row, sets.sent.count - 1.0, rows) * COST_A_RECEPTION, 1.0)
    fit_cost /= np.maximum(np.fmin(*fit_cost.T) / expected, 1.0)[:, None]
    # And an error that every set repeats is evidence only once.
    lasting = (doubts.lasting_m2 / (doubts.noise_m2 + doubts.lasting_m2))[sets.heard.receiver]
    repeats = totals(row[sets.set_of], lasting / sets.sent.count[sets.set_of], rows)
    fit_cost /= np.maximum(repeats, 1.0)[:, None]
    cost = np.nan_to_num(fit_cost.ravel() + range_cost + silence_cost + _speed_cost(fit) - log_volume, nan=1e9).reshape(
        rows, 2
    )
    level = local_axes(*to_geodetic(position)[:2])[:, :2]
    doubt_m = np.sqrt(np.trace(level @ fit.covariance[:, :3, :3] @ level.mT, axis1=1, axis2=2))
    best = 2 * np.arange(rows) + cost.argmin(axis=1)
    margin = (cost[:, ::-1] - cost).ravel()
    one_answer = best[length(position[best] - position[best ^ 1]) < SAME_ANSWER_M + doubt_m[best]]
    margin[one_answer], margin[one_answer ^ 1] = np.inf, -np.inf

    fits = totals(twice.set_of, fit.residual_m**2 < FIT_SIGMAS**2 * fit.noise_m2, len(twice))
    candidate = fit.row_of[twice.start]
    fitted = totals(candidate, np.maximum(fits - 1, 0), 2 * rows)
    unfitted = totals(candidate, twice.sent.count - 1.0, 2 * rows) - fitted
    return Fixes(paths.state, fit.covariance, doubt_m, margin, range_cost, fitted, unfitted)


def _converge(fit: PathFit) -> None:
    for iteration in range(ITERATIONS):
        fit.step_paths(fit.typical_residual_m() * (iteration < ITERATIONS - 2))


def _try_reflections(fit: PathFit, roster: Roster) -> bool:
    """Where both candidates have come to one place, or one to grief, move the worse to the better's mirror image."""
    state, rows = fit.paths.state, len(fit.paths)
    cost = np.nan_to_num(fit.cost(), nan=np.inf).reshape(-1, 2)
    best = np.arange(0, rows, 2) + cost.argmin(axis=1)
    same = length(state[best, :3] - state[best ^ 1, :3]) < SAME_ANSWER_M
    best = best[same | ~(np.ptp(cost, axis=1) < 2 * HINT_ODDS)]
    receivers, column = np.unique(fit.sets.heard.receiver, return_inverse=True)
    heard = totals(fit.row_of * len(receivers) + column, 1 / fit.noise_m2, rows * len(receivers)).reshape(rows, -1)[
        best
    ]
    found = find_mirrors(state[best, :3], np.broadcast_to(receivers, heard.shape), heard, 0 * heard, roster.antennas)
    near_miss = found[:, 2] < MOST_REFLECTION_MISFIT_M**2 * heard.max(axis=1, initial=0.0)
    best, apart_m = best[near_miss], found[near_miss, :2]
    lat, lon, height_m = to_geodetic(state[best, :3])
    lat, lon, _ = to_geodetic(state[best, :3] + apply(local_axes(lat, lon)[:, :2].mT, apart_m))
    state[best ^ 1] = np.pad(to_ecef(lat, lon, height_m), ((0, 0), (0, state.shape[1] - 3)))
    if len(best):
        fit.evaluate()
    return len(best) > 0


def _speed_cost(fit: PathFit) -> Floats:
    """A mirror image moves at another speed than the aircraft, and often at one that no aircraft flies."""
    speed = length(fit.paths.state[:, 3:6])
    slowest = SLOWEST_HIGH_M_PER_S * (fit.paths.height_m - fit.paths.height_sigma_m > HIGH_M)
    outside = np.maximum(np.maximum(slowest - speed, speed - FASTEST_M_PER_S), 0.0)
    variance = np.trace(fit.covariance[:, 3:6, 3:6], axis1=1, axis2=2) + SPEED_EDGE_M_PER_S**2
    cost: Floats = np.minimum(outside**2 / variance / 2, MOST_SPEED_COST)
    return cost


def _hearing_costs(fit: PathFit, listening: Ints, roster: Roster) -> tuple[Floats, Floats]:
    """What counts against each candidate: receivers that heard it from too far, and near ones that did not."""
    receivers = np.union1d(listening, fit.sets.heard.receiver)
    heard = np.zeros((len(fit.paths), len(receivers)), bool)
    heard[fit.row_of, np.searchsorted(receivers, fit.sets.heard.receiver)] = True
    position = fit.paths.state[:, :3]
    range_m = length(position[:, None] - roster.position[receivers])
    # With no altitude, the aircraft may be as high as its sigma allows.
    top_m = (fit.paths.height_m + fit.paths.height_sigma_m)[:, None]
    horizon_m = radio_horizon_m(top_m) + radio_horizon_m(np.maximum(roster.height_m[receivers], 0.0) + MAST_M)
    beyond = np.maximum(range_m - horizon_m, 0.0) / HORIZON_SIGMA_M
    range_cost = (heard * beyond**2 / 2).max(axis=1)

    farthest_m = (heard * range_m).max(axis=1, keepdims=True)
    in_view_m = radio_horizon_m(fit.paths.height_m[:, None] - roster.height_m[receivers])
    deaf: Bools = ~heard & (range_m < np.minimum(farthest_m, in_view_m) * WELL_INSIDE)
    fading = (heard * range_m).sum(axis=1) / FADING_M
    return range_cost, fading + np.minimum(SILENCE_COST * deaf.sum(axis=1), MOST_SILENCE_COST)


def best_of_each(group: Ints, preference: Floats, most: int) -> Ints:
    """The rows, at most `most` to a group, with the highest preference: by group, the best first."""
    order = np.lexsort((-preference, group))
    start = np.flatnonzero(run_starts(group[order]))
    return order[spans(start, np.minimum(np.diff(start, append=len(order)), most))]
