"""Holds tracks against their alternatives: by the normal point of their start, and then by each window's."""

import numpy as np

from wamstation.base.arrays import Floats, Ints, apply, dice
from wamstation.base.roster import Roster
from wamstation.estimate.fitting.mirror_search import Mirror, find_mirrors
from wamstation.estimate.fitting.normal_points import PlaceTest
from wamstation.estimate.fitting.tdoa import FIXING_SITES
from wamstation.estimate.hypotheses import CORRELATION_S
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
    mirror = test.mirror()
    alternatives.note_place(rows, MIRROR, mirror.apart_m)
    alternatives.exposed[rows] = (mirror.misfit_m2 < EXPOSED_MISFIT_M**2) | (test.points.redundancy <= 0)

    # Where the search finds none the mirror may have merged with its track, so it is tried where it last was.
    apart_m, found = alternatives.apart_m[rows, MIRROR], np.isfinite(mirror.misfit_m2)
    of_fit, of_prior = np.full(len(rows), MOST_LOG_RATIO), np.zeros(len(rows))
    unsettled = np.where(found, alternatives.exposed[rows], alternatives.log_ratio[rows, MIRROR] < MOST_LOG_RATIO / 2)
    if len(close := np.flatnonzero(unsettled & apart_m.any(axis=1))):
        own, place = (
            test.take(close),
            Mirror(apart_m[close], mirror.misfit_m2[close]).place(test.points.position[close]),
        )
        velocity_m2 = tracks.joint.covariance[rows[close], VELOCITY, VELOCITY]
        of_fit[close], of_prior[close] = own.log_ratio(place), own.prior_log_ratio(place, velocity_m2)
    repeated = np.where(found, of_fit, MOST_LOG_RATIO) * span_s / CORRELATION_S
    alternatives.weigh(rows, MIRROR, of_fit + of_prior, repeated)


def yield_to_mirrors(tracks: Tracks, rows: Ints, test: PlaceTest, now_s: float) -> None:
    """Those of these rows whose mirrors are the likelier begin again there."""
    if (yielding := tracks.alternatives.log_ratio[rows, MIRROR] < -YIELDING_LOG_RATIO).any():
        rows, test = rows[yielding], test.take(yielding)
        apart_m = tracks.alternatives.apart_m[rows, MIRROR]
        place = Mirror(apart_m, apart_m[:, 0]).place(test.points.position)
        tracks.mirror(rows, place - test.points.position, test.covariance_m2(place), now_s)


def watch(tracks: Tracks, roster: Roster, noise_m2: Floats, covariance_m2: Floats, now_s: float) -> None:
    """Follow the mirrors that are in play, or that could come near. `covariance_m2` is each track's, east and north."""
    alternatives, links = tracks.alternatives, tracks.joint.links
    watched = alternatives.exposed | (tracks.life.site_count <= FIXING_SITES + 1) | ~alternatives.are_ruled_out()
    if len(rows := np.flatnonzero(watched)):
        position = tracks.position[rows]
        mirror = find_mirrors(position, links.receiver[rows], links.weight(noise_m2)[rows], roster.antennas)
        alternatives.watch(rows, mirror, apply(axes_at(position)[:, LEVEL], tracks.velocity[rows]), covariance_m2[rows])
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
