"""Holds tracks against their alternatives: by the normal point of their start, and then by each window's."""

import numpy as np

from wamstation.base.arrays import Floats, Ints, apply, dice
from wamstation.base.geodesy import length
from wamstation.base.roster import Roster
from wamstation.estimate.fitting.mirror_search import displaced, find_mirrors
from wamstation.estimate.fitting.normal_points import GUESS_SIGMA_M, PlaceTest
from wamstation.estimate.fitting.tdoa import FIXING_SITES
from wamstation.estimate.hypotheses import CORRELATION_S, RULED_OUT
from wamstation.estimate.models.kinematics import LEVEL, VELOCITY, axes_at
from wamstation.estimate.tracks.alternatives import MAST, MIRROR, MOST_LOG_RATIO
from wamstation.estimate.tracks.table import Tracks

# A mirror that misses by more than this is not worth watching.
EXPOSED_MISFIT_M = 1500.0
# With this many paths to spare and no mirror in sight, a track is looked at in only this share of the windows.
AMPLE_REDUNDANCY, SPOT_CHECKED_SHARE = 3, 0.2
# A track yields to a mirror that leads by this much.
YIELDING_LOG_RATIO = 2.0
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
    alternatives.exposed[rows] = close.any(axis=1) | (test.points.redundancy <= 0)

    # The mirror that is in play is tried too, where it last was. One that the search has lost close to its track
    # has merged with that, and no test can tell them apart: it is ruled out only by and by.
    last_m = alternatives.apart_m[rows, MIRROR, None]
    found = (length(mirrors.apart_m - last_m) < length(last_m) / 4).any(axis=1)
    lost = last_m.any(axis=(1, 2)) & ~found & (alternatives.log_ratio[rows, MIRROR] < RULED_OUT)
    apart_m, tried = np.hstack([mirrors.apart_m, last_m]), np.column_stack([close, lost])
    of_fit, whole = np.full(tried.shape, MOST_LOG_RATIO), np.full(tried.shape, np.inf)
    if tried.any():
        row = np.nonzero(tried)[0]
        own, place = test.take(row), displaced(test.points.position[row], apart_m[tried])
        log_ratio, velocity_m2 = own.log_ratio(place), tracks.joint.covariance[rows[row], VELOCITY, VELOCITY]
        of_fit[tried], whole[tried] = log_ratio, log_ratio + own.prior_log_ratio(place, velocity_m2)
    strongest = np.arange(len(rows)), whole.argmin(axis=1)
    of_fit[length(last_m[:, 0]) < GUESS_SIGMA_M, -1] = MOST_LOG_RATIO
    alternatives.note_place(rows, MIRROR, apart_m[strongest])
    alternatives.weigh(rows, MIRROR, whole[strongest], of_fit[strongest] * span_s / CORRELATION_S)


def yield_to_mirrors(tracks: Tracks, rows: Ints, test: PlaceTest, now_s: float) -> None:
    """Those of these rows whose mirrors are the likelier begin again there."""
    if (yielding := tracks.alternatives.log_ratio[rows, MIRROR] < -YIELDING_LOG_RATIO).any():
        rows, test = rows[yielding], test.take(yielding)
        place = displaced(test.points.position, tracks.alternatives.apart_m[rows, MIRROR])
        tracks.mirror(rows, place - test.points.position, test.covariance_m2(place), now_s)


def watch(tracks: Tracks, roster: Roster, noise_m2: Floats, covariance_m2: Floats, now_s: float) -> None:
    """Follow the mirrors that are in play, or that could come near. `covariance_m2` is each track's, east and north."""
    alternatives, links = tracks.alternatives, tracks.joint.links
    watched = alternatives.exposed | (tracks.life.site_count <= FIXING_SITES + 1) | ~alternatives.are_ruled_out()
    if len(rows := np.flatnonzero(watched)):
        position = tracks.position[rows]
        mirrors = find_mirrors(position, links.receiver[rows], links.weight(noise_m2)[rows], roster.antennas)
        alternatives.watch(
            rows, mirrors, apply(axes_at(position)[:, LEVEL], tracks.velocity[rows]), covariance_m2[rows]
        )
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
