"""Holds each aircraft's reported altitude against its arrival times."""

import numpy as np

from wamstation.base.arrays import Ints, apply
from wamstation.base.geodesy import at_height, to_geodetic
from wamstation.base.roster import Roster
from wamstation.estimate.fitting.normal_points import PlaceTest
from wamstation.estimate.models.kinematics import LEVEL, axes_at
from wamstation.estimate.tracks.mirrors import SURE_LOG_RATIO
from wamstation.estimate.tracks.table import Tracks

# An altitude is refuted when another height, at least this far from it, is six sigmas more likely.
REFUTING_SIGMAS, LEAST_APART_M = 6.0, 500.0
# When more of the aircraft than this fit badly, the clocks or the sites are what is wrong.
MOST_SUSPECT_SHARE = 0.5
# A mast's top is about this far above the nearest antenna. As that is a guess, the radius reaches somewhat further.
MAST_M, REACH = 100.0, 1.3


def doubt_the_still(tracks: Tracks, row: Ints, test: PlaceTest, roster: Roster, now_s: float) -> None:
    """What stands still aloft is a balloon, or a test transponder on a mast. The mast holds until it is ruled out."""
    aloft = tracks.stand_aloft(row, roster, now_s)
    tracks.ambiguity.note_ground(row, 0.0)
    if aloft.any():
        test, position = test.take(aloft), test.points.position[aloft]
        place = test.at_given_height(roster.ground_height_m(position) + MAST_M)
        possible = test.log_ratio(place) < SURE_LOG_RATIO
        apart_m = apply(axes_at(position)[:, LEVEL], place - position)
        tracks.ambiguity.note_ground(row[aloft], REACH * apart_m * possible[:, None])


def refute(tracks: Tracks, row: Ints, test: PlaceTest, now_s: float) -> None:
    """`test` has a normal point for each `row`."""
    reported, expected_m = tracks.reported, tracks.weather.height_m(tracks.reported.altitude_m)
    reported.set_refuted(abs(to_geodetic(tracks.position)[2] - expected_m) < LEAST_APART_M / 2, False)
    suspects = np.flatnonzero(reported.has_altitude(now_s)[row] & (test.misfit() > REFUTING_SIGMAS**2))
    if not 0 < len(suspects) <= max(MOST_SUSPECT_SHARE * len(row), 1):
        return
    row, test = row[suspects], test.take(suspects)
    place = test.at_best_height()
    apart = abs(to_geodetic(place)[2] - expected_m[row]) > LEAST_APART_M
    # The track may be in the wrong place altogether, and its altitude right.
    elsewhere = np.minimum(test.log_ratio(at_height(place, expected_m[row])), 0.0)
    wrong = apart & (test.log_ratio(place) - elsewhere < -(REFUTING_SIGMAS**2) / 2)
    reported.set_refuted(row[wrong], True)
    tracks.relocate(row[wrong], (place - test.points.position)[wrong])
