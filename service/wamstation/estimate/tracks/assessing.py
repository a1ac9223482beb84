"""Holds tracks against their alternatives: by the normal point of their start, and then by each window's."""

from dataclasses import replace

import numpy as np

from wamstation.base.arrays import Floats, Ints, apply, dice
from wamstation.base.geodesy import length
from wamstation.base.roster import Roster
from wamstation.estimate.fitting.mirror_search import NEAR_M, displaced, find_mirrors
from wamstation.estimate.fitting.normal_points import GUESS_SIGMA_M, PlaceTest
from wamstation.estimate.fitting.tdoa import FIXING_SITES, GATE_SIGMAS
from wamstation.estimate.hypotheses import CORRELATION_S, RULED_OUT
from wamstation.estimate.models.kinematics import LEVEL, axes_at
from wamstation.estimate.tracks.alternatives import MAST, MIRROR, MOST_LOG_RATIO
from wamstation.estimate.tracks.table import Tracks

# A mirror that misses by more than this is not worth watching.
EXPOSED_MISFIT_M = 1500.0
# With this many paths to spare and no mirror in sight, a track is looked at in only this share of the windows.
AMPLE_REDUNDANCY, SPOT_CHECKED_SHARE = 3, 0.2
# A track yields to a mirror that leads by this much.
YIELDING_LOG_RATIO = 2.0
# A search may miss a mirror, so to find none is only just enough. A start may be far out for this long.
UNRIVALLED_LOG_RATIO, YOUNG_S = RULED_OUT + 1.5, 10.0
# A track that fits no place runs along the curve that fits best. Nothing speaks for a young one that is this fast.
SUPERSONIC_M_PER_S = 350.0
# A mast's top is about this far above the nearest antenna.
MAST_M = 100.0


def weigh(tracks: Tracks, rows: Ints, test: PlaceTest, roster: Roster, span_s: float, now_s: float) -> None:
    """`test` has a normal point for each of these rows, of so many seconds that no earlier one had."""
    alternatives, points = tracks.alternatives, test.points
    _weigh_masts(tracks, rows, test, roster, span_s / CORRELATION_S, now_s)
    due = (points.redundancy < AMPLE_REDUNDANCY) | (alternatives.exposed | ~alternatives.are_ruled_out())[rows]
    if not (due := due | (dice(points.source * 389 + int(now_s) * 617) < SPOT_CHECKED_SHARE)).any():
        return
    rows, test = rows[due], test.take(due)
    mirrors = test.mirrors()
    close = mirrors.misfit_m2 < EXPOSED_MISFIT_M**2
    # The place that the track itself leads down to is another only if it is beyond the track's own errors.
    close[:, -1] = length(mirrors.apart_m[:, -1]) > NEAR_M
    if len(astray := np.flatnonzero(close[:, -1])):
        own_m2 = test.take(astray).covariance_m2(test.points.position[astray])
        close[astray, -1] = length(mirrors.apart_m[astray, -1]) ** 2 > GATE_SIGMAS**2 * np.trace(own_m2, 0, 1, 2)
    alternatives.exposed[rows] = close.any(axis=1) | (test.points.redundancy <= 0)

    # The mirror that is in play is tried too, where it last was. One that the search has lost close to its track
    # has merged with that, which refutes nothing: it is ruled out only by and by.
    last_m = alternatives.apart_m[rows, MIRROR, None]
    found = (length(mirrors.apart_m - last_m) < length(last_m) / 4).any(axis=1)
    lost = last_m.any(axis=(1, 2)) & ~found & (alternatives.log_ratio[rows, MIRROR] < RULED_OUT)
    apart_m, tried = np.hstack([mirrors.apart_m, last_m]), np.column_stack([close, lost])
    of_fit, whole = np.full(tried.shape, MOST_LOG_RATIO), np.full(tried.shape, np.inf)
    merged = lost & (length(last_m[:, 0]) < NEAR_M)
    if tried.any():
        row = np.nonzero(tried)[0]
        own, place = test.take(row), displaced(test.points.position[row], apart_m[tried])
        # A rival may move to fit, but not so far as to become the track.
        log_ratio = own.log_ratio(place, np.minimum(length(apart_m[tried]) / 5, GUESS_SIGMA_M))
        of_prior = own.prior_log_ratio(place, tracks.velocity[rows[row]], tracks.velocity_m2[rows[row]])
        of_fit[tried], whole[tried] = log_ratio, log_ratio + of_prior
    of_fit[merged, -1], whole[merged, -1] = MOST_LOG_RATIO, 0.0
    strongest = np.arange(len(rows)), whole.argmin(axis=1)
    alternatives.note_place(rows, MIRROR, np.where(tried[strongest][:, None], apart_m[strongest], np.nan))
    whole = np.nan_to_num(whole[strongest], posinf=UNRIVALLED_LOG_RATIO)
    running = (length(tracks.velocity[rows]) > SUPERSONIC_M_PER_S) & (tracks.life.born_s[rows] > now_s - YOUNG_S)
    whole, of_fit = np.minimum([whole, of_fit[strongest]], np.where(running, 0.0, np.inf))
    alternatives.weigh(rows, MIRROR, whole, of_fit * span_s / CORRELATION_S)


