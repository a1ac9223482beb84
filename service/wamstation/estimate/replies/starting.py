"""Finds bursts among the replies that no aircraft explains, and a tentative place for each."""

from dataclasses import dataclass

import numpy as np

from wamstation.base.arrays import Floats, Ints
from wamstation.base.geodesy import LIGHT_M_PER_NS
from wamstation.base.roster import Roster
from wamstation.base.timebase import NS_PER_S
from wamstation.correlate.sets import MessageSets
from wamstation.estimate.joint.clocks import Clocks
from wamstation.estimate.replies.labels import Label
from wamstation.estimate.replies.table import expected_height
from wamstation.estimate.tracks import starting
from wamstation.estimate.tracks.locate import Doubts, locate
from wamstation.estimate.tracks.table import SURE_ODDS

# A beam passes within this time, in which the differences between arrivals hold to within this.
DWELL_NS, SAME_PLACE_M = 200_000_000, 300.0
# Three sites fit any reply. It takes a fourth to show that they heard one aircraft, and which side of them it is on.
LEAST_SITES, LEAST_SETS, LEAST_FITTED_SHARE = 4, 3, 0.75
# These bound the work of one round.
MOST_POOLED, MOST_SEEDS, MOST_SETS = 1500, 40, 12
# The altitude is not known to be one, nor the weather to be learnt.
LEAST_HEIGHT_SIGMA_M, MOST_HEIGHT_SIGMA_M = 150.0, 3000.0


@dataclass
class Starts:
    network: Ints
    labels: list[Label]
    heard_s: Floats
    mean: Floats
    covariance: Floats


def find_starts(
    pool: MessageSets, doubts: Doubts, listening: Ints, roster: Roster, clocks: Clocks, end_ns: int
) -> Starts | None:
    bursts = _bursts(pool.take(np.arange(len(pool))[-MOST_POOLED:]), roster)
    if not bursts:
        return None
    labels, heard_s = [Label() for _ in bursts], np.array([burst.sent.time_ns[0] / NS_PER_S for burst in bursts])
    for label, burst, time_s in zip(labels, bursts, heard_s.tolist(), strict=True):
        label.hear(burst.sent.key.tolist(), time_s)
    height_m, sigma_m = np.array([expected_height(label, clocks) for label in labels]).T
    parts = [burst.take(np.arange(min(len(burst), MOST_SETS))) for burst in bursts]
    sets, count = MessageSets.join(parts), np.array([len(part) for part in parts])
    row, seed = np.repeat(np.arange(len(parts)), count), np.cumsum(count) - count
    height = height_m, np.clip(sigma_m, LEAST_HEIGHT_SIGMA_M, MOST_HEIGHT_SIGMA_M)
    fixes = locate(sets, row, seed, height, doubts, listening, end_ns, roster).best()
    good = np.flatnonzero(
        (fixes.fitted >= LEAST_FITTED_SHARE * (fixes.fitted + fixes.unfitted))
        & (fixes.range_cost <= starting.MOST_RANGE_COST)
        & (fixes.sigma_m < starting.MOST_SIGMA_M)
        & (fixes.margin >= SURE_ODDS)
    )
    covariance = fixes.covariance[good, :6, :6] + np.diag(starting.START_SIGMA**2)
    return Starts(
        sets.sent.network[seed[good]], [labels[i] for i in good], heard_s[good], fixes.state[good, :6], covariance
    )


def _bursts(pool: MessageSets, roster: Roster) -> list[MessageSets]:
    """Sets that came from one place within one dwell, the most widely heard first."""
    receivers, column = np.unique(pool.heard.receiver, return_inverse=True)
    path_m = np.full((len(pool), len(receivers)), np.nan)
    path_m[pool.set_of, column] = (pool.heard.time_ns - pool.sent.time_ns[pool.set_of]) * LIGHT_M_PER_NS
    left, bursts = np.argsort(-pool.sent.count, kind="stable"), []
    for _ in range(MOST_SEEDS):
        if len(left) < LEAST_SETS:
            break
        near = left[abs(pool.sent.time_ns[left] - pool.sent.time_ns[left[0]]) < DWELL_NS]
        apart_m = path_m[near] - path_m[left[0]]
        alike = np.fmax.reduce(apart_m, axis=1) - np.fmin.reduce(apart_m, axis=1) < SAME_PLACE_M
        members = near[alike & (np.isfinite(apart_m).sum(axis=1) > 1)]
        left = left[~np.isin(left, members)]
        twice = receivers[np.isfinite(path_m[members]).sum(axis=0) > 1]
        if len(members) >= LEAST_SETS and len(set(roster.place[twice].tolist())) >= LEAST_SITES:
            bursts.append(pool.take(members))
    return bursts
