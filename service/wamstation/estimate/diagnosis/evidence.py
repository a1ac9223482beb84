"""One receiver's recent arrival times, against where the *other* receivers put each aircraft.

A track has been pulled towards whatever the receiver told it. So each aircraft is fitted again without it:

    δ = (Σ w ũ ũᵀ + Λ₀)⁻¹ Σ w ũ r̃,    y = r - r̄ - (u - ū)ᵀ δ

The sums and the means r̄ and ū are over the others' receptions. r and u are the receiver's own residual and gradient.
"""

from dataclasses import dataclass

import numpy as np

from wamstation.base.arrays import Bools, Floats, Ints, Table, apply, best_of_each, renumbered, totals
from wamstation.base.geodesy import LIGHT_M_PER_NS, LIGHT_M_PER_S, length, to_geodetic
from wamstation.base.roster import Roster
from wamstation.base.timebase import NS_PER_S
from wamstation.correlate.alignment import equal_frames, find_line
from wamstation.correlate.sets import MessageSets
from wamstation.estimate.fitting.linear import inverses
from wamstation.estimate.fitting.normal_points import GUESS_SIGMA_M
from wamstation.estimate.fitting.tdoa import FIXING_SITES, PathVariance, Tdoa
from wamstation.estimate.models.kinematics import UP, axes_at, level_and_vertical
from wamstation.estimate.models.ranging import linearise, paths

# A track's height is this good, whatever one receiver has done to it.
HEIGHT_SIGMA_M = 60.0
# Frames off the first clock are searched for a second when they are this share of all. Wrong pairs are fewer.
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
    checked: Bools  # the others have a site to spare, so their misfit would show


def gather(
    receiver: int, own: MessageSets, located: MessageSets, variance: PathVariance, roster: Roster, at_ns: int
) -> tuple[Arrivals, Witnesses] | None:
    """`own` holds the receiver's receptions, one a set, and `located` the others' sets that have a position."""
    located = located.keep_receptions(~located.heard.refused)
    mine, theirs = _pair_up(own, located, roster.position[receiver], roster)
    if not len(mine):
        return None
    own, sets = own.take(mine), located.take(theirs)
    address, row = np.unique(sets.sent.address, return_inverse=True)
    position, height_m, set_of = sets.sent.position, to_geodetic(sets.sent.position)[2], sets.set_of
    model, other = linearise(sets, position, height_m, roster.antennas), sets.heard.receiver
    # However many frames a receiver hears of an aircraft, together they are no better than its antenna and clock.
    cells, cell = renumbered(row[set_of] * roster.rows + other)
    weight = 1 / (variance.random_m2[other] + np.bincount(cell)[cell] * variance.systematic_m2[other])
    tdoa = Tdoa.of(sets, row, np.tile(np.eye(3), (len(sets), 1, 1)), model, weight)
    fitted, count = tdoa.equations(len(address)), np.bincount(row)
    middle = np.column_stack([totals(row, each, len(address)) for each in position.T]) / count[:, None]
    prior = level_and_vertical(axes_at(middle)[:, UP], GUESS_SIGMA_M**-2.0, HEIGHT_SIGMA_M**-2.0)
    covariance_m2 = inverses(fitted.information + prior)
    step_m = apply(covariance_m2, fitted.vector)

    found = paths(position, height_m, np.full((len(sets), 1), receiver), roster.antennas)
    emission_m, mean_u = (
        (model.residual_m - tdoa.residual_m)[sets.start],
        (model.by_position - tdoa.by_position)[sets.start],
    )
    gradient = found.by_position[:, 0] - mean_u
    late_m = (own.sent.time_ns - sets.heard.time_ns[sets.start]) * LIGHT_M_PER_NS - found.length_m[:, 0] - emission_m
    late_m -= (gradient * step_m[row]).sum(axis=1)
    others_m2 = totals(set_of, weight**2 * variance.random_m2[other], len(sets)) / np.bincount(set_of, weight) ** 2

    left_m = tdoa.residual_m - (tdoa.by_position * step_m[row[set_of]]).sum(axis=1)
    of_cell = cells // roster.rows
    squares = np.bincount(of_cell, np.bincount(cell, weight * left_m) ** 2 / np.bincount(cell, weight))
    redundancy = np.bincount(of_cell) - FIXING_SITES
    shared_m2 = np.bincount(row, (gradient * apply(covariance_m2[row], gradient)).sum(axis=1)) / count
    shared_m2 += 1 / np.bincount(row[set_of], weight)
    arrivals = Arrivals(row, (own.sent.time_ns - at_ns) / NS_PER_S, own.sent.is_long, late_m, others_m2)
    witnesses = Witnesses(
        address, middle, shared_m2 * np.maximum(squares / np.maximum(redundancy, 1), 1.0), redundancy > 0
    )
    return arrivals.take(np.lexsort((arrivals.age_s, row))), witnesses


def _pair_up(own: MessageSets, located: MessageSets, place: Floats, roster: Roster) -> tuple[Ints, Ints]:
    """Which of its frames are which of the others': those on its clock, and on a second if it has one."""
    mine, theirs = equal_frames(own.sent.key, own.sent.time_ns, located.sent.key, located.sent.time_ns)
    sent, first = located.sent.take(theirs), located.heard.receiver[located.start[theirs]]
    further_m = length(sent.position - place) - length(sent.position - roster.position[first])
    late_s = (own.sent.time_ns[mine] - sent.time_ns) / NS_PER_S - further_m / LIGHT_M_PER_S
    age_s = (own.sent.time_ns[mine] - own.sent.time_ns.max(initial=0)) / NS_PER_S
    left, found = np.arange(len(mine)), np.zeros(0, np.int64)
    for _ in range(2):
        line = find_line(age_s[left], late_s[left], sent.address[left], mine[left])
        if line is None or len(line.pairs) < SECOND_CLOCK_SHARE * len(found):
            break
        near = left[line.pairs]
        near = near[best_of_each(mine[near], -abs(late_s[near] - line.offset_s - line.rate * age_s[near]), 1)]
        found, left = (
            np.append(found, near),
            left[~np.isin(mine[left], mine[near]) & ~np.isin(theirs[left], theirs[near])],
        )
    return mine[found], theirs[found]