def yield_to_mirrors(tracks: Tracks, rows: Ints, test: PlaceTest, roster: Roster, now_s: float) -> None:
    """Those of these rows whose mirrors are the likelier begin again there, and are weighed from there."""
    if (yielding := tracks.alternatives.log_ratio[rows, MIRROR] < -YIELDING_LOG_RATIO).any():
        rows, test = rows[yielding], test.take(yielding)
        place = displaced(test.points.position, tracks.alternatives.apart_m[rows, MIRROR])
        rows = tracks.mirror(rows, place - test.points.position, test.covariance_m2(place), now_s)
        weigh(tracks, rows, replace(test, points=replace(test.points, position=place)), roster, 0.0, now_s)


def watch(tracks: Tracks, roster: Roster, noise_m2: Floats, covariance_m2: Floats, now_s: float) -> None:
    """Follow the mirrors that are in play, or that could come near. `covariance_m2` is each track's, east and north."""
    alternatives, links = tracks.alternatives, tracks.joint.links
    watched = alternatives.exposed | (tracks.life.site_count <= FIXING_SITES + 1) | ~alternatives.are_ruled_out()
    if len(rows := np.flatnonzero(watched)):
        position = tracks.position[rows]
        mirrors = find_mirrors(position, links.receiver[rows], links.weight(noise_m2)[rows], roster.antennas)
        level, young = axes_at(position)[:, LEVEL], tracks.life.born_s[rows] > now_s - YOUNG_S
        covariance = np.stack([covariance_m2[rows], level @ tracks.velocity_m2[rows] @ level.mT], axis=1)
        alternatives.watch(rows, mirrors, apply(level, tracks.velocity[rows]), covariance, young)
    alternatives.note_still(tracks.stand_aloft(roster, now_s))


def _weigh_masts(tracks: Tracks, rows: Ints, test: PlaceTest, roster: Roster, share: float, now_s: float) -> None:
    """Of the tracks that stand aloft, and of new ones that may turn out to: their speed is not yet known."""
    alternatives, points = tracks.alternatives, test.points
    new = (tracks.life.born_s[rows] == now_s) & (points.redundancy < AMPLE_REDUNDANCY) & ~tracks.reported.refuted[rows]
    if (wanted := alternatives.still[rows] | new).any():
        rows, test, position = rows[wanted], test.take(wanted), points.position[wanted]
        place = test.at_given_height(roster.ground_height_m(position) + MAST_M)
        alternatives.note_place(rows, MAST, apply(axes_at(position)[:, LEVEL], place - position))
        log_ratio = test.log_ratio(place)
        alternatives.weigh(rows, MAST, log_ratio, share * log_ratio)
