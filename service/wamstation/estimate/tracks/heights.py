"""Holds each aircraft's reported altitude against its arrival times."""

import numpy as np

from wamstation.base.arrays import Ints
from wamstation.base.geodesy import at_height, to_geodetic
from wamstation.estimate.fitting.normal_points import PlaceTest
from wamstation.estimate.tracks.table import Tracks

# An altitude is refuted when another height, at least this far from it, is six sigmas more likely.
REFUTING_SIGMAS, LEAST_APART_M = 6.0, 500.0
# When more of the aircraft than this fit badly, the clocks or the sites are what is wrong.
MOST_SUSPECT_SHARE = 0.5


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
