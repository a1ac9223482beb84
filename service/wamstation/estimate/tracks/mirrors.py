"""Keeps asking whether each track is the aircraft or its mirror image.

Receivers that stand nearly in a line cannot tell its two sides apart well, and three cannot behind any one of them. A
track carries the odds that it is on the right side. They are lost when it passes close to its mirror, and won back, or
reversed, by each precise sighting.
"""

import numpy as np

from wamstation.base.antennas import Antennas
from wamstation.base.arrays import Floats, Ints, apply
from wamstation.base.geodesy import length, local_axes, to_ecef, to_geodetic
from wamstation.estimate.joint.measurement import sightlines
from wamstation.estimate.joint.sighted import Sighted
from wamstation.estimate.tracks.locate import HINT_ODDS
from wamstation.estimate.tracks.reflection import find_mirrors
from wamstation.estimate.tracks.table import SURE_ODDS, Tracks

# A track may slip onto a mirror that is this near, beside this many of its own sigmas, unless it is flying across to
# it faster than this: no aircraft turns back at once.
NEAR_M, NEAR_SIGMAS, CROSSING_M_PER_S = 1000.0, 4.0, 60.0
# Nor can it slip onto one that would have its paths this wrong.
MOST_MISFIT_M = 150.0
# A start is made on a few noisy sets. Where a mirror comes this close to fitting, a sighting must bear it out.
TEMPTING_MISFIT_M = 600.0
# A mirror that misses by more than this is not worth watching.
EXPOSED_MISFIT_M = 1500.0
# Sightings in a row share most of their errors, so each adds only this share of its own evidence,
# and what has not yet settled the matter fades by this factor.
REPEAT_SHARE, FADING = 0.5, 0.9
# A smaller lead is not worth a new track. The new one is where the mirror was, give or take this, in m and m/s.
YIELDING_ODDS, CROSSED_SIGMA = 2.0, np.repeat([400.0, 40.0], 3)
# A mirror that cannot be found is taken to be too far away for the track to be published.
UNKNOWN_MIRROR_M = 100_000.0
MOST_ODDS = 2 * SURE_ODDS


def watch(tracks: Tracks, weight: Floats, antennas: Antennas, level_m2: Floats, now_s: float) -> Floats:
    """Take the odds from tracks that are near their mirrors. Returns east and north to each mirror still in play."""
    records, position = tracks.records, tracks.joint.mean[:, :3]
    rows = np.flatnonzero(records.exposed | (records.places <= 4) | (records.odds < SURE_ODDS))
    found, receiver = np.full((len(records), 4), np.nan), np.maximum(tracks.joint.links[rows, 1:] - 1, 0)
    found[rows] = find_mirrors(position[rows], receiver, weight[rows], 0 * weight[rows], antennas)
    apart_m, distance_m = found[:, :2], length(found[:, :2])
    towards = apart_m / distance_m[:, None]
    velocity = apply(local_axes(*to_geodetic(position)[:2])[:, :2], tracks.joint.mean[:, 3:6])
    near = distance_m < NEAR_M + NEAR_SIGMAS * np.sqrt((towards * apply(level_m2, towards)).sum(axis=1))
    records.near_s[near] = now_s
    near &= abs((velocity * towards).sum(axis=1)) < CROSSING_M_PER_S
    places = (weight > 0).sum(axis=1)
    misfit_m2 = found[:, 2] * places / weight.sum(axis=1)
    near &= misfit_m2 < MOST_MISFIT_M**2
    records.odds[near] = np.minimum(records.odds[near], 0.0)
    untried = ~records.weighed & (places > 3) & (misfit_m2 < TEMPTING_MISFIT_M**2)
    # A doubt from the start stands even where this search finds no mirror.
    lost = np.isnan(distance_m) & ~records.weighed & (records.odds < SURE_ODDS)
    apart_m[lost] = UNKNOWN_MIRROR_M
    return np.where(((records.odds < SURE_ODDS) | untried)[:, None], np.nan_to_num(apart_m), 0.0)


def weigh(tracks: Tracks, row: Ints, seen: Sighted, since_s: float, now_s: float) -> None:
    """Move the odds of these rows by their seen. A track that is the less likely of its pair gives way to the other."""
    position = seen.position
    lat, lon, height_m = to_geodetic(position)
    miss_m = seen.path_m - sightlines(seen.position, height_m, seen.receiver, seen.antennas).path_m
    found = find_mirrors(seen.position, seen.receiver, 1 / seen.variance_m2, miss_m, seen.antennas)
    rival = to_ecef(*to_geodetic(seen.position + apply(local_axes(lat, lon)[:, :2].mT, found[:, :2]))[:2], height_m)
    spare = (seen.receiver >= 0).sum(axis=1) - 3

    misfit_m2 = (found[:, 2] - found[:, 3]) * (spare + 3) / (1 / seen.variance_m2).sum(axis=1)
    tracks.records.exposed[row] = exposed = (misfit_m2 < EXPOSED_MISFIT_M**2) | (spare < 1)
    # With no mirror in sight the matter is settled, unless that is because the two have merged.
    evidence = MOST_ODDS * (~exposed & (tracks.records.near_s[row] < since_s))
    if len(close := np.flatnonzero(exposed & np.isfinite(found[:, 0]))):
        seen = seen.take(close)
        evidence[close] = seen.odds_against(rival[close]) * (spare[close] > 0)
        to_own_m, to_rival_m = length(seen.claim - seen.position), length(seen.claim - rival[close])
        evidence[close] += HINT_ODDS * (1.0 * (3 * to_own_m < to_rival_m) - (3 * to_rival_m < to_own_m))
    odds = tracks.records.odds[row]
    odds = odds * np.where(odds < SURE_ODDS, FADING, 1.0) + REPEAT_SHARE * evidence
    odds = np.where(evidence < -SURE_ODDS, evidence, np.where(evidence > 0, np.maximum(odds, evidence), odds))
    tracks.records.odds[row], tracks.records.weighed[row] = np.clip(odds, -MOST_ODDS, MOST_ODDS), True
    wrong = (odds < -YIELDING_ODDS) & np.isfinite(found[:, 0])
    if wrong.any():
        _cross_over(tracks, row[wrong], rival[wrong] - position[wrong], now_s)


def _cross_over(tracks: Tracks, row: Ints, apart_m: Floats, now_s: float) -> None:
    """Replace these tracks with new ones at their mirror images."""
    old, state, normal = tracks.records.take(row), tracks.joint.mean[row, :6], apart_m / length(apart_m)[:, None]
    state[:, :3] += apart_m
    state[:, 3:] -= 2 * normal * (state[:, 3:] * normal).sum(axis=1, keepdims=True)
    covariance = tracks.joint.covariance[row, :6, :6] + np.diag(CROSSED_SIGMA**2)
    tracks.keep(~np.isin(np.arange(len(tracks)), row))
    tracks.start(old.address, old.network, state, covariance, -old.odds, now_s)
