"""One receiver's recent arrival times, against where each aircraft is by all *other* evidence.

A track has been pulled towards whatever the receiver told it. So each aircraft is fitted again without it:

    δ = (Σ w ũ ũᵀ + Λ₀)⁻¹ (Σ w ũ r̃ + η₀),    y = r - r̄ - (u - ū)ᵀ δ

The sums and the means r̄ and ū are over the others' receptions, and Λ₀ and η₀ hold the aircraft's altitude and claim.
r and u are the receiver's own residual and gradient.
"""

from dataclasses import dataclass

import numpy as np

from wamstation.base.arrays import Bools, Floats, Ints, Table, apply, best_of_each, means, outer, renumbered
from wamstation.base.geodesy import LIGHT_M_PER_NS, LIGHT_M_PER_S, length, to_geodetic
from wamstation.base.roster import Roster
from wamstation.base.timebase import NS_PER_S
from wamstation.correlate.alignment import equal_frames, find_line
from wamstation.correlate.sets import MessageSets
from wamstation.decode.aircraft import Claims
from wamstation.estimate.fitting.least_squares import NormalEquations
from wamstation.estimate.fitting.linear import inverses
from wamstation.estimate.fitting.normal_points import GUESS_SIGMA_M
from wamstation.estimate.fitting.tdoa import FIXING_SITES, GATE_SIGMAS, PathVariance, Tdoa
from wamstation.estimate.models import claims as errors
from wamstation.estimate.models.kinematics import UP, axes_at, level_and_vertical
from wamstation.estimate.models.ranging import linearise, paths
from wamstation.estimate.weather.field import Weather

# A claim is compared with frames this close to it. With the sites' common error, it is then this good across its track.
MOST_CLAIM_AGE_S, CLAIM_ACROSS_M = 1.0, 20.0
# Frames off the first clock are taken to be on a second when they are this share of those. Wrong pairs are fewer.
SECOND_CLOCK_SHARE = 0.1


@dataclass
class Arrivals(Table):
    """The receiver's receptions, by aircraft and then by time."""

    aircraft: Ints
    age_s: Floats
    is_long: Bools
    late_m: Floats  # y
    others_m2: Floats  # the variance of y that is the other receivers' noise


@dataclass
class Witnesses(Table):
    """The aircraft."""

    address: Ints
    position: Floats
    variance_m2: Floats  # of the error that all its y share, from the others' antennas and clocks
    checked: Bools  # the other evidence has something to spare, so its own misfit would show


def pair_up(receiver: int, own: MessageSets, located: MessageSets, roster: Roster) -> tuple[MessageSets, MessageSets]:
    """The receiver's receptions, one a set, and the others' sets of the same transmissions, on up to two clocks."""
    mine, theirs = equal_frames(own.sent.key, own.sent.time_ns, located.sent.key, located.sent.time_ns)
    sent, first = located.sent.take(theirs), located.heard.receiver[located.start[theirs]]
    further_m = length(sent.position - roster.position[receiver]) - length(sent.position - roster.position[first])
    late_s = (own.sent.time_ns[mine] - sent.time_ns) / NS_PER_S - further_m / LIGHT_M_PER_S
    age_s = (own.sent.time_ns[mine] - own.sent.time_ns.max(initial=0)) / NS_PER_S
    left, found = np.arange(len(mine)), np.zeros(0, np.int64)
    for _ in range(2):
        line = find_line(age_s[left], late_s[left], sent.address[left], mine[left])
        if line is None or len(line.pairs) < SECOND_CLOCK_SHARE * len(found):
            break
        near = left[line.pairs]
        near = near[best_of_each(mine[near], -abs(late_s[near] - line.offset_s - line.rate * age_s[near]), 1)]
        found = np.append(found, near)
        left = left[~np.isin(mine[left], mine[near]) & ~np.isin(theirs[left], theirs[near])]
    return own.take(mine[found]), located.take(theirs[found])


