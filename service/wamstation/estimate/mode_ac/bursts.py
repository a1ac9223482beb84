"""Finds bursts among the replies that no aircraft explains, and a tentative place for each."""

import numpy as np

from wamstation.base.arrays import Ints, renumbered
from wamstation.base.geodesy import FOOT_M, LIGHT_M_PER_NS
from wamstation.base.roster import Roster
from wamstation.base.timebase import NS_PER_S
from wamstation.correlate.sets import MessageSets
from wamstation.estimate.fitting.locate import Fixes, locate
from wamstation.estimate.fitting.tdoa import PathVariance
from wamstation.estimate.mode_ac.labels import Label
from wamstation.estimate.models.altitude import AIRSPACE_SIGMA_M, FIRST_HEIGHT_SIGMA_M
from wamstation.estimate.tracks.starting import flaws
from wamstation.estimate.weather.field import Weather

# A beam passes within this time, in which the differences between arrivals hold to within this.
DWELL_NS, SAME_PLACE_M = 200_000_000, 300.0
# Three sites fit any reply. It takes a fourth to show that they heard one aircraft, and which side of them it is on.
LEAST_SITES, LEAST_SETS, LEAST_FITTED_SHARE = 4, 3, 0.75
# These bound the work of one round.
MOST_POOLED, MOST_SEEDS, MOST_SETS = 1500, 40, 12
# Where such aircraft fly, for one whose codes do not say.
USUAL_HEIGHT_M = 2000.0


def locate_bursts(
    pool: list[MessageSets], variance: PathVariance, roster: Roster, weather: Weather, end_ns: int
) -> tuple[Fixes, Ints, list[Label]] | None:
    """The fixes that are good enough for a track, with the network and the label of each."""
    joined = MessageSets.join(pool)
    if not (bursts := _bursts(joined.take(np.arange(len(joined))[-MOST_POOLED:]), roster)):
        return None
    labels = [Label() for _ in bursts]
    for label, burst in zip(labels, bursts, strict=True):
        label.hear(burst.sent.key.tolist(), burst.sent.time_ns[0] / NS_PER_S)
    near = roster.position[[burst.heard.receiver[0] for burst in bursts]]
    said_m = weather.at(near, end_ns / NS_PER_S).height_m(np.array([label.altitude_ft * FOOT_M for label in labels]))
    height = (
        np.nan_to_num(said_m, nan=USUAL_HEIGHT_M),
        np.where(np.isnan(said_m), AIRSPACE_SIGMA_M, FIRST_HEIGHT_SIGMA_M),
    )
    parts = [burst.take(np.arange(min(len(burst), MOST_SETS))) for burst in bursts]
    sets, count = MessageSets.join(parts), np.array([len(part) for part in parts])
    row, seed = np.repeat(np.arange(len(parts)), count), np.cumsum(count) - count
    if (fixes := locate(sets, row, seed, height, variance, end_ns, roster.antennas)) is None:
        return None
    good = np.flatnonzero([cause is None for cause in flaws(fixes, LEAST_FITTED_SHARE, checked=False)])
    return fixes.take(good), sets.sent.network[seed[good]], [labels[i] for i in good]


def _bursts(pool: MessageSets, roster: Roster) -> list[MessageSets]:
    """Sets that came from one place within one dwell, the most widely heard first."""
    receivers, column = renumbered(pool.heard.receiver)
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
        if len(members) >= LEAST_SETS and len(set(roster.site_label[twice].tolist())) >= LEAST_SITES:
            bursts.append(pool.take(members))
    return bursts
