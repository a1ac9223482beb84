"""Moves the filter when the survey learns: to where it would be had the antennas been known like this all along."""

from dataclasses import dataclass

import numpy as np

from wamstation.base.arrays import Bools, Floats, Ints, apply
from wamstation.base.geodesy import LIGHT_M_PER_NS, length
from wamstation.base.roster import Roster
from wamstation.base.timebase import Timebase
from wamstation.estimate.filter import JointFilter
from wamstation.estimate.fitting.normal_points import columns_of
from wamstation.estimate.models.altitude import BIAS_SIGMA_M
from wamstation.estimate.models.kinematics import POSITION
from wamstation.estimate.survey.patch import WINDOW_S
from wamstation.estimate.survey.sensitivity import Geometry, Sensitivity

# Once the filter has found a reference's latency, its place is known to about this: east, north and up.
REFERENCE_SIGMA_M = np.array([15.0, 15.0, BIAS_SIGMA_M])
# Least squares is not quite the filter, so each step that tracks and clocks are given may be wrong by this share.
STEP_ERROR_SHARE = 0.3
# A longer step is beyond its straight lines, and the track is better started afresh.
LONGEST_STEP_M = 1500.0


@dataclass(frozen=True)
class Snapshot:
    """The filter as least squares sees it: its tracks, and then its references."""

    sensitivity: Sensitivity
    informing: Bools  # the clocks
    without_adsb: Bools  # those that would inform them if there were no references

    @staticmethod
    def of(joint: JointFilter, roster: Roster, now_s: float, receivers: Ints | None = None) -> "Snapshot":
        """With `receivers`, it has only the rows that are linked to some of them."""
        references, links, noise_m2 = joint.references, joint.references.joint.links, joint.quality.variance_m2()
        prior = np.tile(REFERENCE_SIGMA_M**-2.0, (len(references), 1))
        both = (
            Geometry.of(joint.tracks, noise_m2, now_s),
            Geometry(references.records.position, links.receiver, links.weight(noise_m2), prior),
        )
        width = max(each.receiver.shape[1] for each in both)
        for each in both:
            more = (0, 0), (0, width - each.receiver.shape[1])
            each.receiver, each.weight = np.pad(each.receiver, more, constant_values=-1), np.pad(each.weight, more)
        informing = np.append(joint.informing_tracks(now_s), references.trusted(now_s))
        without_adsb = np.append(joint.tracks.is_sure(), np.zeros(len(references), bool))
        geometry = Geometry.join(both)
        column = geometry.receiver if receivers is None else columns_of(geometry.receiver, receivers)
        rows = np.flatnonzero((column >= 0).any(axis=1) | (receivers is None))
        return Snapshot(Sensitivity(geometry.take(rows), roster.antennas), informing[rows], without_adsb[rows])


def move_filter(
    joint: JointFilter, before: Snapshot, roster: Roster, timebase: Timebase, end_ns: int
) -> tuple[Floats, float]:
    """The paths have changed by δh since `before`. The clocks move by their answer δc, and each track by -K (δh + δc).

    Returns δc for each receiver, and the median distance by which the tracks moved.
    """
    sensitivity, clocks, rows = before.sensitivity, joint.clocks, len(joint.tracks)
    longer_m = sensitivity.lengthening_m(roster.antennas)
    # What GPS clocks had taken up of an antenna's error is now in its terms, so they go back towards GPS.
    changed_m, late_m = abs(longer_m).max(initial=0.0), np.where(clocks.disciplined, joint.gps.late_m, np.nan)
    clock_m = np.nan_to_num(
        sensitivity.clock_step_m(longer_m, before.informing, np.clip(late_m, -changed_m, changed_m))
    )
    members = np.flatnonzero(clocks.network >= 0)
    timebase.correct(members, end_ns, clock_m[members] / LIGHT_M_PER_NS, 0.0)
    for receiver in members[np.isnan(late_m[members])].tolist():
        clocks.inflate(receiver, STEP_ERROR_SHARE * clock_m[receiver], STEP_ERROR_SHARE * clock_m[receiver] / WINDOW_S)

    longer_m += clock_m[sensitivity.receiver]
    step_m = apply(sensitivity.axes.mT, -apply(sensitivity.gain[:, POSITION], longer_m))[:rows]
    joint.tracks.shift(step_m, STEP_ERROR_SHARE)
    distance_m = np.nan_to_num(length(step_m), nan=np.inf)
    if (far := distance_m > LONGEST_STEP_M).any():
        joint.tracks.keep(~far)
    median_m = float(np.median(distance_m)) if rows else 0.0
    heard = sensitivity.receiver[rows:] >= 0
    longest_m = longer_m[rows:].max(axis=1, where=heard, initial=-np.inf)
    joint.references.note_change(np.maximum(longest_m - longer_m[rows:].min(axis=1, where=heard, initial=np.inf), 0.0))
    return clock_m, median_m
