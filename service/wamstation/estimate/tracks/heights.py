"""Holds each aircraft's reported altitude against its arrival times."""

import numpy as np

from wamstation.base.arrays import Floats, Ints
from wamstation.base.geodesy import to_geodetic
from wamstation.estimate.joint.sighted import Sighted
from wamstation.estimate.tracks.table import Tracks

# An altitude is refuted when another height, at least this far from it, is six sigmas more likely.
REFUTING_ODDS, LEAST_APART_M = 6.0**2 / 2, 500.0
# When more of the aircraft than this fit badly, the clocks or the sites are what is wrong.
MOST_SUSPECT_SHARE = 0.5
# It is believed again once the track has come this near to it.
AGREEING_M = 250.0
# The track that is moved to the better height is there to within this, in m and m/s.
MOVED_SIGMA = np.repeat([400.0, 30.0], 3)


def review(tracks: Tracks, row: Ints, seen: Sighted, expected_m: Floats, now_s: float) -> None:
    """`expected_m` is the height that each track's altitude stands for."""
    records = tracks.records
    records.refuted &= ~(abs(to_geodetic(tracks.joint.mean[:, :3])[2] - expected_m) < AGREEING_M)
    suspects = np.flatnonzero(records.has_altitude(now_s)[row] & (seen.misfit() > REFUTING_ODDS))
    if not 0 < len(suspects) <= max(MOST_SUSPECT_SHARE * len(row), 1):
        return
    row, seen = row[suspects], seen.take(suspects)
    place = seen.at_best_height()
    apart = abs(to_geodetic(place)[2] - expected_m[row]) > LEAST_APART_M
    wrong = apart & (seen.odds_against(place) < -REFUTING_ODDS)
    records.refuted[row[wrong]] = True
    moved = tracks.joint.mean[row[wrong], :3] + (place - seen.position)[wrong]
    tracks.relocate(row[wrong], moved, np.diag(MOVED_SIGMA**2))