def leave_out(
    own: MessageSets,
    sets: MessageSets,
    claims: Claims,
    weather: Weather,
    variance: PathVariance,
    roster: Roster,
    at_ns: int,
) -> tuple[Arrivals, Witnesses]:
    """`own` and `sets` are as `pair_up` gives them, with a claim for each."""
    address, row = np.unique(sets.sent.address, return_inverse=True)
    position, height_m, set_of = sets.sent.position, to_geodetic(sets.sent.position)[2], sets.set_of
    model, other = linearise(sets, position, height_m, roster.antennas), sets.heard.receiver
    # However many frames a receiver hears of an aircraft, together they are no better than its antenna and clock.
    cells, cell = renumbered(row[set_of] * roster.rows + other)
    weight = 1 / (variance.random_m2[other] + np.bincount(cell)[cell] * variance.systematic_m2[other])
    tdoa = Tdoa.of(sets, row, np.tile(np.eye(3), (len(sets), 1, 1)), model, weight)
    fitted, middle = tdoa.equations(len(address)), means(row, position)
    up = axes_at(middle)[:, UP]
    local = weather.at(middle, at_ns / NS_PER_S)
    too_low_m = means(row, (local.take(row).height_m(sets.sent.altitude_m) - height_m)[:, None])
    height_m2 = np.where(
        np.isfinite(too_low_m[:, 0]), local.variance_m2(np.bincount(row, height_m) / np.bincount(row)), GUESS_SIGMA_M**2
    )
    fitted.add_prior(
        slice(None), level_and_vertical(up, GUESS_SIGMA_M**-2.0, 1 / height_m2), up * np.nan_to_num(too_low_m)
    )
    claimed = _add_claims(fitted, claims, position, row, up)
    covariance_m2 = inverses(fitted.information)
    step_m = apply(covariance_m2, fitted.vector)

    found = paths(position, height_m, own.heard.receiver[:, None], roster.antennas)
    gradient = found.by_position[:, 0] - (model.by_position - tdoa.by_position)[sets.start]
    late_m = (own.sent.time_ns - sets.heard.time_ns[sets.start]) * LIGHT_M_PER_NS - found.length_m[:, 0]
    late_m -= (model.residual_m - tdoa.residual_m)[sets.start] + (gradient * step_m[row]).sum(axis=1)
    others_m2 = np.bincount(set_of, weight**2 * variance.random_m2[other]) / np.bincount(set_of, weight) ** 2
    left_m = tdoa.residual_m - (tdoa.by_position * step_m[row[set_of]]).sum(axis=1)
    # Where the others disagree, y depends on which of them heard the frame.
    others_m2 += np.maximum(
        np.bincount(row[set_of], left_m**2 - variance.random_m2[other]) / np.bincount(row[set_of]), 0.0
    )[row]
    arrivals = Arrivals(row, (own.sent.time_ns - at_ns) / NS_PER_S, own.sent.is_long, late_m, others_m2)
    squares = np.bincount(cells // roster.rows, np.bincount(cell, weight * left_m) ** 2 / np.bincount(cell, weight))
    redundancy, gradient = np.bincount(cells // roster.rows) + 2 * claimed - FIXING_SITES, means(row, gradient)
    shared_m2 = (gradient * apply(covariance_m2, gradient)).sum(axis=1) + 1 / np.bincount(row[set_of], weight)
    shared_m2 *= np.maximum(squares / np.maximum(redundancy, 1), 1.0)
    return arrivals.take(np.lexsort((arrivals.age_s, row))), Witnesses(address, middle, shared_m2, redundancy > 0)


def _add_claims(fitted: NormalEquations, claims: Claims, position: Floats, row: Ints, up: Floats) -> Bools:
    """Add each aircraft's mean claim, unless the others' arrival times refute it. Returns whose were added."""
    apart_m = claims.position + errors.LATENCY_MEAN_S * claims.velocity - position
    apart_m = means(row, np.where(claims.is_usable(MOST_CLAIM_AGE_S)[:, None], apart_m, np.nan))
    along_m = errors.LATENCY_SIGMA_S * np.nan_to_num(means(row, claims.velocity))
    claim_m2 = level_and_vertical(up, CLAIM_ACROSS_M**2, GUESS_SIGMA_M**2) + outer(along_m, along_m)
    covariance_m2 = inverses(fitted.information)
    miss_m = apart_m - apply(covariance_m2, fitted.vector)
    claimed: Bools = (miss_m * apply(inverses(covariance_m2 + claim_m2), miss_m)).sum(axis=1) < GATE_SIGMAS**2
    fitted.add_prior(slice(None), inverses(claim_m2) * claimed[:, None, None], np.nan_to_num(apart_m))
    return claimed
